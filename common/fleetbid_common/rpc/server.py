"""A node's gRPC server: who may call it, how errors become status codes, and the calls that every node serves."""

import logging
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, NoReturn, Protocol, cast

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection, reflection_pb2_grpc

import fleetbid_common.wire as wire
from fleetbid_common.errors import (
    ERROR_KIND,
    DamagedStateError,
    DiskError,
    FleetbidError,
    PlannerError,
    Refusal,
)
from fleetbid_common.live_node import LiveNode
from fleetbid_common.market import Description, Run
from fleetbid_common.rpc.address import Address, Identity, cannot_listen
from fleetbid_common.rpc.callers import MOST_GUEST_CALLS, Callers, KnownCoordinator
from fleetbid_common.rpc.channel import LARGEST_REQUEST_BYTES
from fleetbid_common.rpc.status import cut_to_fit
from fleetbid_protos import node_pb2, node_pb2_grpc

SHORTEST_PING_INTERVAL_MS = 4_000
MARKET_THREADS = 8

_OPTIONS = [
    ("grpc.so_reuseport", 0),  # By default a second server would share a taken port, and get half the calls.
    ("grpc.max_receive_message_length", LARGEST_REQUEST_BYTES),
    ("grpc.keepalive_permit_without_calls", 1),
    ("grpc.http2.min_ping_interval_without_data_ms", SHORTEST_PING_INTERVAL_MS),
    ("grpc.keepalive_time_ms", 60_000),  # Frees the connections of a coordinator that vanished.
]
_CODES: dict[type[FleetbidError], grpc.StatusCode] = {
    DiskError: grpc.StatusCode.RESOURCE_EXHAUSTED,
    DamagedStateError: grpc.StatusCode.DATA_LOSS,
}

log = logging.getLogger(__name__)


class ServedNode(Protocol):
    """What the calls that every node serves need of it."""

    name: str

    def describe(self) -> Description: ...

    def begin_run(self, run: Run) -> int: ...

    def end_run(self, run_id: str) -> None: ...


class Gate:
    """Every market call passes here. `confiding` is for a local run, whose user may see the node's own errors."""

    def __init__(self, *, confiding: bool) -> None:
        self._confiding = confiding
        self._lock = threading.Lock()

    @contextmanager
    def call(self, context: grpc.ServicerContext) -> Iterator[None]:
        """One call at a time: a retry can arrive while the first try is still at work."""
        while not self._lock.acquire(timeout=0.2):
            if not context.is_active():  # Its caller gave up. Such calls would pile up until they held every thread.
                context.abort(grpc.StatusCode.CANCELLED, "The node was busy with an earlier call.")
        try:
            yield
        except Refusal as refusal:
            self._refuse(context, grpc.StatusCode[refusal.code], str(refusal))
        except FleetbidError as error:
            self._fail(context, error)
        except Exception as error:
            log.exception("A call failed.")
            context.abort(grpc.StatusCode.INTERNAL, f"The node failed ({type(error).__name__}). Its log says why.")
        finally:
            self._lock.release()

    def _refuse(self, context: grpc.ServicerContext, code: grpc.StatusCode, message: str) -> NoReturn:
        if not self._confiding:
            log.warning("Refused a call from %s: %s", context.peer(), message)
        context.abort(code, cut_to_fit(message))

    def _fail(self, context: grpc.ServicerContext, error: FleetbidError) -> NoReturn:
        message = str(error)
        if self._confiding:
            context.set_trailing_metadata(((ERROR_KIND, type(error).__name__),))
        else:
            log.error("%s", error)
            if isinstance(error, PlannerError):
                message = "Its planner failed. The node's own log says why."
        context.abort(_CODES.get(type(error), grpc.StatusCode.INTERNAL), cut_to_fit(message))


class _NodeService(node_pb2_grpc.NodeServiceServicer):
    def __init__(self, node: ServedNode, gate: Gate) -> None:
        self._node, self._gate = node, gate

    def Describe(self, request: node_pb2.DescribeRequest, context: grpc.ServicerContext) -> node_pb2.DescribeResponse:
        return wire.write_description(self._node.describe())  # It does not queue, so a busy node shows its status.

    def BeginRun(self, request: node_pb2.BeginRunRequest, context: grpc.ServicerContext) -> node_pb2.BeginRunResponse:
        with self._gate.call(context):
            next_slot = self._node.begin_run(wire.read_run(request))
        return node_pb2.BeginRunResponse(run_id=request.run_id, party=self._node.name, next_slot=next_slot)

    def EndRun(self, request: node_pb2.EndRunRequest, context: grpc.ServicerContext) -> node_pb2.EndRunResponse:
        with self._gate.call(context):
            self._node.end_run(request.run_id)
        return node_pb2.EndRunResponse(run_id=request.run_id)

    def OpenSlot(self, request: node_pb2.OpenSlotRequest, context: grpc.ServicerContext) -> node_pb2.OpenSlotResponse:
        with self._gate.call(context):
            opening = wire.read_opening(request)
            if not isinstance(self._node, LiveNode):
                message = f"'{self._node.name}' is not live. Give every party the same [market] table."
                raise Refusal("FAILED_PRECONDITION", message)
            opened = self._node.open_slot(opening)
        return wire.write_opened(opening.slot, opened)


AddService = Callable[[grpc.Server, Gate], str]
"""Adds a node's own service to a server, and returns the service's full name."""


class Services:
    """All that a node serves, by gRPC's path of each call, however the calls reach it."""

    def __init__(self, node: ServedNode, add_service: AddService, *, confiding: bool) -> None:
        self.handlers: dict[str, grpc.RpcMethodHandler[Any, Any]] = {}
        self.health = health.HealthServicer()
        gate, registry = Gate(confiding=confiding), cast(grpc.Server, self)
        node_pb2_grpc.add_NodeServiceServicer_to_server(_NodeService(node, gate), registry)
        names = [node_pb2.DESCRIPTOR.services_by_name["NodeService"].full_name, add_service(registry, gate)]
        for name in names:
            self.health.set(name, health_pb2.HealthCheckResponse.SERVING)
        health_pb2_grpc.add_HealthServicer_to_server(self.health, registry)
        listed = reflection.ReflectionServicer([*names, health.SERVICE_NAME, reflection.SERVICE_NAME])
        reflection_pb2_grpc.add_ServerReflectionServicer_to_server(listed, registry)

    def add_registered_method_handlers(self, service: str, handlers: dict[str, Any]) -> None:
        """Generated code calls this, as it would a server's."""
        self.handlers.update({f"/{service}/{name}": handler for name, handler in handlers.items()})

    def add_generic_rpc_handlers(self, _: Iterable[object]) -> None:
        """Generated code gives the same handlers here a second time."""


class NodeServer:
    """It serves from the moment it is made. Port 0 takes a free one.

    `renewed` gives the node's identity as it is now, for each new connection.
    """

    def __init__(
        self,
        node: ServedNode,
        add_service: AddService,
        listen: Address,
        identity: Identity | None,
        *,
        confiding: bool = False,
        coordinator: KnownCoordinator | None = None,
        renewed: Callable[[], Identity | None] = lambda: None,
    ) -> None:
        self._services = Services(node, add_service, confiding=confiding)
        known = (coordinator or KnownCoordinator(identity.authority)) if identity else None
        callers = Callers(self._services.handlers, known, quiet=confiding)
        self._server = grpc.server(ThreadPoolExecutor(MARKET_THREADS + MOST_GUEST_CALLS), [callers], options=_OPTIONS)
        self.port = self._bind(listen, _credentials(identity, renewed) if identity else None)
        self._server.start()

    def _bind(self, listen: Address, credentials: grpc.ServerCredentials | None) -> int:
        try:
            listen.check_free()
            if credentials is None:
                return self._server.add_insecure_port(str(listen))
            return self._server.add_secure_port(str(listen), credentials)
        except (OSError, RuntimeError) as error:
            raise cannot_listen(listen, error) from None

    def stop(self, grace_s: float) -> None:
        """Refuse new calls, and let those in flight finish."""
        self._services.health.enter_graceful_shutdown()
        self._server.stop(grace_s).wait()


def _credentials(first: Identity, renewed: Callable[[], Identity | None]) -> grpc.ServerCredentials:
    def configuration(identity: Identity) -> grpc.ServerCertificateConfiguration:
        return grpc.ssl_server_certificate_configuration([(identity.key, identity.certificate)], identity.authority)

    return grpc.dynamic_ssl_server_credentials(
        configuration(first), lambda: configuration(renewed() or first), require_client_authentication=True
    )
