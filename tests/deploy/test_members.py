"""A mixed market of real processes, whose members and keys change while it runs. Only `north` dials in."""

import shutil
import signal
from contextlib import closing

import grpc
import pytest

from fleetbid.deploy.admission import Place, admit_member, expel_member
from fleetbid.deploy.authority import renew_certificates
from fleetbid.deploy.requests import write_request
from fleetbid.deploy.status import market_status
from fleetbid_common.errors import UnreachableError
from fleetbid_common.rpc.address import parse_address
from fleetbid_coordinator.clients.dial_in.hub import Hub
from fleetbid_coordinator.clients.lines import DialledLine
from fleetbid_coordinator.clients.remote import RemoteNode
from fleetbid_protos.node_pb2 import DescribeRequest
from fleetbid_protos.node_pb2_grpc import NodeServiceStub
from tests.deploy.market import (
    PATIENCE_S,
    assert_same_books,
    free_port,
    provision_here,
    read_books,
    until,
    write_scenario,
)
from tests.release.stored_files import STORED, assert_has_the_books_of
from tests.release.test_stored import released_market
from tests.resilience.markets import coordinate


@pytest.fixture
def market(tmp_path):
    scenario = write_scenario(tmp_path, dialling=["north"], mode="all", horizon_slots=8)
    with provision_here(scenario, tmp_path / "market") as market:
        market.start_nodes()
        yield market


def healths(market):
    return {node.party: node.health for node in market_status(market.file("coordinator"), 5, insecure=False)[0]}


def admit(market, name, folder, **place):
    request, _ = write_request(name, folder)
    admit_member(market.folder, request, Place(**place), 365, replace=not place)


def test_replaced_keys_are_refused_in_both_directions_and_the_run_goes_on_with_the_new(market, tmp_path):
    coordinate(market, "undisturbed")
    expected, stolen = market.books(), market.identity("coordinator")
    market.stop("so")  # So that the coordinator waits, with its connections to the others open.
    market.start("coordinator", "--next-run")
    until(lambda: market.log("north").count("The run is open") == market.log("south").count("The run is open") == 2, "")

    # The two keep their old keys and certificates, as thieves would.
    for name in ("north", "south"):
        own = {file: (market.folder / name / file).read_bytes() for file in ("party.key", "party.crt")}
        admit(market, name, tmp_path / name)
        shutil.copy(market.folder / name / "party.crt", tmp_path / name)
        for file, content in own.items():
            (market.folder / name / file).write_bytes(content)
    market.wait_for_log("north", "turns this node away: 'north' has a certificate that has been replaced")
    until(lambda: healths(market) == {"so": "down", "north": "refusing", "south": "refusing"}, "both to be refused")
    market.start_nodes("so")
    market.wait_for_log("coordinator", f"'south' at {market.address('south')} has a certificate that has been replaced")
    assert market.committed_slots("so") == 0

    with market.channel("so") as channel:
        NodeServiceStub(channel).Describe(DescribeRequest(), timeout=PATIENCE_S)
        renew_certificates(market.folder, ["coordinator"], 365, replace=True)
        market.wait_for_log("coordinator", "Taking the coordinator's new certificate")
        for name in ("north", "south"):
            shutil.copytree(tmp_path / name, market.folder / name, dirs_exist_ok=True)
        market.wait("coordinator")
        with pytest.raises(grpc.RpcError, match="has been replaced"):
            NodeServiceStub(channel).Describe(DescribeRequest(), timeout=PATIENCE_S)
    [run] = (market.folder / "coordinator/out").glob("2*")
    assert_same_books(market.books(run.name), expected)

    market.stop("north")
    market.start_nodes("north")
    address = parse_address(str(market.settings("north")["coordinator"]["address"]))
    with closing(Hub(address, stolen, {"north": 0})) as thief, pytest.raises(UnreachableError, match="not dialled in"):
        RemoteNode(DialledLine("north", thief), PATIENCE_S).describe()
    until(lambda: set(healths(market).values()) == {"serving"}, "all to serve the true coordinator")


def test_a_run_goes_on_without_one_that_hangs_and_ends_without_the_expelled(market):
    market.set("coordinator", absent="continue", deadline_seconds=5)
    north = market.processes["north"]

    signals = {3: lambda: north.send_signal(signal.SIGSTOP), 6: lambda: north.send_signal(signal.SIGCONT)}
    coordinate(market, "run", after=signals, until_slot=9)
    market.set("coordinator", absent="wait", deadline_seconds=60, min_slot_seconds=3600)
    market.start("coordinator")
    market.wait_for_slot("south", 10)
    expel_member(market.folder, "north")
    market.wait_for_log("north", "'north' is no member")
    expel_member(market.folder, "south")
    market.wait_for_log("coordinator", "'south' has been expelled")
    market.kill("coordinator")

    market.set("coordinator", min_slot_seconds=0)
    assert "has finished" in market.run_here()
    rows = read_books(market.folder / "coordinator/out")["market.csv"]
    absent = {
        name: [int(r["slot"]) for r in rows if (r["aggregator"], r["absent"]) == (name, "true")]
        for name in market.aggregators
    }
    assert absent["south"] == list(range(10, 24))
    assert set(absent["north"]) - {6, 7, 8} == {3, 4, 5, *range(10, 24)}
    assert market.committed_slots("south") == 10


def test_a_market_of_the_first_release_admits_and_expels_between_runs(tmp_path):
    with released_market(tmp_path) as market:
        first, *staying = market.aggregators
        settings = {party: market.file(party).read_bytes() for party in market.parties}
        place = market.settings("so").unwrap()["aggregator"][0]
        del place["name"]
        admit(market, "new", market.folder / "new", **place, address=f"127.0.0.1:{free_port()}")
        market.start_nodes(*market.nodes, "new")
        market.run_here()
        for party in market.parties:
            shutil.copytree(market.folder / party / "out", tmp_path / "books", dirs_exist_ok=True)
        assert_has_the_books_of(tmp_path / "books", STORED / "market_books")

        expel_member(market.folder, first)
        market.set("coordinator", min_slot_seconds=3600)
        market.start("coordinator", "--next-run")
        market.wait_for_log("new", "The run is open")
        until(lambda: market.committed_slots("so") == 1, "the first slot")
        market.kill("coordinator")
        market.kill("so")
        market.start_nodes("so")  # It must know the newcomer again, to reopen the run.
        assert market.committed_slots("so") == 1
        market.set("coordinator", min_slot_seconds=0)
        market.run_here()
    [run] = (market.folder / "coordinator/out").glob("2*")
    assert list(dict.fromkeys(row["aggregator"] for row in read_books(run)["market.csv"])) == [*staying, "new"]
    assert {party: market.file(party).read_bytes() for party in market.nodes}.items() <= settings.items()
