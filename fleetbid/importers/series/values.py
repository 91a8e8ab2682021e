"""The columns that hold the prices or the load, and their units."""

import re
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from fleetbid.importers.remarks import NotTheTableError, Remarks
from fleetbid.importers.series.day_codes import OF_HOURS, counts_whole_days
from fleetbid.importers.series.layout import is_plain
from fleetbid.importers.series.nodes import names_in_headings
from fleetbid.importers.series.options import SeriesOptions
from fleetbid.importers.series.publishers import publisher_of
from fleetbid.importers.series.quantities import FEE, LOAD, PRICE, SITE_LOAD, SOLAR, Quantity
from fleetbid.importers.series.rows import names_price_rows
from fleetbid.importers.series.units import Unit, is_money
from fleetbid.importers.tables.cells import key_of
from fleetbid.importers.tables.numbers import NumberReader, is_number, unit_in_cells
from fleetbid.importers.tables.options import flag
from fleetbid.importers.tables.table import Column, Problems, Table
from fleetbid.importers.tables.time_columns import date_columns
from fleetbid_common.arrays import Floats
from fleetbid_common.errors import InputError, quoted, some

_BOOKKEEPING = (
    r"^$|^unnamed|^(index|row|nr|no|id|pos|group|year|month|day|week|weekday|dayofweek|quarter|minute|jahr|monat|tag)$"
    r"|^(opr|delivery|local)?(hr|hour|interval|period)(ending|beginning|number)?$|^(p?node|location|zone|pt|object)id"
    r"|^(version|revision|voltage|latitude|longitude|is(current|verified|dst)|dst|repeat)"
    r"|(flag|type|code|class|count|version|factor|share|percent(age)?|rank)$|timezone|utcoffset"
)


def value_columns(
    table: Table, quantity: Quantity, options: SeriesOptions, taken: Sequence[Column], remarks: Remarks, *, long: bool
) -> list[Column]:
    """One column in a long table, and one for each node in a wide one."""
    if options.value_column:
        return [table.named(options.value_column, "value_column")]
    plain = table.find(quantity.plain_heading) if is_plain(table) else None
    if plain:
        return [plain]
    taken = [*taken, *date_columns(table)]
    numeric = [c for c in table.columns if c not in taken and not _is_bookkeeping(c) and c.mostly(is_number)]
    asked_for = [column for column in numeric if options.node and column.key == key_of(options.node)]
    if asked_for and not long:
        return asked_for
    found = _meant(table, numeric, quantity) or table.saying(f"^{quantity.name}$")
    if not found:
        remedy = f", or if it is there, name it with {flag('value_column')}" if numeric else ""
        raise NotTheTableError(
            f"{table.name}: no column holds {'prices' if quantity is PRICE else quantity.name}. Its columns are "
            f"{table.headings}. Add the missing column '{quantity.plain_heading}'{remedy}."
        )
    if (long or quantity in (SITE_LOAD, SOLAR, FEE)) and len(found) > 1:
        totals = [column for column in found if column.says("^total")]
        if len(totals) != 1:
            raise _several(table, found, quantity)
        found = totals
    read = set(found)
    others = [column for column in numeric if column not in read]
    rivals = _rivals(table, found, others, quantity)
    # A heading with the word 'demand' is no likelier the whole load than a code beside it, if it names a part.
    if rivals and quantity is LOAD and len(found) == 1 and names_in_headings(table, found) != [""]:
        raise _several(table, [column for column in numeric if column in (*found, *rivals)], quantity)
    if rivals:
        remarks.warn(f"{table.name}: did not read {some(rivals)}. To read one, use {flag('value_column')}.")
    if others := [column for column in others if column not in rivals]:
        remarks.routine(table.name, f"did not read {some(others)}")
    return found


def _is_bookkeeping(column: Column) -> bool:
    is_id = column.words[-1:] == ("id",) and column.mostly(str.isdigit)
    return is_id or column.says(_BOOKKEEPING) or (column.says(OF_HOURS) and counts_whole_days(column))


def _several(table: Table, columns: Sequence[Column], quantity: Quantity) -> InputError:
    return InputError(
        f"{table.name}: {some(columns, 8)} may each be the {quantity.name}. Name one with {flag('value_column')}."
    )


def _rivals(table: Table, found: Sequence[Column], others: Sequence[Column], quantity: Quantity) -> list[Column]:
    """Columns with numbers of the same size, whose headings do not speak against them."""
    if publisher_of(table):
        return []
    possible = [
        c for c in others if len(c.texts) > 1 and not (quantity.excludes(c) or any(map(c.says, quantity.lesser)))
    ]
    size = _size(found[0]) if possible else 0
    return [column for column in possible if size / 2 < _size(column) < size * 2]


def _size(column: Column) -> float:
    """Roughly: a thousands mark is taken for a decimal one, in all columns alike."""
    found = (re.search("[0-9]{1,12}([.,][0-9]{1,9})?", text) for text in column.sample)
    return float(np.median([float(own[0].replace(",", ".")) for own in found if own] or [0]))


def _meant(table: Table, numeric: list[Column], quantity: Quantity) -> list[Column]:
    if names_price_rows(table):
        if quantity is not PRICE:
            return []
        if generic := [column for column in numeric if column.key in ("mw", "value", "prc")]:
            return generic
    possible = [column for column in numeric if not quantity.excludes(column)]
    found = [column for column in possible if quantity.means(column)]
    # With nothing that names the quantity, the headings are those of nodes, unless one names another quantity.
    may_be_nodes = len(possible) == len(numeric) and not table.saying("^runno$")  # Each of AEMO's many tables has it.
    if not found and (may_be_nodes or quantity in (SITE_LOAD, SOLAR)):
        found = [column for column in possible if quantity.unit_in(column.name)] or possible
    for pattern in quantity.lesser:
        found = [column for column in found if not column.says(pattern)] or found
    return found


class ValueReader:
    def __init__(
        self, table: Table, quantity: Quantity, options: SeriesOptions, nodes: Column | None, remarks: Remarks
    ) -> None:
        self._table, self._quantity, self._options, self._nodes = table, quantity, options, nodes
        self._numbers = NumberReader(table, options.decimal, remarks)

    def read(self, column: Column, problems: Problems) -> tuple[Floats, Unit | None]:
        """The values in the plain layout's unit, and the unit that the file or the user gave."""
        unit = self._unit(column)
        numbers = self._numbers.read(column, lambda written: self._scale(written, unit))
        cause = f"{column} is not a number. Correct it, or leave the cell empty."
        problems.add(numbers.unreadable, cause, column)
        return numbers.values * (unit.factor if unit else 1.0), unit

    def _scale(self, written: str, unit: Unit | None) -> float | None:
        if unit and (own := self._quantity.unit_in(written)):
            return own.factor / unit.factor if own.is_energy == unit.is_energy else None
        return 1.0 if not written or (self._quantity in (PRICE, FEE) and is_money(written)) else None

    def _unit(self, column: Column) -> Unit | None:
        unit_in = self._quantity.unit_in
        if given := self._options.unit:
            if unit := unit_in(given):
                return unit
            raise InputError(
                f"{quoted(given)} is no unit of {self._quantity.name}. Use {flag('unit', self._quantity.units)}."
            )
        return unit_in(unit_in_cells(column)) or unit_in(column.name) or self._tables_unit

    @cached_property
    def _tables_unit(self) -> Unit | None:
        """From a column of units, from the nodes' names, or else from the title."""
        columns = self._table.saying("^(price|measure(ment)?|value)?(units?|uom|einheit)$|^currency")
        if self._nodes and self._nodes.mostly(re.compile(r"[(\[].*wh?[)\]]", re.IGNORECASE).search):
            columns.append(self._nodes)
        for column in columns:
            units = set(filter(None, map(self._quantity.unit_in, column.texts[:1000].tolist())))
            if len(units) > 1:
                raise InputError(
                    f"{self._table.name}: has several units under {column}: {some(map(quoted, column.texts))}. "
                    f"Read one at a time, with {flag('where', f'{column.name}=UNIT')}."
                )
            if units:
                return units.pop()
        return self._quantity.unit_in(self._table.title)
