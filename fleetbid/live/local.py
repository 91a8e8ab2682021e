"""A whole live market in this process."""

import asyncio
import logging
import threading
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from fleetbid.live.parties import live_aggregator, live_operator, prepare_aggregator, tell, until_stopped
from fleetbid.scenario.inputs import market_clock, market_rules
from fleetbid.scenario.model import Scenario
from fleetbid.scenario.operator import Connection
from fleetbid.scenario.read_context import Problems, ReadContext
from fleetbid_aggregator.live.server import Serving
from fleetbid_common.daemons import in_daemon
from fleetbid_common.errors import InputError
from fleetbid_common.market import COORDINATOR, SO
from fleetbid_common.node import Folders
from fleetbid_common.wall_clock import WallClock
from fleetbid_coordinator.live.coordinator import LiveCoordinator
from fleetbid_coordinator.live.pool import Member

OUT = "out"
"""A live run's folder beside its scenario, unless another is named."""

_FIRST_SLOT_WAIT_S = 3.0

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class LocalMarket:
    """Its parties, by name where there are several."""

    coordinator: LiveCoordinator
    aggregators: dict[str, Serving]
    token_files: dict[str, Path]
    tasks: list["asyncio.Future[Any]"]


@asynccontextmanager
async def local_market(
    scenario: Scenario, out: Path, wall: WallClock, *, insecure: bool = False
) -> AsyncIterator[LocalMarket]:
    """Starts every party, or goes on where `out` says that they stopped."""
    if any((out / name).exists() for name in ("summary.json", "comparison.csv", ".unfinished-run")):
        raise InputError(f"{out}: holds a replay's files. Give a live market a folder of its own, with --out.")
    context, problems, prepared = ReadContext(source=scenario.source), Problems(), []
    for table in scenario.aggregators:
        with problems.gathered():
            prepared.append(prepare_aggregator(table, scenario.market, scenario.folder, context, insecure=insecure))
    problems.raise_any()
    connections = [Connection(table.name, table.bus, table.price_node) for table in scenario.aggregators]

    def folders(party: str) -> Folders:
        return Folders(out / "state" / party, out)

    async with AsyncExitStack() as stack:
        tables = scenario.market, scenario.prices, scenario.grid
        operator = stack.enter_context(live_operator(*tables, connections, scenario.folder, context, folders(SO), wall))
        tell(context)
        served = {
            each.setup.name: await stack.enter_async_context(live_aggregator(each, folders(each.setup.name), wall))
            for each in prepared
        }
        members = [Member(*connection, served[connection.name].node) for connection in connections]
        clock, rules = market_clock(scenario.market), market_rules(scenario.market, scenario.folder)
        coordinator = LiveCoordinator(clock, rules, operator, lambda: members, folders(COORDINATOR), wall)
        stack.enter_context(closing(coordinator))
        tasks = [task for each in served.values() for task in each.tasks]
        clearing = await stack.enter_async_context(_clearing(coordinator))
        token_files = {each.setup.name: each.token_file for each in prepared}
        await _first_prices(list(served.values()))
        yield LocalMarket(coordinator, served, token_files, [*tasks, clearing])


@asynccontextmanager
async def _clearing(coordinator: LiveCoordinator) -> AsyncIterator["asyncio.Future[None]"]:
    stopped = threading.Event()
    running = asyncio.wrap_future(in_daemon(partial(coordinator.run, stopped)))
    try:
        yield running
    finally:
        stopped.set()
        await asyncio.wait([running], timeout=2)


async def _first_prices(served: list[Serving]) -> None:
    """So that the first car that a user plugs in is planned by price."""
    give_up_at = asyncio.get_running_loop().time() + _FIRST_SLOT_WAIT_S
    while asyncio.get_running_loop().time() < give_up_at:
        if all(each.timeline.fleet.books.prices for each in served):
            return
        await asyncio.sleep(0.02)


async def run_until_stopped(scenario: Scenario, out: Path | None, wall: WallClock, *, insecure: bool) -> None:
    """Until stopped."""
    out = out or scenario.folder / OUT
    async with local_market(scenario, out, wall, insecure=insecure) as market:
        for name, each in market.aggregators.items():
            print(f"'{name}' is live at {each.url}/ with the token in {_short(market.token_files[name])}")
        print(f"Books and state are in {_short(out)}. Stop with Ctrl-C; the same command goes on.", flush=True)
        await until_stopped(market.tasks)
    log.info("Stopped.")


def _short(path: Path) -> Path:
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
