"""Why a node cannot be reached. gRPC reports a bad certificate and a dead host alike, as UNAVAILABLE."""

import socket
import ssl

from cryptography import x509

from fleetbid_common.rpc.address import Address, Identity
from fleetbid_common.rpc.certificates import certificate_fault, common_name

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
}


def network_cause(details: str) -> str:
    return next((cause for words, cause in _CAUSES.items() if words in details.lower()), details.rstrip("."))


def tls_fault(party: str, address: Address, identity: Identity | None) -> str | None:
    """What keeps TLS from working, as the end of a sentence about the node. Waiting mends none of these."""
    try:
        certificate = _presented_certificate(address)
    except ssl.SSLError as error:
        if identity and error.reason == "WRONG_VERSION_NUMBER":
            return "does not use TLS, and the coordinator does. Give both a [tls] table."
        return None
    except (OSError, ValueError):
        return None
    if identity is None:
        return "demands TLS, and the coordinator has no certificate. Put the [tls] table back in its node.toml."
    if fault := certificate_fault(certificate, identity.authority, party):
        return f"has a certificate that {fault}"
    own = x509.load_pem_x509_certificate(identity.certificate)
    if fault := certificate_fault(own, identity.authority, common_name(own)):
        return f"turns the coordinator away, whose own certificate {fault}"
    return None


def _presented_certificate(address: Address) -> x509.Certificate:
    """Nothing is sent over this connection, so it need not be verified. The point is to see what would not pass."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    context.set_alpn_protocols(["h2"])
    with socket.create_connection(address, _PROBE_S) as plain, context.wrap_socket(plain) as secured:
        return x509.load_der_x509_certificate(secured.getpeercert(binary_form=True) or b"")
