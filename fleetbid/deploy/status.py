"""Asking every node of a market how it is. The coordinator's state is not opened, so a run can be under way."""

import socket
import ssl
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Literal

from fleetbid.deploy.contacts import Contacts, read_contacts
from fleetbid.deploy.tls import TlsFiles, expiry_warnings
from fleetbid_common.clock import Clock
from fleetbid_common.errors import NodeError, TurnedAwayError, UnreachableError
from fleetbid_common.live_node import is_live
from fleetbid_common.market import COORDINATOR, Description
from fleetbid_common.rpc.address import Address, certified_name, parse_address
from fleetbid_common.rpc.certificates import expiry
from fleetbid_common.version import PROTOCOL_VERSION
from fleetbid_coordinator.clients.lines import CalledLine, Line, RelayedLine
from fleetbid_coordinator.clients.remote import RemoteNode

DIALS_IN = "dials in"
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
    clock = contacts.market.clock
    with _lines(contacts, timeout_s) as line_to, ThreadPoolExecutor(min(len(contacts.addresses), MOST_AT_ONCE)) as pool:
        nodes = list(pool.map(lambda party: _ask(contacts, line_to(party), clock, timeout_s), contacts.addresses))
    warnings = list(contacts.credentials.warnings)
    for node in nodes:
        if node.certificate_expires:
            warnings += expiry_warnings(node.party, datetime.fromisoformat(node.certificate_expires))
    return nodes, warnings


@contextmanager
def _lines(contacts: Contacts, timeout_s: float) -> Iterator[Callable[[str], Line]]:
    """Nodes that dial in are asked through the coordinator. If none is running, they dial in to this process."""
    if all(contacts.addresses.values()):
        yield contacts.line
        return
    address = _running_coordinator(contacts, timeout_s)
    if address is None:
        with contacts.connected(port_wait_s=0):
            yield contacts.line
        return

    def line_to(party: str) -> Line:
        if contacts.addresses[party]:
            return contacts.line(party)
        generation = contacts.changes.generation(COORDINATOR)
        return RelayedLine(party, CalledLine(COORDINATOR, address, contacts.identity, generation=generation))

    yield line_to


def _running_coordinator(contacts: Contacts, timeout_s: float) -> Address | None:
    """On this machine, or else at its public address, which a router may not turn back inwards."""
    listen, public = contacts.settings.own_address, parse_address(contacts.settings.coordinator.address or "")
    assert listen
    own = Address({"0.0.0.0": "127.0.0.1", "::": "::1"}.get(listen.host, listen.host), listen.port)
    for address in dict.fromkeys((own, public)):
        try:
            socket.create_connection(address, min(timeout_s, 2.0)).close()
        except OSError:
            continue
        if address == own or _shakes_hands(contacts, address, timeout_s):
            return address
    return None


def _shakes_hands(contacts: Contacts, address: Address, timeout_s: float) -> bool:
    """A router takes a connection even when nobody is behind it."""
    tls = contacts.credentials.files
    return tls is None or _presented(contacts, COORDINATOR, address, tls, timeout_s) is not None


def _ask(contacts: Contacts, line: Line, clock: Clock, timeout_s: float) -> NodeStatus:
    party = line.party
    address = contacts.addresses[party] or DIALS_IN
    try:
        with closing(RemoteNode(line, timeout_s)) as remote:
            node = remote.describe()
            latency_ms = 1000 * min(_time_of(remote.check_health) for _ in range(3))
    except NodeError as error:
        is_down = isinstance(error, UnreachableError) and not isinstance(error, TurnedAwayError)
        return NodeStatus(party, str(address), "down" if is_down else "refusing", str(error))
    certificate = _certificate(contacts, line, timeout_s)
    status = NodeStatus(
        party,
        str(address),
        "serving",
        version=_printable(node.software_version),
        protocol_version=node.protocol_version,
        run=_printable(node.run_id) or None,
        committed_slots=None if is_live(node.clock) else node.next_slot,
        slots=None if is_live(node.clock) else node.clock.slots,
        latency_ms=latency_ms,
        certificate_expires=expiry(certificate).isoformat() if certificate else None,
    )
    if mismatch := _mismatch(node, party, clock):
        return replace(status, health="mismatched", problem=f"{line} {mismatch}")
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


def _time_of(call: Callable[[], None]) -> float:
    began = time.perf_counter()
    call()
    return time.perf_counter() - began


def _certificate(contacts: Contacts, line: Line, timeout_s: float) -> bytes | None:
    """The node's, in PEM."""
    address, tls = contacts.addresses[line.party], contacts.credentials.files
    if isinstance(line, RelayedLine):
        return line.certificate
    if address is None:
        return contacts.hub.certificate_of(line.party) if contacts.hub else None
    return _presented(contacts, line.party, address, tls, timeout_s) if tls else None


def _presented(contacts: Contacts, party: str, address: Address, tls: TlsFiles, timeout_s: float) -> bytes | None:
    """gRPC does not show a client the server's certificate, so this takes a handshake of its own."""
    name = certified_name(party, contacts.changes.generation(party))
    try:
        context = ssl.create_default_context(cafile=tls.authority)
        context.load_cert_chain(tls.certificate, tls.key)
        context.set_alpn_protocols(["h2"])
        with (
            socket.create_connection(address, timeout_s) as plain,
            context.wrap_socket(plain, server_hostname=name) as secured,
        ):
            certificate = secured.getpeercert(binary_form=True)
    except OSError:  # As where a proxy is the only way to the node.
        return None
    return ssl.DER_cert_to_PEM_cert(certificate).encode() if certificate else None
