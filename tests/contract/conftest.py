"""A test that takes `node`, `aggregator` or `operator` runs on every node of that kind, each time in a new run.

The nodes are fleetbid's own and the JavaScript example, each listening and dialling in,
or else the one at --node-address.
"""

import warnings
from pathlib import Path

import pytest

from fleetbid_protos.node_pb2 import ROLE_AGGREGATOR, ROLE_SYSTEM_OPERATOR
from tests.contract.client import RUN_PREFIX, AggregatorClient, OperatorClient
from tests.contract.servers import NoAnswerError, aimed_server

CLIENTS = {ROLE_AGGREGATOR: AggregatorClient, ROLE_SYSTEM_OPERATOR: OperatorClient}
KINDS = {"aggregator": ["python", "javascript"], "operator": ["so"], "node": ["python", "javascript", "so"]}
DIALLING = "-dialling"
FEWEST_SLOTS = 6
AIMED = pytest.StashKey()


def pytest_configure(config):
    config.stash[AIMED] = aimed_server(config.option)


def pytest_generate_tests(metafunc):
    if "server" in metafunc.fixturenames and not metafunc.config.stash[AIMED]:
        kinds = next(kinds for fixture, kinds in KINDS.items() if fixture in metafunc.fixturenames)
        metafunc.parametrize("server", [*kinds, *(kind + DIALLING for kind in kinds)], indirect=True)


def pytest_collection_modifyitems(config, items):
    """When the suite is aimed at a node, only the tests that call it are run."""
    if config.stash[AIMED]:
        others = [
            item for item in items if item.path.parent != Path(__file__).parent or "server" not in item.fixturenames
        ]
        config.hook.pytest_deselected(items=others)
        items[:] = [item for item in items if item not in others]


@pytest.fixture(scope="session")
def aimed(pytestconfig, tmp_path_factory):
    server = pytestconfig.stash[AIMED]
    server.log = tmp_path_factory.mktemp("node") / "node.log"
    if server.command and server.is_listening():  # The suite would test that one, and restart another.
        pytest.exit(f"Something already listens on {server.address}. Stop it, or leave out --node-command.", 2)
    try:
        if problem := unfit(server.start()):
            pytest.exit(problem, returncode=2)
        yield server
    except NoAnswerError as error:
        pytest.exit(str(error), returncode=3)
    finally:
        server.close()


def unfit(node):
    if node.role not in CLIENTS:
        return f"Describe gives the role {node.role}, which is neither an aggregator's nor the SO's."
    if node.clock.slots < FEWEST_SLOTS:
        return f"The node's clock has {node.clock.slots} slots. Set it up with at least {FEWEST_SLOTS}."
    if node.run_id and not node.run_id.startswith(RUN_PREFIX) and node.next_slot < node.clock.slots:
        return (
            f"'{node.party}' is in the middle of the run {node.run_id}, and the suite would close it to open its own. "
            "Test a copy of the node, with a state of its own."
        )
    return None


@pytest.fixture(scope="session")
def example(tmp_path_factory):
    """The JavaScript example's server.js, ready to run."""
    from tests.contract.own_nodes import install_example

    return install_example(tmp_path_factory.mktemp("example"))


@pytest.fixture(scope="session")
def own(request, tmp_path_factory):
    """Gives one of our nodes by its kind, and starts it when it is first asked for."""
    from tests.contract.own_nodes import dialling_server, example_command, own_server, small_market

    market, servers = small_market(tmp_path_factory.mktemp("contract")), {}

    def server_of(kind):
        if kind not in servers:
            party = {"python": "north", "javascript": "depot", "so": "so"}[kind.removesuffix(DIALLING)]
            script = request.getfixturevalue("example") if party == "depot" else None
            if kind.endswith(DIALLING):
                servers[kind] = dialling_server(market, party, script)
            else:
                servers[kind] = own_server(market, party, script and example_command(script, market))
            request.addfinalizer(servers[kind].close)
            servers[kind].start()
        return servers[kind]

    return server_of


@pytest.fixture
def server(request):
    if request.config.stash[AIMED]:
        return request.getfixturevalue("aimed")
    return request.getfixturevalue("own")(request.param)


@pytest.fixture
def node(server):
    client = CLIENTS[AggregatorClient(server.channel).describe().role](server.channel)
    assert client.begin() == 0
    return client


@pytest.fixture
def aggregator(node):
    if not isinstance(node, AggregatorClient):
        pytest.skip("The node is no aggregator.")
    return node


@pytest.fixture
def operator(node):
    if not isinstance(node, OperatorClient):
        pytest.skip("The node is no system operator.")
    return node


@pytest.fixture(scope="session")
def busy_slots():
    return {}


@pytest.fixture
def busy_slot(node, server, busy_slots):
    """An early slot in which prices change the fleet's power. With no car to plan, most tests would pass untried."""
    if isinstance(node, OperatorClient):
        return 2
    if server.address not in busy_slots:
        scout, freedom_kw = node.another(), {}
        for slot in range(2, node.clock.slots - 2):
            scout.advance_to(slot)
            freedom_kw[slot] = scout.freedom_kw()
        most_kw = max(freedom_kw.values())
        assert most_kw > 0 or not server.ours
        if most_kw <= 0:
            warnings.warn("Prices never change this fleet's power, so its plans are hardly tested.", stacklevel=1)
        busy_slots[server.address] = next((slot for slot, kw in freedom_kw.items() if kw >= most_kw / 2), 2)
        node.begin()
    return busy_slots[server.address]
