"""The sockets of the nodes that dial in: one thread accepts them, shakes hands, carries their bytes and pings them."""

import errno
import logging
import secrets
import selectors
import socket
import ssl
import tempfile
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Protocol

from cryptography.hazmat.primitives import serialization

from fleetbid_common.rpc.address import Address, Identity
from fleetbid_common.rpc.certificates import load_key
from fleetbid_common.rpc.channel import KEEPALIVE_MS, PING_TIMEOUT_MS
from fleetbid_coordinator.clients.dial_in.http2 import BrokenConnection, Connection, Service

STRANGER_S = 10.0
"""How long a connection may stay open with no call that was let in."""
_MOST_STRANGER_BYTES = 2**17
"""What a connection may send before a call is let in. An expelled member can still shake hands."""
_ROUND_S = 1.0
_PING_AFTER_S = KEEPALIVE_MS / 1000 + 1
"""A little after the node's own ping is due, so that one of the two is enough."""
_REMINDER_S = 60.0
_CROWD = 20
_NAP_AN_ANSWER_S, _LONGEST_NAP_S = 1e-4, 0.01
_CLOSED = "it closed the connection"

log = logging.getLogger(__name__)


class TimedService(Service, Protocol):
    """A service that has deadlines of its own."""

    def keep_time(self, now: float) -> float:
        """Do what is due, and return when more is."""

    def answers_awaited(self) -> int:
        """From how many clients it expects to hear."""


class _Peer:
    def __init__(self, stream: socket.socket, host: str) -> None:
        self.socket, self.host = stream, host
        self.connection: Connection | None = None
        """None until the TLS handshake is over."""
        self.heard_at = self.kept_at = time.monotonic()
        self.pinged_at: float | None = None
        self.was_kept, self.bytes_as_stranger = False, 0
        self.events = selectors.EVENT_READ


class Listener:
    """Its service is called on its thread only. Other threads hand their work to `soon`. Raises OSError."""

    def __init__(self, listen: Address, identity: Identity | None, service: TimedService) -> None:
        self._service, self._tls = service, identity and _tls_context(identity)
        self._doors = _listen(listen)
        self.port: int = self._doors[0].getsockname()[1]
        self.most_strangers = 128
        self._peers: dict[_Peer, None] = {}
        """The oldest first."""
        self._with_output: set[_Peer] = set()
        self._work: deque[Callable[[], None]] = deque()
        self._bell, self._button = socket.socketpair()
        self._is_rung = self._is_closed = False
        self._told_at = -_REMINDER_S
        self._selector = selectors.DefaultSelector()
        for door in self._doors:
            self._selector.register(door, selectors.EVENT_READ, partial(self._accept, door))
        self._selector.register(self._bell, selectors.EVENT_READ, self._answer_bell)
        self._thread = threading.Thread(target=self._serve, name="dial-in", daemon=True)

    def start(self) -> None:
        """Connections wait until this is called."""
        self._thread.start()

    def soon(self, work: Callable[[], None]) -> None:
        """Have the listener's thread do this."""
        self._work.append(work)
        if not self._is_rung:
            self._is_rung = True
            with suppress(OSError):  # It is closed.
                self._button.send(b"!")

    def close(self) -> None:
        """Hang up on everyone, after the work that was handed in."""
        self.soon(partial(setattr, self, "_is_closed", True))
        self._thread.join()

    def show(self, identity: Identity) -> None:
        """Shake hands with another certificate from now on. This is for the listener's thread."""
        self._tls = _tls_context(identity)

    def hang_up(self, cause: str) -> None:
        """On everyone. This is for the listener's thread."""
        for peer in list(self._peers):
            self._drop(peer, cause)

    def _serve(self) -> None:
        round_at = 0.0
        while not self._is_closed:
            try:
                now = time.monotonic()
                if now >= round_at:
                    round_at = now + _ROUND_S
                    self._go_round(now)
                self._turn(min(round_at, self._service.keep_time(now)) - now)
            except Exception:  # The other nodes' connections must not die with one.
                log.exception("Serving the nodes that dial in has failed. This is a fault of fleetbid's.")
        self.hang_up("the coordinator is stopping")
        self._selector.close()
        for each in (self._bell, self._button, *self._doors):
            each.close()

    def _turn(self, wait_s: float) -> None:
        while self._with_output:
            self._flush(self._with_output.pop())
        ready = self._selector.select(wait_s)
        for key, _ in ready:
            key.data()
        if len(ready) < _CROWD < (awaited := self._service.answers_awaited()) and not self._with_output:
            # Waking for each answer costs more than reading it. The round cannot end until the rest are read anyway.
            time.sleep(min(awaited * _NAP_AN_ANSWER_S, _LONGEST_NAP_S))

    def _answer_bell(self) -> None:
        self._bell.recv(4096)
        self._is_rung = False
        try:
            while self._work:
                self._work.popleft()()
        finally:
            if self._work:
                self.soon(lambda: None)

    def _accept(self, door: socket.socket) -> None:
        try:
            stream, place = door.accept()
            stream.setblocking(False)
            stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if self._tls:
                stream = self._tls.wrap_socket(stream, server_side=True, do_handshake_on_connect=False)
        except OSError as error:
            if error.errno in (errno.EMFILE, errno.ENFILE):
                self._make_room()
            return
        peer = _Peer(stream, place[0].removeprefix("::ffff:"))
        self._peers[peer] = None
        self._selector.register(stream, peer.events, partial(self._attend, peer))
        if not self._tls:
            self._open(peer, None)

    def _make_room(self) -> None:
        """Anyone can open connections. When they take every file that we may have, the oldest of them gives way."""
        stranger = next((peer for peer in self._peers if not _is_kept(peer)), None)
        if stranger:
            self._drop(stranger, _CLOSED)
        else:
            self._tell("No more nodes can dial in, as this process may open no more files. Raise `ulimit -n`.")
            time.sleep(0.05)

    def _open(self, peer: _Peer, certificate: bytes | None) -> None:
        peer.connection = Connection(self._service, certificate, partial(self._with_output.add, peer))

    def _attend(self, peer: _Peer) -> None:
        if peer not in self._peers:
            return
        if peer.connection is None:
            self._shake_hands(peer)
            return
        if peer.events & selectors.EVENT_WRITE:
            self._with_output.add(peer)
        try:
            data = peer.socket.recv(2**16)  # More than a TLS record, so nothing is left where no selector sees it.
            if not data:
                raise BrokenConnection(_CLOSED)
            peer.heard_at, peer.pinged_at = time.monotonic(), None
            peer.connection.receive(data)
            if not peer.was_kept:
                _count_as_stranger(peer, len(data))
        except (ssl.SSLWantReadError, ssl.SSLWantWriteError, BlockingIOError):
            pass
        except BrokenConnection as error:
            self._drop(peer, str(error))
        except ssl.SSLError:
            self._drop(peer, "the connection was damaged on its way")
        except OSError:
            self._drop(peer, _CLOSED)
        except Exception:  # What was left of its bytes is lost, so nothing more on this connection could be read.
            self._drop(peer, "what it sent could not be served")
            raise

    def _shake_hands(self, peer: _Peer) -> None:
        assert isinstance(peer.socket, ssl.SSLSocket)
        try:
            peer.socket.do_handshake()
        except ssl.SSLWantReadError:
            self._wait_for(peer, selectors.EVENT_READ)
        except ssl.SSLWantWriteError:
            self._wait_for(peer, selectors.EVENT_WRITE)
        except OSError as error:
            if isinstance(error, ssl.SSLCertVerificationError):
                self._tell(f"Turned away a node at {peer.host}, for its certificate: {error.verify_message}.")
            self._drop(peer, _CLOSED)
        else:
            self._open(peer, peer.socket.getpeercert(binary_form=True) or b"")

    def _flush(self, peer: _Peer) -> None:
        if peer not in self._peers or peer.connection is None:
            return
        outgoing = peer.connection.outgoing
        try:
            while outgoing:
                del outgoing[: peer.socket.send(outgoing)]
        except (ssl.SSLWantReadError, ssl.SSLWantWriteError, BlockingIOError):
            pass
        except OSError:
            self._drop(peer, _CLOSED)
            return
        self._wait_for(peer, selectors.EVENT_READ | (selectors.EVENT_WRITE if outgoing else 0))

    def _wait_for(self, peer: _Peer, events: int) -> None:
        if events != peer.events:
            peer.events = events
            self._selector.modify(peer.socket, events, partial(self._attend, peer))

    def _go_round(self, now: float) -> None:
        strangers = []
        for peer in list(self._peers):
            if _is_kept(peer):
                peer.kept_at = now
                self._check_on(peer, now)
            elif now > peer.kept_at + STRANGER_S:
                self._drop(peer, _CLOSED)
            else:
                strangers.append(peer)
        for peer in strangers[: -self.most_strangers]:
            self._drop(peer, _CLOSED)

    def _check_on(self, peer: _Peer, now: float) -> None:
        assert peer.connection
        if peer.connection.is_clogged:
            self._drop(peer, "it does not read its calls")
        elif peer.pinged_at is None:
            if now > peer.heard_at + _PING_AFTER_S:
                peer.pinged_at = now
                peer.connection.ping()
        elif now > peer.pinged_at + PING_TIMEOUT_MS / 1000:
            self._attend(peer)  # It may be this process that was stopped, with the reply unread.
            if peer in self._peers and peer.pinged_at is not None:
                self._drop(peer, "the connection has gone silent")

    def _drop(self, peer: _Peer, cause: str) -> None:
        del self._peers[peer]
        self._selector.unregister(peer.socket)
        peer.socket.close()
        if peer.connection:
            peer.connection.lose(cause)

    def _tell(self, warning: str) -> None:
        """Seldom, since a stranger can bring it about."""
        now = time.monotonic()
        if now > self._told_at + _REMINDER_S:
            self._told_at = now
            log.warning("%s", warning)


def _is_kept(peer: _Peer) -> bool:
    return peer.connection is not None and any(stream.is_kept for stream in peer.connection.streams.values())


def _count_as_stranger(peer: _Peer, size: int) -> None:
    peer.was_kept = _is_kept(peer)
    peer.bytes_as_stranger += size
    if not peer.was_kept and peer.bytes_as_stranger > _MOST_STRANGER_BYTES:
        raise BrokenConnection("it sent too much before it was let in")


def _listen(listen: Address) -> list[socket.socket]:
    """As gRPC does: on every address of a name, and on both IPv4 and IPv6 for a wildcard."""
    listen.check_free()
    if listen.host in ("0.0.0.0", "::") and socket.has_dualstack_ipv6():
        doors = [socket.create_server(("::", listen.port), family=socket.AF_INET6, backlog=4096, dualstack_ipv6=True)]
    else:
        doors = []
        found = socket.getaddrinfo(listen.host, listen.port, type=socket.SOCK_STREAM)
        for family, place in {(family, place) for family, _, _, _, place in found}:
            with suppress(OSError):  # A name can have an IPv6 address on a machine without IPv6.
                doors.append(socket.create_server(place, family=family, backlog=4096))
    if not doors:
        raise OSError(errno.EADDRINUSE, "Address already in use")
    for door in doors:
        door.setblocking(False)
    return doors


def _tls_context(identity: Identity) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.verify_mode = ssl.CERT_REQUIRED
    context.load_verify_locations(cadata=identity.authority.decode(errors="ignore"))
    context.set_alpn_protocols(["h2"])
    context.options |= ssl.OP_NO_TICKET  # Every connection shows its certificate anew.
    context.num_tickets = 0
    # Python loads a key only from a file. This one is under a password that never leaves memory.
    password = secrets.token_hex(32).encode()
    locked = load_key(identity.key).private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.BestAvailableEncryption(password)
    )
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "identity.pem")
        file.write_bytes(identity.certificate + b"\n" + locked)
        context.load_cert_chain(file, password=password)
    return context
