"""One party of a provisioned live market, from its `node.toml` until it is told to stop."""

import asyncio
import logging
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NoReturn

from fleetbid.deploy.process import Process, leave
from fleetbid.deploy.serve import GRACE_S, checked_credentials, serve_until_stopped
from fleetbid.deploy.settings import AggregatorSettings, OperatorSettings
from fleetbid.live.parties import PreparedAggregator, live_aggregator, live_operator, prepare_aggregator, tell
from fleetbid.scenario.operator import Connection
from fleetbid.scenario.read_context import ReadContext
from fleetbid_common.daemons import in_daemon
from fleetbid_common.live_node import LIVE_RUN
from fleetbid_common.market import SO
from fleetbid_common.node import Folders
from fleetbid_common.wall_clock import process_clock

if TYPE_CHECKING:
    from fleetbid.deploy.contacts import Contacts
    from fleetbid_aggregator.live.server import Serving

log = logging.getLogger(__name__)


def serve_live_operator(settings: OperatorSettings, process: Process, *, insecure: bool) -> NoReturn:
    """The SO."""
    from fleetbid_so.service import service_of

    credentials = checked_credentials(SO, settings, insecure=insecure)
    context = ReadContext(source=str(settings.file), warnings=list(credentials.warnings))
    tables = settings.market, settings.prices, settings.grid
    connections = [Connection(table.name, table.bus, table.price_node) for table in settings.aggregators]
    with live_operator(*tables, connections, settings.file.parent, context, settings.folders, process_clock()) as node:
        process.formatter.position = lambda: (LIVE_RUN, node.now_slot)
        tell(context)
        serve_until_stopped(node, service_of(node), settings, credentials, process)
    log.info("Stopped.")
    leave(0)


def serve_live_aggregator(settings: AggregatorSettings, process: Process, *, insecure: bool) -> NoReturn:
    """Its event loop has a thread of its own, and the market's calls have others."""
    from fleetbid_aggregator.service import service_of

    [table] = settings.aggregators
    process.formatter.party = table.name
    credentials = checked_credentials(table.name, settings, insecure=insecure)
    context = ReadContext(source=str(settings.file), warnings=list(credentials.warnings))
    prepared = prepare_aggregator(table, settings.market, settings.file.parent, context, insecure=insecure)
    # Among strangers, sharing plans takes the owner's consent.
    prepared = replace(prepared, setup=replace(prepared.setup, share_plans=table.share_plans is True))
    tell(context)
    started: Future[tuple[Serving, Callable[[], object]]] = Future()
    running = in_daemon(lambda: asyncio.run(_serve(prepared, settings.folders, started)))
    running.add_done_callback(partial(_after_loop, started))
    serving, stop = started.result()
    process.formatter.position = lambda: (LIVE_RUN, serving.timeline.slot)
    log.info("The dashboard and the API are at %s/ with the token in %s.", serving.url, prepared.token_file)
    try:
        serve_until_stopped(serving.node, service_of(serving.node), settings, credentials, process)
    finally:
        stop()
        running.result(2 * GRACE_S)
    log.info("Stopped.")
    leave(0)


async def _serve(prepared: PreparedAggregator, folders: Folders, started: Future[Any]) -> None:
    stopped = asyncio.Event()
    async with live_aggregator(prepared, folders, process_clock()) as serving:
        started.set_result((serving, partial(asyncio.get_running_loop().call_soon_threadsafe, stopped.set)))
        waiting = [asyncio.create_task(stopped.wait()), *serving.tasks]
        for task in (await asyncio.wait(waiting, return_when=asyncio.FIRST_COMPLETED))[0]:
            task.result()


def _after_loop(started: Future[Any], running: Future[None]) -> None:
    error = running.exception()
    if error and not started.done():
        started.set_exception(error)
    elif error:
        _fail(error)


def _fail(error: BaseException | None) -> None:
    """Half a party must not go on. Its chargers have their defaults, and whoever supervises it starts it again."""
    if error:
        log.error("This is a fault of fleetbid's. All that was acknowledged is safe.", exc_info=error)
        leave(1)


def coordinate_live(contacts: "Contacts", process: Process) -> NoReturn:
    """The coordinator. Members come and go between slots."""
    from fleetbid_coordinator.live.coordinator import LONGEST_LEAD_S, LiveCoordinator
    from fleetbid_coordinator.live.pool import Member

    def members() -> list[Member]:
        present = contacts.present_members(LONGEST_LEAD_S)
        return [Member(each.name, each.bus, each.price_node, client) for each, client in present.items()]

    market, stopped = contacts.market, threading.Event()
    with contacts.connected(), closing(contacts.operator(LONGEST_LEAD_S)) as operator:
        folders = contacts.settings.folders
        coordinator = LiveCoordinator(market.clock, market.rules, operator, members, folders, process_clock())
        process.formatter.position = coordinator.position
        with process.until_stopped():
            in_daemon(partial(coordinator.run, stopped)).add_done_callback(lambda running: _fail(running.exception()))
            log.info("Clearing a slot every %g minutes, in mode %s.", market.clock.slot_s / 60, market.rules.mode)
        stopped.set()
        log.info("Stopped.")
        leave(0)
