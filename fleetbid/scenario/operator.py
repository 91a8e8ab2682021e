"""From a scenario's tables to what the system operator is started with."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fleetbid.importers.matpower.read import BUILT_IN, read_case
from fleetbid.importers.series.series import LOAD_NODE, Series
from fleetbid.scenario.import_keys import SeriesImport, series_options
from fleetbid.scenario.read_context import Problems, ReadContext, input_paths
from fleetbid.scenario.tables import GridTable, PricesTable
from fleetbid_common.arrays import Bools, Floats
from fleetbid_common.clock import Clock, iso_time
from fleetbid_common.errors import InputError, counted, did_you_mean, quoted, some
from fleetbid_common.market import Participant
from fleetbid_so.grid.case import Case
from fleetbid_so.no_network import NO_NETWORK, no_network
from fleetbid_so.setup import OperatorSetup
from fleetbid_so.synthetic import synthetic_load, synthetic_prices


class Connection(NamedTuple):
    """All that the system operator knows of an aggregator."""

    name: str
    bus: int
    price_node: str | None = None


def operator_setup(
    clock: Clock,
    prices: PricesTable,
    grid: GridTable,
    connections: Sequence[tuple[str, int, str | None]],
    folder: Path,
    context: ReadContext,
) -> OperatorSetup:
    """Read the grid, the prices and the load. One InputError holds the problems of all three."""
    connected = [Connection(*connection) for connection in connections]
    problems = Problems()
    with problems.gathered():
        case = connected_case(grid, connected, folder, context)
    with problems.gathered():
        day_ahead, real_time = market_prices(clock, prices, connected, folder, context)
    with problems.gathered():
        scale = load_scale(clock, grid, folder, context)
    problems.raise_any()
    made_up = {"prices": not prices.day_ahead, "load": not grid.load and grid.case != NO_NETWORK}
    return OperatorSetup(
        clock=clock,
        case=case,
        participants=tuple(Participant(name, bus) for name, bus, _ in connected),
        day_ahead_per_mwh=day_ahead,
        real_time_per_mwh=real_time,
        load_scale=scale,
        overload_price=grid.overload_price or case.default_overload_price,
        synthetic=tuple(kind for kind, is_made_up in made_up.items() if is_made_up),
    )


def connected_case(grid: GridTable, connections: Sequence[Connection], folder: Path, context: ReadContext) -> Case:
    """The grid, once it is known to have every aggregator's bus."""
    if grid.case == NO_NETWORK:
        return no_network(connection.bus for connection in connections)
    case = grid_case(grid, folder, context)
    check_buses(case, connections, context)
    return case


def grid_case(grid: GridTable, folder: Path, context: ReadContext) -> Case:
    case: str | Path = grid.case
    if case not in BUILT_IN:
        where = f"{context.source}: [grid] case"
        try:
            case, *others = input_paths([grid.case], folder, where)
        except InputError as error:
            raise InputError(
                f"{error} The built-in grids are {' and '.join(BUILT_IN)}; {NO_NETWORK} is no network."
            ) from None
        if others:
            raise InputError(f"{where}: {quoted(grid.case)} matches {len(others) + 1} files. Name one.")
    read = read_case(case)
    if case in BUILT_IN:  # Its credit, which NOTICE gives, would fill the screen at every run.
        read = replace(read, notes=read.notes[:1])
    scaled = read.scaled(grid.scale)
    context.notes += (f"{grid.case}: {note}" for note in scaled.notes)
    context.warnings += scaled.warnings
    return scaled


def check_buses(case: Case, connections: Sequence[Connection], context: ReadContext) -> None:
    problems = Problems()
    for name, bus, _ in connections:
        with problems.gathered(f"{context.source}: [[aggregator]] {quoted(name)} bus: "):
            case.check_can_charge_at(bus)
    problems.raise_any()


def load_scale(clock: Clock, grid: GridTable, folder: Path, context: ReadContext) -> Floats:
    """By slot, the factor on the case's loads: peak_scale × load / the maximum of the whole series."""
    if grid.case == NO_NETWORK:
        return np.zeros(clock.slots)
    if not grid.load:
        context.note("The load's shape is synthetic.")
        return grid.peak_scale * synthetic_load(clock)
    from fleetbid.importers.series.read import read_load  # with pandas, which is slow to import

    paths, options = input_paths(grid.load, folder, f"{context.source}: [grid] load"), series_options(grid.import_)
    series = context.read_once(("load", paths, options), lambda: read_load(paths, options, clock.timezone))
    load_mw, peak_mw = series.on_slots(LOAD_NODE, clock), series.maximum(LOAD_NODE)
    if np.isnan(load_mw).any():
        raise InputError(not_covered(series, [LOAD_NODE], np.isnan(load_mw), "load", clock))
    if peak_mw <= 0:
        raise InputError(
            f"{series.source}: the load is never above 0. It scales the grid's loads, so give one that is."
        )
    if (load_mw < 0).any():
        raise InputError(
            f"{series.source}: the load is {load_mw.min():g} MW at {clock.label(int(load_mw.argmin()))}. It scales "
            "the grid's loads, so give one that is never negative."
        )
    context.note(f"{series.source}: its peak of {peak_mw:,.6g} MW stands for {grid.peak_scale:g} × the grid's loads.")
    return grid.peak_scale * (load_mw / peak_mw)


def market_prices(
    clock: Clock, prices: PricesTable, connections: Sequence[Connection], folder: Path, context: ReadContext
) -> tuple[Floats, Floats]:
    """Day-ahead and real-time prices, each by aggregator and slot."""
    if not prices.day_ahead:
        context.note(f"Prices are synthetic, from seed {prices.seed}.")
        return synthetic_prices(clock, [node or str(bus) for _, bus, node in connections], prices.seed, prices.scatter)
    problems = Problems()
    with problems.gathered():
        series = _read_prices("day_ahead", prices.day_ahead, prices.import_, clock, folder, context)
        nodes, day_ahead = _day_ahead(series, connections, clock, context)
    if not prices.real_time:
        problems.raise_any()
        context.note("There are no real-time prices, so the day-ahead prices hold in the current slot too.")
        return day_ahead, day_ahead
    with problems.gathered():
        options = prices.import_ if prices.real_time_import is None else prices.real_time_import
        live = _read_prices("real_time", prices.real_time, options, clock, folder, context)
    problems.raise_any()
    real_time = _real_time(live, nodes, clock, context)
    return day_ahead, np.where(np.isnan(real_time), day_ahead, real_time)


def _read_prices(
    key: str, names: Sequence[str], table: SeriesImport | None, clock: Clock, folder: Path, context: ReadContext
) -> Series:
    from fleetbid.importers.series.read import read_prices  # with pandas, which is slow to import

    paths, options = input_paths(names, folder, f"{context.source}: [prices] {key}"), series_options(table)
    return context.read_once(("prices", paths, options), lambda: read_prices(paths, options, clock.timezone))


def _day_ahead(
    series: Series, connections: Sequence[Connection], clock: Clock, context: ReadContext
) -> tuple[list[str], Floats]:
    problems = Problems()
    nodes = []
    for name, _, wanted in connections:
        with problems.gathered(f"{context.source}: [[aggregator]] {quoted(name)} price_node: "):
            nodes.append(node_of(series, wanted))
    by_node = {node: series.on_slots(node, clock) for node in dict.fromkeys(nodes)}
    for alike, gap in _gaps(by_node):
        problems.found.append(not_covered(series, alike, gap, f"day-ahead price for {some(alike)}", clock))
    problems.raise_any()
    return nodes, np.array([by_node[node] for node in nodes])


def _real_time(series: Series, nodes: Sequence[str], clock: Clock, context: ReadContext) -> Floats:
    """NaN where there is none."""
    by_node = {}
    for node in dict.fromkeys(nodes):
        found = spelled_like(series, node)
        by_node[node] = series.on_slots(found[0], clock) if len(found) == 1 else np.full(clock.slots, np.nan)
    for alike, gap in _gaps(by_node):
        others = f" Its nodes are {some(series.nodes)}." if not spelled_like(series, alike[0]) else ""
        context.warn(
            f"{series.source}: there is no real-time price for {some(alike)} {_when(gap, clock)}. "
            f"The day-ahead price stands in.{others}"
        )
    return np.array([by_node[node] for node in nodes])


def spelled_like(series: Series, wanted: str) -> list[str]:
    """The nodes with that name, but for case and spaces."""
    if wanted in series.steps:
        return [wanted]
    return [node for node in series.nodes if node.casefold().split() == wanted.casefold().split()]


def node_of(series: Series, wanted: str | None) -> str:
    """Raises InputError unless exactly one node fits."""
    found = list(series.nodes) if wanted is None else spelled_like(series, wanted)
    if len(found) == 1:
        return found[0]
    choices = some(map(quoted, found or series.nodes), 10)
    if wanted is None:
        raise InputError(f"is missing, and {series.source} has {len(found):,} nodes. Name one of {choices}.")
    if found:
        raise InputError(f"{quoted(wanted)} fits several nodes of {series.source}. Write exactly one of {choices}.")
    hint = did_you_mean(wanted, series.nodes)
    raise InputError(f"{series.source} has no node {quoted(wanted)}. Name one of {choices}.{hint}")


def _gaps(by_node: dict[str, Floats]) -> list[tuple[list[str], Bools]]:
    """The slots with no value. Nodes that lack the same ones share an entry, and so a message."""
    alike: dict[bytes, list[str]] = {}
    for node, values in by_node.items():
        if np.isnan(values).any():
            alike.setdefault(np.isnan(values).tobytes(), []).append(node)
    return [(nodes, np.isnan(by_node[nodes[0]])) for nodes in alike.values()]


def _when(gap: Bools, clock: Clock) -> str:
    edges = np.flatnonzero(np.diff(gap, prepend=False, append=False)).reshape(-1, 2).tolist()
    spans = (f"{clock.label(first)} to {clock.label(end)}" for first, end in edges)
    return f"in {int(gap.sum()):,} of the run's {counted(clock.slots, 'slot')}: {some(spans, 3)}"


def not_covered(series: Series, nodes: Sequence[str], gap: Bools, what: str, clock: Clock) -> str:
    """The message for a series that has no value in the slots of `gap`."""
    first_s, end_s = series.span_s(nodes[0])
    if first_s <= clock.start_s and end_s >= clock.end_s:
        return f"{series.source}: there is no {what} {_when(gap, clock)}. Fill the gap, or run on other days."
    return (
        f"{series.source}: does not cover the run. There is no {what} {_when(gap, clock)}. Its values go from "
        f"{iso_time(first_s, clock.timezone)} to {iso_time(end_s, clock.timezone)}, and the run with its tail from "
        f"{clock.label(0)} to {clock.label(clock.slots)}. Add the rest, or change start, hours or tail_hours."
    )
