"""A node's gRPC server: who may call it, how errors become status codes, and the calls that every node serves."""

import logging
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import NoReturn, cast

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection, reflection_pb2_grpc

import fleetbid_common.wire as wire
from fleetbid_common.errors import (
    ERROR_KIND,
    DamagedStateError,
    DiskError,
    FleetbidError,
    InputError,
    PlannerError,
    Refusal,
)
from fleetbid_common.market import COORDINATOR
from fleetbid_common.node import Node
from fleetbid_common.rpc.address import Address, Identity
from fleetbid_protos import node_pb2, node_pb2_grpc

LARGEST_REQUEST_BYTES = 4 * 2**20
SHORTEST_PING_INTERVAL_MS = 4_000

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


class Gate:
    """Every market call passes here. `confiding` is for a local run, whose user may see the node's own errors."""

    def __init__(self, *, authenticated: bool, confiding: bool) -> None:
        self._authenticated, self._confiding = authenticated, confiding
        self._lock = threading.Lock()

    def admit(self, context: grpc.ServicerContext) -> None:
        if self._authenticated:
            given = cast(Iterable[bytes], context.auth_context().get("x509_common_name", []))
            names = [name.decode(errors="replace") for name in given]
            if names != [COORDINATOR]:
                message = (
                    f"Only the coordinator may make market calls, and this certificate is for '{' '.join(names)}'."
                )
                self._refuse(context, grpc.StatusCode.PERMISSION_DENIED, message)

    @contextmanager
    def call(self, context: grpc.ServicerContext) -> Iterator[None]:
        """One call at a time: a retry can arrive while the first try is still at work."""
        self.admit(context)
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
        context.abort(code, message[:2000])

    def _fail(self, context: grpc.ServicerContext, error: FleetbidError) -> NoReturn:
        message = str(error)
        if self._confiding:
            context.set_trailing_metadata(((ERROR_KIND, type(error).__name__),))
        else:
            log.error("%s", error)
            if isinstance(error, PlannerError):
                message = "Its planner failed. The node's own log says why."
        context.abort(_CODES.get(type(error), grpc.StatusCode.INTERNAL), message[:2000])


class _NodeService(node_pb2_grpc.NodeServiceServicer):
    def __init__(self, node: Node, gate: Gate) -> None:
        self._node, self._gate = node, gate

    def Describe(self, request: node_pb2.DescribeRequest, context: grpc.ServicerContext) -> node_pb2.DescribeResponse:
        self._gate.admit(context)  # It does not queue, so a busy node still shows its status.
        return wire.write_description(self._node.describe())

    def BeginRun(self, request: node_pb2.BeginRunRequest, context: grpc.ServicerContext) -> node_pb2.BeginRunResponse:
        with self._gate.call(context):
            next_slot = self._node.begin_run(wire.read_run(request))
        return node_pb2.BeginRunResponse(run_id=request.run_id, party=self._node.name, next_slot=next_slot)

    def EndRun(self, request: node_pb2.EndRunRequest, context: grpc.ServicerContext) -> node_pb2.EndRunResponse:
        with self._gate.call(context):
            self._node.end_run(request.run_id)
        return node_pb2.EndRunResponse(run_id=request.run_id)


AddService = Callable[[grpc.Server, Gate], str]
"""Adds a node's own service to a server, and returns the service's full name."""


class NodeServer:
    """It serves from the moment it is made. Port 0 takes a free one."""

    def __init__(
        self,
        node: Node,
        add_service: AddService,
        listen: Address,
        identity: Identity | None,
        *,
        confiding: bool = False,
    ) -> None:
        self._server = grpc.server(ThreadPoolExecutor(8), options=_OPTIONS)
        gate = Gate(authenticated=identity is not None, confiding=confiding)
        node_pb2_grpc.add_NodeServiceServicer_to_server(_NodeService(node, gate), self._server)
        services = [node_pb2.DESCRIPTOR.services_by_name["NodeService"].full_name, add_service(self._server, gate)]
        self._health = health.HealthServicer()
        health_pb2_grpc.add_HealthServicer_to_server(self._health, self._server)
        for service in services:
            self._health.set(service, health_pb2.HealthCheckResponse.SERVING)
        _add_reflection(self._server, [*services, health.SERVICE_NAME, reflection.SERVICE_NAME])
        self.port = self._bind(listen, identity)
        self._server.start()

    def _bind(self, listen: Address, identity: Identity | None) -> int:
        try:
            listen.check_free()
            if identity is None:
                return self._server.add_insecure_port(str(listen))
            pair = (identity.key, identity.certificate)
            credentials = grpc.ssl_server_credentials([pair], identity.authority, require_client_auth=True)
            return self._server.add_secure_port(str(listen), credentials)
        except (OSError, RuntimeError) as error:
            cause = getattr(error, "strerror", None) or "the system refused"
            raise InputError(
                f"Cannot listen on {listen}: {cause}. Stop what holds the port, or set `listen` to a free port and an "
                "address of this machine, such as 0.0.0.0."
            ) from None

    def stop(self, grace_s: float) -> None:
        """Refuse new calls, and let those in flight finish."""
        self._health.enter_graceful_shutdown()
        self._server.stop(grace_s).wait()


def _add_reflection(server: grpc.Server, services: list[str]) -> None:
    """An open stream holds a thread, and any party may open some. So they get threads apart from the market's."""
    servicer = reflection.ReflectionServicer(services)
    serve = servicer.ServerReflectionInfo = partial(servicer.ServerReflectionInfo)
    vars(serve)["experimental_thread_pool"] = ThreadPoolExecutor(4)
    reflection_pb2_grpc.add_ServerReflectionServicer_to_server(servicer, server)
