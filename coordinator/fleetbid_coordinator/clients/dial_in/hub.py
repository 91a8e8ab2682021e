"""CoordinatorService: it lets members in, sends them the coordinator's calls, and matches their answers."""

import itertools
import logging
import math
import ssl
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import NamedTuple

from cryptography import x509
from google.protobuf.message import DecodeError
from grpc import StatusCode

from fleetbid_common.errors import quoted
from fleetbid_common.market import COORDINATOR, SO
from fleetbid_common.rpc.address import Address, Identity, cannot_listen
from fleetbid_common.rpc.certificates import common_name, generation_of, load_certificate
from fleetbid_common.rpc.channel import LARGEST_REPLY_BYTES, LARGEST_REQUEST_BYTES
from fleetbid_common.rpc.status import CallFailure, code_of, number_of
from fleetbid_coordinator.clients.dial_in.http2 import Stream
from fleetbid_coordinator.clients.dial_in.listener import Listener
from fleetbid_protos import coordinator_pb2 as pb

CONNECT, RELAY = "/fleetbid.v1.CoordinatorService/Connect", "/fleetbid.v1.CoordinatorService/Relay"
RELAYED = ("/fleetbid.v1.NodeService/Describe", "/grpc.health.v1.Health/Check")
DIAL_AGAIN_S = 3.0
"""A node that is running dials within this time. For so long after the hub opens, a call waits for its node."""

Done = Callable[[bytes | CallFailure], None]
"""Takes a call's reply, on the hub's thread. It must not wait."""
OutgoingCall = tuple[str, str, bytes, float, Done]
"""The arguments of `Hub.send`."""

_NOT_YET = "it has not dialled in. Start the node, and check the coordinator's address in its node.toml"
_REPLACED = "a certificate that has been replaced. Give it the one that `fleetbid admit` or `renew` wrote last"
_EXPELLED = "it is no longer a member"

log = logging.getLogger(__name__)


class _Call(NamedTuple):
    party: str
    number: int
    message: bytes
    deadline: float
    done: Done


class _Seat:
    """A member's place at the hub."""

    def __init__(self, party: str, generation: int) -> None:
        self.party, self.generation = party, generation
        self.stream: Stream | None = None
        self.calls: dict[int, _Call] = {}
        """Those that await an answer, by id. With no stream, they await the node."""
        self.why_absent = CallFailure(StatusCode.UNAVAILABLE, _NOT_YET)

    def fail_calls(self) -> None:
        calls, self.calls = self.calls, {}
        for call in calls.values():
            call.done(self.why_absent)


class Hub:
    """It serves from the moment it is made. `members` are those who may dial in, each with its key's generation.

    Any thread may call `send`, `send_all`, `set_members`, `set_identity` and `close`. The rest is for the listener's.
    """

    def __init__(
        self, listen: Address, identity: Identity | None, members: Mapping[str, int], gather_s: float = DIAL_AGAIN_S
    ) -> None:
        self._identity, self._ids, self._is_closed = identity, itertools.count(1), False
        self._closing = threading.Lock()
        """A call that was handed in after the end would never fail."""
        self._seats: dict[str, _Seat] = {}
        self._seat_of: dict[Stream, _Seat] = {}
        self._awaited: set[_Seat] = set()
        self._refusals_told: set[str] = set()
        self._gathered_at = self._due_at = time.monotonic() + gather_s
        try:
            self._listener = Listener(listen, identity, self)
        except OSError as error:
            raise cannot_listen(listen, error) from error
        self.port = self._listener.port
        self._set_members(members)
        self._listener.start()

    def close(self) -> None:
        """Every call that is open fails."""
        with self._closing:
            self._is_closed = True
        self._listener.soon(partial(self._set_members, {}, is_stopping=True))
        self._listener.close()

    def set_members(self, members: Mapping[str, int]) -> None:
        """Whoever is no longer among them, or is connected with an earlier generation, is cut off at once."""
        self._listener.soon(partial(self._set_members, dict(members)))

    def set_identity(self, identity: Identity) -> None:
        """The nodes dial again, and so learn of the new certificate."""
        self._listener.soon(partial(self._set_identity, identity))

    def send(self, party: str, path: str, request: bytes, timeout_s: float, done: Done) -> None:
        """Start a call. `done` is called once, at the latest after `timeout_s`."""
        self.send_all([(party, path, request, timeout_s, done)])

    def send_all(self, outgoing: Iterable[OutgoingCall]) -> None:
        """Start many calls, for one waking of the hub's thread."""
        calls, now = [], time.monotonic()
        for party, path, request, timeout_s, done in outgoing:
            number = next(self._ids)
            message = _written(number, path, request, timeout_s)
            if len(message) > LARGEST_REQUEST_BYTES:
                too_large = f"The call is larger than max: {len(message):,} bytes."
                done(CallFailure(StatusCode.RESOURCE_EXHAUSTED, too_large))
            else:
                calls.append(_Call(party, number, message, now + timeout_s, done))
        with self._closing:
            if not self._is_closed:
                self._listener.soon(partial(self._send, calls))
                return
        for call in calls:
            call.done(CallFailure(StatusCode.UNAVAILABLE, "the coordinator is stopping"))

    def certificate_of(self, party: str) -> bytes | None:
        """In PEM: the one with which the node is connected."""
        seat = self._seats.get(party)
        stream = seat.stream if seat else None
        certificate = stream.connection.certificate if stream else None
        return ssl.DER_cert_to_PEM_cert(certificate).encode() if certificate else None

    def _send(self, calls: list[_Call]) -> None:
        for call in calls:
            seat = self._seats.get(call.party)
            if seat is None:
                call.done(CallFailure(StatusCode.UNAVAILABLE, _EXPELLED))
                continue
            seat.calls[call.number] = call
            self._due_at = min(self._due_at, call.deadline)
            if seat.stream:
                self._awaited.add(seat)
                seat.stream.send(call.message)
            elif time.monotonic() >= self._gathered_at:
                seat.fail_calls()

    def answers_awaited(self) -> int:
        """How many connected nodes owe an answer."""
        return len(self._awaited)

    def keep_time(self, now: float) -> float:
        """Fail the calls that are overdue."""
        if now < self._due_at:
            return self._due_at
        self._due_at = self._gathered_at if now < self._gathered_at else math.inf
        for seat in self._seats.values():
            if seat.stream is None and now >= self._gathered_at:
                seat.fail_calls()
            for number in [number for number, call in seat.calls.items() if call.deadline <= now]:
                failure = CallFailure(StatusCode.DEADLINE_EXCEEDED, "Deadline Exceeded")
                seat.calls.pop(number).done(failure if seat.stream else seat.why_absent)
            self._due_at = min([self._due_at, *(call.deadline for call in seat.calls.values())])
        return self._due_at

    def _set_members(self, members: Mapping[str, int], *, is_stopping: bool = False) -> None:
        for party in self._seats.keys() - members.keys():
            seat = self._seats.pop(party)
            if is_stopping:
                self._unseat(
                    seat, StatusCode.UNAVAILABLE, "The coordinator is stopping.", "the coordinator is stopping"
                )
            else:
                self._unseat(seat, StatusCode.NOT_FOUND, _no_member(party), _EXPELLED)
        for party, generation in members.items():
            seat = self._seats.setdefault(party, _Seat(party, generation))
            seat.generation = generation
            if seat.stream and _holder(seat.stream, party)[1] < generation:
                self._unseat(seat, StatusCode.PERMISSION_DENIED, f"'{party}' has {_REPLACED}.", f"it has {_REPLACED}")
        self._listener.most_strangers = len(members) + 128  # All members can be shaking hands at once.

    def _set_identity(self, identity: Identity) -> None:
        self._identity = identity
        self._listener.show(identity)
        self._gathered_at = time.monotonic() + DIAL_AGAIN_S
        self._due_at = min(self._due_at, self._gathered_at)
        self._listener.hang_up("the coordinator has taken a new certificate")

    def _unseat(self, seat: _Seat, code: StatusCode, told: str, cause: str) -> None:
        if seat.stream:
            seat.stream.finish(code, told)
            del self._seat_of[seat.stream]
            self._awaited.discard(seat)
        seat.stream, seat.why_absent = None, CallFailure(StatusCode.UNAVAILABLE, cause)
        seat.fail_calls()

    def serves(self, path: str) -> bool:
        """Whether a call of this path is let through to `received`."""
        return path in (CONNECT, RELAY)

    def ended(self, stream: Stream, cause: str) -> None:
        """A client has gone."""
        if stream in self._seat_of:
            self._unseat(self._seat_of[stream], StatusCode.OK, "", cause)

    def received(self, stream: Stream, message: bytes) -> None:
        """A client has sent a message."""
        seat = self._seat_of.get(stream)
        try:
            if seat:
                self._take_answer(seat, pb.ConnectRequest.FromString(message).answer)
            elif stream.path == CONNECT:
                self._let_in(stream, pb.ConnectRequest.FromString(message))
            elif not stream.is_unary:
                self._relay(stream, pb.RelayRequest.FromString(message))
        except DecodeError:
            stream.finish(StatusCode.INVALID_ARGUMENT, "A message cannot be read.")
            self.ended(stream, "it sent a message that cannot be read")
        except CallFailure as refusal:
            stream.finish(refusal.code, refusal.details)
            if refusal.details not in self._refusals_told and len(self._refusals_told) < 1000:
                self._refusals_told.add(refusal.details)  # Its node goes on trying.
                log.warning("Turned away a caller: %s", refusal.details)

    def _take_answer(self, seat: _Seat, answer: pb.Answer) -> None:
        self._awaited.discard(seat)
        call = seat.calls.pop(answer.id, None)
        if call is None:  # It is late, or a message of another kind.
            return
        if answer.code:
            call.done(CallFailure(code_of(answer.code), answer.details, answer.error_kind))
        else:
            call.done(answer.response)

    def _let_in(self, stream: Stream, request: pb.ConnectRequest) -> None:
        seat = self._seat_for(stream, request)
        if seat.stream:
            told = f"'{seat.party}' has dialled in again. If that was not this node, stop one of the two."
            self._unseat(seat, StatusCode.ABORTED, told, "it has dialled in again")
        seat.stream, self._seat_of[stream] = stream, seat
        stream.is_kept = True
        stream.largest_message_bytes = LARGEST_REPLY_BYTES if seat.party == SO else LARGEST_REQUEST_BYTES
        welcome = pb.Welcome(certificate=self._identity.certificate.decode(errors="replace") if self._identity else "")
        stream.send(pb.ConnectResponse(welcome=welcome).SerializeToString())
        for call in seat.calls.values():
            stream.send(call.message)
        log.debug("'%s' has dialled in.", seat.party)

    def _seat_for(self, stream: Stream, request: pb.ConnectRequest) -> _Seat:
        if not request.HasField("hello"):
            raise CallFailure(StatusCode.INVALID_ARGUMENT, "The first message must be a Hello.")
        party = request.hello.party
        holder, generation = _holder(stream, party)
        if holder != party:
            raise CallFailure(StatusCode.PERMISSION_DENIED, f"The certificate is for '{holder}', not {quoted(party)}.")
        seat = self._seats.get(party)
        if seat is None:
            raise CallFailure(StatusCode.NOT_FOUND, _no_member(party))
        if generation < seat.generation:
            seat.why_absent = CallFailure(StatusCode.UNAUTHENTICATED, f"it has {_REPLACED}")
            raise CallFailure(StatusCode.PERMISSION_DENIED, f"'{party}' has {_REPLACED}.")
        return seat

    def _relay(self, stream: Stream, request: pb.RelayRequest) -> None:
        holder, generation = _holder(stream, COORDINATOR)
        own = generation_of(load_certificate(self._identity.certificate)) if self._identity else 0
        if holder != COORDINATOR or generation < own:
            raise CallFailure(StatusCode.PERMISSION_DENIED, "Only the coordinator's own certificate may ask this.")
        if request.call.method not in RELAYED:
            raise CallFailure(StatusCode.INVALID_ARGUMENT, f"Only these are passed on: {', '.join(RELAYED)}.")
        if request.party not in self._seats:
            raise CallFailure(StatusCode.NOT_FOUND, _no_member(request.party))

        def pass_back(result: bytes | CallFailure) -> None:
            certificate = (self.certificate_of(request.party) or b"").decode()
            stream.send(pb.RelayResponse(answer=_as_answer(result), certificate=certificate).SerializeToString())
            stream.finish(StatusCode.OK)

        stream.is_kept = stream.is_unary = True
        call = request.call
        self.send(request.party, call.method, call.request, min(call.timeout_milliseconds / 1000, 86_400), pass_back)


def _written(number: int, path: str, request: bytes, timeout_s: float) -> bytes:
    message = pb.ConnectResponse()
    call = message.call  # Filled in place, which takes half the time of a copy.
    call.id, call.method, call.request = number, path, request
    call.timeout_milliseconds = math.ceil(1000 * timeout_s)
    return message.SerializeToString()


def _holder(stream: Stream, claimed: str) -> tuple[str, float]:
    """The name and the generation in a client's certificate. In plaintext it is taken at its word."""
    if stream.connection.certificate is None:
        return claimed, math.inf
    certificate = x509.load_der_x509_certificate(stream.connection.certificate)
    return common_name(certificate), generation_of(certificate)


def _no_member(party: str) -> str:
    return f"{quoted(party, 64)} is no member that dials in. It may be expelled, or have an address at the coordinator."


def _as_answer(result: bytes | CallFailure) -> pb.Answer:
    if isinstance(result, CallFailure):
        return pb.Answer(code=number_of(result.code), details=result.details[:2000])
    return pb.Answer(response=result)
