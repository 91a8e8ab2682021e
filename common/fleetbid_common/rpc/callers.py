"""Who may call a node, and how much of it they may hold."""

import logging
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, cast

import grpc

from fleetbid_common.errors import DiskError
from fleetbid_common.market import COORDINATOR
from fleetbid_common.output import replacing
from fleetbid_common.rpc.certificates import common_name, generation_of, is_issued_by, load_certificate

KNOWN_COORDINATOR_FILE = "coordinator.crt"
MOST_GUEST_CALLS = 64
"""Of health checks and reflection, which any party may ask for, that are open at once."""
MOST_CALLS_A_GUEST = 24

Handler = grpc.RpcMethodHandler

log = logging.getLogger(__name__)


class KnownCoordinator:
    """The newest generation of the coordinator's key that a node knows of. All earlier ones are revoked.

    The proof is the coordinator's certificate, which is kept in the folder `state`. One that is put there counts too.
    """

    def __init__(self, authority: bytes, state: Path | None = None) -> None:
        self._authority, self._file = authority, state and state / KNOWN_COORDINATOR_FILE
        self._generation, self._lock = 0, threading.Lock()

    @property
    def generation(self) -> int:
        """As of now, since the file is read each time."""
        with self._lock, suppress(OSError):
            if self._file:
                self._generation = max(self._generation, self.generation_in(self._file.read_bytes()))
        return self._generation

    def generation_in(self, certificate: bytes) -> int:
        """0 unless the market's authority has signed it for the coordinator."""
        return _proven_generation(certificate, self._authority)

    def learn(self, certificate: bytes) -> None:
        """Take note of a certificate that is said to be the coordinator's."""
        generation = self.generation_in(certificate)
        with self._lock:
            if generation <= self._generation:
                return
            self._generation = generation
            log.info("The coordinator's key was replaced. Its earlier ones are refused from now on.")
            try:
                if self._file:
                    with replacing(self._file) as stream:
                        stream.write(certificate.decode(errors="replace"))
            except DiskError as error:
                log.warning("%s Until then, a restart forgets that the coordinator's key was replaced.", error)


@lru_cache(8)
def _proven_generation(pem: bytes, authority: bytes) -> int:
    try:
        certificate = load_certificate(pem)
    except ValueError:
        return 0
    is_genuine = is_issued_by(certificate, authority) and common_name(certificate) == COORDINATOR
    return generation_of(certificate) if is_genuine else 0  # That it has expired does not bring its forerunners back.


@lru_cache(64)
def _holder(pem: bytes) -> tuple[str, int]:
    certificate = load_certificate(pem)
    return common_name(certificate), generation_of(certificate)


class Callers(grpc.GenericRpcHandler):
    """Serves `handlers` to those who may call them. With no `coordinator` the calls are in plaintext, and anyone may.

    gRPC gives a unary call a thread, and there waits for its request before our code can look at the caller. So every
    call is served as one with a stream of requests, which is the same on the wire, and the caller is checked first.
    """

    def __init__(
        self, handlers: Mapping[str, "Handler[Any, Any]"], coordinator: KnownCoordinator | None, *, quiet: bool
    ) -> None:
        self._coordinator, self._quiet = coordinator, quiet
        self._guests: Counter[str] = Counter()
        self._lock = threading.Lock()
        self._handlers = {path: self._checked(path, handler) for path, handler in handlers.items()}

    def service(self, handler_call_details: grpc.HandlerCallDetails) -> "Handler[Any, Any] | None":
        """gRPC asks this for every call."""
        return self._handlers.get(handler_call_details.method)

    def _checked(self, path: str, handler: "Handler[Any, Any]") -> "Handler[Any, Any]":
        codecs = handler.request_deserializer, handler.response_serializer
        if handler.response_streaming:
            return grpc.stream_stream_rpc_method_handler(partial(self._serve_stream, handler), *codecs)
        is_standard = path.startswith("/grpc.")
        return grpc.stream_unary_rpc_method_handler(partial(self._serve, handler.unary_unary, is_standard), *codecs)

    def _serve(self, serve: Any, is_standard: bool, requests: Iterator[Any], context: grpc.ServicerContext) -> Any:
        caller, objection = self._identify(context)
        if objection and not is_standard:
            if not self._quiet:
                log.warning("Refused a call from %s: %s", context.peer(), objection)
            context.abort(grpc.StatusCode.PERMISSION_DENIED, objection)
        with self._as_guest(caller, context) if objection else nullcontext():
            return serve(_only(requests, context), context)

    def _serve_stream(self, handler: Any, requests: Iterator[Any], context: grpc.ServicerContext) -> Iterator[Any]:
        serve: Callable[..., Iterator[Any]] = handler.stream_stream or handler.unary_stream
        with self._as_guest(self._identify(context)[0], context):
            yield from serve(requests if handler.request_streaming else _only(requests, context), context)

    def _identify(self, context: grpc.ServicerContext) -> tuple[str, str | None]:
        """The caller's name, and why it may make no market call, if it may not."""
        if self._coordinator is None:
            return context.peer(), None
        [pem] = cast(list[bytes], context.auth_context()["x509_pem_cert"])
        name, generation = _holder(pem)
        if name != COORDINATOR:
            return name, f"Only the coordinator may make market calls, and this certificate is for '{name}'."
        if generation < self._coordinator.generation:
            return name, "This certificate of the coordinator's has been replaced."
        self._coordinator.learn(pem)
        return name, None

    @contextmanager
    def _as_guest(self, caller: str, context: grpc.ServicerContext) -> Iterator[None]:
        with self._lock:
            if self._guests[caller] >= MOST_CALLS_A_GUEST or self._guests.total() >= MOST_GUEST_CALLS:
                context.abort(grpc.StatusCode.RESOURCE_EXHAUSTED, "Too many calls are open. End some of yours.")
            self._guests[caller] += 1
        try:
            yield
        finally:
            with self._lock:
                self._guests -= Counter([caller])


def _only(requests: Iterator[Any], context: grpc.ServicerContext) -> Any:
    request = next(requests, None)
    if request is None:
        context.abort(grpc.StatusCode.UNIMPLEMENTED, "The call needs a request.")
    return request
