"""Peers that must not get in, or must not be believed. Each refusal names its cause."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import grpc
import pytest

from fleetbid.deploy.contacts import read_contacts
from fleetbid.deploy.status import market_status
from fleetbid_common.errors import InputError, NodeError
from fleetbid_common.market import Participant, Run
from fleetbid_common.rpc.address import Identity
from fleetbid_common.rpc.certificates import Authority
from fleetbid_common.rpc.channel import open_channel
from fleetbid_coordinator.clients.lines import CalledLine
from fleetbid_coordinator.clients.remote import RemoteAggregator
from fleetbid_protos.node_pb2 import DescribeRequest
from fleetbid_protos.node_pb2_grpc import NodeServiceStub
from tests.deploy.market import PATIENCE_S, free_port, provision_here, write_scenario
from tests.support import fleetbid


def call_as(identity, node, market):
    with open_channel(node, market.address(node), identity) as channel, pytest.raises(grpc.RpcError) as raised:
        NodeServiceStub(channel).Describe(DescribeRequest(), timeout=PATIENCE_S)
    return raised.value


def expired(market, party):
    return market.authority().issue(party, days=1, now=datetime.now(UTC) - timedelta(days=3))


def without_tls(market, *parties):
    for party in parties:
        with market.editing(party) as settings:
            del settings["tls"]


def statuses(market):
    return {node.party: node for node in market_status(market.file("coordinator"), PATIENCE_S, insecure=False)[0]}


@pytest.mark.parametrize("node", ["so", "north"])
def test_a_node_gives_no_connection_to_a_coordinator_without_a_good_certificate(serving, node):
    authority = serving.identity("coordinator").authority
    foreign = replace(Authority.create().issue("coordinator", days=1), authority=authority)
    for identity in (None, Identity(authority, None, None), foreign, expired(serving, "coordinator")):
        assert call_as(identity, node, serving).code() == grpc.StatusCode.UNAVAILABLE
    assert serving.committed_slots(node) == 0


@pytest.mark.parametrize(("caller", "node"), [("north", "south"), ("north", "so"), ("so", "north")])
def test_only_the_coordinator_may_call(serving, caller, node):
    error = call_as(serving.identity(caller), node, serving)
    assert error.code() == grpc.StatusCode.PERMISSION_DENIED
    assert error.details() == f"Only the coordinator may make market calls, and this certificate is for '{caller}'."
    assert error.details() in serving.log(node)


def test_a_coordinator_with_no_certificate_is_told_so_at_once(copied):
    without_tls(copied, "coordinator")
    copied.set("coordinator", wait_seconds=10 * PATIENCE_S)
    assert "demands TLS, and the coordinator has no certificate" in copied.run(exit_code=3).stderr


def test_a_coordinator_of_another_market_is_told_of_the_foreign_ca(copied):
    copied.set_identity("coordinator", Authority.create().issue("coordinator", days=100))
    with pytest.raises(NodeError, match="has a certificate that was issued by a foreign CA"):
        copied.run_here()
    assert {node.health for node in statuses(copied).values()} == {"refusing"}


def test_a_coordinator_with_an_expired_or_a_borrowed_certificate_does_not_start(copied):
    for identity, message in (
        (expired(copied, "coordinator"), "the certificate expired on"),
        (copied.identity("north"), "belongs to 'north', not to 'coordinator'"),
    ):
        copied.set_identity("coordinator", identity)
        with pytest.raises(InputError, match=message):
            copied.run_here()


def test_a_certificate_that_expires_while_its_party_runs_is_named(serving, copied):
    address, own = serving.address("north"), expired(serving, "coordinator")
    remote = RemoteAggregator(CalledLine("north", address, own), PATIENCE_S)
    with pytest.raises(NodeError, match="turns the coordinator away, whose own certificate expired on"):
        remote.describe()
    remote.close()

    copied.set_address("north", f"127.0.0.1:{free_port()}")
    copied.set("north", listen=str(copied.address("north")))
    copied.set_identity("north", expired(copied, "north"))
    copied.start_faulty("north")
    with pytest.raises(NodeError, match=r"'north' at .* has a certificate that expired on .* `fleetbid renew`"):
        copied.run_here()


def test_a_node_at_anothers_address_is_not_believed(copied):
    copied.set_address("north", copied.address("south"))
    with pytest.raises(NodeError, match=r"'north' at .* belongs to 'south', not to 'north'"):
        copied.run_here()


def test_in_plaintext_a_node_at_anothers_address_is_found_out_too(copied):
    without_tls(copied, "south")
    address = f"127.0.0.1:{free_port()}"
    copied.set("south", listen=address)
    copied.start_nodes("south")
    assert "in plaintext" in copied.log("south")
    copied.set_address("south", address)
    with pytest.raises(NodeError, match=r"'south' at .* does not use TLS, and the coordinator does"):
        copied.run_here()

    without_tls(copied, "coordinator")
    copied.set_address("north", address)
    found = statuses(copied)
    assert found["south"].health == "serving"
    assert (found["north"].health, "answers as 'south'" in found["north"].problem) == ("mismatched", True)


def test_plaintext_beyond_loopback_needs_the_flag(tmp_path):
    addresses = {"so": "localhost:7100", "north": "192.0.2.1:7101"}  # Set aside for examples. Nothing is sent to it.
    market = provision_here(write_scenario(tmp_path, ["north"], addresses=addresses), tmp_path / "market")
    without_tls(market, "coordinator", "so")
    with pytest.raises(InputError, match=r"192\.0\.2\.1:7101 is not a loopback address.* --insecure"):
        read_contacts(market.file("coordinator"), insecure=False)
    assert read_contacts(market.file("coordinator"), insecure=True).credentials.identity is None

    market.set("so", listen="192.0.2.1:7100")
    assert "is not a loopback address" in fleetbid(*market.arguments("so"), exit_code=2).stderr
    # With the flag it gets as far as finding that the address is not this machine's.
    assert "Cannot listen on 192.0.2.1" in fleetbid(*market.arguments("so"), "--insecure", exit_code=2).stderr


def test_another_slot_length_is_refused_by_name(copied):
    with copied.editing("coordinator") as settings:
        settings["market"]["slot_minutes"] = 30
    with pytest.raises(NodeError, match=r"slot length in minutes is 15 for '\w+', and 30 for the coordinator"):
        copied.run_here()
    assert {node.health for node in statuses(copied).values()} == {"mismatched"}


def test_another_protocol_version_is_refused_by_name(serving):
    directory = read_contacts(serving.file("coordinator"), insecure=False)
    run = Run("newer", "north", directory.market.clock, 24, "all", (Participant("north", 7),), protocol_version=2)
    remote = directory.aggregator("north", PATIENCE_S)
    with pytest.raises(NodeError, match="'north' speaks protocol version 1, and the coordinator version 2"):
        remote.begin_run(run)
    remote.close()
