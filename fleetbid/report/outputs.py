"""What each party's files say, in the form that the report draws. Matrices have a column a slot."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fleetbid.report.columns import expect_cells, read_by_slot, read_columns
from fleetbid.report.files import (
    AGGREGATOR_FILES,
    COORDINATOR_FILES,
    OPERATOR_FILES,
    Facts,
    expect_files,
    whole_run,
)
from fleetbid.report.timeline import read_clock
from fleetbid_common.arrays import Bools, Floats, Ints
from fleetbid_common.clock import Clock
from fleetbid_common.errors import InputError
from fleetbid_common.output import guard_text

LEAST_PRICE_PER_MWH = 0.01
"""A market price nearer to zero than this gives no congestion ratio."""

_AT_LIMIT_MW = 2e-5  # The SO's own margin, and the rounding of its files.


@dataclass(frozen=True, eq=False)
class MarketOutputs:
    """The coordinator's. Matrices have a row an aggregator."""

    facts: Facts
    names: list[str]
    power_kw: Floats
    trade_kw: Floats
    market_price: Floats
    buy_price: Floats
    sell_price: Floats
    trade_price: Floats
    absent: Bools
    rounds: Floats
    settled: Bools


def read_market(folder: Path) -> MarketOutputs:
    expect_files(folder, COORDINATOR_FILES)
    facts, path = Facts(folder / "coordinator.json"), folder / "market.csv"
    names = list(facts.buses())
    row_of = {guard_text(name): row for row, name in enumerate(names)}
    columns = read_by_slot(
        path,
        "aggregator absent rounds settled power_kw trade_kw market_price buy_price sell_price trade_price",
        read_clock(facts).slots,
        len(names),
        {"aggregator": lambda name: row_of.get(name, -1)},
    )
    in_order = np.arange(len(names)) == columns.pop("aggregator").T
    expect_cells(path, "aggregator", in_order.ravel(), "is not the one that coordinator.json has in that place")
    columns["power_kw"] = np.nan_to_num(columns["power_kw"])  # Unknown for an absent fleet that never came back.
    absent, rounds, settled = columns.pop("absent") > 0, columns.pop("rounds")[0], columns.pop("settled")[0] > 0
    return MarketOutputs(facts, names, absent=absent, rounds=rounds, settled=settled, **columns)


@dataclass(frozen=True, eq=False)
class FullLines:
    """The rows of lines.csv."""

    slot: Ints
    branch: Ints
    from_bus: Ints
    to_bus: Ints
    limit_mw: Floats
    shadow_price: Floats
    full: Bools
    """At or over its limit, with the fleets."""
    base_full: Bools
    over: Bools


def _read_lines(path: Path, slots: int) -> FullLines:
    columns = read_columns(path, "slot branch from_bus to_bus limit_mw shadow_price flow_mw base_flow_mw")
    slot, branch, from_bus, to_bus = (columns[name].astype(np.int64) for name in list(columns)[:4])
    expect_cells(path, "slot", (slot >= 0) & (slot < slots), "is not a slot of the run")
    limit_mw = columns["limit_mw"]
    excess_mw, base_excess_mw = (np.abs(columns[name]) - limit_mw for name in ("flow_mw", "base_flow_mw"))
    states = (excess_mw >= -_AT_LIMIT_MW, base_excess_mw >= -_AT_LIMIT_MW, excess_mw > _AT_LIMIT_MW)
    return FullLines(slot, branch, from_bus, to_bus, limit_mw, columns["shadow_price"], *states)


@dataclass(frozen=True, eq=False)
class GridOutputs:
    """The system operator's."""

    facts: Facts
    totals: dict[str, Floats]
    """The columns of grid.csv."""
    buses: Ints
    ratio_percent: Floats
    """The paper's Fig. 7, with a row a bus. NaN where the market price is zero."""
    lines: FullLines

    @property
    def has_network(self) -> bool:
        return self.facts.values.get("network") is not False


def read_grid(folder: Path) -> GridOutputs:
    expect_files(folder, OPERATOR_FILES)
    facts = Facts(folder / "so.json")
    slots = read_clock(facts).slots
    names = "load_mw fleet_mw market_price cost_per_hour base_cost_per_hour overload_mw base_overload_mw"
    totals = {name: rows[0] for name, rows in read_by_slot(folder / "grid.csv", names, slots).items()}
    lmp = read_by_slot(folder / "lmp.csv", "bus congestion base_congestion", slots, facts.count("buses", least=1))
    buses = lmp["bus"][:, 0]
    expect_cells(folder / "lmp.csv", "bus", (buses == lmp["bus"].T).ravel(), "is out of order")
    # Over the price's size, so that a positive ratio always means a dearer bus.
    price = np.abs(totals["market_price"])
    ratio = 100 * (lmp["congestion"] - lmp["base_congestion"]) / np.where(price < LEAST_PRICE_PER_MWH, np.nan, price)
    return GridOutputs(facts, totals, buses.astype(np.int64), ratio, _read_lines(folder / "lines.csv", slots))


@dataclass(frozen=True)
class RunOutputs:
    """A local run: the books of all its parties."""

    summary: Facts
    clock: Clock
    market: MarketOutputs
    grid: GridOutputs
    fleets: dict[str, Facts]
    """Each aggregator.json."""


def read_books(folder: Path) -> RunOutputs:
    summary, names = whole_run(folder)
    market, grid = read_market(folder), read_grid(folder)
    fleets = {name: read_fleet(folder / "aggregators" / name) for name in names}
    for facts in (market.facts, grid.facts, *fleets.values()):
        expect_alike(facts, summary, ("mode", "start", "slots", "slot_minutes"))
    expect_alike(grid.facts, market.facts, ("aggregators",))
    summary.expect("profit_by_aggregator", set(names) == set(market.names), "for the aggregators of coordinator.json")
    return RunOutputs(summary, read_clock(summary), market, grid, fleets)


def read_fleet(folder: Path) -> Facts:
    expect_files(folder, AGGREGATOR_FILES)
    return Facts(folder / "aggregator.json")


def expect_alike(facts: Facts, other: Facts, keys: tuple[str, ...]) -> None:
    for key in keys:
        if facts.values.get(key) != other.values.get(key):
            raise InputError(
                f"{facts.path}: has another '{key}' than {other.path}, so they do not belong together. "
                "Keep each run's files in a folder of their own, or run the scenario again."
            )
