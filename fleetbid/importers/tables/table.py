"""A table of text. Each column holds its distinct texts once, so that each is parsed once however often it occurs."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fleetbid.importers.remarks import NotTheTableError
from fleetbid.importers.tables.cells import is_no_value, key_of, words_of
from fleetbid.importers.tables.options import flag
from fleetbid_common.arrays import Bools, Floats, Ints, Texts
from fleetbid_common.errors import InputError, did_you_mean, quoted, some

_SAMPLE_SIZE = 200
_CELLS_JUDGED = 20
_ROWS_NAMED = 3


def distinct_bytes(cells: NDArray[np.bytes_]) -> tuple[NDArray[np.int32], NDArray[np.bytes_]]:
    """Each cell's position among the distinct ones, and those. Their width must be a multiple of 8."""
    # Comparing cells as integers spares making a string of each.
    codes = np.zeros(len(cells), np.int64)
    for eight in np.ascontiguousarray(cells).view(np.uint64).reshape(-1, cells.itemsize // 8).T:
        if (eight != eight[:1]).any():
            own, distinct = pd.factorize(eight)
            codes = (pd.factorize(codes * len(distinct) + own)[0] if codes.any() else own).astype(np.int64)
    example = np.zeros(codes.max(initial=-1) + 1, np.int64)
    example[codes] = np.arange(len(codes))
    return codes.astype(np.int32), cells[example]


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    texts: Texts
    """Distinct, without surrounding spaces, and each in use."""
    codes: NDArray[np.int32]
    """For each row, the position of its text."""

    @classmethod
    def of(cls, name: str, cells: Sequence[str] | Texts) -> Self:
        codes, texts = pd.factorize(np.asarray(cells, dtype=object))
        return cls(name, texts, codes.astype(np.int32))

    @classmethod
    def decoded(cls, name: str, codes: NDArray[np.int32], distinct: NDArray[np.bytes_]) -> Self:
        return cls(name, np.fromiter(map(bytes.decode, distinct.tolist()), object, len(distinct)), codes)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        merged = cls.of(parts[0].name, np.concatenate([part.texts for part in parts]))
        firsts = np.cumsum([0, *(len(part.texts) for part in parts[:-1])])
        codes = [merged.codes[first + part.codes] for first, part in zip(firsts, parts, strict=True)]
        return replace(merged, codes=np.concatenate(codes))

    @classmethod
    def paired(cls, name: str, first: Self, second: Self, join: Callable[[str, str], str]) -> Self:
        """A column whose cells are made of those of two others."""
        codes, pairs = pd.factorize(first.codes.astype(np.int64) * len(second.texts) + second.codes)
        left, right = np.divmod(pairs, max(1, len(second.texts)))
        merged = cls.of(name, list(map(join, first.texts[left], second.texts[right])))
        return replace(merged, codes=merged.codes[codes])

    def __getitem__(self, rows: Ints | Bools) -> Self:
        codes, used = pd.factorize(self.codes[rows])
        return replace(self, texts=self.texts[used], codes=codes.astype(np.int32))

    def __str__(self) -> str:
        return quoted(self.name)

    def cell(self, row: int) -> str:
        return str(self.texts[self.codes[row]])

    def cells(self) -> Texts:
        return self.texts[self.codes]

    def changed(self, change: Callable[[str], str]) -> Self:
        before = self.texts.tolist()
        after = list(map(change, before))
        if after == before:
            return self
        merged = self.of(self.name, after)
        return replace(merged, codes=merged.codes[self.codes])

    def where(self, test: Callable[[str], object]) -> Bools:
        return np.fromiter(map(bool, map(test, self.texts.tolist())), bool, len(self.texts))[self.codes]

    def floats(self, parse: Callable[[str], float]) -> Floats:
        return np.fromiter(map(parse, self.texts.tolist()), np.float64, len(self.texts))[self.codes]

    @cached_property
    def key(self) -> str:
        return key_of(self.name)

    @cached_property
    def words(self) -> tuple[str, ...]:
        return words_of(self.name)

    def says(self, pattern: str = "", words: str = "") -> bool:
        """Whether the heading, less spacing and case, holds the pattern, or has one of the (short) words by itself."""
        return bool(pattern and re.search(pattern, self.key)) or any(word in self.words for word in words.split())

    @cached_property
    def sample(self) -> list[str]:
        """The values of some rows from all over the column. Empty if it has none."""
        spread = self.texts[self.codes[:: max(1, len(self.codes) // _SAMPLE_SIZE)]].tolist()
        values = [text for text in spread if not is_no_value(text)]
        return values or [text for text in self.texts[:_SAMPLE_SIZE].tolist() if not is_no_value(text)]

    def mostly(self, test: Callable[[str], object]) -> bool:
        judged = self.sample[:: max(1, len(self.sample) // _CELLS_JUDGED)]
        return bool(judged) and 2 * sum(bool(test(text)) for text in judged) >= len(judged)


@dataclass(frozen=True)
class Part:
    """A file, or one of several tables in a file: a sheet, a list, a section."""

    name: str
    """In messages."""
    label: str = ""
    """What the file calls it. That may be the name of a node."""
    title: str = ""
    """All text above its header."""


@dataclass(frozen=True, eq=False)
class Table:
    """The rows of one or more parts with the same header."""

    columns: tuple[Column, ...]
    parts: tuple[Part, ...]
    part: NDArray[np.int32]
    row_numbers: NDArray[np.int32]
    """As a spreadsheet shows them."""
    overlong: Bools
    """Rows with more cells than the header, whose cells may therefore lie under the wrong headings."""
    separator: str = ""
    """Empty for a workbook or JSON."""

    @classmethod
    def joined(cls, tables: Sequence[Self]) -> Self:
        firsts = np.cumsum([0, *(len(table.parts) for table in tables[:-1])], dtype=np.int32)
        return replace(
            tables[0],
            columns=tuple(Column.joined(same) for same in zip(*(table.columns for table in tables), strict=True)),
            parts=tuple(part for table in tables for part in table.parts),
            part=np.concatenate([first + table.part for first, table in zip(firsts, tables, strict=True)]),
            row_numbers=np.concatenate([table.row_numbers for table in tables]),
            overlong=np.concatenate([table.overlong for table in tables]),
        )

    def __len__(self) -> int:
        return len(self.part)

    def __getitem__(self, rows: Ints | Bools) -> Self:
        if rows.dtype == bool and rows.all():
            return self
        return replace(
            self,
            columns=tuple(column[rows] for column in self.columns),
            part=self.part[rows],
            row_numbers=self.row_numbers[rows],
            overlong=self.overlong[rows],
        )

    def without(self, columns: Sequence[Column]) -> Self:
        """The table less these columns."""
        unwanted = set(columns)
        return replace(self, columns=tuple(column for column in self.columns if column not in unwanted))

    @property
    def name(self) -> str:
        files = dict.fromkeys(part.name.split(" > ")[0] for part in self.parts)
        return self.parts[0].name if len(self.parts) == 1 else some(files, 2)

    @property
    def title(self) -> str:
        """The parts' titles differ only in their numbers."""
        return self.parts[0].title

    @property
    def headings(self) -> str:
        return some((column for column in self.columns if column.name), 20)

    def find(self, name: str) -> Column | None:
        """The column with this heading, in any letter case and spacing."""
        key = key_of(name)
        alike = [column for column in self.columns if column.name == name or (key and column.key == key)]
        exact = [column for column in alike if column.name == name] or alike
        if any(not np.array_equal(other.cells(), exact[0].cells()) for other in exact[1:]):
            raise InputError(f"{self.name}: has two different columns named {quoted(name)}. Rename or remove one.")
        return exact[0] if exact else None

    def saying(self, pattern: str = "", words: str = "") -> list[Column]:
        """The columns that have values, and a heading that says so."""
        return [column for column in self.columns if column.says(pattern, words) and column.sample]

    def named(self, name: str, option: str) -> Column:
        """The column that an option names."""
        column = self.find(name.strip())
        if column is None:
            hint = did_you_mean(name, (column.name for column in self.columns))
            raise NotTheTableError(
                f"{self.name}: has no column {quoted(name)}, only {self.headings}. Correct {flag(option)}.{hint}"
            )
        return column

    def all_named(self, names: str, option: str) -> list[Column]:
        """The columns that an option names, joined by plus signs. A heading may hold a plus sign itself."""
        whole = self.find(names)
        return [whole] if whole else [self.named(name, option) for name in names.split("+")]

    def place(self, rows: NDArray[Any], *shown: Column) -> str:
        """The file and first few row numbers of a mask or of positions, each with its cells in some columns."""
        positions = np.flatnonzero(rows) if rows.dtype == bool else rows
        first = self.part[positions[0]]
        named = []
        for row in positions[:_ROWS_NAMED].tolist():
            cells = f" ({', '.join(quoted(column.cell(row)) for column in shown)})" if shown else ""
            elsewhere = "" if self.part[row] == first else f" of {self.parts[self.part[row]].name}"
            named.append(f"{self.row_numbers[row]}{elsewhere}{cells}")
        more = f" and {len(positions) - _ROWS_NAMED:,} more" if len(positions) > _ROWS_NAMED else ""
        return f"{self.parts[first].name}, row{'s' if len(positions) > 1 else ''} {', '.join(named)}{more}"


@dataclass(frozen=True)
class Choice:
    """The parts of a file that have one header. Of a file's choices, the first that can be understood is read."""

    parts: Sequence[tuple[Part, Callable[[Part], Table]]]
    """Each with the function that reads it."""
    is_rival: bool = True
    """Whether it could well be the data, so that leaving it unread is worth a warning."""
    is_view: bool = False
    """Whether it only shows another choice's data in another way, so that nothing is lost with it."""


class Problems:
    """Collects the faults of a table's rows, so that the user hears of every kind at once."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._found: list[str] = []
        self.add(table.overlong, "more cells than the header. Put quotes around cells that hold the separator.")
        # What else is wrong with a row whose cells have slipped would only mislead.
        self.refuse()

    def add(self, rows: Bools, cause_and_remedy: str, *shown: Column) -> None:
        if rows.any():
            self._found.append(f"{self._table.place(rows, *shown)}: {cause_and_remedy}")

    def refuse(self) -> None:
        if self._found:
            raise InputError(*self._found)
