"""A live party's files, in a folder for each local day. Every row arrives once, however the party is stopped.

Rows first go into the party's state, in the transaction that brings them about. `write_out` then appends them, having
noted how long each file was, so that after a crash it can cut a file back and append them again.
"""

import io
import os
import time
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

from fleetbid_common.clock import zone
from fleetbid_common.errors import DiskError
from fleetbid_common.live_state import LiveStore, RowKey
from fleetbid_common.output import Columns, print_csv, write_json

DAYS = "days"

_UNWRITTEN = "unwritten"
_LENGTHS = ("files", "lengths")


def day_of(time_s: float, timezone: str) -> str:
    """The local date, such as 2026-01-31."""
    return datetime.fromtimestamp(time_s, zone(timezone)).date().isoformat()


class DayFiles:
    """`facts_file` describes the party's tables, and lies beside them in each day's folder."""

    def __init__(self, store: LiveStore, out: Path, facts_file: str, facts: Mapping[str, Any]) -> None:
        self.facts: dict[str, Any] = {**facts, "live": True}
        self._store = store
        self._days = out / DAYS
        self._facts_file = Path(facts_file)
        self._count = max(map(int, store.load(_UNWRITTEN)), default=time.time_ns())

    def rows_for(self, time_s: float, tables: Mapping[str, Columns]) -> dict[RowKey, Any]:
        """What the party must store for these tables, by file name, to be added to the files of that time's day."""
        texts = {}
        for name, columns in tables.items():
            stream = io.StringIO()
            print_csv(stream, columns)
            texts[name] = stream.getvalue()
        self._count += 1
        return {(_UNWRITTEN, f"{self._count:020}"): [day_of(time_s, self.facts["timezone"]), texts]}

    def write_out(self) -> None:
        """Append all stored rows to their files. Raises DiskError, and then loses nothing."""
        unwritten = self._store.load(_UNWRITTEN)
        if not unwritten:
            return
        parts: dict[str, list[str]] = {}
        for _, (day, texts) in sorted(unwritten.items()):
            for name, text in texts.items():
                parts.setdefault((day / self._facts_file).with_name(name).as_posix(), []).append(text)
        lengths = {name: _length(self._days / name) for name in parts} | (self._store.find(*_LENGTHS) or {})
        self._store.write({_LENGTHS: lengths})
        for day in {day for day, _ in unwritten.values()}:
            if not (self._days / day / self._facts_file).exists():
                write_json(self._days / day / self._facts_file, self.facts)
        for name, texts in parts.items():
            _append(self._days / name, lengths[name], texts)
        self._store.write({_LENGTHS: None} | {(_UNWRITTEN, name): None for name in unwritten})


def _length(path: Path) -> int:
    return path.stat().st_size if path.is_file() else 0


def _append(path: Path, length: int, texts: list[str]) -> None:
    """Each text starts with the heading, which a file needs once."""
    length = min(length, _length(path))
    heading = "" if length else texts[0].partition("\n")[0] + "\n"
    try:
        with path.open("ab") as stream:
            stream.truncate(length)
            stream.write((heading + "".join(text.partition("\n")[2] for text in texts)).encode())
            stream.flush()
            os.fsync(stream.fileno())
    except OSError as error:
        raise DiskError(
            f"{path}: cannot be written ({error.strerror}). Make room on the disk, or give access: its rows are kept."
        ) from None
