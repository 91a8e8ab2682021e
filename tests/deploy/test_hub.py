"""The coordinator's end of dialling in, against gRPC's own client."""

import socket
import threading
from contextlib import closing, contextmanager, suppress
from itertools import pairwise
from queue import SimpleQueue

import grpc
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fleetbid_common.errors import NodeError, TurnedAwayError, UnreachableError
from fleetbid_common.rpc.address import Address, Identity
from fleetbid_common.rpc.certificates import Authority
from fleetbid_common.rpc.channel import open_channel
from fleetbid_common.rpc.dialler import Dialler
from fleetbid_coordinator.clients.dial_in import http2, listener
from fleetbid_coordinator.clients.dial_in.hub import Hub
from fleetbid_coordinator.clients.lines import CalledLine, DialledLine, RelayedLine
from fleetbid_coordinator.clients.remote import RemoteOperator
from fleetbid_protos import coordinator_pb2 as pb
from fleetbid_protos.coordinator_pb2_grpc import CoordinatorServiceStub
from tests.deploy.market import until
from tests.deploy.relay import Relay
from tests.deploy.small_node import ANY_PORT, PATIENCE_S, running, small_node

AUTHORITY = Authority.create()
COORDINATOR, SO, NORTH = (AUTHORITY.issue(party, 1) for party in ("coordinator", "so", "north"))


@pytest.fixture
def hub():
    with closing(Hub(ANY_PORT, COORDINATOR, {"so": 0, "north": 0}, gather_s=0)) as hub:
        hub.address = Address("127.0.0.1", hub.port)
        yield hub


@contextmanager
def connecting(hub, identity, party):
    """A stream on the bare stubs: the queue of what it sends, and what it gets."""
    outgoing = SimpleQueue()
    outgoing.put(pb.ConnectRequest(hello={"party": party}) if party else pb.ConnectRequest(answer={}))
    with open_channel("coordinator", hub.address, identity) as channel:
        try:
            yield outgoing, CoordinatorServiceStub(channel).Connect(iter(outgoing.get, None), timeout=PATIENCE_S)
        finally:
            outgoing.put(None)


def end_of(stream):
    with pytest.raises(grpc.RpcError) as raised:
        list(stream)
    return raised.value.code().name


def sent(hub, party, request=b"", timeout_s=PATIENCE_S):
    results = SimpleQueue()
    hub.send(party, "/any.Service/Call", request, timeout_s, results.put)
    return results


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


def test_a_silent_drop_is_noticed_at_both_ends_and_the_connection_is_made_again(hub, tmp_path):
    with small_node(tmp_path) as node, Relay(hub.address) as router, running(Dialler(*node, router.address, SO)):
        remote = RemoteOperator(DialledLine("so", hub), 86_400)
        until(lambda: answers(remote), "the node")
        connections, router.silent = router.connections, True
        with pytest.raises(UnreachableError, match="the connection has gone silent"):
            remote.describe()
        until(lambda: router.connections > connections, "the node to dial again")
        router.silent = False
        until(lambda: answers(remote), "the node")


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


class Echo:
    def __init__(self):
        self.messages = []

    def serves(self, path):
        return True

    def received(self, stream, message):
        self.messages.append(message)
        stream.send(message)

    def ended(self, stream, cause):
        pass


def frame(kind, flags, stream, payload):
    return len(payload).to_bytes(3) + bytes([kind, flags]) + stream.to_bytes(4) + payload


OPENING = http2.PREFACE + frame(http2.HEADERS, http2.END_HEADERS, 1, b"\x84")


@given(st.lists(st.integers(0, 80), max_size=8))
def test_padding_priority_and_continuation_are_read_wherever_the_bytes_are_cut(cuts):
    headers = frame(http2.HEADERS, http2.PADDED | http2.PRIORITY, 1, b"\x02" + bytes(5) + b"\x83" + bytes(2))
    data = http2.PREFACE + headers + frame(http2.CONTINUATION, http2.END_HEADERS, 1, b"\x84")
    data += frame(http2.DATA, http2.PADDED, 1, b"\x01\0\0\0\0\x02a\0") + frame(http2.DATA, 0, 1, b"b\0\0\0\0\0")
    connection, places = http2.Connection(echo := Echo(), None, lambda: None), [0, *sorted(cuts), len(data)]
    for start, end in pairwise(places):
        connection.receive(data[start:end])
    assert (echo.messages, connection.streams[1].path) == ([b"ab", b""], "/")


@settings(max_examples=300)
@given(st.lists(st.builds(frame, st.integers(0, 10), st.integers(0, 63), st.integers(0, 5), st.binary(max_size=12))))
def test_any_frames_are_taken_or_end_the_connection(frames):
    connection = http2.Connection(Echo(), None, lambda: None)
    with suppress(http2.BrokenConnection):
        connection.receive(OPENING + b"".join(frames))
    rest = bytes(connection.outgoing)
    while rest:
        assert len(rest) >= 9 + int.from_bytes(rest[:3]), "Only whole frames are sent."
        rest = rest[9 + int.from_bytes(rest[:3]) :]


def test_a_client_that_pings_and_never_reads_is_hung_up_on(monkeypatch):
    monkeypatch.setattr(http2, "_LARGEST_BACKLOG", 10_000)
    with pytest.raises(http2.BrokenConnection, match="does not read"):
        http2.Connection(Echo(), None, lambda: None).receive(OPENING + frame(http2.PING, 0, 0, bytes(8)) * 1000)
