"""The SO or an aggregator, from its `node.toml` to a server that runs until it is told to stop."""

import logging
import os
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import NoReturn

from fleetbid.deploy.process import Process, leave
from fleetbid.deploy.settings import CLOCK_KEYS, AggregatorSettings, NodeSettings, OperatorSettings
from fleetbid.deploy.tls import Credentials, read_credentials
from fleetbid.scenario.fleets import aggregator_setup
from fleetbid.scenario.inputs import market_clock
from fleetbid.scenario.read_context import ReadContext
from fleetbid_common.input_files import noting_inputs
from fleetbid_common.market import SO, Step
from fleetbid_common.node import Node
from fleetbid_common.rpc.address import Address, check_plaintext, parse_address
from fleetbid_common.rpc.callers import KnownCoordinator
from fleetbid_common.rpc.dialler import Dialler
from fleetbid_common.rpc.server import AddService, NodeServer, ServedNode

GRACE_S = 5.0
"""For calls in flight at a stop. The coordinator repeats one that is cut off."""

Build = Callable[[ReadContext], tuple[Node, AddService]]

log = logging.getLogger(__name__)


def serve_operator(file: Path, process: Process, *, insecure: bool, abandon: bool) -> NoReturn:
    settings = OperatorSettings.read(file)
    if settings.market.live:
        from fleetbid.deploy.live import serve_live_operator

        serve_live_operator(settings, process, insecure=insecure)

    def build(context: ReadContext) -> tuple[Node, AddService]:
        from fleetbid.deploy.connections import Connections
        from fleetbid_so.service import build

        connections = Connections(settings)
        with noting_inputs() as files:
            setup = connections.first_setup(context)
        return build(setup, settings.recording_folders(files, setup.overload_price), connections.admit)

    _serve(SO, settings, build, process, insecure=insecure, abandon=abandon)


def serve_aggregator(
    file: Path, process: Process, *, insecure: bool, abandon: bool, schedule: bool, threads: int | None
) -> NoReturn:
    settings = AggregatorSettings.read(file)
    if settings.market.live:
        from fleetbid.deploy.live import serve_live_aggregator

        serve_live_aggregator(settings, process, insecure=insecure)
    [table] = settings.aggregators

    def build(context: ReadContext) -> tuple[Node, AddService]:
        from fleetbid_aggregator.service import build

        with noting_inputs() as files:
            setup = aggregator_setup(
                table, market_clock(settings.market), settings.file.parent, context, schedule=schedule
            )
        setup = replace(setup, share_plans=table.share_plans is True)  # Among strangers it takes its owner's consent.
        return build(replace(setup, threads=threads or _cores()), settings.recording_folders(files))

    _serve(table.name, settings, build, process, insecure=insecure, abandon=abandon)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _serve(
    party: str, settings: NodeSettings, build: Build, process: Process, *, insecure: bool, abandon: bool
) -> NoReturn:
    process.formatter.party = party
    credentials = checked_credentials(party, settings, insecure=insecure)
    context = ReadContext(source=str(settings.file))
    node, add_service = build(context)
    with closing(node):
        process.formatter.position = lambda: _position(node)
        for note in context.notes:
            log.info("%s", note)
        for warning in (*credentials.warnings, *context.warnings, *_idle_rules(settings)):
            log.warning("%s", warning)
        node.restore(abandon=abandon)
        serve_until_stopped(node, add_service, settings, credentials, process)
    log.info("Stopped.")
    leave(0)


def checked_credentials(party: str, settings: NodeSettings, *, insecure: bool) -> Credentials:
    """A node's own. Raises InputError if it has none, and would talk in plaintext beyond this machine."""
    credentials = read_credentials(settings, party)
    check_plaintext(_address(settings), credentials.identity, insecure=insecure, where=str(settings.file))
    return credentials


def _address(settings: NodeSettings) -> Address:
    """The one that the node listens on, or else the one that it dials."""
    return parse_address(settings.listen or settings.coordinator.address or "")


def serve_until_stopped(
    node: ServedNode, add_service: AddService, settings: NodeSettings, credentials: Credentials, process: Process
) -> None:
    """Listen or dial in, as the settings say."""
    address, identity = _address(settings), credentials.identity
    known = KnownCoordinator(identity.authority, settings.folders.state) if identity else None
    server: NodeServer | Dialler
    with process.until_stopped():
        if settings.listen:
            server = NodeServer(node, add_service, address, identity, coordinator=known, renewed=credentials.renewed)
        else:
            server = Dialler(
                node,
                add_service,
                address,
                identity,
                coordinator=known,
                renewed=credentials.renewed,
                use_proxy=settings.use_proxy,
            )
            process.each_second = server.check_coordinator
        place = address if settings.listen else f"a connection to the coordinator at {address}"
        log.info("Serving on %s, %s.", place, "with mutual TLS" if identity else "in plaintext")
    server.stop(GRACE_S)


def _position(node: Node) -> Step:
    description = node.describe()
    return Step(description.run_id, description.next_slot)


def _idle_rules(settings: NodeSettings) -> list[str]:
    rules = sorted(settings.market.model_fields_set.difference(CLOCK_KEYS))
    return [f"{settings.file}: [market] {key}: has no effect here, as the coordinator sets it." for key in rules]
