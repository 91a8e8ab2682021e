"""Why a party cannot be reached. gRPC reports a bad certificate and a dead host alike, as UNAVAILABLE."""

import os
import socket
import ssl
from typing import NamedTuple
from urllib.parse import urlsplit

from cryptography import x509

from fleetbid_common.market import COORDINATOR
from fleetbid_common.rpc.address import Address, Identity, certified_name
from fleetbid_common.rpc.certificates import certificate_fault, certified_names, common_name, generation_of

_PROBE_S = 2.0
_HANGS = "it takes the connection, and then says nothing. The node may hang"
_NO_ANSWER = "its host does not answer. Check the address and the firewalls"
_CLOSED = "it closed the connection"
_CAUSES = {
    "connection refused": "nothing listens there. Start the node, or check the address",
    "no route": "there is no route to its host",
    "network is unreachable": "there is no route to its host",
    "resolv": "its host name is not known. Check the address",
    "dns": "its host name is not known. Check the address",
    "ping timeout": "the connection has gone silent",
    "keepalive": "the connection has gone silent",
    "endpoint closing": _HANGS,
    "before receiving settings": _HANGS,
    "tcp handshaker shutdown": _NO_ANSWER,
    "timed out": _NO_ANSWER,
    "timeout": _NO_ANSWER,
    "socket closed": _CLOSED,
    "connection reset": _CLOSED,
    "broken pipe": _CLOSED,
    "end of tcp stream": _CLOSED,
    "cancelling all calls": "it is stopping",
    "channel closed": "the connection was closed, as a key or a member has changed",
    "stream removed": "the connection was damaged on its way",
}


class Finding(NamedTuple):
    """`words` end a sentence about the party."""

    words: str
    is_refusal: bool = False
    """Something answers, but TLS cannot work with it."""
    is_misconfigured: bool = False
    """And it is a party of some market, whose set-up or ours needs a person."""


def diagnose(
    party: str, address: Address, identity: Identity | None, details: str, use_proxy: bool, generation: int
) -> Finding:
    """`details` are gRPC's own words for the failure."""
    proxy = _proxy_for(address) if use_proxy else None
    if proxy:
        return Finding(f"cannot be reached through the proxy {proxy}: {_proxy_cause(proxy, details)}.")
    cause = _cause(details).replace(" node", " coordinator") if party == COORDINATOR else _cause(details)
    return _tls_fault(party, address, identity, generation) or Finding(f"cannot be reached: {cause}.")


def _cause(details: str) -> str:
    return next((cause for words, cause in _CAUSES.items() if words in details.lower()), details.rstrip("."))


def _proxy_for(address: Address) -> Address | None:
    """The one that gRPC takes from the environment."""
    url, exempt = _setting("grpc_proxy", "https_proxy", "http_proxy"), _setting("no_grpc_proxy", "no_proxy")
    endings = tuple(ending.strip().lower() for ending in exempt.split(",") if ending.strip())
    if address.is_loopback or address.host.lower().endswith(endings):
        return None
    try:
        parts = urlsplit(url)
        return Address(parts.hostname, parts.port or 443) if parts.scheme == "http" and parts.hostname else None
    except ValueError:
        return None


def _setting(*names: str) -> str:
    return next((os.environ[name] for name in names if name in os.environ), "")


def _proxy_cause(proxy: Address, details: str) -> str:
    try:
        socket.create_connection(proxy, _PROBE_S).close()
    except OSError as error:
        return f"the proxy itself does not answer ({error.strerror or error}). Check it, or set use_proxy = false"
    return _cause(details)


def _tls_fault(party: str, address: Address, identity: Identity | None, generation: int) -> Finding | None:
    caller = "this node" if party == COORDINATOR else "the coordinator"
    try:
        certificate = _presented_certificate(address, certified_name(party, generation))
    except ssl.SSLError as error:
        if identity and error.reason == "WRONG_VERSION_NUMBER":
            return Finding(f"does not use TLS, and {caller} does. Give both a [tls] table.", True, True)
        return None
    except (OSError, ValueError):
        return None
    if not certified_names(certificate):
        return Finding(
            "shows a certificate that is no party's. A router may be answering while the party is down. It must pass "
            f"TLS through for the server name {certified_name(party, generation)}."
        )
    if identity is None:
        words = f"demands TLS, and {caller} has no certificate. Put the [tls] table back in its node.toml."
        return Finding(words, True, True)
    if fault := certificate_fault(certificate, identity.authority, party):
        return Finding(f"has a certificate that {fault}", True, True)
    if generation_of(certificate) < generation:
        words = "has a certificate that has been replaced. Give it the one that `fleetbid admit` or `renew` wrote last."
        return Finding(words, True)
    own = x509.load_pem_x509_certificate(identity.certificate)
    if fault := certificate_fault(own, identity.authority, common_name(own)):
        return Finding(f"turns {caller} away, whose own certificate {fault}", True, True)
    return None


def _presented_certificate(address: Address, server_name: str) -> x509.Certificate:
    """Nothing is sent over this connection, so it need not be verified. The point is to see what would not pass."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    context.set_alpn_protocols(["h2"])
    with (
        socket.create_connection(address, _PROBE_S) as plain,
        context.wrap_socket(plain, server_hostname=server_name) as secured,
    ):
        return x509.load_der_x509_certificate(secured.getpeercert(binary_form=True) or b"")
