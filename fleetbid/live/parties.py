"""Starts the parties of a live market from their tables, in a local run and in a provisioned one alike."""

import asyncio
import logging
import signal
from collections.abc import AsyncIterator, Iterable, Iterator, Sequence
from contextlib import ExitStack, asynccontextmanager, closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fleetbid.live.price_command import FIRST_WAIT_S, PriceCommand
from fleetbid.scenario.operator import Connection
from fleetbid.scenario.read_context import ReadContext
from fleetbid.scenario.tables import AggregatorTable, GridTable, MarketTable, PricesTable
from fleetbid_common.errors import InputError, quoted
from fleetbid_common.node import Folders
from fleetbid_common.rpc.address import parse_address
from fleetbid_common.wall_clock import WallClock

if TYPE_CHECKING:
    from fleetbid_aggregator.live.driver import MakeDriver
    from fleetbid_aggregator.live.server import Serving
    from fleetbid_aggregator.live.setup import LiveSetup
    from fleetbid_so.live import LiveOperator

log = logging.getLogger(__name__)


@contextmanager
def live_operator(
    market: MarketTable,
    prices: PricesTable,
    grid: GridTable,
    connections: Sequence[Connection],
    folder: Path,
    context: ReadContext,
    folders: Folders,
    wall: WallClock,
) -> Iterator["LiveOperator"]:
    """Files that cannot be read stop only a first start. Later, cars must charge whatever happens to them."""
    from fleetbid.scenario.live_operator import live_operator_setup
    from fleetbid_so.live import LiveOperator

    with ExitStack() as stack:
        setup, trouble = live_operator_setup(market, prices, grid, connections, folder, context)
        operator = stack.enter_context(closing(LiveOperator(setup, folders, wall)))
        if prices.command:
            command = PriceCommand(prices.command, folder, wall)
            stack.enter_context(command.running())
            if trouble and not operator.has_prices:
                log.info("Waiting for [prices] command to write the first prices.")
                command.has_run.wait(FIRST_WAIT_S)
                trouble = live_operator_setup(
                    market, prices, grid, connections, folder, ReadContext(source=context.source)
                )[1]
        elif trouble and not operator.has_prices:
            raise trouble
        context.warnings += trouble.problems if trouble else ()
        yield operator


@dataclass(frozen=True)
class PreparedAggregator:
    """All that is needed to start one."""

    setup: "LiveSetup"
    make_driver: "MakeDriver | None"
    token_file: Path


def prepare_aggregator(
    table: AggregatorTable, market: MarketTable, folder: Path, context: ReadContext, *, insecure: bool
) -> PreparedAggregator:
    """Reads all its files, and makes its token if there is none."""
    from fleetbid.scenario.chargers import ocpp_setup
    from fleetbid.scenario.live_fleets import live_setup, read_token, token_path
    from fleetbid_aggregator.live.ocpp.central import CentralSystem

    setup = live_setup(table, market, folder, context)
    ocpp = ocpp_setup(table, folder, context)
    make_driver = partial(CentralSystem, ocpp) if ocpp else None
    if not insecure:
        check_tls(table, context)
    path = token_path(table, folder)
    return PreparedAggregator(replace(setup, token=read_token(path, context)), make_driver, path)


def check_tls(table: AggregatorTable, context: ReadContext) -> None:
    """Raises InputError if the aggregator would listen beyond this machine in plaintext."""
    keys = table.live
    for key, address in (("http", keys.http), ("ocpp", keys.ocpp)) if keys and not keys.cert else ():
        if address and not parse_address(address).is_loopback:
            raise InputError(
                f"{context.source}: [[aggregator]] {quoted(table.name)} live {key}: {address} is not a loopback "
                "address, so anyone on the network could read tokens and passwords. Give cert and key, or pass "
                "--insecure to accept that."
            )


@asynccontextmanager
async def live_aggregator(prepared: PreparedAggregator, folders: Folders, wall: WallClock) -> AsyncIterator["Serving"]:
    """Serves for as long as it is entered."""
    from fleetbid_aggregator.live.server import serving

    async with serving(prepared.setup, folders, wall, prepared.make_driver) as started:
        yield started


def tell(context: ReadContext) -> None:
    """Log what reading the files has turned up."""
    for note in dict.fromkeys(context.notes):
        log.info("%s", note)
    for warning in dict.fromkeys(context.warnings):
        log.warning("%s", warning)


async def until_stopped(tasks: Iterable["asyncio.Future[Any]"]) -> None:
    """Waits for Ctrl-C or SIGTERM. If one of the tasks fails first, raises its error."""
    loop = asyncio.get_running_loop()
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
    waiting = asyncio.create_task(stop.wait())
    ended, _ = await asyncio.wait([waiting, *tasks], return_when=asyncio.FIRST_COMPLETED)
    waiting.cancel()
    for task in ended:
        task.result()
