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
from fleetbid.deploy.tls import read_credentials
from fleetbid.scenario.fleets import aggregator_setup
from fleetbid.scenario.inputs import market_clock
from fleetbid.scenario.operator import operator_setup
from fleetbid.scenario.read_context import ReadContext
from fleetbid_common.market import SO, Step
from fleetbid_common.node import Node
from fleetbid_common.rpc.address import check_plaintext, parse_address
from fleetbid_common.rpc.server import AddService, NodeServer

GRACE_S = 5.0
"""For calls in flight at a stop. The coordinator repeats one that is cut off."""

Build = Callable[[ReadContext], tuple[Node, AddService]]

log = logging.getLogger(__name__)


def serve_operator(file: Path, process: Process, *, insecure: bool, abandon: bool) -> NoReturn:
    settings = OperatorSettings.read(file)

    def build(context: ReadContext) -> tuple[Node, AddService]:
        from fleetbid_so.service import build

        connections = [(table.name, table.bus, table.price_node) for table in settings.aggregators]
        clock, folder = market_clock(settings.market), settings.file.parent
        return build(
            operator_setup(clock, settings.prices, settings.grid, connections, folder, context), settings.folders
        )

    _serve(SO, settings, build, process, insecure=insecure, abandon=abandon)


def serve_aggregator(
    file: Path, process: Process, *, insecure: bool, abandon: bool, schedule: bool, threads: int | None
) -> NoReturn:
    settings = AggregatorSettings.read(file)
    [table] = settings.aggregators

    def build(context: ReadContext) -> tuple[Node, AddService]:
        from fleetbid_aggregator.service import build

        setup = aggregator_setup(table, market_clock(settings.market), settings.file.parent, context, schedule=schedule)
        setup = replace(setup, share_plans=table.share_plans is True)  # Among strangers it takes its owner's consent.
        return build(replace(setup, threads=threads or _cores()), settings.folders)

    _serve(table.name, settings, build, process, insecure=insecure, abandon=abandon)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _serve(
    party: str, settings: NodeSettings, build: Build, process: Process, *, insecure: bool, abandon: bool
) -> NoReturn:
    process.formatter.party = party
    listen, credentials = parse_address(settings.listen), read_credentials(settings, party)
    check_plaintext(listen, credentials.identity, insecure=insecure, where=str(settings.file))
    context = ReadContext(source=str(settings.file))
    node, add_service = build(context)
    with closing(node):
        process.formatter.position = lambda: _position(node)
        for note in context.notes:
            log.info("%s", note)
        for warning in (*credentials.warnings, *context.warnings, *_idle_rules(settings)):
            log.warning("%s", warning)
        node.restore(abandon=abandon)
        server = NodeServer(node, add_service, listen, credentials.identity)
        with process.until_stopped():
            log.info("Serving on %s, %s.", listen, "with mutual TLS" if credentials.identity else "in plaintext")
        server.stop(GRACE_S)
    log.info("Stopped.")
    leave(0)


def _position(node: Node) -> Step:
    description = node.describe()
    return Step(description.run_id, description.next_slot)


def _idle_rules(settings: NodeSettings) -> list[str]:
    rules = sorted(settings.market.model_fields_set.difference(CLOCK_KEYS))
    return [f"{settings.file}: [market] {key}: has no effect here, as the coordinator sets it." for key in rules]
