"""The coordinator's end of dialling in, against gRPC's own client."""

import socket
import threading
from contextlib import closing, suppress

import grpc
import pytest

from fleetbid_common.errors import NodeError, Refusal, TurnedAwayError, UnreachableError
from fleetbid_common.rpc import dialler
from fleetbid_common.rpc.address import Identity
from fleetbid_common.rpc.certificates import Authority
from fleetbid_common.rpc.dialler import Dialler
from fleetbid_coordinator.clients.dial_in import listener
from fleetbid_coordinator.clients.lines import CalledLine, DialledLine, RelayedLine
from fleetbid_coordinator.clients.remote import RemoteOperator
from fleetbid_protos import coordinator_pb2 as pb
from tests.deploy.hubs import AUTHORITY, COORDINATOR, NORTH, SO, connecting, end_of, open_hub, sent
from tests.deploy.market import until
from tests.deploy.relay import Relay
from tests.deploy.small_node import PATIENCE_S, running, small_node


@pytest.fixture
def hub():
    with open_hub() as hub:
        yield hub


def answers(remote):
    with suppress(UnreachableError):
        return remote.describe()


FOREIGN = Authority.create().issue("north", 1)
REFUSED = {
    "another's name": (NORTH, "so", "PERMISSION_DENIED"),
    "no member": (AUTHORITY.issue("west", 1), "west", "NOT_FOUND"),
    "no hello": (NORTH, None, "INVALID_ARGUMENT"),
    "foreign": (Identity(NORTH.authority, FOREIGN.certificate, FOREIGN.key), "north", "UNAVAILABLE"),
    "expired": (AUTHORITY.issue("north", -0.01), "north", "UNAVAILABLE"),
    "no certificate": (Identity(NORTH.authority, None, None), "north", "UNAVAILABLE"),
    "plaintext": (None, "north", "UNAVAILABLE"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_only_a_member_gets_in_and_only_as_itself(hub, case):
    identity, party, code = REFUSED[case]
    with connecting(hub, identity, party) as (_, stream):
        assert end_of(stream) == code
    assert "has not dialled in" in sent(hub, "north").get().details


def test_large_messages_pass_both_ways_and_answers_may_come_in_any_order(hub):
    requests = [bytes([number]) * 3_000_000 for number in range(4)]
    with connecting(hub, SO, "so") as (outgoing, stream):
        assert next(stream).welcome.certificate.encode() == COORDINATOR.certificate
        results = [sent(hub, "so", request) for request in requests]
        for call in reversed([next(stream).call for _ in requests]):
            outgoing.put(pb.ConnectRequest())
            outgoing.put(pb.ConnectRequest(answer={"id": call.id, "response": call.request * 3}))
        assert [each.get() == request * 3 for each, request in zip(results, requests, strict=True)] == [True] * 4


def test_an_aggregator_cannot_answer_for_another_nor_send_more_than_4_mib(hub):
    with connecting(hub, SO, "so") as (to_so, of_so), connecting(hub, NORTH, "north") as (to_north, of_north):
        next(of_so), next(of_north)
        result = sent(hub, "so")
        number = next(of_so).call.id
        to_north.put(pb.ConnectRequest(answer={"id": number, "response": b"forged"}))
        to_north.put(pb.ConnectRequest(answer={"id": number, "response": bytes(2**22)}))
        assert end_of(of_north) == "RESOURCE_EXHAUSTED"
        to_so.put(pb.ConnectRequest(answer={"id": number, "response": b"true"}))
        assert result.get() == b"true"


def test_a_call_ends_at_its_deadline_and_a_late_answer_is_not_taken_for_the_next(hub):
    with connecting(hub, NORTH, "north") as (outgoing, stream):
        next(stream)
        assert sent(hub, "north", timeout_s=0.05).get().code == grpc.StatusCode.DEADLINE_EXCEEDED
        result = sent(hub, "north")
        for response in (b"late", b"in time"):
            outgoing.put(pb.ConnectRequest(answer={"id": next(stream).call.id, "response": response}))
        assert result.get() == b"in time"


def test_the_newest_stream_of_a_party_holds(hub):
    with connecting(hub, NORTH, "north") as (_, first):
        next(first)
        result = sent(hub, "north")
        next(first)
        with connecting(hub, NORTH, "north") as (_, second):
            assert next(second).HasField("welcome")
            assert (end_of(first), result.get().code.name) == ("ABORTED", "UNAVAILABLE")


@pytest.mark.parametrize(("members", "code"), [({}, "NOT_FOUND"), ({"north": 1}, "PERMISSION_DENIED")])
def test_a_revoked_key_is_cut_off_in_the_middle_of_a_call(hub, members, code):
    with connecting(hub, NORTH, "north") as (_, stream):
        next(stream)
        result = sent(hub, "north")
        hub.set_members(members)
        assert (end_of(stream), result.get().code.name) == (code, "UNAVAILABLE")
    with connecting(hub, NORTH, "north") as (_, stream):
        assert end_of(stream) == code
    if members:
        with pytest.raises(TurnedAwayError, match="has been replaced"):
            RemoteOperator(DialledLine("north", hub), PATIENCE_S).describe()
        with connecting(hub, AUTHORITY.issue("north", 1, generation=1), "north") as (_, stream):
            assert next(stream).HasField("welcome")


def test_only_harmless_calls_are_passed_on_and_only_for_the_coordinator(hub, tmp_path):
    def relayed(identity):
        return closing(RemoteOperator(RelayedLine("so", CalledLine("coordinator", hub.address, identity)), PATIENCE_S))

    with small_node(tmp_path) as node, running(Dialler(*node, hub.address, SO)), relayed(COORDINATOR) as remote:
        assert until(lambda: answers(remote), "the node").party == "so"
        assert remote.line.certificate == SO.certificate
        with pytest.raises(NodeError, match="Only these are passed on"):
            remote.end_run("any")
        with relayed(NORTH) as rival, pytest.raises(NodeError, match="PERMISSION_DENIED"):
            rival.describe()


def test_a_silent_drop_is_noticed_at_both_ends_and_the_connection_is_made_again(hub, tmp_path, monkeypatch):
    """With short timers. tests/resilience/test_network.py waits for the real ones."""
    monkeypatch.setattr(listener, "_PING_AFTER_S", 1)
    monkeypatch.setattr(listener, "PING_TIMEOUT_MS", 2000)
    monkeypatch.setattr(dialler, "_OPTIONS", [("grpc.keepalive_time_ms", 1000), ("grpc.http2.ping_timeout_ms", 2000)])
    with small_node(tmp_path) as node, Relay(hub.address) as router, running(Dialler(*node, router.address, SO)):
        remote = RemoteOperator(DialledLine("so", hub), 86_400)
        until(lambda: answers(remote), "the node")
        connections, router.silent = router.connections, True
        with pytest.raises(UnreachableError, match="the connection has gone silent"):
            remote.describe()
        until(lambda: router.connections > connections, "the node to dial again")
        router.silent = False
        until(lambda: answers(remote), "the node")


@pytest.mark.parametrize("sender", ["target", "client"])
def test_a_damaged_record_is_a_silence_and_the_node_dials_again(hub, tmp_path, sender):
    with small_node(tmp_path) as node, Relay(hub.address) as router, running(Dialler(*node, router.address, SO)):
        remote = RemoteOperator(DialledLine("so", hub), PATIENCE_S)
        until(lambda: answers(remote), "the node")
        connections, router.damages = router.connections, sender
        until(lambda: answers(remote) and router.connections > connections, "an answer on a new connection")


def test_a_long_message_arrives_in_any_script(hub, tmp_path, monkeypatch, caplog):
    caplog.set_level("CRITICAL")  # pytest-xdist cannot pass on a log that holds half a character.

    def refuse(_):
        raise Refusal("FAILED_PRECONDITION", "电🔌\udcff" * 2000)

    with small_node(tmp_path) as node, running(Dialler(*node, hub.address, SO)):
        monkeypatch.setattr(node[0], "end_run", refuse)
        remote = RemoteOperator(DialledLine("so", hub), PATIENCE_S)
        until(lambda: answers(remote), "the node")
        with pytest.raises(Refusal, match=r"(电🔌[?]){200}"):
            remote.end_run("any")


def test_connections_that_say_nothing_or_nonsense_are_closed_and_keep_no_member_out(hub, monkeypatch):
    monkeypatch.setattr(listener, "STRANGER_S", 2.0)
    strangers = [socket.create_connection(hub.address, PATIENCE_S) for _ in range(20)]
    strangers[0].sendall(b"GET / HTTP/1.1\r\n\r\n")
    with connecting(hub, NORTH, "north") as (_, stream):
        next(stream)
        for stranger in strangers:
            with stranger, suppress(ConnectionResetError):
                while stranger.recv(4096):
                    pass
        sent(hub, "north", b"still there")
        assert next(stream).call.request == b"still there"


def test_closing_ends_every_open_call(hub):
    with connecting(hub, NORTH, "north") as (_, stream):
        next(stream)
        results = [sent(hub, "north")]
        senders = [threading.Thread(target=lambda: results.append(sent(hub, "north"))) for _ in range(20)]
        for sender in senders:
            sender.start()
        hub.close()
        for sender in senders:
            sender.join()
        assert {each.get(timeout=PATIENCE_S).code.name for each in results} == {end_of(stream)} == {"UNAVAILABLE"}
