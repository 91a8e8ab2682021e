"""Rows that hold something else: a price's components, a superseded version, a second auction."""

import re

import numpy as np

from fleetbid.importers.remarks import NotTheTableError, Remarks
from fleetbid.importers.series.layout import OF_PUBLICATION
from fleetbid.importers.series.quantities import Quantity
from fleetbid.importers.tables.cells import is_false, is_true, key_of
from fleetbid.importers.tables.numbers import is_number
from fleetbid.importers.tables.options import flag
from fleetbid.importers.tables.stamps import read_stamps
from fleetbid.importers.tables.table import Column, Table
from fleetbid_common.arrays import Bools, Floats
from fleetbid_common.errors import counted, quoted, some

_WHOLE_PRICE = re.compile(r"(total)?lb?mp(prc|price)?|total|price")
_COMPONENT = re.compile(r"mc[cel]|mghg|(lmp)?(cong(estion)?|ene(rgy)?|loss(es)?|ghg)(prc|price|component)?|mlc")


def current_rows(table: Table, remarks: Remarks) -> Table:
    for column in table.saying("iscurrent|^current$|islatest"):
        table = _without(table, column.where(is_false), f"that {column} marks as superseded", remarks)
        break
    for column in table.saying("^intervention$"):
        # While AEMO intervenes in its market it solves twice, and the price is that of the run without.
        intervened = column.where(is_true)
        if not intervened.all():
            table = _without(table, intervened, f"with 1 under {column}", remarks)
    for column in table.saying("^sequence$"):
        later = column.where(lambda text: re.search(r"sequence ?[2-9]$", text, re.IGNORECASE))
        if not later.all():
            return _without(table, later, f"of a second auction (see {column})", remarks)
    return table


def whole_prices(table: Table, selected: bool, remarks: Remarks) -> Table:
    """The rows with the price itself, where others have its parts. `selected`: the user has chosen the rows."""
    for column in table.columns:
        keys = [key_of(text) for text in column.texts.tolist()] if len(column.texts) <= 8 else []
        if not keys or not all(_COMPONENT.fullmatch(key) or _WHOLE_PRICE.fullmatch(key) for key in keys):
            continue
        parts = column.where(lambda text: _COMPONENT.fullmatch(key_of(text)))
        if not parts.all():
            return _without(table, parts, f"with only a part of the price (see {column})", remarks)
        if column.says("lmptype|component") and not selected:
            raise NotTheTableError(
                f"{table.name}: holds only parts of prices ({quoted(column.cell(0))} under {column}). Export the LMP "
                f"itself, or ask for the part with {flag('where', f'{column.name}={column.cell(0)}')}."
            )
    return table


def rows_of(table: Table, quantity: Quantity, remarks: Remarks) -> Table:
    """Where each row says what it holds, as 'Price (EUR/MWh)' or 'Volume (MWh)' do, the rows of the quantity."""
    for column in table.columns:
        if not 1 < len(column.texts) <= 50 or column.mostly(is_number):
            continue
        labels = [Column.of(text, []) for text in column.texts.tolist()]
        if any(quantity.means(label) and quantity.unit_in(label.name) for label in labels):
            others = np.array([quantity.excludes(label) for label in labels])
            if others.any() and not others.all():
                return _without(
                    table, others[column.codes], f"of {some(map(quoted, column.texts[others]), 3)}", remarks
                )
    return table


def names_price_rows(table: Table) -> bool:
    """Whether a column says of every row that it is a price. CAISO then has the price under 'MW'."""
    kinds = (key_of(column.texts[0]) for column in table.columns if len(column.texts) == 1)
    return any(_WHOLE_PRICE.fullmatch(kind) or _COMPONENT.fullmatch(kind) for kind in kinds)


def _without(table: Table, rows: Bools, which: str, remarks: Remarks) -> Table:
    if rows.any():
        remarks.note(f"{table.name}: left out {counted(int(rows.sum()), 'row')} {which}.")
    return table[~rows]


def versions(table: Table) -> Floats | None:
    """For each row, a number that is higher for a later version of it. None if the table has no versions."""
    for column in table.saying("^(version|revision)(nbr|number|no)?$"):
        return column.floats(lambda text: float(text) if re.fullmatch(r"\d{1,9}(\.0)?", text) else np.nan)
    return next(filter(lambda own: own is not None, map(_published_s, table.saying(OF_PUBLICATION))), None)


def _published_s(column: Column) -> Floats | None:
    """Only dates that can be read in one way put rows in order."""
    stamps = read_stamps(column)
    readings_s = [own_s for own_s in (stamps.wall_s("dmy"), stamps.wall_s("mdy")) if np.isfinite(own_s).all()]
    return readings_s[0] if readings_s and np.array_equal(readings_s[0], readings_s[-1]) else None
