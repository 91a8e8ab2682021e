"""Excel and OpenDocument workbooks, a table a sheet."""

import io
import re
import zipfile
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from typing import Any

from fleetbid.importers.remarks import NotTheTableError, Remarks
from fleetbid.importers.tables import limits
from fleetbid.importers.tables.body import check_size, columns_of_rows, data_rows, table_of
from fleetbid.importers.tables.header import ROWS_SEARCHED, find_header
from fleetbid.importers.tables.limits import check_limit
from fleetbid.importers.tables.numbers import number_text
from fleetbid.importers.tables.table import Part, Table
from fleetbid_common.errors import InputError

_FILLED_CELL = re.compile(rb'<(?:\w{1,9}:)?c (?:[st]="\w{1,9}" ){0,2}r="([A-Z]{1,3})(\d{1,7})"[^<>/]{0,200}>')


def sheets(name: str, content: bytes) -> Iterator[tuple[str, list[list[Any]]]]:
    """The name and rows of each sheet that is not empty."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    try:
        _check_extent(name, content)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = [sheet.name for sheet in workbook.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        read = ((sheet, workbook.get_sheet_by_name(sheet).to_python(skip_empty_area=False)) for sheet in names)
        yield from ((sheet, rows) for sheet, rows in read if rows)
    except (InputError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:  # A panic of the Rust library is no Exception.
        raise InputError(
            f"{name}: cannot be read as a workbook ({error}). Save it again without a password, or as CSV."
        ) from None


def _check_extent(name: str, content: bytes) -> None:
    """The library lays out the whole rectangle, so one stray cell far from the table would take all memory."""
    if not content.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for member in archive.namelist():
            if member.startswith("xl/worksheets/") and member.endswith(".xml"):
                letters, last_row = set(), 0
                for cell in _FILLED_CELL.finditer(archive.read(member)):
                    letters.add(cell[1])
                    last_row = max(last_row, int(cell[2]))
                cells = last_row * max(map(_column_number, letters), default=0)
                check_limit(name, cells, limits.MAX_SHEET_CELLS, "cells between A1 and the last cell of a sheet")


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * int(26**place) for place, letter in enumerate(reversed(letters)))


def read_sheet(values: list[list[Any]], heading: str, remarks: Remarks, part: Part) -> Table:
    name = part.name
    check_size(name, len(values), len(values[0]))
    header = find_header([list(map(cell_text, row)) for row in values[:ROWS_SEARCHED]], heading)
    if header is None:
        raise NotTheTableError(f"{name}: has no header row. Put a row of column names above the data.")
    rows = (list(map(cell_text, row)) for row in values[header.first_data_row :])
    return data_rows(table_of(part, header, columns_of_rows(rows, len(header.names)), ""), header, remarks)


def cell_text(value: object) -> str:
    """A typed cell as text that can be read in one way only."""
    if isinstance(value, str):
        return value
    if isinstance(value, float):
        return number_text(value)
    # Excel keeps times as fractions of a day, so 01:00 may come back as 00:59:59.997.
    if isinstance(value, datetime):
        return (min(value, datetime(9999, 1, 1)) + timedelta(seconds=0.5)).isoformat(timespec="seconds")
    if isinstance(value, time):
        value = datetime.combine(date.min, value) - datetime.min
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return "" if value is None else str(value)
