"""The server's side of gRPC over HTTP/2 (RFC 9113), for one connection, with no I/O.

A slot of a large market has thousands of calls. With the package `h2` or with grpcio's server in this module's place,
each costs the coordinator far more CPU: the benchmark's part `libraries` measures both.
"""

import struct
from collections.abc import Callable
from typing import Protocol

import grpc
import hpack

from fleetbid_common.rpc.status import cut_to_fit, number_of, percent_encoded

PREFACE = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
DATA, HEADERS, RST_STREAM, SETTINGS, PUSH_PROMISE, PING, GOAWAY, WINDOW_UPDATE, CONTINUATION = 0, 1, *range(3, 10)
END_STREAM, ACK, END_HEADERS, PADDED, PRIORITY = 0x1, 0x1, 0x4, 0x8, 0x20
HEADER_TABLE_SIZE, MAX_CONCURRENT_STREAMS, INITIAL_WINDOW_SIZE = 1, 3, 4
MOST_STREAMS = 100

_FRAME_HEAD = struct.Struct(">IBI")
"""Length and type in one word, then the flags and the stream."""
_MESSAGE_HEAD = struct.Struct(">BI")
"""Whether a gRPC message is compressed, and its length."""
_SETTING = struct.Struct(">HI")
_LARGEST_FRAME = 2**14
_LARGEST_HEADERS = 2**14
"""Of all a connection's calls together. Decoding headers is slow, and a node makes one call on a connection."""
_LARGEST_FIRST_MESSAGE = 2**16
_LARGEST_BACKLOG = 2**24
_FIRST_WINDOW = 2**16 - 1
_OUR_WINDOW = 2**24
_NUMBER_MASK = 2**31 - 1
_REFUSED_STREAM = 7
_RESPONSE = [(":status", "200"), ("content-type", "application/grpc")]


class BrokenConnection(Exception):
    """The client has broken the protocol, or does not read. Only hanging up is left."""


class Service(Protocol):
    """What becomes of a connection's calls."""

    def received(self, stream: "Stream", message: bytes) -> None: ...

    def ended(self, stream: "Stream", cause: str) -> None:
        """The client has ended the call, or is gone."""

    def serves(self, path: str) -> bool: ...


class Stream:
    """One call. Its service may raise `largest_message_bytes` once it knows the caller."""

    def __init__(self, connection: "Connection", number: int, path: str, window: int) -> None:
        self.connection, self.number, self.path, self.window = connection, number, path, window
        self.largest_message_bytes = _LARGEST_FIRST_MESSAGE
        self.is_kept = False
        """Whether its connection may stay open for it. Strangers' connections are soon closed."""
        self.is_unary = False
        """Whether the call goes on after the client's last message."""
        self.incoming, self.unsent = bytearray(), bytearray()
        self.uncredited = 0
        self.has_begun = self.client_has_ended = False

    def send(self, message: bytes) -> None:
        """It goes out as the client makes room for it."""
        self.unsent += _MESSAGE_HEAD.pack(0, len(message))
        self.unsent += message
        self.connection.pour(self)

    def finish(self, code: grpc.StatusCode, details: str = "") -> None:
        """End the call now. What the client has made no room for is dropped."""
        self.connection.finish(self, code, details)


class Connection:
    """Bytes go into `receive`, and come out in `outgoing`. `has_output` is called when there are some."""

    def __init__(self, service: Service, certificate: bytes | None, has_output: Callable[[], None]) -> None:
        self.certificate = certificate
        """The client's, in DER, or None in plaintext."""
        self.streams: dict[int, Stream] = {}
        self.outgoing = bytearray()
        self._service, self._has_output = service, has_output
        self._incoming, self._has_preface = b"", False
        self._decoder, self._encoder = hpack.Decoder(_LARGEST_HEADERS), hpack.Encoder()
        self._window = self._first_stream_window = _FIRST_WINDOW
        self._uncredited = self._last_stream = self._header_bytes = 0
        self._open_headers: tuple[int, int, bytes] | None = None
        """The stream, flags and bytes of a block of headers that is to be continued."""
        settings = _SETTING.pack(MAX_CONCURRENT_STREAMS, MOST_STREAMS) + _SETTING.pack(INITIAL_WINDOW_SIZE, _OUR_WINDOW)
        self._write(SETTINGS, 0, 0, settings)
        self._write(WINDOW_UPDATE, 0, 0, (_OUR_WINDOW - _FIRST_WINDOW).to_bytes(4))

    @property
    def is_clogged(self) -> bool:
        """Whether so much waits to be sent that the client cannot be reading."""
        return len(self.outgoing) + sum(len(stream.unsent) for stream in self.streams.values()) > _LARGEST_BACKLOG

    def ping(self) -> None:
        """Any bytes that come back show that the client is there."""
        self._write(PING, 0, 0, bytes(8))

    def lose(self, cause: str) -> None:
        """The connection is gone, and with it its calls."""
        while self.streams:
            self._service.ended(self.streams.popitem()[1], cause)

    def pour(self, stream: Stream) -> None:
        """Send as much of a stream's messages as the client has room for."""
        if stream.number not in self.streams:
            return
        if not stream.has_begun:
            stream.has_begun = True
            self._write(HEADERS, END_HEADERS, stream.number, self._encoder.encode(_RESPONSE))
        while stream.unsent and self._window > 0 and stream.window > 0:
            size = min(len(stream.unsent), self._window, stream.window, _LARGEST_FRAME)
            self._write(DATA, 0, stream.number, stream.unsent[:size])
            del stream.unsent[:size]
            self._window -= size
            stream.window -= size

    def finish(self, stream: Stream, code: grpc.StatusCode, details: str) -> None:
        """Send a call's status, unless the call is over."""
        if self.streams.pop(stream.number, None) is None:
            return
        status = [("grpc-status", str(number_of(code))), ("grpc-message", percent_encoded(cut_to_fit(details)))]
        headers = self._encoder.encode(status if stream.has_begun else _RESPONSE + status, huffman=False)
        self._write(HEADERS, END_HEADERS | END_STREAM, stream.number, headers)
        if not stream.client_has_ended:
            self._write(RST_STREAM, 0, stream.number, bytes(4))

    def _write(self, kind: int, flags: int, stream: int, payload: bytes | bytearray) -> None:
        self.outgoing += _FRAME_HEAD.pack(len(payload) << 8 | kind, flags, stream)
        self.outgoing += payload
        self._has_output()

    def receive(self, data: bytes) -> None:
        """Raises BrokenConnection."""
        data, start = self._incoming + data, 0
        if not self._has_preface:
            _require(PREFACE.startswith(data[: len(PREFACE)]), "it does not speak gRPC")
            self._has_preface = len(data) >= len(PREFACE)
            start = len(PREFACE) if self._has_preface else 0
        while self._has_preface and len(data) - start >= _FRAME_HEAD.size:
            word, flags, stream = _FRAME_HEAD.unpack_from(data, start)
            _require(word >> 8 <= _LARGEST_FRAME, "it sent too large a frame")
            end = start + _FRAME_HEAD.size + (word >> 8)
            if end > len(data):
                break
            self._take(word & 0xFF, flags, stream & _NUMBER_MASK, data[start + _FRAME_HEAD.size : end])
            start = end
        self._incoming = data[start:]
        _require(len(self.outgoing) <= _LARGEST_BACKLOG, "it does not read")

    def _take(self, kind: int, flags: int, number: int, payload: bytes) -> None:
        """Frames of other kinds ask nothing of a server. After GOAWAY, the client hangs up itself."""
        if self._open_headers or kind == CONTINUATION:
            self._continue_headers(kind, flags, number, payload)
        elif kind == WINDOW_UPDATE:
            self._take_window(number, payload)
        elif kind == DATA:
            self._take_data(flags, number, payload)
        elif kind == HEADERS:
            self._take_headers(number, flags, _unpadded(flags, payload)[5 if flags & PRIORITY else 0 :])
        elif kind == PING and not flags & ACK:
            _require(len(payload) == 8, "it sent a malformed ping")
            self._write(PING, ACK, 0, payload)
        elif kind == SETTINGS and not flags & ACK:
            self._take_settings(payload)
        elif kind == RST_STREAM and number in self.streams:
            self._service.ended(self.streams.pop(number), "it closed the connection")

    def _take_window(self, number: int, payload: bytes) -> None:
        _require(len(payload) == 4, "it sent a malformed window")
        room = int.from_bytes(payload) & _NUMBER_MASK
        if number == 0:
            self._window += room
        elif number in self.streams:
            self.streams[number].window += room
        self._pour_all()

    def _pour_all(self) -> None:
        for stream in self.streams.values():
            if stream.unsent:
                self.pour(stream)

    def _take_settings(self, payload: bytes) -> None:
        _require(len(payload) % _SETTING.size == 0, "it sent malformed settings")
        for setting, value in _SETTING.iter_unpack(payload):
            if setting == HEADER_TABLE_SIZE and value < self._encoder.header_table_size:
                self._encoder.header_table_size = value
            elif setting == INITIAL_WINDOW_SIZE:
                for stream in self.streams.values():
                    stream.window += value - self._first_stream_window
                self._first_stream_window = value
        self._write(SETTINGS, ACK, 0, b"")
        self._pour_all()

    def _continue_headers(self, kind: int, flags: int, number: int, payload: bytes) -> None:
        if self._open_headers is None or (kind, number) != (CONTINUATION, self._open_headers[0]):
            raise BrokenConnection("it sent headers out of order")
        _, first_flags, block = self._open_headers
        self._take_headers(number, first_flags | flags & END_HEADERS, block + payload)

    def _take_headers(self, number: int, flags: int, block: bytes) -> None:
        _require(self._header_bytes + len(block) <= _LARGEST_HEADERS, "it sent too many headers")
        self._open_headers = None if flags & END_HEADERS else (number, flags, block)
        if self._open_headers:
            return
        self._header_bytes += _FRAME_HEAD.size + len(block)
        try:
            headers = dict(self._decoder.decode(block, raw=True))
        except (hpack.HPACKError, ValueError):
            raise BrokenConnection("it sent malformed headers") from None
        _require(number % 2 == 1 and number > self._last_stream, "it opened a stream out of order")
        self._last_stream = number
        if len(self.streams) >= MOST_STREAMS:
            self._write(RST_STREAM, 0, number, _REFUSED_STREAM.to_bytes(4))
            return
        path = headers.get(b":path", b"").decode(errors="replace")
        stream = self.streams[number] = Stream(self, number, path, self._first_stream_window)
        if not self._service.serves(path):
            stream.finish(grpc.StatusCode.UNIMPLEMENTED, "A coordinator does not serve this call.")
        elif flags & END_STREAM:
            self._take_end(stream)

    def _take_data(self, flags: int, number: int, payload: bytes) -> None:
        self._uncredited = self._credit(0, self._uncredited + len(payload))
        stream = self.streams.get(number)
        if stream is None:  # It was under way when the call ended.
            return
        stream.uncredited = self._credit(number, stream.uncredited + len(payload))
        stream.incoming += _unpadded(flags, payload)
        self._deliver(stream)
        if flags & END_STREAM and number in self.streams:
            self._take_end(stream)

    def _credit(self, number: int, taken_bytes: int) -> int:
        """Give the client back its room, but seldom. Returns what is left to give."""
        if taken_bytes < _OUR_WINDOW // 4:
            return taken_bytes
        self._write(WINDOW_UPDATE, 0, number, taken_bytes.to_bytes(4))
        return 0

    def _deliver(self, stream: Stream) -> None:
        while len(stream.incoming) >= _MESSAGE_HEAD.size and stream.number in self.streams:
            is_compressed, size = _MESSAGE_HEAD.unpack_from(stream.incoming)
            end = _MESSAGE_HEAD.size + size
            if is_compressed:
                self._refuse(stream, grpc.StatusCode.UNIMPLEMENTED, "it compresses its messages")
            elif size > stream.largest_message_bytes:
                self._refuse(stream, grpc.StatusCode.RESOURCE_EXHAUSTED, f"it sent a message of {size:,} bytes")
            elif len(stream.incoming) >= end:
                message = bytes(stream.incoming[_MESSAGE_HEAD.size : end])
                del stream.incoming[:end]
                self._service.received(stream, message)
            else:
                return

    def _refuse(self, stream: Stream, code: grpc.StatusCode, cause: str) -> None:
        stream.finish(code, f"The coordinator has ended the call, as {cause}.")
        self._service.ended(stream, cause)

    def _take_end(self, stream: Stream) -> None:
        stream.client_has_ended = True
        if not stream.is_unary:
            stream.finish(grpc.StatusCode.OK)
            self._service.ended(stream, "it closed the connection")


def _unpadded(flags: int, payload: bytes) -> bytes:
    if not flags & PADDED:
        return payload
    _require(bool(payload) and payload[0] < len(payload), "it sent malformed padding")
    return payload[1 : len(payload) - payload[0]]


def _require(condition: bool, cause: str) -> None:
    if not condition:
        raise BrokenConnection(cause)
