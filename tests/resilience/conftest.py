import os
import shutil
import signal

import pytest

from tests.deploy.market import provision_here
from tests.resilience.markets import coordinate, undisturbed_files, write_congested

collect_ignore_glob = [] if os.name == "posix" else ["test_[!s]*.py"]
"""All but the store's tests send POSIX signals."""


@pytest.fixture(scope="session")
def scenario(tmp_path_factory):
    return write_congested(tmp_path_factory.mktemp("congested"))


@pytest.fixture(scope="session")
def undisturbed(scenario):
    return undisturbed_files(scenario, scenario.parent / "undisturbed")


@pytest.fixture(scope="session")
def shared_market(scenario):
    """Starting a node is most of what a test costs, so these stay up. A first run has taken `out/` itself."""
    with provision_here(scenario, scenario.parent / "market") as market:
        market.revive = lambda *nodes: _revive(market, *nodes)
        market.files = {party: market.file(party).read_bytes() for party in market.parties}
        market.revive()
        coordinate(market, "first")
        yield market


def _revive(market, *nodes):
    down = [
        node
        for node in nodes or market.nodes
        if node not in market.processes or market.processes[node].poll() is not None
    ]
    before = {node: market.log(node).count("Serving on") for node in down}
    for node in down:
        market.start(node, *["--schedule"] * (node != "so"))
    for node in down:
        market.wait_for_log(node, "Serving on", before[node] + 1)


@pytest.fixture
def market(shared_market):
    """Its nodes are up, and its coordinator has no state. `revive` starts nodes that are down, as they were started."""
    market = shared_market
    for party, content in market.files.items():
        market.file(party).write_bytes(content)
    shutil.rmtree(market.folder / "coordinator/state", ignore_errors=True)
    (market.folder / "coordinator.log").unlink(missing_ok=True)
    market.revive()
    yield market
    for party, process in market.processes.items():
        market.kill(party) if party == "coordinator" else process.send_signal(signal.SIGCONT)


@pytest.fixture
def run_id(request):
    return "".join(letter if letter.isalnum() else "-" for letter in request.node.name)[-60:].strip("-")
