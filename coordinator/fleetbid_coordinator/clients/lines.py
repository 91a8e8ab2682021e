"""The ways to a node: the coordinator calls its address, or it has dialled in. A line carries any call, as bytes."""

import threading
from abc import ABC, abstractmethod
from queue import SimpleQueue
from typing import TYPE_CHECKING, Any

import grpc

from fleetbid_common.errors import ERROR_KIND, NodeError, TurnedAwayError, UnreachableError
from fleetbid_common.rpc.address import Address, Identity
from fleetbid_common.rpc.channel import open_channel
from fleetbid_common.rpc.status import CallFailure, code_of, printable
from fleetbid_protos import coordinator_pb2

if TYPE_CHECKING:
    from fleetbid_coordinator.clients.dial_in.hub import Hub

_BROKEN_STREAM = ("Stream removed", "Received RST_STREAM", "Received http2 header with status")
"""How gRPC words a failure of the connection, to which it gives codes that a node's own errors have too."""


class Line(ABC):
    """As a string, it names its node in messages."""

    party: str
    is_closed = False

    @abstractmethod
    def call(self, path: str, request: bytes, timeout_s: float) -> bytes | CallFailure:
        """Make a call, and wait for its end."""

    @abstractmethod
    def silence(self, failure: CallFailure) -> NodeError:
        """Why the node could not be reached."""

    @abstractmethod
    def close(self) -> None:
        """Calls that are open fail."""


class CalledLine(Line):
    """To a node that listens. It takes no certificate of the node's from before `generation`."""

    def __init__(
        self, party: str, address: Address, identity: Identity | None, *, use_proxy: bool = False, generation: int = 0
    ) -> None:
        self.party, self._address, self._use_proxy = party, address, use_proxy
        self._identity, self._generation = identity, generation
        self._channel = open_channel(party, address, identity, use_proxy=use_proxy, generation=generation)
        self._lock, self._has_answered, self.is_closed = threading.Lock(), False, False

    def __str__(self) -> str:
        return f"'{self.party}' at {self._address}"

    def change_keys(self, identity: Identity | None, generation: int) -> None:
        """If either is new, hang up, also in the middle of a call. The next call connects on the new terms."""
        with self._lock:
            if self.is_closed or (identity, generation) == (self._identity, self._generation):
                return
            earlier, self._identity, self._generation = self._channel, identity, generation
            self._channel = open_channel(
                self.party, self._address, identity, use_proxy=self._use_proxy, generation=generation
            )
        earlier.close()

    def call(self, path: str, request: bytes, timeout_s: float) -> bytes | CallFailure:
        try:
            method: grpc.UnaryUnaryMultiCallable[bytes, bytes] = self._channel.unary_unary(path)
            reply = method(request, timeout=timeout_s)
        except grpc.RpcError as error:
            return _failure(error)
        except ValueError:  # gRPC's word for a closed channel.
            return CallFailure(grpc.StatusCode.CANCELLED, "the coordinator has hung up")
        self._has_answered = True
        return reply

    def silence(self, failure: CallFailure) -> NodeError:
        from fleetbid_common.rpc.diagnosis import diagnose

        details = printable(failure.details)
        found = diagnose(self.party, self._address, self._identity, details, self._use_proxy, self._generation)
        if not found.is_refusal:
            return UnreachableError(f"{self} {found.words}")
        # Where the node has answered before, its set-up is right. A router can answer for it while it restarts.
        is_final = found.is_misconfigured and not self._has_answered
        return (NodeError if is_final else TurnedAwayError)(f"{self} {found.words}")

    def close(self) -> None:
        with self._lock:
            self.is_closed = True
        self._channel.close()


def _failure(error: grpc.RpcError) -> CallFailure:
    code, details = error.code(), error.details() or ""
    if code in (grpc.StatusCode.UNKNOWN, grpc.StatusCode.INTERNAL) and details.startswith(_BROKEN_STREAM):
        return CallFailure(grpc.StatusCode.UNAVAILABLE, details)
    metadata: Any = error.trailing_metadata() or ()
    return CallFailure(code, details, dict(metadata).get(ERROR_KIND, ""))


class DialledLine(Line):
    """To a node that dials in. With no hub, nobody can."""

    def __init__(self, party: str, hub: "Hub | None") -> None:
        self.party, self.hub = party, hub

    def __str__(self) -> str:
        return f"'{self.party}'"

    def call(self, path: str, request: bytes, timeout_s: float) -> bytes | CallFailure:
        if self.hub is None:
            return CallFailure(grpc.StatusCode.UNAVAILABLE, "it has no address, and no way to dial in")
        results: SimpleQueue[bytes | CallFailure] = SimpleQueue()
        self.hub.send(self.party, path, request, timeout_s, results.put)
        return results.get()

    def silence(self, failure: CallFailure) -> NodeError:
        return _absence(self, failure)

    def close(self) -> None:
        """The connection is the hub's."""


class RelayedLine(Line):
    """To a node that has dialled in to a coordinator in another process, which passes on only harmless calls."""

    def __init__(self, party: str, coordinator: CalledLine) -> None:
        self.party, self._coordinator = party, coordinator
        self.certificate: bytes | None = None
        """The node's, once it has answered."""
        self._has_reached_coordinator = False

    def __str__(self) -> str:
        return f"'{self.party}'"

    def call(self, path: str, request: bytes, timeout_s: float) -> bytes | CallFailure:
        call = coordinator_pb2.Call(method=path, request=request, timeout_milliseconds=round(1000 * timeout_s))
        asking = coordinator_pb2.RelayRequest(party=self.party, call=call).SerializeToString()
        result = self._coordinator.call("/fleetbid.v1.CoordinatorService/Relay", asking, timeout_s + 1)
        self._has_reached_coordinator = isinstance(result, bytes)
        if isinstance(result, CallFailure):
            return result
        reply = coordinator_pb2.RelayResponse.FromString(result)
        self.certificate, answer = reply.certificate.encode() or None, reply.answer
        return CallFailure(code_of(answer.code), answer.details) if answer.code else answer.response

    def silence(self, failure: CallFailure) -> NodeError:
        return _absence(self, failure) if self._has_reached_coordinator else self._coordinator.silence(failure)

    def close(self) -> None:
        self._coordinator.close()


def _absence(line: Line, failure: CallFailure) -> NodeError:
    """The error for a node that the hub has no connection with."""
    kind = TurnedAwayError if failure.code == grpc.StatusCode.UNAUTHENTICATED else UnreachableError
    return kind(f"{line} cannot be reached: {printable(failure.details).rstrip('.')}.")
