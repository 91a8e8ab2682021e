"""Numbers as people write them: either decimal mark, thousands marks, signs of several kinds, a unit in the cell."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fleetbid.importers.remarks import Remarks
from fleetbid.importers.tables.cells import LONGEST_VALUE, is_no_value, looks_like_number
from fleetbid.importers.tables.options import DecimalMark, flag
from fleetbid.importers.tables.table import Column, Table
from fleetbid_common.arrays import Bools, Floats
from fleetbid_common.errors import InputError

UnitScale = Callable[[str], float | None]
"""The factor for a unit written in a cell ('' for none), or None if the column cannot have that unit."""

LARGEST = 1e12
"""No quantity here comes near it, and beyond it six decimals are lost."""

_CELL = re.compile(
    r"(?P<sign>[-+]?) ?(?P<before>[$€£]|(?:EUR|USD|GBP) )? ?(?P<inner_sign>-?)"
    r"(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?\.?(?:[eE][-+]?\d{1,3})?)(?P<last_sign>-?)"
    r" ?(?P<after>[^\d\s.,:+()-][^\d]{0,11})?"
)
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_WITH: dict[DecimalMark, re.Pattern[str]] = {
    "point": re.compile(r"(\d*|[1-9]\d{0,2}([,' ])\d{3}(\2\d{3})*)(\.\d*)?([eE][-+]?\d+)?"),
    "comma": re.compile(r"(\d*|[1-9]\d{0,2}([.' ])\d{3}(\2\d{3})*)(,\d*)?([eE][-+]?\d+)?"),
}
_TO_PYTHON = {"point": str.maketrans("", "", ",' "), "comma": str.maketrans(",", ".", ".' ")}
_DOTTED_DATE = re.compile(r"\d\d?\.\d\d?\.\d\d")
_SIGNS = str.maketrans("−–’", "--'")


@dataclass(frozen=True, eq=False)
class Numbers:
    values: Floats
    """NaN where the cell has no value or cannot be read."""
    unreadable: Bools

    @property
    def absent(self) -> Bools:
        return np.isnan(self.values) & ~self.unreadable


def number_text(value: float) -> str:
    """A number as text that no thousands mark can be seen in."""
    text = str(int(value)) if value.is_integer() and abs(value) < 1e16 else repr(value)
    return f"{text}0" if _EITHER.fullmatch(text.lstrip("-")) else text


def _split(text: str) -> tuple[float, str, str] | None:
    """A cell's sign, digits and unit."""
    text = unicodedata.normalize("NFKC", text[: LONGEST_VALUE + 1]).translate(_SIGNS).lstrip("'")
    if text.startswith("(") and text.endswith(")"):
        text = f"-{text[1:-1]}"
    found = _CELL.fullmatch(text) if len(text) <= LONGEST_VALUE else None
    if found is None:
        return None
    signs = found["sign"] + found["inner_sign"] + found["last_sign"]
    unit = ((found["before"] or "") + (found["after"] or "")).strip()
    return None if len(signs) > 1 else (-1.0 if signs == "-" else 1.0, found["digits"], unit)


def _marks(digits: str) -> list[DecimalMark]:
    return [mark for mark, pattern in _WITH.items() if pattern.fullmatch(digits)]


def is_number(text: str) -> bool:
    parts = _split(text)
    return parts is not None and bool(_marks(parts[1]))


def unit_in_cells(column: Column) -> str:
    """The unit written in most of a column's cells, or ''."""
    units = Counter(parts[2] for parts in map(_split, column.sample) if parts)
    return units.most_common(1)[0][0] if units else ""


def no_unit(unit: str) -> float | None:
    return None if unit else 1.0


class NumberReader:
    """Reads a table's columns. A cell such as 1.234 is settled by the others of its column, then of the table."""

    def __init__(self, table: Table, decimal: DecimalMark | None, remarks: Remarks) -> None:
        self._table, self._decimal, self._remarks = table, decimal, remarks

    def read(self, column: Column, scale: UnitScale = no_unit) -> Numbers:
        values = self._plainly(column)
        values = self._carefully(column, scale) if values is None else values * (scale("") or 1.0)
        unreadable = ~(np.abs(values) < LARGEST)
        values[unreadable] = np.nan
        unreadable[unreadable] = [not is_no_value(text) for text in column.texts[unreadable]]
        return Numbers(values[column.codes], unreadable[column.codes])

    def _plainly(self, column: Column) -> Floats | None:
        """The fast way, for a column that Python reads as it stands and in which a point can only be decimal."""
        joined = "".join(column.texts.tolist())
        if "_" in joined or ("." in joined and not self._point_is_decimal(column)):
            return None
        try:
            return np.where(column.texts == "", "nan", column.texts).astype(np.float64)
        except ValueError:
            return None

    def _point_is_decimal(self, column: Column) -> bool:
        return self._decimal == "point" if self._decimal else _evidence(column.sample) == {"point"}

    def _carefully(self, column: Column, scale: UnitScale) -> Floats:
        cells = [_split(text) for text in column.texts.tolist()]
        marks = [_marks(parts[1]) if parts else [] for parts in cells]
        open_cells = np.array([bool(parts and _EITHER.fullmatch(parts[1])) for parts in cells], bool)
        shown = {own[0] for own in marks if len(own) == 1}
        mark = self._decimal or (self._settled(column, shown, open_cells) if open_cells.any() else None)
        if (mark or shown) in ("comma", {"comma"}):
            self._remarks.routine(self._table.name, "numbers have a decimal comma")
        values = np.full(len(cells), math.nan)
        for i, (parts, possible) in enumerate(zip(cells, marks, strict=True)):
            factor = scale(parts[2]) if parts else None
            if parts and factor and possible and (self._decimal is None or self._decimal in possible):
                digits = parts[1].translate(_TO_PYTHON[mark if mark in possible else possible[0]])
                values[i] = parts[0] * float(digits) * factor
        return values

    @cached_property
    def _marks_in_table(self) -> set[DecimalMark]:
        return _evidence([text for column in self._table.columns for text in _numbers_in(column)])

    @cached_property
    def _has_dotted_dates(self) -> bool:
        return any(column.mostly(_DOTTED_DATE.match) for column in self._table.columns)

    def _settled(self, column: Column, shown: set[DecimalMark], open_cells: Bools) -> DecimalMark:
        table = self._table
        shown = shown or self._marks_in_table
        if len(shown) == 1:
            return next(iter(shown))
        place = table.place(open_cells[column.codes], column)
        has_commas = any("," in text for text in column.texts[open_cells])
        if not shown and not has_commas and table.separator != ";":
            return "point"
        if not shown and has_commas and self._has_dotted_dates:
            return "comma"  # Nobody who writes 31.01.2024 has a comma for thousands.
        if not shown and table.separator == ",":
            self._remarks.warn(
                f"{place}: the comma was read as a thousands mark. If not, use {flag('decimal', 'comma')}."
            )
            return "point"
        raise InputError(
            f"{place}: the mark under {column} may be a decimal or a thousands mark, and the file does not settle it. "
            f"Say which is decimal with {flag('decimal', 'point|comma')}."
        )


def _numbers_in(column: Column) -> list[str]:
    """Dates, versions and coordinates follow rules of their own, so they are no evidence."""
    if column.says("date|datum|version|latitude|longitude", "lat lon") or not column.mostly(looks_like_number):
        return []
    return column.sample


def _evidence(texts: list[str]) -> set[DecimalMark]:
    marks = (_marks(parts[1]) for parts in map(_split, set(texts)) if parts)
    return {own[0] for own in marks if len(own) == 1}
