"""From the cells under a header to a table of the rows that hold data."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import islice, zip_longest

import numpy as np

from fleetbid.importers.remarks import Remarks
from fleetbid.importers.tables import limits
from fleetbid.importers.tables.cells import is_no_value, key_of, looks_like_date
from fleetbid.importers.tables.header import Header, Row
from fleetbid.importers.tables.limits import check_limit
from fleetbid.importers.tables.table import Column, Part, Table
from fleetbid.importers.tables.whole_hours import in_whole_hours
from fleetbid_common.arrays import Bools

_ROWS_AT_ONCE = 50_000
_LONGEST_FOOTER = 30
_SUMMARY = re.compile(
    r"((grand|sub|daily|monthly) ?)?(totals?|sum|summe|gesamt\w*|totaa?le?|average|avg|mean|mittelwert|durchschnitt"
    r"|min(imum)?|max(imum)?|count)\b(?![-._]\w)",
    re.IGNORECASE,
)
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt):?", re.IGNORECASE)
_DIGIT = re.compile(r"\d")


def check_size(name: str, rows: int, columns: int) -> None:
    check_limit(name, columns, limits.MAX_COLUMNS, "columns")
    check_limit(name, rows, limits.MAX_ROWS, "rows")
    check_limit(name, rows * columns, limits.MAX_CELLS, "cells")


def columns_of_rows(rows: Iterable[Row], width: int) -> list[Column]:
    """`width` columns, and one more for whatever a row has beyond them."""
    remaining = iter(rows)
    blocks = [[Column.of("", [])] * (width + 1)]
    while block := list(islice(remaining, _ROWS_AT_ONCE)):
        fitted = [row if len(row) <= width else [*row[:width], "".join(row[width:])] for row in block]
        across = zip_longest([""] * (width + 1), *fitted, fillvalue="")
        blocks.append([Column.of("", cells[1:]) for cells in across])
    return [Column.joined(same) for same in zip(*blocks, strict=True)]


def table_of(part: Part, header: Header, cells: Sequence[Column], separator: str, rows_before: int = 0) -> Table:
    cells = [column.changed(str.strip) for column in cells]
    rows = len(cells[0].codes)
    table = Table(
        columns=tuple(replace(column, name=heading) for heading, column in zip(header.names, cells, strict=False)),
        parts=(replace(part, title=part.title or header.title),),
        part=np.zeros(rows, np.int32),
        row_numbers=np.arange(rows, dtype=np.int32) + rows_before + header.first_data_row + 1,
        overlong=np.zeros(rows, bool),
        separator=separator,
    )
    for beyond in cells[len(header.names) :]:
        table.overlong[(beyond.texts != "")[beyond.codes]] = True
    return table


def data_rows(table: Table, header: Header, remarks: Remarks) -> Table:
    """The table without its empty rows, repeated headers, totals and footer."""
    anchor = table.columns[min(header.date_position or 0, len(table.columns) - 1)]
    # Only a row with no date where the others have one can be anything but data, and few are.
    openings = anchor.texts.astype("U6").view(np.uint32).reshape(-1, 6)
    suspect = ((openings[:, 0] < ord("0")) | (openings[:, 0] > ord("9")) | (openings[:, 5] == 0))[anchor.codes]
    suspect[-_LONGEST_FOOTER:] = True
    kept = np.ones(len(table), bool)
    if suspect.any():
        suspect[suspect] = ~in_whole_hours(anchor[suspect])[0].where(looks_like_date)
        kept[suspect] = ~_not_data(table[suspect], _is_last_run(suspect)[suspect], header, remarks)
    table = table[kept]
    return replace(table, columns=tuple(column for column in table.columns if column.name or column.sample))


def _is_last_run(rows: Bools) -> Bools:
    return np.logical_and.accumulate(rows[::-1])[::-1]


def _not_data(table: Table, at_end: Bools, header: Header, remarks: Remarks) -> Bools:
    filled = np.sum([column.where(bool) for column in table.columns], axis=0)
    empty = (filled == 0) & ~table.overlong
    repeats = np.sum([_repeats_heading(column) for column in table.columns], axis=0) >= np.maximum(filled, 1)
    dated = np.any([column.where(looks_like_date) for column in table.columns], axis=0)
    totals = _opens_with_summary(table) & ~dated
    footer = at_end & (filled > 0) & ~repeats & ~totals & (filled <= max(1, min(2, len(table.columns) - 2)))
    if footer.sum() > _LONGEST_FOOTER or header.is_of_list:
        footer[:] = False
    if header.is_of_list:  # A site may well be called 'Max Planck Street', and a driver 'Max'.
        totals &= table.columns[0].where(_TOTAL.fullmatch) & _is_last_run(totals | empty)
    if totals.any():
        say = remarks.warn if header.is_of_list else remarks.note
        say(f"{table.place(totals)}: left out as a total.")
    if footer.any():
        first = next(column for column in table.columns if column.cell(int(footer.argmax())))
        remarks.warn(f"{table.place(footer, first)}: left out as text below the table.")
    return np.asarray(empty | repeats | totals | footer)


def _repeats_heading(column: Column) -> Bools:
    return column.where(lambda text: text and not _DIGIT.match(text) and key_of(text) == column.key)


def _opens_with_summary(table: Table) -> Bools:
    """Rows whose first word is 'Total' or the like. A zone called so is safe: its row has a time before or after."""
    found, open_rows = np.zeros(len(table), bool), np.ones(len(table), bool)
    timed = np.zeros(len(table), bool)
    for column in table.columns:
        found |= open_rows & column.where(_SUMMARY.match)
        open_rows &= column.where(lambda text: is_no_value(text) or _DIGIT.match(text))
        if column.says("time|date"):
            timed |= column.where(lambda text: text.isdigit() and len(text) >= 8)
    return found & ~timed
