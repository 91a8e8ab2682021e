"""A party's durable state: one SQLite file, with its runs and a record for each committed slot.

A record holds only what the slot changed, is written in one transaction, and is never changed. The file stays locked
while it is open, which keeps a second process out, and the system frees that lock however the process ends.
"""

import errno
import io
import json
import os
import sqlite3
import sys
import tempfile
import threading
import zlib
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fleetbid_common.errors import DamagedStateError, DiskError, InputError
from fleetbid_common.version import STATE_FORMAT_VERSION

STATE_FILE = "state.sqlite"
SLOTS = "slots"

_APPLICATION_ID = int.from_bytes(b"flbd")
_SCHEMA = """
    CREATE TABLE runs (
        run_id TEXT PRIMARY KEY, facts TEXT NOT NULL, fingerprint TEXT NOT NULL, checksum INTEGER NOT NULL,
        opened INTEGER NOT NULL, ended INTEGER NOT NULL DEFAULT 0
    );
    CREATE TABLE records (
        run_id TEXT NOT NULL, kind TEXT NOT NULL, slot INTEGER NOT NULL,
        facts TEXT NOT NULL, arrays BLOB NOT NULL, checksum INTEGER NOT NULL,
        PRIMARY KEY (run_id, kind, slot)
    );
"""


class Record(NamedTuple):
    facts: Any
    """Anything that JSON can hold. Tuples come back as lists."""
    arrays: Sequence[NDArray[Any]] = ()


@dataclass(frozen=True)
class StoredRun:
    run_id: str
    facts: Any
    fingerprint: str
    ended: bool


class StateFile:
    """`synced` puts each write on the disk itself. Without it a write survives a crash, but not a loss of power."""

    file_name: str
    schema: str
    remedy: str
    """For a file that is damaged."""

    def __init__(self, folder: Path, *, synced: bool = True) -> None:
        self.path = folder / self.file_name
        self._lock = threading.Lock()
        with self._explained():
            if not self.path.exists():
                self._create()
            # The wait lets a process that was just killed finish dying.
            self._db = sqlite3.connect(self.path, timeout=2, isolation_level=None, check_same_thread=False)
            try:
                self._claim(synced)
            except BaseException:
                self._db.close()
                raise

    def _create(self) -> None:
        """The file appears whole, so that an empty one is known to be damaged."""
        self.path.parent.mkdir(parents=True, exist_ok=True)
        if (wal := self.path.with_name(f"{self.file_name}-wal")).exists() and not self.path.exists():
            raise self._damaged(f"it is gone, but {wal.name} is left")  # SQLite would lay that over a new file.
        draft = self.path.with_name(f".{os.getpid()}.draft")
        try:
            draft.unlink(missing_ok=True)
            with closing(sqlite3.connect(draft, isolation_level=None)) as db:
                marks = f"PRAGMA application_id = {_APPLICATION_ID}; PRAGMA user_version = {STATE_FORMAT_VERSION};"
                db.executescript(f"PRAGMA journal_mode = OFF; BEGIN; {marks} {self.schema} COMMIT;")
            with suppress(OSError):  # Unlike a rename, a link never replaces what another process has just made.
                self.path.hardlink_to(draft)
            if not self.path.exists():  # Some file systems have no links.
                draft.rename(self.path)
        finally:
            draft.unlink(missing_ok=True)

    def _claim(self, synced: bool) -> None:
        db = self._db
        db.execute("PRAGMA locking_mode = EXCLUSIVE")
        if self.path.stat().st_size == 0 or db.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
            raise self._damaged("it is not a fleetbid state file")
        if (version := db.execute("PRAGMA user_version").fetchone()[0]) != STATE_FORMAT_VERSION:
            raise InputError(
                f"{self.path}: its format version is {version}, and this fleetbid reads {STATE_FORMAT_VERSION}. "
                "Upgrade fleetbid."
            )
        if (verdict := db.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
            raise self._damaged(" ".join(verdict.split()))
        db.execute("PRAGMA journal_mode = WAL")
        db.execute(f"PRAGMA synchronous = {'FULL' if synced else 'NORMAL'}")
        db.execute("PRAGMA fullfsync = ON")  # On macOS a plain fsync stops at the drive's cache.
        db.executescript("BEGIN EXCLUSIVE; COMMIT;")

    def _damaged(self, cause: str) -> DamagedStateError:
        return DamagedStateError(f"{self.path}: the database is damaged ({cause}). {self.remedy}")

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            with self._lock:
                yield
        except UnicodeDecodeError:
            raise self._damaged("it holds bytes that are no text") from None
        except (sqlite3.Error, OSError) as error:
            name = getattr(error, "sqlite_errorname", "")
            if name.startswith(("SQLITE_BUSY", "SQLITE_LOCKED", "SQLITE_IOERR_LOCK")) and _has_no_locks(
                self.path.parent
            ):
                raise InputError(
                    f"{self.path}: its file system gives no locks, as happens on NFS, and the state is not safe "
                    "without them. Move the folder to a local disk."
                ) from None
            if name.startswith(("SQLITE_BUSY", "SQLITE_LOCKED")):
                raise InputError(f"{self.path}: another process is using this state. Stop that one first.") from None
            if isinstance(error, OSError) or any(word in name for word in ("FULL", "IOERR", "CANTOPEN", "READONLY")):
                raise DiskError(
                    f"{self.path}: cannot be written ({error}). The disk may be full or read-only. Every committed "
                    "slot is safe: make room or give access, and go on with the run."
                ) from None
            raise self._damaged(str(error)) from None

    def _execute(self, statement: str, *values: object) -> list[Any]:
        with self._explained():
            return self._db.execute(statement, values).fetchall()

    def close(self) -> None:
        with self._lock:
            self._db.close()


class Store(StateFile):
    """Runs, and a record for each of their slots."""

    file_name = STATE_FILE
    schema = _SCHEMA
    remedy = (
        "Restore its folder from a backup, or move that away: a node then gets its commits again from the "
        "coordinator, and a coordinator starts a new run."
    )

    def runs(self) -> list[StoredRun]:
        """In the order in which they were last opened."""
        runs = []
        rows = self._execute("SELECT run_id, facts, fingerprint, checksum, ended FROM runs ORDER BY opened")
        for run_id, facts, inputs, checksum, ended in rows:
            if checksum != row_checksum(run_id, facts, inputs, ended):
                raise self._damaged("the record of a run fails its checksum")
            runs.append(StoredRun(run_id, json.loads(facts), inputs, bool(ended)))
        return runs

    def begun_runs(self) -> list[StoredRun]:
        """Those with a committed slot. A run that was refused at its start holds nothing, and so binds nobody."""
        query = "SELECT 1 FROM records WHERE run_id = ? AND kind = ? LIMIT 1"
        return [run for run in self.runs() if self._execute(query, run.run_id, SLOTS)]

    def open_run(self, run_id: str, facts: Any, inputs: str) -> None:
        """Add a run, or make a known one the latest."""
        text = json.dumps(facts)
        self._execute(
            "INSERT INTO runs VALUES (?, ?, ?, ?, (SELECT coalesce(max(opened), 0) + 1 FROM runs), 0) "
            "ON CONFLICT (run_id) DO UPDATE SET opened = excluded.opened",
            *(run_id, text, inputs, row_checksum(run_id, text, inputs, 0)),
        )

    def end_run(self, run_id: str) -> None:
        [run] = (each for each in self.runs() if each.run_id == run_id)
        checksum = row_checksum(run_id, json.dumps(run.facts), run.fingerprint, 1)
        self._execute("UPDATE runs SET ended = 1, checksum = ? WHERE run_id = ?", checksum, run_id)

    def count(self, run_id: str) -> int:
        """How many slots are committed. Each is checked, so that damage shows before the run goes on."""
        [[slots]] = self._execute("SELECT count(*) FROM records WHERE run_id = ? AND kind = ?", run_id, SLOTS)
        for slot in range(slots):
            if self._row(run_id, slot, SLOTS) is None:
                raise self._missing(slot)
        return int(slots)

    def put(self, run_id: str, slot: int, record: Record, kind: str = SLOTS) -> None:
        facts, arrays = json.dumps(record.facts), io.BytesIO()
        for array in record.arrays:
            np.save(arrays, array, allow_pickle=False)
        blob = arrays.getvalue()
        checksum = row_checksum(slot, facts, blob=blob)
        self._execute(
            "INSERT OR REPLACE INTO records VALUES (?, ?, ?, ?, ?, ?)", run_id, kind, slot, facts, blob, checksum
        )
        if slot == 0:  # SQLite silently drops what follows damage to its log, and that must never be a whole run.
            self._execute("PRAGMA wal_checkpoint(TRUNCATE)")

    def _row(self, run_id: str, slot: int, kind: str) -> tuple[str, bytes] | None:
        query = "SELECT facts, arrays, checksum FROM records WHERE run_id = ? AND kind = ? AND slot = ?"
        if not (rows := self._execute(query, run_id, kind, slot)):
            return None
        facts, blob, checksum = rows[0]
        if not isinstance(blob, bytes) or checksum != row_checksum(slot, facts, blob=blob):
            raise self._damaged(f"the record of slot {slot} fails its checksum")
        return facts, blob

    def find(self, run_id: str, slot: int, kind: str = SLOTS) -> Record | None:
        if (row := self._row(run_id, slot, kind)) is None:
            return None
        facts, blob = row
        stream, arrays = io.BytesIO(blob), []
        while stream.tell() < len(blob):
            arrays.append(np.load(stream))
        return Record(json.loads(facts), arrays)

    def get(self, run_id: str, slot: int, kind: str = SLOTS) -> Record:
        if (record := self.find(run_id, slot, kind)) is None:
            raise self._missing(slot)
        return record

    def _missing(self, slot: int) -> DamagedStateError:
        return self._damaged(f"the record of slot {slot} is missing")


def _has_no_locks(folder: Path) -> bool:
    """SQLite reports that as it does another process's lock. A file that nobody else knows of tells them apart."""
    if sys.platform == "win32":
        return False
    import fcntl

    try:
        with tempfile.TemporaryFile(dir=folder) as probe:
            fcntl.lockf(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)
    return False


def row_checksum(*parts: object, blob: bytes = b"") -> int:
    """SQLite checks its own structure, but not what a row holds."""
    return zlib.crc32(blob, zlib.crc32("\n".join(map(str, parts)).encode()))


def as_stored(facts: Any) -> Any:
    """`facts` as they come back from a store, for comparing with what did."""
    return json.loads(json.dumps(facts))
