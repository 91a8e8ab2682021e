"""Reading a list of sites, chargers or tags: a row for each, and a column for each of its keys."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fleetbid.importers.remarks import NotTheTableError, Remarks
from fleetbid.importers.tables.cells import key_of
from fleetbid.importers.tables.numbers import NumberReader
from fleetbid.importers.tables.options import Expected, TableOptions
from fleetbid.importers.tables.read import read_tables
from fleetbid.importers.tables.table import Column, Problems, Table
from fleetbid_common.errors import InputError, counted, did_you_mean, some

_FOR_PEOPLE = "note notes remark remarks comment comments description address name driver"


class KeyRow(NamedTuple):
    place: str
    """The file and the row, for messages."""
    keys: dict[str, float | str]
    """Its cells that are not empty, unchecked."""


@dataclass(frozen=True)
class KeyList:
    rows: tuple[KeyRow, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def read_key_list(path: Path, noun: str, text_keys: Sequence[str], number_keys: Collection[str]) -> KeyList:
    """The first of `text_keys` names the row. A key that is among both is a number where its cell holds one."""
    remarks = Remarks()
    parts = read_tables(
        [path],
        TableOptions(),
        remarks,
        lambda table: _rows(table, noun, text_keys, number_keys, remarks),
        Expected(text_keys[0]),
    )
    rows = tuple(row for part in parts for row in part)
    if not rows:
        raise InputError(f"{path}: has no {noun}. Add a row for each, or leave the key `{noun}s` out.")
    remarks.note(f"{path}: {counted(len(rows), noun)}.")
    return KeyList(rows, tuple(remarks.notes), tuple(remarks.warnings))


def _rows(
    table: Table, noun: str, text_keys: Sequence[str], number_keys: Collection[str], remarks: Remarks
) -> list[KeyRow]:
    problems, reader = Problems(table), NumberReader(table, None, remarks)
    rows = [KeyRow(table.place(np.array([row])), {}) for row in range(len(table))]
    for key, column in _columns(table, noun, [*text_keys, *number_keys], remarks).items():
        cells = (column if key == "password" else column.changed(lambda text: text.replace("\xa0", " "))).cells()
        if key in number_keys:
            numbers = reader.read(column, partial(_scale, key)).values
            cells = np.where(np.isnan(numbers), cells, numbers.astype(object))
            if key not in text_keys:
                problems.add(np.isnan(numbers) & (cells != ""), f"{key} is no number. Give one, or nothing.", column)
        for row, cell in zip(rows, cells.tolist(), strict=True):
            if cell != "":
                row.keys[key] = cell
    problems.refuse()
    return rows


def _scale(key: str, unit: str) -> float | None:
    """A cell may repeat the unit that its key ends in, and money may have its sign."""
    is_price = key.endswith(("fee", "charge")) and unit.casefold() in ("$", "€", "£", "eur", "usd", "gbp")
    return 1.0 if not unit or is_price or key.endswith(f"_{unit.casefold()}") else None


def _columns(table: Table, noun: str, keys: Sequence[str], remarks: Remarks) -> dict[str, Column]:
    """An unknown column is refused, as a misspelt limit would otherwise be no limit."""
    if table.find(keys[0]) is None:
        raise NotTheTableError(
            f"{table.name}: has no column '{keys[0]}', only {table.headings}. Add one that names each {noun}."
        )
    known = {key_of(key) for key in keys}
    unread = [column for column in table.columns if column.key not in known and any(column.texts)]
    unknown = [column for column in unread if not column.says(words=_FOR_PEOPLE)]
    if unknown:
        others = f" Remove it, call it 'notes', or use one of: {', '.join(dict.fromkeys(keys))}."
        raise InputError(
            *(
                f"{table.name}: the column {column} is no key of a {noun}.{did_you_mean(column.name, keys) or others}"
                for column in unknown
            )
        )
    if unread:
        remarks.note(f"{table.name}: not read: {some(unread)}.")
    found = {key: table.find(key) for key in keys}
    return {key: column for key, column in found.items() if column is not None}
