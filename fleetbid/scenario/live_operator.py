"""From a scenario's tables to what the SO of a live market is started with."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from fleetbid.importers.series.series import LOAD_NODE, Series
from fleetbid.scenario.import_keys import SeriesImport, series_options
from fleetbid.scenario.operator import Connection, connected_case, node_of, spelled_like
from fleetbid.scenario.read_context import Problems, ReadContext
from fleetbid.scenario.tables import GridTable, MarketTable, PricesTable
from fleetbid.scenario.watched import WatchedSeries
from fleetbid_common.clock import Clock
from fleetbid_common.errors import InputError, quoted
from fleetbid_common.market import Participant
from fleetbid_so.live import LiveOperatorSetup, Published
from fleetbid_so.no_network import NO_NETWORK
from fleetbid_so.synthetic import synthetic_load, synthetic_prices


class FileSources:
    """The files under [prices] and [grid], read again whenever they change. With none, values are synthetic."""

    def __init__(self, market: MarketTable, prices: PricesTable, grid: GridTable, folder: Path, source: str) -> None:
        self._slot_s, self._timezone = market.slot_minutes * 60, market.timezone
        self._prices, self._grid, self._source = prices, grid, source

        def watched(key: str, names: Sequence[str], table: SeriesImport | None) -> WatchedSeries:
            return WatchedSeries(names, folder, f"{source}: {key}", partial(self._read, key, table))

        real_time_import = prices.import_ if prices.real_time_import is None else prices.real_time_import
        self._day_ahead = watched("[prices] day_ahead", prices.day_ahead, prices.import_)
        self._real_time = watched("[prices] real_time", prices.real_time, real_time_import)
        self._load = watched("[grid] load", grid.load, grid.import_)

    def _read(self, key: str, table: SeriesImport | None, path: Path) -> Series:
        from fleetbid.importers.series.read import read_load, read_prices  # with pandas, which is slow to import

        return (read_load if key.endswith("load") else read_prices)([path], series_options(table), self._timezone)

    def _clock(self, slot: int, slots: int) -> Clock:
        return Clock(slot * self._slot_s, self._slot_s, slots, slots, self._timezone)

    def review(self, connections: Sequence[Connection], context: ReadContext) -> None:
        """Read all files. Raises InputError with all that is wrong with them now."""
        problems = Problems()
        for watched in (self._day_ahead, self._real_time, self._load):
            watched.refresh(quiet=True)
            problems.found += watched.troubles
            for series in watched.series[-1:]:
                context.notes += series.notes
                context.warnings += series.warnings
        with problems.gathered():
            self.check_nodes(connections)
        problems.raise_any()

    def check_nodes(self, connections: Sequence[Connection]) -> None:
        """Raises InputError if there are prices, but none for the node of one of these."""
        self._day_ahead.refresh(quiet=True)
        problems = Problems()
        for name, _, price_node in connections:
            with problems.gathered(f"{self._source}: [[aggregator]] {quoted(name)} price_node: "):
                self._chooser(price_node or "")
        problems.raise_any()

    def _chooser(self, price_node: str) -> Callable[[Series], str | None]:
        """Finds a node in each file. Raises InputError if there are files, and none has it."""

        def choose(series: Series) -> str | None:
            found = spelled_like(series, price_node) if price_node else series.nodes
            return found[0] if len(found) == 1 else None

        files = self._day_ahead.series
        if files and all(choose(series) is None for series in files):
            node_of(files[-1], price_node or None)
        return choose

    def prices(self, price_node: str, bus: int, slot: int, slots: int) -> Published:
        """Raises InputError if the files have prices, but none for this node."""
        prices = self._prices
        if not prices.day_ahead:
            clock = self._clock(slot, slots + 86_400 // self._slot_s)
            day_ahead, real_time = synthetic_prices(clock, [price_node or str(bus)], prices.seed, prices.scatter)
            return Published(dict(enumerate(day_ahead[0].tolist(), slot)), float(real_time[0, 0]))
        self._day_ahead.refresh()
        self._real_time.refresh()
        choose = self._chooser(price_node)
        now_per_mwh = float(self._real_time.on_slots(choose, self._clock(slot, 1))[0])
        by_slot = self._day_ahead.by_slot(choose, self._slot_s, slot, slots)
        return Published(by_slot, None if np.isnan(now_per_mwh) else now_per_mwh)

    def load_scale(self, slot: int, slots: int) -> Mapping[int, float]:
        """By slot: peak_scale × load / the highest load in the files."""
        grid = self._grid
        if grid.case == NO_NETWORK:
            return {}
        if not grid.load:
            return dict(enumerate((grid.peak_scale * synthetic_load(self._clock(slot, slots))).tolist(), slot))
        self._load.refresh()
        peak_mw = max((series.maximum(LOAD_NODE) for series in self._load.series if series.steps), default=0.0)
        load_mw = self._load.by_slot(lambda series: LOAD_NODE if series.steps else None, self._slot_s, slot, slots)
        return {each: grid.peak_scale * max(mw, 0.0) / peak_mw for each, mw in load_mw.items() if peak_mw > 0}


def live_operator_setup(
    market: MarketTable,
    prices: PricesTable,
    grid: GridTable,
    connections: Sequence[Connection],
    folder: Path,
    context: ReadContext,
) -> tuple[LiveOperatorSetup, InputError | None]:
    """The setup, and what is wrong with the files of prices and load now, which may yet be mended."""
    case = connected_case(grid, connections, folder, context)
    sources = FileSources(market, prices, grid, folder, context.source)
    made_up = {"prices": not prices.day_ahead, "load": not grid.load and grid.case != NO_NETWORK}
    if made_up["prices"]:
        context.warn(f"Prices are synthetic, from seed {prices.seed}. Name real ones in day_ahead, under [prices].")
    setup = LiveOperatorSetup(
        slot_s=market.slot_minutes * 60,
        timezone=market.timezone,
        case=case,
        overload_price=grid.overload_price or case.default_overload_price,
        sources=sources,
        price_nodes={Participant(name, bus): price_node or "" for name, bus, price_node in connections},
        synthetic=tuple(kind for kind, is_made_up in made_up.items() if is_made_up),
    )
    try:
        sources.review(connections, context)
    except InputError as error:
        return setup, error
    return setup, None
