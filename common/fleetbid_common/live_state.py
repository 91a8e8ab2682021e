"""A live party's durable state: named rows that are replaced as they change, so its size does not grow with time."""

import json
from collections.abc import Mapping
from typing import Any

from fleetbid_common.state import StateFile, row_checksum

RowKey = tuple[str, str]
"""A row's kind, and its name among those of that kind."""


class LiveStore(StateFile):
    """Rows of JSON in one SQLite file."""

    file_name = "live.sqlite"
    schema = """
        CREATE TABLE rows (
            kind TEXT NOT NULL, name TEXT NOT NULL, value TEXT NOT NULL, checksum INTEGER NOT NULL,
            PRIMARY KEY (kind, name)
        ) WITHOUT ROWID;
    """
    remedy = "Restore its folder from a backup, or move that away and tell the party again what is plugged in."

    def load(self, kind: str) -> dict[str, Any]:
        """All rows of one kind, by name."""
        rows = {}
        for name, text, stored_checksum in self._execute("SELECT name, value, checksum FROM rows WHERE kind = ?", kind):
            if stored_checksum != row_checksum(kind, name, text):
                raise self._damaged(f"a row of the kind '{kind}' fails its checksum")
            rows[name] = json.loads(text)
        return rows

    def find(self, kind: str, name: str) -> Any:
        """One row, or None."""
        rows = self._execute("SELECT value, checksum FROM rows WHERE kind = ? AND name = ?", kind, name)
        if not rows:
            return None
        text, stored_checksum = rows[0]
        if stored_checksum != row_checksum(kind, name, text):
            raise self._damaged(f"a row of the kind '{kind}' fails its checksum")
        return json.loads(text)

    def write(self, rows: Mapping[RowKey, Any]) -> None:
        """Replace the rows, all or none. A value of None deletes its row."""
        self.write_texts({key: as_text(value) for key, value in rows.items()})

    def write_texts(self, texts: Mapping[RowKey, str | None]) -> None:
        """`write`, for values that have been through `as_text`."""
        kept = [(*key, text, row_checksum(*key, text)) for key, text in texts.items() if text is not None]
        gone = [key for key, text in texts.items() if text is None]
        with self._explained(), self._db:
            self._db.execute("BEGIN")
            self._db.executemany("INSERT OR REPLACE INTO rows VALUES (?, ?, ?, ?)", kept)
            self._db.executemany("DELETE FROM rows WHERE kind = ? AND name = ?", gone)


def as_text(value: Any) -> str | None:
    """A row's value as it is stored."""
    return None if value is None else json.dumps(value, separators=(",", ":"))
