"""Writing CSV and JSON: UTF-8 with no BOM, six decimals, text that stays text, and never half a file."""

import csv
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import takewhile
from pathlib import Path
from typing import Any, TextIO

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fleetbid_common.errors import DiskError
from fleetbid_common.version import FILES_FORMAT_VERSION

Columns = Mapping[str, ArrayLike]

RECORD_FILE = "scenario.toml"
"""In a run's folder, it says how the run was made."""
DECIMALS = 6
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_ROWS_AT_ONCE = 50_000


def guard_text(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{text}" if text.lstrip("'").startswith(FORMULA_STARTS) else text


def unguard_text(text: str) -> str:
    """Undo `guard_text`."""
    return text[1:] if text.startswith("'") and text.lstrip("'").startswith(FORMULA_STARTS) else text


def _cells(values: NDArray[Any]) -> list[Any]:
    if values.dtype.kind == "f":
        # Adding zero turns the -0.0 that rounding leaves into 0.0. NaN, which is not equal to itself, is "no value".
        return [f"{x:.{DECIMALS}f}" if x == x else "" for x in (values.round(DECIMALS) + 0.0).tolist()]
    if values.dtype.kind == "b":
        return ["true" if x else "false" for x in values.tolist()]
    if values.dtype.kind in "OU":
        return [guard_text(x) for x in values.tolist()]
    return list(values.tolist())


def print_csv(stream: TextIO, table: Columns | Iterable[Columns]) -> None:
    """Write a table. One too large to hold at once can come as parts with the same columns."""
    writer = csv.writer(stream, lineterminator="\n")
    for number, part in enumerate([table] if isinstance(table, Mapping) else table):
        if number == 0:
            writer.writerow(part)
        columns = [np.asarray(values) for values in part.values()]
        for first in range(0, len(columns[0]), _ROWS_AT_ONCE):
            writer.writerows(zip(*(_cells(values[first : first + _ROWS_AT_ONCE]) for values in columns), strict=True))


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """A text stream whose content appears at `path` whole and on disk, or not at all."""
    draft = path.with_name(f".{path.name}.draft")
    try:
        # A new folder is itself only a name in the one above it.
        renamed_in = [path.parent, *(each.parent for each in takewhile(lambda each: not each.exists(), path.parents))]
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("w", encoding="utf-8", newline="") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(path)
        for folder in renamed_in:
            sync_folder(folder)
    except OSError as error:
        raise DiskError(
            f"{path}: cannot be written ({error.strerror}). Make room on the disk, or give access, and try again."
        ) from None
    finally:
        if draft.exists():
            draft.unlink()


def sync_folder(folder: Path) -> None:
    """Put the names in a folder on the disk. Until then, a loss of power can undo a rename."""
    with suppress(OSError):  # Windows and some network file systems cannot sync a folder.
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def write_csv(path: Path, table: Columns | Iterable[Columns]) -> None:
    with replacing(path) as stream:
        print_csv(stream, table)


def write_record(folder: Path, text: str | None) -> None:
    """Say in a run's folder how the run was made, if that is known."""
    if text:
        with replacing(folder / RECORD_FILE) as stream:
            stream.write(text)


def _rounded(value: Any) -> Any:
    if isinstance(value, float):
        return round(value, DECIMALS) + 0.0
    if isinstance(value, Mapping):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_rounded(item) for item in value]
    return value


def json_text(value: Any) -> str:
    return json.dumps(_rounded(value), indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def write_json(path: Path, facts: Mapping[str, Any]) -> None:
    with replacing(path) as stream:
        stream.write(json_text({"format_version": FILES_FORMAT_VERSION, **facts}))
