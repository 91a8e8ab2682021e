"""The columns that hold the prices or the load, and their units."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from fleetbid.importers.remarks import NotTheTableError, Remarks
from fleetbid.importers.series.layout import is_plain
from fleetbid.importers.series.options import SeriesOptions
from fleetbid.importers.series.publishers import publisher_of
from fleetbid.importers.series.quantities import FEE, PRICE, SITE_LOAD, SOLAR, Quantity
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
    r"|(flag|type|code|class|count|version|factor|share|percent|rank)$|timezone|utcoffset"
)
_LOWEST_USUAL_PRICE_PER_MWH = 2.0


def value_columns(
    table: Table, quantity: Quantity, options: SeriesOptions, taken: Sequence[Column], remarks: Remarks, *, long: bool
) -> list[Column]:
    """One column in a long table, and one for each node in a wide one."""
    if options.value_column:
        return [table.named(options.value_column, "value_column")]
    if is_plain(table) and (plain := table.find(quantity.plain_heading)):
        return [plain]
    taken = [*taken, *date_columns(table)]
    numeric = [c for c in table.columns if c not in taken and not c.says(_BOOKKEEPING) and c.mostly(is_number)]
    if options.node and not long and (own := [c for c in numeric if c.key == key_of(options.node)]):
        return own
    found = _meant(table, numeric, quantity) or table.saying(f"^{quantity.name}$")
    if not found:
        raise NotTheTableError(
            f"{table.name}: no column holds {'prices' if quantity is PRICE else quantity.name}. Its columns are "
            f"{table.headings}. Name the right one with {flag('value_column')}."
        )
    if (long or quantity in (SITE_LOAD, SOLAR, FEE)) and len(found) > 1:
        totals = [column for column in found if column.says("^total")]
        if len(totals) != 1:
            raise InputError(
                f"{table.name}: {some(found, 8)} may each be the {quantity.name}. Name one with {flag('value_column')}."
            )
        return totals
    read = set(found)
    if not long and (others := [column for column in numeric if column not in read]):
        remarks.note(f"{table.name}: did not read {some(others)}. To read one, use {flag('value_column')}.")
    return found


def _meant(table: Table, numeric: list[Column], quantity: Quantity) -> list[Column]:
    if names_price_rows(table):
        if quantity is not PRICE:
            return []
        if generic := [column for column in numeric if column.key in ("mw", "value", "prc")]:
            return generic
    possible = [column for column in numeric if not quantity.excludes(column)]
    found = [column for column in possible if quantity.means(column)]
    # With nothing that names the quantity, the headings are those of nodes, unless one names another quantity.
    if not found and (len(possible) == len(numeric) or quantity in (SITE_LOAD, SOLAR)):
        found = [column for column in possible if quantity.unit_in(column.name)] or possible
    for pattern in quantity.lesser:
        found = [column for column in found if not column.says(pattern)] or found
    return found


class ValueReader:
    def __init__(self, table: Table, quantity: Quantity, options: SeriesOptions, remarks: Remarks) -> None:
        self._table, self._quantity, self._options = table, quantity, options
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
        """From a column of units, or else from the title."""
        for column in self._table.saying("^(price|measure(ment)?|value)?(units?|uom|einheit)$|^currency"):
            units = set(filter(None, map(self._quantity.unit_in, column.texts[:1000].tolist())))
            if len(units) > 1:
                raise InputError(
                    f"{self._table.name}: has several units under {column}: {some(map(quoted, column.texts))}. "
                    f"Read one at a time, with {flag('where', f'{column.name}=UNIT')}."
                )
            if units:
                return units.pop()
        return self._quantity.unit_in(self._table.title)


def check_unstated_price_unit(table: Table, values: Sequence[Floats], remarks: Remarks) -> None:
    """Prices with no unit are per MWh, unless they are all so low that they may be per kWh."""
    highest = max(float(np.nanmax(np.abs(own), initial=0)) for own in values)
    if not 0 < highest < _LOWEST_USUAL_PRICE_PER_MWH or publisher_of(table):
        return
    doubt = f"{table.name}: no price is above {highest:g}, so they may be per kWh"
    if not is_plain(table):
        raise InputError(f"{doubt}, and the file names no unit. Say which with {flag('unit', PRICE.units)}.")
    remarks.warn(f"{doubt}. They were read as per MWh. If that is wrong, use {flag('unit', 'kWh')}.")
