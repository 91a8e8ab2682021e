"""Addresses of the form host:port, and the identity that a party shows at one."""

import errno
import hashlib
import ipaddress
import os
import re
import socket
from dataclasses import dataclass, field
from typing import NamedTuple

from fleetbid_common.errors import InputError

GREETING = "fleetbid-node:"
"""Starts the line in which a local run's node tells its launcher how its start went."""
PARTY_DOMAIN = "party.fleetbid.invalid"


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def is_loopback(self) -> bool:
        """Judged without a look-up, since a name can resolve to something else later."""
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host.lower() == "localhost"

    def check_free(self) -> None:
        """Raises OSError unless a server could listen here.

        gRPC is content if it gets any one of a name's addresses, so `localhost` could be half someone else's.
        """
        found = socket.getaddrinfo(self.host, self.port, type=socket.SOCK_STREAM)
        places = sorted({(family, str(place[0])) for family, _, _, _, place in found})
        failures = 0
        for family, host in places:
            try:
                with socket.socket(family) as probe:
                    if os.name == "posix":  # Lets a restart take a port whose old connections linger.
                        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                    probe.bind((host, self.port))
            except OSError as error:
                failures += 1
                if error.errno == errno.EADDRINUSE or failures == len(places):
                    raise


def parse_address(text: str) -> Address:
    """Raises ValueError."""
    match = re.fullmatch(r"(?:\[([0-9A-Fa-f:.]+)\]|([\w-]{1,63}(?:\.[\w-]{1,63})*\.?)):([0-9]{1,5})", text, re.ASCII)
    if not match or not 0 < int(match[3]) < 65536:
        raise ValueError(f"'{text}' is not an address. Write host:port, such as so.example.org:7100 or [::1]:7100")
    return Address(match[1] or match[2], int(match[3]))


@dataclass(frozen=True)
class Identity:
    """What a party needs for mutual TLS, each in PEM."""

    authority: bytes
    certificate: bytes
    key: bytes = field(repr=False)


def certified_name(party: str, generation: int = 0) -> str:
    """The DNS name in a party's certificate by which TLS checks that it is that party, at whatever address.

    A party's own name need not be a valid DNS name, hence the digest. Its generation counts how often its key was
    revoked. A certificate has the names of all generations up to its own, so asking for one shuts out the earlier.
    """
    name = f"{hashlib.sha256(party.encode()).hexdigest()[:32]}.{PARTY_DOMAIN}"
    return f"g{generation}.{name}" if generation else name


def is_certified_name(host: str) -> bool:
    """Whether a certificate for this host could pass for a party's."""
    return f".{host.lower().rstrip('.')}".endswith(f".{PARTY_DOMAIN}")


def check_plaintext(address: Address, identity: Identity | None, *, insecure: bool, where: str) -> None:
    if identity is None and not address.is_loopback and not insecure:
        raise InputError(
            f"{where}: there is no [tls] table, and {address} is not a loopback address, so anyone on the network "
            "could read and forge calls. Put the [tls] table back, or pass --insecure to accept that."
        )


def cannot_listen(listen: Address, error: Exception) -> InputError:
    """The error for an address that a party could not take."""
    cause = getattr(error, "strerror", None) or "the system refused"
    return InputError(
        f"Cannot listen on {listen}: {cause}. Stop what holds the port, or set `listen` to a free port and an "
        "address of this machine, such as 0.0.0.0."
    )
