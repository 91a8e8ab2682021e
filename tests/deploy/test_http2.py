"""Our own HTTP/2: what it must read, and that whatever one client sends disturbs no other."""

import socket
import ssl
from contextlib import contextmanager, suppress
from itertools import pairwise

import hpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fleetbid_coordinator.clients.dial_in import http2, listener
from fleetbid_coordinator.clients.dial_in.hub import CONNECT
from fleetbid_protos import coordinator_pb2 as pb
from tests.deploy.hubs import AUTHORITY, NORTH, SO, connecting, open_hub, sent
from tests.deploy.small_node import PATIENCE_S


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


def message(content, *, flag=0):
    return frame(http2.DATA, 0, 1, bytes([flag]) + len(content).to_bytes(4) + content)


def call(stream):
    headers = hpack.Encoder().encode([(":method", "POST"), (":path", CONNECT)])
    return frame(http2.HEADERS, http2.END_HEADERS, stream, headers)


def hello(party):
    return http2.PREFACE + call(1) + message(pb.ConnectRequest(hello={"party": party}).SerializeToString())


@contextmanager
def bare_connection(hub, identity, folder):
    (folder / "identity.pem").write_bytes(identity.certificate + identity.key)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.load_verify_locations(cadata=identity.authority.decode())
    context.load_cert_chain(folder / "identity.pem")
    with context.wrap_socket(socket.create_connection(hub.address, PATIENCE_S)) as connection:
        yield connection


def read_until(connection, text):
    read = b""
    while text not in read:
        more = connection.recv(4096)
        assert more, read
        read += more


def send_what_it_takes(connection, data):
    with suppress(ConnectionError, ssl.SSLError):
        connection.sendall(data)


@pytest.fixture
def hub(monkeypatch):
    """The SO has a call open throughout the test, and must then get its answer through."""
    monkeypatch.setattr(listener, "STRANGER_S", 10 * PATIENCE_S)  # So that time alone closes no connection.
    with open_hub() as hub, connecting(hub, SO, "so") as (outgoing, stream):
        next(stream)
        result = sent(hub, "so")
        number = next(stream).call.id
        yield hub
        outgoing.put(pb.ConnectRequest(answer={"id": number, "response": b"undisturbed"}))
        assert result.get() == b"undisturbed"


MALFORMED = {
    "too large a frame": (2**14 + 1).to_bytes(3) + bytes(6),
    "a malformed ping": frame(http2.PING, 0, 0, b"x"),
    "a malformed window": frame(http2.WINDOW_UPDATE, 0, 0, b"x"),
    "malformed settings": frame(http2.SETTINGS, 0, 0, b"x"),
    "malformed padding": frame(http2.DATA, http2.PADDED, 1, b"\xff"),
    "malformed headers": frame(http2.HEADERS, http2.END_HEADERS, 3, b"\xff\xff\xff"),
    "headers out of order": frame(http2.CONTINUATION, 0, 3, b""),
    "a stream out of order": call(2),
    "too many headers": b"".join(call(stream) for stream in range(3, 2000, 2)),
    "compresses": message(b"x", flag=1),
    "a message that cannot be read": message(b"\xff"),
    "a message of 4,294,967,295 bytes": frame(http2.DATA, 0, 1, b"\0\xff\xff\xff\xff"),
}


@pytest.mark.parametrize("cause", MALFORMED)
def test_a_member_that_breaks_the_protocol_fails_its_own_calls_and_no_others(hub, tmp_path, caplog, cause):
    with bare_connection(hub, NORTH, tmp_path) as connection:
        connection.sendall(hello("north"))
        read_until(connection, b"END CERTIFICATE")
        result = sent(hub, "north", b"question")
        read_until(connection, b"question")
        send_what_it_takes(connection, MALFORMED[cause])
        failure = result.get()
    assert (failure.code.name, cause in failure.details) == ("UNAVAILABLE", True), failure.details
    assert not caplog.records
    with connecting(hub, NORTH, "north") as (_, stream):
        assert next(stream).HasField("welcome")


def test_one_that_is_not_let_in_cannot_keep_the_hub_busy(hub, tmp_path):
    with bare_connection(hub, AUTHORITY.issue("west", 1), tmp_path) as connection:
        connection.sendall(hello("west"))
        read_until(connection, b"is no member")
        send_what_it_takes(connection, frame(http2.WINDOW_UPDATE, 0, 0, bytes(4)) * 20_000)
        with suppress(ConnectionError, ssl.SSLError):
            while connection.recv(4096):  # It times out unless the hub hangs up.
                pass


def test_a_fault_of_ours_in_serving_one_connection_ends_only_that(hub):
    with connecting(hub, NORTH, "north") as (outgoing, stream):
        next(stream)
        hub.send("north", "/any.Service/Call", b"", PATIENCE_S, lambda _: 1 / 0)
        result = sent(hub, "north")
        outgoing.put(pb.ConnectRequest(answer={"id": next(stream).call.id}))
        assert "could not be served" in result.get().details
