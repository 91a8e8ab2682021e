"""A sweep's folder. Each run's row goes into a journal at once, and sweep.csv is written from that."""

import json
import os
import shutil
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from fleetbid.report.files import Facts
from fleetbid.scenario.modes import mode_name
from fleetbid.studies.design import Design, Variant, as_text
from fleetbid.studies.worker import Result, unzip
from fleetbid_common.errors import DiskError, InputError
from fleetbid_common.output import write_csv, write_json

FACTS, TABLE, JOURNAL, RUNS = "sweep.json", "sweep.csv", "rows.jsonl", "runs"
_LOCK = ".lock"
_MOST_SHARE_WRITING = 0.05
"""Of the time. The table is written whole, so a very large one is written less often than its rows come."""


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise DiskError(f"{path}: cannot be written ({error.strerror}). Make room, or give access.") from None


def check_folder(path: Path, digest: str, *, resume: bool) -> None:
    """It must hold nothing or, with `resume`, this very sweep."""
    with _writing(path):
        is_empty = not path.exists() or all(entry.name == _LOCK for entry in path.iterdir())
    if is_empty:
        return
    holds_sweep = (path / FACTS).is_file()
    if not (holds_sweep and resume):
        remedy = ", or add --resume to go on with the sweep in it" if holds_sweep else ""
        raise InputError(f"{path}: is not empty, and no sweep overwrites anything. Choose a new folder{remedy}.")
    if Facts(path / FACTS).text("inputs_digest") != digest:
        raise InputError(
            f"{path}: holds a sweep of another scenario, or with other files, values, seeds or modes. Put them back as "
            f"its {FACTS} has them, or choose a new folder with --out."
        )


class SweepFolder:
    def __init__(self, path: Path, design: Design, variants: Sequence[Variant]) -> None:
        self.path, self._design, self._variants = path, design, variants
        self.results: dict[int, Result] = {}
        """By the variant's number."""
        self._table_due = 0.0

    @contextmanager
    def opened(self, facts: dict[str, Any]) -> Iterator[None]:
        """However the block ends, sweep.csv then has every row that is known."""
        with _writing(self.path):
            self.path.mkdir(parents=True, exist_ok=True)
            try:
                held = FileLock(self.path / _LOCK, timeout=2).acquire()
            except Timeout:
                raise InputError(f"{self.path}: another sweep is using this folder. Stop that one first.") from None
        with held:
            write_json(self.path / FACTS, self._design.facts() | facts)
            self._read_journal()
            try:
                yield
            finally:
                self._write_table()

    def _read_journal(self) -> None:
        """A line that a kill cut short is a run that is still to do."""
        with _writing(self.path / JOURNAL), (self.path / JOURNAL).open("a+b") as journal:
            journal.seek(0)
            content = journal.read()
            journal.truncate(content.rfind(b"\n") + 1)
        for line in content.split(b"\n")[:-1]:
            with suppress(ValueError, KeyError, TypeError):
                row = json.loads(line)
                self.results[row["number"]] = Result(row["figures"], row["error"])

    def still_to_run(self, *, keep_runs: bool) -> list[Variant]:
        """A run that failed is tried again, as its cause may have passed."""

        def is_done(variant: Variant) -> bool:
            result = self.results.get(variant.number)
            return result is not None and not result.error and (not keep_runs or self._kept(variant).exists())

        return [variant for variant in self._variants if not is_done(variant)]

    def _kept(self, variant: Variant) -> Path:
        return self.path / RUNS / str(variant.number)

    def add(self, variant: Variant, result: Result) -> None:
        with _writing(self.path):
            if result.folder:
                self._keep(variant, result.folder)
            with (self.path / JOURNAL).open("a", encoding="utf-8") as journal:
                row = {"number": variant.number, "figures": result.figures, "error": result.error}
                print(json.dumps(row), file=journal, flush=True)
                os.fsync(journal.fileno())
        self.results[variant.number] = result._replace(folder=b"")
        began = time.monotonic()
        if began >= self._table_due:
            self._write_table()
            self._table_due = began + (time.monotonic() - began) / _MOST_SHARE_WRITING

    def _keep(self, variant: Variant, content: bytes) -> None:
        draft = self.path / RUNS / ".draft"
        for folder in (draft, self._kept(variant)):
            shutil.rmtree(folder, ignore_errors=True)
        unzip(content, draft)
        draft.rename(self._kept(variant))

    def _write_table(self) -> None:
        variants = [variant for variant in self._variants if variant.number in self.results]
        results = [self.results[variant.number] for variant in variants]
        columns: dict[str, Any] = {key: _column([each.settings[key] for each in variants]) for key in self._design.vary}
        columns["seed"] = np.array([variant.seed for variant in variants], dtype=np.int64)
        columns["mode"] = np.array([mode_name(variant.mode) for variant in variants], dtype=object)
        for key in dict.fromkeys(key for result in results for key in result.figures):
            columns.setdefault(key, np.array([result.figures.get(key, np.nan) for result in results]))
        columns["error"] = np.array([result.error for result in results], dtype=object)
        columns["run"] = np.array([variant.number for variant in variants], dtype=np.int64)
        write_csv(self.path / TABLE, columns)


def _column(values: list[Any]) -> Any:
    """Numbers stay numbers, unless the file's six decimals would round them."""
    if all(type(value) in (int, float) and round(value, 6) == value for value in values):
        return np.array(values)
    return np.array([as_text(value) for value in values], dtype=object)
