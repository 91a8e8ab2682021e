"""CSV and its kin: the separator is the one under which the first rows show the most dates and numbers."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from fleetbid.importers.remarks import NotTheTableError, Remarks
from fleetbid.importers.tables.body import check_size, columns_of_rows, data_rows, table_of
from fleetbid.importers.tables.cells import key_of, looks_like_date, looks_like_number
from fleetbid.importers.tables.header import ROWS_SEARCHED, Header, find_header
from fleetbid.importers.tables.regular import read_regular
from fleetbid.importers.tables.table import Column, Part, Table
from fleetbid_common.errors import InputError

_SEPARATORS = "\t;|,"
"""Rarest in ordinary text first, which settles a tie."""
_WRAPPED = re.compile(rb'"((?:[^"]++|"")*+)"')
_HEAD_BYTES = 1 << 21
_CELLS_JUDGED = 60


@dataclass(frozen=True)
class _Layout:
    separator: str
    header: Header
    lines_before_data: int
    fit: tuple[bool, int, bool]


def read_delimited(content: bytes, rows_before: int, heading: str, remarks: Remarks, part: Part) -> Table:
    name, content = part.name, _unwrapped(content)
    layout = _layout(name, content, heading)
    width = len(layout.header.names)
    lines = content.count(b"\n")
    check_size(name, lines, width)
    stream = io.BytesIO(content)
    for _ in range(layout.lines_before_data):
        stream.readline()
    body = stream.read()
    cells = read_regular(body, layout.separator, width) or columns_of_rows(_rows(name, body, layout), width)
    if len(cells[0].codes) < lines - layout.lines_before_data:
        _refuse_swallowed_rows(name, cells, layout)
    return data_rows(table_of(part, layout.header, cells, layout.separator, rows_before), layout.header, remarks)


def _unwrapped(content: bytes) -> bytes:
    """A spreadsheet that expects another separator takes each line for one cell, and saves it in quotes."""
    lines = [line.rstrip(b";") for line in content[:_HEAD_BYTES].split(b"\n", 6)[:-1]]
    wrapped = [line for line in lines if line.startswith(b'"')]
    if not wrapped or not all(b"," in line and _WRAPPED.fullmatch(line) for line in wrapped):
        return content
    if len(wrapped) < len(lines) and not any(b'""' in line for line in wrapped[1:]):
        return content
    found = ((_WRAPPED.fullmatch(line.rstrip(b";")), line) for line in content.split(b"\n"))
    return b"\n".join(cell[1].replace(b'""', b'"') if cell else line for cell, line in found)


def _layout(name: str, content: bytes, heading: str) -> _Layout:
    if not content or content.isspace():
        raise NotTheTableError(f"{name}: is empty. Export it again.")
    head = content[:_HEAD_BYTES].decode(errors="ignore")
    lines = [f"{line}\n" for line in head.split("\n", 3 * ROWS_SEARCHED)[: 3 * ROWS_SEARCHED]]
    marks = [mark for mark in _SEPARATORS if mark in head] or ["\t"]
    layouts = [layout for mark in marks if (layout := _tried(lines, mark, heading))]
    if not layouts and _is_one_column(lines):
        return _Layout("\t", Header((lines[0].strip(' "\n'),), 0, 1, "", 0), 1, (False, 0, False))
    if not layouts:
        raise NotTheTableError(
            f"{name}: has no header row in its first {ROWS_SEARCHED} rows. Put a row of column names above the data, "
            "with commas, semicolons or tabs between them."
        )
    return max(layouts, key=lambda layout: layout.fit)


def _is_one_column(lines: list[str]) -> bool:
    values = [looks_like_date(cell) or looks_like_number(cell) for cell in (line.strip(' "\n') for line in lines[:2])]
    return values == [False, True] and len(lines[0].split()) < 3


def _tried(lines: list[str], separator: str, heading: str) -> _Layout | None:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows, last_lines = [], []
    try:
        for row in islice(reader, ROWS_SEARCHED):
            rows.append(row)
            last_lines.append(reader.line_num)
    except csv.Error:
        pass  # The rows so far may still hold the header, and reading the body names the fault.
    header = find_header(rows, heading)
    if header is None:
        return None
    data = [row for row in rows[header.first_data_row :] if any(row)]
    width = len(header.names)
    cells = (cell.strip() for row in data if not any(row[width:]) for cell in row[:_CELLS_JUDGED])
    values = sum(looks_like_number(cell) or looks_like_date(cell) for cell in cells)
    # With no data to go by, a lone semicolon or bar is more likely part of a name than a separator.
    fit = (bool(heading) and key_of(heading) in map(key_of, header.names), values, width > 2)
    return _Layout(separator, header, last_lines[header.first_data_row - 1], fit)


def _rows(name: str, body: bytes, layout: _Layout) -> Iterator[list[str]]:
    text = io.TextIOWrapper(io.BytesIO(body), encoding="utf-8", newline="\n")
    row_number = layout.header.first_data_row + 1
    try:
        for row in csv.reader(text, delimiter=layout.separator, skipinitialspace=True, strict=True):
            yield row
            row_number += 1
    except csv.Error:
        raise _open_quote(name, row_number) from None


def _refuse_swallowed_rows(name: str, cells: list[Column], layout: _Layout) -> None:
    """A cell may hold line ends. One that also holds a row's worth of separators comes from a stray quote."""
    enough = len(layout.header.names) - 1
    for column in cells:
        swallowing = column.where(lambda text: "\n" in text and text.count(layout.separator) >= enough)
        if swallowing.any():
            raise _open_quote(name, layout.header.first_data_row + 1 + int(np.argmax(swallowing)))


def _open_quote(name: str, row_number: int) -> InputError:
    return InputError(f'{name}, row {row_number}: a cell opens a quote (") and does not close it. Close or remove it.')
