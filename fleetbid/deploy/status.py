"""Asking every node of a market how it is. The coordinator's state is not opened, so a run can be under way."""

import socket
import ssl
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Literal

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc

from fleetbid.deploy.contacts import Contacts, read_contacts
from fleetbid.deploy.tls import TlsFiles, expiry_warnings
from fleetbid_common.clock import Clock
from fleetbid_common.errors import NodeError, UnreachableError
from fleetbid_common.market import SO, Description
from fleetbid_common.rpc.address import Address
from fleetbid_common.rpc.certificates import expiry
from fleetbid_common.rpc.channel import open_channel
from fleetbid_common.version import PROTOCOL_VERSION

MOST_AT_ONCE = 256


@dataclass(frozen=True)
class NodeStatus:
    party: str
    address: str
    health: Literal["serving", "down", "refusing", "mismatched"]
    problem: str | None = None
    version: str | None = None
    protocol_version: int | None = None
    run: str | None = None
    committed_slots: int | None = None
    slots: int | None = None
    latency_ms: float | None = None
    certificate_expires: str | None = None


def market_status(file: Path, timeout_s: float, *, insecure: bool) -> tuple[list[NodeStatus], list[str]]:
    """Each node's status, the SO's first, and warnings."""
    contacts = read_contacts(file, insecure=insecure)
    with ThreadPoolExecutor(min(len(contacts.addresses), MOST_AT_ONCE)) as pool:
        nodes = list(pool.map(lambda party: _ask(contacts, party, timeout_s), contacts.addresses))
    warnings = list(contacts.credentials.warnings)
    for node in nodes:
        if node.certificate_expires:
            warnings += expiry_warnings(node.party, datetime.fromisoformat(node.certificate_expires))
    return nodes, warnings


def _ask(contacts: Contacts, party: str, timeout_s: float) -> NodeStatus:
    address, tls = contacts.addresses[party], contacts.credentials.files
    remote = contacts.operator(timeout_s) if party == SO else contacts.aggregator(party, timeout_s)
    try:
        with closing(remote):
            node = remote.describe()
        latency_ms = _check_health(contacts, party, timeout_s)
    except NodeError as error:
        return NodeStatus(
            party, str(address), "down" if isinstance(error, UnreachableError) else "refusing", str(error)
        )
    status = NodeStatus(
        party,
        str(address),
        "serving",
        version=_printable(node.software_version),
        protocol_version=node.protocol_version,
        run=_printable(node.run_id) or None,
        committed_slots=node.next_slot,
        slots=node.clock.slots,
        latency_ms=latency_ms,
        certificate_expires=_certificate_expiry(address, tls, timeout_s) if tls else None,
    )
    if mismatch := _mismatch(node, party, contacts.market.clock):
        return replace(status, health="mismatched", problem=f"'{party}' at {address} {mismatch}")
    return status


def _printable(text: str) -> str:
    """Another company's text goes to this user's terminal."""
    return "".join(filter(str.isprintable, text[:80]))


def _mismatch(node: Description, party: str, clock: Clock) -> str | None:
    if node.party != party:
        return f"answers as '{_printable(node.party)}'. Check the addresses in the coordinator's node.toml."
    if node.protocol_version != PROTOCOL_VERSION:
        return f"speaks protocol version {node.protocol_version}, not {PROTOCOL_VERSION}. Upgrade the older side."
    if replace(node.clock, timezone=clock.timezone) != clock:
        return "has another start, slot length or number of slots. Give both the same [market] table."
    return None


def _check_health(contacts: Contacts, party: str, timeout_s: float) -> float:
    """The milliseconds of the quickest of a few health checks. The first also has to connect."""
    address, times_s = contacts.addresses[party], []
    with open_channel(party, address, contacts.credentials.identity, use_proxy=contacts.settings.use_proxy) as channel:
        for _ in range(4):
            began = time.perf_counter()
            try:
                reply = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest(), timeout=timeout_s)
                serving = reply.status == health_pb2.HealthCheckResponse.SERVING
            except grpc.RpcError as error:
                serving = error.code() == grpc.StatusCode.UNIMPLEMENTED  # The contract leaves health checks optional.
            if not serving:
                raise UnreachableError(f"'{party}' at {address} fails its health check. It may be stopping.")
            times_s.append(time.perf_counter() - began)
    return 1000 * min(times_s)


def _certificate_expiry(address: Address, tls: TlsFiles, timeout_s: float) -> str | None:
    """gRPC does not show a client the server's certificate, so this takes a handshake of its own."""
    try:
        context = ssl.create_default_context(cafile=tls.authority)
        context.check_hostname = False  # The call before has checked the name.
        context.load_cert_chain(tls.certificate, tls.key)
        context.set_alpn_protocols(["h2"])
        with socket.create_connection(address, timeout_s) as plain, context.wrap_socket(plain) as secured:
            certificate = secured.getpeercert(binary_form=True)
    except OSError:  # As where a proxy is the only way to the node.
        return None
    return expiry(ssl.DER_cert_to_PEM_cert(certificate).encode()).isoformat() if certificate else None
