"""A node that opens no port: it dials in to the coordinator, and serves the calls that come back."""

import logging
import random
import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from queue import SimpleQueue
from typing import NoReturn

import grpc
from google.protobuf.message import DecodeError

from fleetbid_common.errors import ERROR_KIND
from fleetbid_common.market import COORDINATOR
from fleetbid_common.rpc.address import Address, Identity
from fleetbid_common.rpc.callers import KnownCoordinator
from fleetbid_common.rpc.channel import open_channel
from fleetbid_common.rpc.server import MARKET_THREADS, AddService, ServedNode, Services
from fleetbid_common.rpc.status import CallFailure, cut_to_fit, number_of, printable
from fleetbid_protos import coordinator_pb2 as pb
from fleetbid_protos.coordinator_pb2_grpc import CoordinatorServiceStub

_FIRST_PAUSE_S, _LONGEST_PAUSE_S, _PAUSE_IF_REFUSED_S = 0.05, 1.0, 5.0
_DIAGNOSIS_EVERY_S = 15.0
_REFUSALS = (grpc.StatusCode.PERMISSION_DENIED, grpc.StatusCode.NOT_FOUND, grpc.StatusCode.ABORTED)
_OPTIONS = [("grpc.http2.bdp_probe", 0)]
"""gRPC would follow most messages with a ping, to measure the bandwidth."""
_NO_PINGS = [("grpc.keepalive_time_ms", 2**31 - 1)]
"""A local run's node ends with its launcher, and so waits for one that is busy, or stopped in a debugger."""

log = logging.getLogger(__name__)


class _Stream:
    """One call of Connect, from the node's side."""

    def __init__(self, party: str) -> None:
        self.outgoing: SimpleQueue[pb.ConnectRequest | None] = SimpleQueue()
        self.outgoing.put(pb.ConnectRequest(hello=pb.Hello(party=party)))
        self.is_open, self.was_welcomed = True, False

    def end(self) -> None:
        self.is_open = False
        self.outgoing.put(None)


class _Context:
    """As much of grpc.ServicerContext as our services use."""

    def __init__(self, stream: _Stream, timeout_ms: int) -> None:
        self._stream, self._deadline = stream, time.monotonic() + timeout_ms / 1000
        self._error_kind = ""

    def is_active(self) -> bool:
        return self._stream.is_open and time.monotonic() < self._deadline

    def peer(self) -> str:
        return "the coordinator"

    def set_trailing_metadata(self, metadata: Iterable[tuple[str, str]]) -> None:
        self._error_kind = dict(metadata).get(ERROR_KIND, "")

    def abort(self, code: grpc.StatusCode, details: str) -> NoReturn:
        raise CallFailure(code, details, self._error_kind)

    def set_code(self, code: grpc.StatusCode) -> NoReturn:
        self.abort(code, code.name)


class Dialler:
    """It dials from the moment it is made, and again whenever the connection is lost. It is NodeServer's twin."""

    def __init__(
        self,
        node: ServedNode,
        add_service: AddService,
        address: Address,
        identity: Identity | None,
        *,
        confiding: bool = False,
        coordinator: KnownCoordinator | None = None,
        renewed: Callable[[], Identity | None] = lambda: None,
        use_proxy: bool = False,
    ) -> None:
        self._party, self._address, self._use_proxy, self._confiding = node.name, address, use_proxy, confiding
        self._identity: Callable[[], Identity | None] = lambda: renewed() or identity
        self._known = (coordinator or KnownCoordinator(identity.authority)) if identity else None
        self._services = Services(node, add_service, confiding=confiding)
        self._pool = ThreadPoolExecutor(MARKET_THREADS, "call")
        self._stopped, self.was_connected = threading.Event(), threading.Event()
        self._stream = _Stream(self._party)
        self._channel: grpc.Channel | None = None
        self._generation = 0
        """The least that the coordinator at the other end is known to have."""
        self._told, self._diagnosed_at = "", -_DIAGNOSIS_EVERY_S
        self._thread = threading.Thread(target=self._keep_dialling, name="dial", daemon=True)
        self._thread.start()

    def check_coordinator(self) -> None:
        """Hang up if the coordinator's key has been found replaced since it was dialled. Call it every second or so."""
        if self._known and self._channel and self._known.generation > self._generation:
            self._channel.close()

    def stop(self, grace_s: float) -> None:
        """Refuse new calls, and let those in flight finish."""
        self._stopped.set()

        def finish() -> None:
            self._pool.shutdown()
            self._stream.end()
            self._thread.join(1.0)  # For the last answer to go out.

        finishing = threading.Thread(target=finish, daemon=True)
        finishing.start()
        finishing.join(grace_s)
        if self._channel:
            self._channel.close()

    def _keep_dialling(self) -> None:
        pause_s = _FIRST_PAUSE_S
        while not self._stopped.is_set():
            self._stream = stream = _Stream(self._party)
            code, details = self._dial(stream)
            pause_s = _FIRST_PAUSE_S if stream.was_welcomed else min(2 * pause_s, _LONGEST_PAUSE_S)
            if not (self._stopped.is_set() or self._confiding):
                self._explain(code, printable(details), stream.was_welcomed)
            # At random, so that a market's nodes do not all come back in the same instant.
            self._stopped.wait((_PAUSE_IF_REFUSED_S if code in _REFUSALS else pause_s) * random.uniform(0.7, 1.0))

    def _dial(self, stream: _Stream) -> tuple[grpc.StatusCode, str]:
        """Serve one connection to its end, and return why it ended."""
        self._generation = self._known.generation if self._known else 0
        self._channel = channel = open_channel(
            COORDINATOR,
            self._address,
            self._identity(),
            use_proxy=self._use_proxy,
            generation=self._generation,
            options=_OPTIONS + _NO_PINGS if self._confiding else _OPTIONS,
        )
        try:
            for message in CoordinatorServiceStub(channel).Connect(iter(stream.outgoing.get, None)):
                if message.HasField("call"):
                    self._take(stream, message.call)
                elif message.HasField("welcome"):
                    self._be_welcomed(stream, message.welcome)
        except grpc.RpcError as error:
            return error.code(), error.details() or ""
        except ValueError:  # Another thread has closed the channel.
            pass
        finally:
            stream.end()
            channel.close()
        return grpc.StatusCode.UNAVAILABLE, "it closed the connection"

    def _be_welcomed(self, stream: _Stream, welcome: pb.Welcome) -> None:
        if self._known:
            certificate = welcome.certificate.encode()
            self._generation = max(self._generation, self._known.generation_in(certificate))
            self._known.learn(certificate)
        stream.was_welcomed, self._told, self._diagnosed_at = True, "", -_DIAGNOSIS_EVERY_S
        self.was_connected.set()
        log.info("Connected to the coordinator at %s.", self._address)

    def _take(self, stream: _Stream, call: pb.Call) -> None:
        context = _Context(stream, call.timeout_milliseconds)
        with suppress(RuntimeError):  # The node is stopping. The call fails as the stream ends.
            self._pool.submit(lambda: stream.outgoing.put(pb.ConnectRequest(answer=self._answer(call, context))))

    def _answer(self, call: pb.Call, context: _Context) -> pb.Answer:
        try:
            return pb.Answer(id=call.id, response=self._serve(call, context))
        except CallFailure as error:
            failure = error
        except DecodeError:
            failure = CallFailure(grpc.StatusCode.INTERNAL, "The request cannot be read.")
        except Exception as error:
            log.exception("A call failed.")
            failure = CallFailure(grpc.StatusCode.INTERNAL, f"The node failed ({type(error).__name__}).")
        details = cut_to_fit(failure.details)
        return pb.Answer(id=call.id, code=number_of(failure.code), details=details, error_kind=failure.error_kind)

    def _serve(self, call: pb.Call, context: _Context) -> bytes:
        handler = self._services.handlers.get(call.method)
        if handler is None or handler.unary_unary is None:
            context.abort(grpc.StatusCode.UNIMPLEMENTED, "The node does not serve this call.")
        if not context.is_active():
            context.abort(grpc.StatusCode.CANCELLED, "The node was busy with earlier calls.")
        assert handler.request_deserializer
        assert handler.response_serializer
        request = handler.request_deserializer(call.request)
        return handler.response_serializer(handler.unary_unary(request, context))  # type: ignore[arg-type]

    def _explain(self, code: grpc.StatusCode, details: str, was_connected: bool) -> None:
        """Say why there is no connection, whenever the cause is a new one."""
        from fleetbid_common.rpc.diagnosis import diagnose

        if code in _REFUSALS:
            level, words = logging.WARNING, f"turns this node away: {details}"
        elif was_connected:
            level, words = logging.INFO, "is no longer connected. Dialling again."
        elif time.monotonic() < self._diagnosed_at + _DIAGNOSIS_EVERY_S:
            return
        else:
            self._diagnosed_at = time.monotonic()
            found = diagnose(COORDINATOR, self._address, self._identity(), details, self._use_proxy, self._generation)
            level, words = logging.WARNING if found.is_refusal else logging.INFO, f"{found.words} Dialling again."
        if words != self._told:
            self._told = words
            log.log(level, "The coordinator at %s %s", self._address, words)
