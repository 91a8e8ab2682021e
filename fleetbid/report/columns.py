"""A run's tables as arrays. Every run ends with its report, which therefore does not wait for pandas to load."""

import csv
import math
from collections.abc import Callable, Iterator, Mapping
from itertools import chain
from pathlib import Path

import numpy as np

from fleetbid.report.files import (
    ENCODING,
    FLAG_COLUMNS,
    OPTIONAL_COLUMNS,
    RESTORE,
    TEXT_COLUMNS,
    expect_rows,
    read_header,
    reading,
)
from fleetbid_common.arrays import Bools, Floats
from fleetbid_common.errors import InputError
from fleetbid_common.output import unguard_text

Converters = Mapping[str, Callable[[str], float]]


def number_or_nan(cell: str) -> float:
    return float(cell) if cell else math.nan


def _flag(cell: str) -> float:
    return ("false", "true").index(cell.lower())


def read_columns(path: Path, names: str, converters: Converters | None = None) -> dict[str, Floats]:
    """The columns that `names` lists, with spaces between. A flag is 0 or 1, and an empty cell NaN."""
    header, wanted = read_header(path), names.split()
    special = (
        dict.fromkeys(OPTIONAL_COLUMNS, number_or_nan) | dict.fromkeys(FLAG_COLUMNS, _flag) | {**(converters or {})}
    )
    with reading(path), path.open(encoding=ENCODING) as stream:
        stream.readline()
        if not (first_row := next((line for line in stream if line.strip()), "")):
            return {name: np.empty(0) for name in wanted}
        table = np.loadtxt(
            chain([first_row], stream),
            delimiter=",",
            quotechar='"',
            comments=None,
            ndmin=2,
            usecols=[header.index(name) for name in wanted],
            converters={header.index(name): special[name] for name in wanted if name in special},
        )
    columns = dict(zip(wanted, table.T, strict=True))
    for name, values in columns.items():
        sound = ~np.isinf(values) if name in OPTIONAL_COLUMNS else np.isfinite(values)
        expect_cells(path, name, sound, "is not a finite number")
    return columns


def expect_cells(path: Path, column: str, sound: Bools, fault: str) -> None:
    if not sound.all():
        raise InputError(f"{path}, line {int(sound.argmin()) + 2}: '{column}' {fault}. {RESTORE}")


def read_by_slot(
    path: Path, names: str, slots: int, rows_a_slot: int = 1, converters: Converters | None = None
) -> dict[str, Floats]:
    """The columns of a table with equally many rows for each slot, as matrices with a column a slot."""
    columns = read_columns(path, f"slot {names}", converters)
    slot = columns.pop("slot")
    expect_rows(path, slot.size, slots * rows_a_slot)
    expect_cells(path, "slot", slot == np.arange(slot.size) // rows_a_slot, "is out of order")
    return {name: values.reshape(slots, rows_a_slot).T for name, values in columns.items()}


def read_rows(path: Path) -> Iterator[dict[str, str]]:
    """Rows as text, for the few tables that are shown as they are."""
    read_header(path)
    with reading(path), path.open(encoding=ENCODING, newline="") as stream:
        for row in csv.DictReader(stream, restval=""):
            yield row | {name: unguard_text(row[name]) for name in TEXT_COLUMNS if name in row}
