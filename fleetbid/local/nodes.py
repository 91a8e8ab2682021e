"""A local run's nodes: each in a process of its own, or all in this one."""

import os
import pickle
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING

from fleetbid.local.children import CAN_FORK, Child, Children
from fleetbid.local.folder import RunFolder
from fleetbid.scenario.inputs import Inputs
from fleetbid_aggregator.setup import AggregatorSetup
from fleetbid_common.errors import InputError, NodeError, UnreachableError
from fleetbid_common.market import COORDINATOR, SO
from fleetbid_common.rpc.address import Address
from fleetbid_coordinator.clients.parties import AggregatorParty, OperatorParty

if TYPE_CHECKING:
    from fleetbid_aggregator.node import Aggregator
    from fleetbid_so.node import SystemOperator

Nodes = tuple[OperatorParty, Sequence[AggregatorParty]]

DEADLINE_S = 86_400.0
"""A user's planner may take its time. A node that dies or freezes is noticed by its connection."""
_CERTIFICATE_DAYS = 365
_LOOPBACK = "127.0.0.1"


@contextmanager
def nodes_in_process(inputs: Inputs, folder: RunFolder) -> Iterator[tuple["SystemOperator", list["Aggregator"]]]:
    from fleetbid_aggregator.node import Aggregator
    from fleetbid_so.node import SystemOperator

    with ExitStack() as stack:
        operator = stack.enter_context(closing(SystemOperator(inputs.operator, folder.of(SO))))
        aggregators = [
            stack.enter_context(closing(Aggregator(setup, folder.of(setup.name)))) for setup in inputs.aggregators
        ]
        yield operator, aggregators


@contextmanager
def nodes_as_processes(inputs: Inputs, folder: RunFolder) -> Iterator[Nodes]:
    """They dial in to this process, by mutual TLS under an authority that exists only here, so nobody else can."""
    for setup in inputs.aggregators:
        _check_planner_travels(setup)
    with Children() as children, ExitStack() as stack:
        children.start("fleetbid_aggregator", [setup.name for setup in inputs.aggregators])
        children.start("fleetbid_so", [SO])
        try:
            yield _connect(inputs, folder, children.all, stack)
        except UnreachableError as error:
            dead = [f"'{child.name}'" for child in children.all if child.has_died()]
            raise NodeError(f"The process of {' and '.join(dead)} has died." if dead else str(error)) from None


def _connect(inputs: Inputs, folder: RunFolder, children: list[Child], stack: ExitStack) -> Nodes:
    # Imported only now, so that the nodes start in the meantime.
    from fleetbid_common.rpc.certificates import Authority
    from fleetbid_coordinator.clients.dial_in.hub import Hub
    from fleetbid_coordinator.clients.lines import DialledLine
    from fleetbid_coordinator.clients.remote import RemoteAggregator, RemoteOperator

    authority, threads = Authority.create(), max((os.cpu_count() or 1) // len(inputs.aggregators), 1)
    setups = [*(replace(setup, threads=threads) for setup in inputs.aggregators), inputs.operator]
    own = authority.issue(COORDINATOR, _CERTIFICATE_DAYS)
    hub = stack.enter_context(closing(Hub(Address(_LOOPBACK, 0), own, {child.name: 0 for child in children}, 0)))
    for child, setup in zip(children, setups, strict=True):
        identity = authority.issue(child.name, _CERTIFICATE_DAYS)
        child.set_up(setup, folder.of(child.name), identity, Address(_LOOPBACK, hub.port))
        if not CAN_FORK and child is children[0]:
            child.await_ready()  # It compiles the planner and caches it, and the others then need not.
    for child in children:
        child.await_ready()
    aggregators = [RemoteAggregator(DialledLine(each.name, hub), DEADLINE_S, own=True) for each in inputs.aggregators]
    return RemoteOperator(DialledLine(SO, hub), DEADLINE_S, own=True), aggregators


def _check_planner_travels(setup: AggregatorSetup) -> None:
    """Another process can rebuild a planner object only if it can import its class."""
    try:
        travels = b"__main__" not in pickle.dumps(setup.planner)
    except (pickle.PicklingError, AttributeError, TypeError):
        travels = False
    if not travels:
        raise InputError(
            f"The planner of '{setup.name}' cannot be sent to another process. Run with in_process=True, or put its "
            "class in a file and name it as 'FILE.py:Class'."
        )
