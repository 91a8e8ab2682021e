"""A real SO in this process, for tests of the way to a node and not of what it does."""

from contextlib import closing, contextmanager

from fleetbid.scenario.inputs import prepare
from fleetbid.scenario.model import Scenario
from fleetbid_common.node import Folders
from fleetbid_common.rpc.address import Address
from fleetbid_so.service import build

ANY_PORT = Address("127.0.0.1", 0)
PATIENCE_S = 60


@contextmanager
def small_node(folder):
    """The node, and the function that adds its service."""
    scenario = Scenario(
        market={"start": "2025-06-16", "hours": 1, "tail_hours": 0},
        grid={"case": "none"},
        aggregators=[{"name": "north", "evs": 1}],
    )
    node, add_service = build(prepare(scenario).operator, Folders(folder / "state", folder / "out", synced=False))
    with closing(node):
        yield node, add_service


@contextmanager
def running(server):
    try:
        yield server
    finally:
        server.stop(0)
