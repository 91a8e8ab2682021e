"""Whether prices and load, once read, are plausible: a wrong unit or a wrong column of nodes shows in the result."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from fleetbid.importers.remarks import Remarks
from fleetbid.importers.series.layout import TimeColumns, is_plain
from fleetbid.importers.series.nodes import is_for_nodes
from fleetbid.importers.series.publishers import publisher_of
from fleetbid.importers.series.quantities import Quantity
from fleetbid.importers.series.series import Steps
from fleetbid.importers.series.units import Unit, is_money
from fleetbid.importers.tables.dates import DAY_S
from fleetbid.importers.tables.numbers import unit_in_cells
from fleetbid.importers.tables.options import flag
from fleetbid.importers.tables.stamps import has_clock
from fleetbid.importers.tables.table import Column, Table
from fleetbid_common.arrays import Floats
from fleetbid_common.clock import iso_time
from fleetbid_common.errors import InputError, quoted, some

_LOWEST_USUAL_PER_MWH, _HIGHEST_USUAL_PER_MWH = 2.0, 1500.0
"""For the median price, in money that is worth about as much as a euro or a dollar."""
_SPIKE = 100
_PLACEHOLDERS = (999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99_999)
_MOST_LOAD = {"MW": 2_000_000, "kW": 200_000}
"""Above that of the largest grid, and of the largest site that has cars."""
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


@dataclass(frozen=True, eq=False)
class PriceJudge:
    """Looks at the prices of one table."""

    table: Table
    prices: Mapping[Column, Floats]
    """Per MWh."""
    remarks: Remarks

    def judge(self, nodes: Column | None, instants_s: Floats, unit: Unit | None, *, unit_is_given: bool) -> None:
        """Warn of what no market gives. `unit` is the one in which the prices were written, if anyone has said."""
        stride = max(1, len(self.table) * len(self.prices) // _VALUES_JUDGED) | 1
        sizes = np.abs(np.concatenate([own[::stride] for own in self.prices.values()]))
        if not (sizes > 0).any():
            return
        usual = float(np.median(sizes[sizes > 0]))
        if not unit_is_given and not publisher_of(self.table):
            highest = float(np.nanmax(sizes))
            if unit is None:
                self._low_level(usual, highest)
            self._level(usual, highest, unit)
        self._low_ones(nodes, instants_s, usual, float(np.percentile(sizes[sizes > 0], 75)))
        self._peaks(usual)
        for column in self.table.saying("^currency"):
            if len(set(column.sample)) > 1:
                self.remarks.warn(
                    f"{self.table.name}: has prices in {some(map(quoted, column.texts))}, and none was converted. "
                    f"To read one currency, use {flag('where', quoted(f'{column.name}={column.sample[0]}'))}."
                )

    def _low_level(self, usual: float, highest: float) -> None:
        """For prices with no unit."""
        table = self.table
        may_be_cents = usual < 5 and highest < 10 if is_plain(table) else usual < 10
        if usual >= _LOWEST_USUAL_PER_MWH and not may_be_cents:
            return
        doubt = f"{table.name}: half of the prices are {usual:g} or less, so they may be per kWh"
        if highest < _LOWEST_USUAL_PER_MWH and not is_plain(table):
            raise InputError(f"{doubt}, and the file names no unit. Say which with {flag('unit', 'kWh|MWh|ct/kWh')}.")
        other = "kWh" if highest < 3 else "kWh|ct/kWh" if usual < _LOWEST_USUAL_PER_MWH else "ct/kWh|kWh"
        self.remarks.warn(f"{doubt}. They were read as per MWh. If that is wrong, use {flag('unit', other)}.")

    def _level(self, usual: float, highest: float, unit: Unit | None) -> None:
        table, first = self.table, next(iter(self.prices))
        currencies = (text for column in table.saying("currency|unit") for text in column.texts[:5].tolist())
        said = " ".join([first.name, unit_in_cells(first), table.title, *currencies])
        too_high = usual > _HIGHEST_USUAL_PER_MWH and not _SMALL_MONEY.search(said.casefold())
        if unit and unit.factor == 1000 and too_high:
            other = "ct/kWh" if usual < 100 * _HIGHEST_USUAL_PER_MWH / 2 else "ct/kWh|MWh"
        elif too_high and (unit or is_money(said) or not is_plain(table)):
            other = "MWh"
        elif unit and unit.factor < 1000 and highest / unit.factor < 0.6:
            other = "kWh"
        else:
            return
        is_per_mwh = other == "MWh" and (unit is None or unit.factor == 1)
        remedy = "If they are right, as in another currency, say so with" if is_per_mwh else "If the unit is wrong, use"
        self.remarks.warn(
            f"{table.name}: read {unit.name if unit else 'per MWh'}, {some(self.prices, 3)} makes the usual price "
            f"{usual:,.6g} per MWh, which is far from that of any market. {remedy} {flag('unit', other)}."
        )

    def _low_ones(self, nodes: Column | None, instants_s: Floats, usual: float, high: float) -> None:
        """A file, node, column or day whose prices are all far below the others' is likely in another unit."""
        table = self.table
        groupings = [(table.part, usual / 30), *([(nodes.codes, usual / 30)] if nodes else [])]
        if len(table) <= _VALUES_JUDGED and not publisher_of(table):
            # A windy day can be nearly free, so a day must lie further below.
            groupings.append(((np.nan_to_num(instants_s).clip(0) // DAY_S).astype(np.int32), high / 200))
        stride = max(1, len(table) // _VALUES_JUDGED) | 1
        for (column, own), (codes, limit) in product(self.prices.items(), groupings):
            sizes = np.abs(own[::stride])
            counts, low = (np.bincount(codes[::stride], which) for which in (np.isfinite(sizes), sizes < limit))
            odd = np.flatnonzero((counts >= 8) & (low == counts))
            if len(odd):
                self.remarks.warn(
                    f"{table.place(np.isin(codes, odd), column)}: these prices are far below the usual {usual:g}. "
                    "Check that they are no placeholders. If they are in another unit, import them by themselves, "
                    f"with {flag('unit')}."
                )
                return

    def _peaks(self, usual: float) -> None:
        is_published = publisher_of(self.table) is not None
        say, placeholders = (self.remarks.note, ()) if is_published else (self.remarks.warn, _PLACEHOLDERS)
        for column, own in self.prices.items():
            sizes = np.abs(own)
            rows = np.flatnonzero(sizes > max(10 * usual, _HIGHEST_USUAL_PER_MWH / 2))
            spikes, nines = rows[sizes[rows] > _SPIKE * usual], rows[np.isin(sizes[rows], placeholders)]
            if len(spikes) or len(nines):
                what = f"over {_SPIKE} times the usual price" if len(spikes) else "all nines"
                say(
                    f"{self.table.place(np.union1d(spikes, nines), column)}: {what}. Markets have such peaks, so they "
                    "were kept. Check that none is a slip or a placeholder."
                )
                return


def judge_load(source: str, load: Steps, quantity: Quantity, timezone: str, remarks: Remarks) -> None:
    """Warn of a load that no grid or site has, and of values that stand far out of the others."""
    sizes = np.abs(load.values)
    if not sizes.any():
        return
    # A building may draw next to nothing for most of the week.
    high, unit = float(np.percentile(sizes[sizes > 0], 90, method="lower")), quantity.plain_unit.name[3:]
    if high > _MOST_LOAD[unit]:
        remarks.warn(
            f"{source}: the {quantity.name} reaches {high:,.0f} {unit}. If its unit is wrong, use "
            f"{flag('unit', quantity.units)}."
        )
    peaks = np.flatnonzero(sizes > _SPIKE / 2 * high)
    if len(peaks):
        times = some((iso_time(int(start_s), timezone) for start_s in load.start_s[peaks]), 3)
        remarks.warn(
            f"{source}: the {quantity.name} is up to {sizes.max():,.6g} {unit} at {times}, and else mostly under "
            f"{high:,.6g}. It was kept. Check that it is no slip, placeholder or meter's reading."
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
