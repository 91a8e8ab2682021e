"""Whether prices, once read, are like prices: a wrong unit or a wrong column of nodes shows in the result."""

import re
from collections.abc import Sequence

import numpy as np

from fleetbid.importers.remarks import Remarks
from fleetbid.importers.series.layout import TimeColumns, is_plain
from fleetbid.importers.series.nodes import is_for_nodes
from fleetbid.importers.series.publishers import publisher_of
from fleetbid.importers.series.quantities import Quantity
from fleetbid.importers.series.units import Unit, is_money
from fleetbid.importers.tables.numbers import unit_in_cells
from fleetbid.importers.tables.options import flag
from fleetbid.importers.tables.stamps import has_clock
from fleetbid.importers.tables.table import Column, Table
from fleetbid_common.arrays import Floats
from fleetbid_common.errors import InputError, quoted, some

_LOWEST_USUAL_PER_MWH, _HIGHEST_USUAL_PER_MWH = 2.0, 1500.0
"""For the median price, in money that is worth about as much as a euro or a dollar."""
_SPIKE = 100
_VALUES_JUDGED = 20_000
_FEWEST_CODES_A_DAY = 20
_SMALL_MONEY = re.compile(
    r"[円¥₩₹₽₺元]|(?<![a-z])(jpy|yen|krw|inr|rs|huf|ft|czk|kč|sek|nok|dkk|isk|kr|rub|try|tl|uah|php|zar|mxn|clp|cop|rsd)"
    "(?![a-z])"
)
_OF_RETAIL = "vat|tax|mwst|btw|brutto|netto|gross|retail|tariff|unitrate"


def say_unit_is_assumed(table: Table, columns: Sequence[Column], quantity: Quantity, remarks: Remarks) -> None:
    """The plain layout and the known publishers have their unit by rule."""
    if is_plain(table) or publisher_of(table):
        return
    # Retail prices are nearly always per kWh, and often in cents.
    say = remarks.warn if any(column.says(_OF_RETAIL) for column in columns) else remarks.note
    say(
        f"{table.name}: names no unit, so it was assumed that the {quantity.name} is {quantity.plain_unit.name}. "
        f"If not, use {flag('unit', quantity.units)}."
    )


def judge_prices(
    table: Table,
    nodes: Column | None,
    columns: Sequence[Column],
    values: Sequence[Floats],
    unit: Unit | None,
    remarks: Remarks,
    *,
    unit_is_given: bool,
) -> None:
    """`values` are per MWh. `unit` is the one in which they were written, if anyone has said."""
    stride = max(1, len(table) * len(values) // _VALUES_JUDGED) | 1
    sizes = np.abs(np.concatenate([own[::stride] for own in values]))
    if not (sizes > 0).any():
        return
    usual = float(np.median(sizes[sizes > 0]))
    if not unit_is_given and not publisher_of(table):
        _judge_level(table, columns, usual, float(np.nanmax(sizes)), unit, remarks)
    _judge_odd_ones(table, nodes, columns, values, usual, remarks)
    limit = max(_SPIKE * usual, _HIGHEST_USUAL_PER_MWH / 2)
    for column, own in zip(columns, values, strict=True):
        if np.nanmax(own, initial=0) > limit or np.nanmin(own, initial=0) < -limit:
            say = remarks.note if publisher_of(table) else remarks.warn
            say(
                f"{table.place(np.abs(own) > limit, column)}: over {_SPIKE} times the usual price. Markets have such "
                "peaks, so they were kept. Check that none is a slip or a placeholder."
            )
            break


def _judge_odd_ones(
    table: Table,
    nodes: Column | None,
    columns: Sequence[Column],
    values: Sequence[Floats],
    usual: float,
    remarks: Remarks,
) -> None:
    """A file, a node or a column whose prices are all far below the others' is likely in another unit."""
    stride = max(1, len(table) // _VALUES_JUDGED) | 1
    groupings = [table.part, *([nodes.codes] if nodes else [])]
    for column, own in zip(columns, values, strict=True):
        sizes = np.abs(own[::stride])
        for codes in groupings:
            counts, low = (
                np.bincount(codes[::stride], which) for which in (sizes > 0, (sizes > 0) & (sizes < usual / 30))
            )
            odd = np.flatnonzero((counts >= 8) & (low == counts))
            if len(odd):
                remarks.warn(
                    f"{table.place(np.isin(codes, odd), column)}: these prices are far below the usual {usual:g}. "
                    f"If they are in another unit, import them by themselves, with {flag('unit')}."
                )
                return


def _judge_level(
    table: Table, columns: Sequence[Column], usual: float, highest: float, unit: Unit | None, remarks: Remarks
) -> None:
    if unit is None and (usual < _LOWEST_USUAL_PER_MWH or (usual < 5 and highest < 10)):
        doubt = f"{table.name}: half of the prices are {usual:g} or less, so they may be per kWh"
        if highest < _LOWEST_USUAL_PER_MWH and not is_plain(table):
            raise InputError(f"{doubt}, and the file names no unit. Say which with {flag('unit', 'kWh|MWh')}.")
        remarks.warn(f"{doubt}. They were read as per MWh. If that is wrong, use {flag('unit', 'kWh')}.")
        return
    currencies = (text for column in table.saying("currency|unit") for text in column.texts[:5].tolist())
    said = " ".join([columns[0].name, unit_in_cells(columns[0]), table.title, *currencies])
    too_high = usual > _HIGHEST_USUAL_PER_MWH and not _SMALL_MONEY.search(said.casefold())
    if unit and unit.factor == 1000 and too_high:
        other = "ct/kWh" if usual < 100 * _HIGHEST_USUAL_PER_MWH / 2 else "ct/kWh|MWh"
    elif too_high and (unit or is_money(said)):
        other = "MWh|kWh|ct/kWh"
    elif unit and unit.factor < 1000 and highest / unit.factor < 0.6:
        other = "kWh"
    else:
        return
    remarks.warn(
        f"{table.name}: read {unit.name if unit else 'per MWh'}, {some(columns, 3)} makes the usual price "
        f"{usual:,.6g} per MWh, which is far from that of any market. If the unit is wrong, use {flag('unit', other)}."
    )


def judge_nodes(table: Table, when: TimeColumns, nodes: Column, remarks: Remarks) -> None:
    """Many numbered nodes with one value a day are more likely the parts of a day."""
    if when.clock or len(nodes.texts) < _FEWEST_CODES_A_DAY or is_for_nodes(nodes) or has_clock(when.stamp):
        return
    if nodes.mostly(re.compile(r"\d").search):
        doubt = (
            f"{table.name}: seems to have {len(nodes.texts):,} nodes ({some(map(quoted, nodes.texts), 3)}) with one "
            f"value a day. If {nodes} holds parts of the day, write them as times such as 13:15, or as numbers from 1. "
            f"If it does hold nodes, say so with {flag('node_column', str(nodes))}."
        )
        if len(when.stamp.texts) == 1:
            raise InputError(doubt)
        remarks.warn(doubt)
