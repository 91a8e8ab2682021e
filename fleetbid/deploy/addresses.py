"""Where each party of a market is reached."""

import ipaddress
from collections.abc import Container, Iterator, Mapping
from typing import NamedTuple

from fleetbid.scenario.model import Scenario
from fleetbid_common.errors import InputError, some
from fleetbid_common.market import COORDINATOR, SO
from fleetbid_common.rpc.address import PARTY_DOMAIN, Address, is_certified_name, parse_address

PORTS = range(7100, 2**15)
"""Above these, systems hand out ports for outgoing connections."""


class Reach(NamedTuple):
    """How a node and the coordinator find each other."""

    address: Address | None
    """The node's own. With none, it dials in."""
    coordinator: Address | None


def party_addresses(scenario: Scenario) -> dict[str, Address | None]:
    """The coordinator's, the SO's and each aggregator's, in that order.

    If the coordinator has one, a node with none dials in. Otherwise such a node gets a loopback port that is free now.
    """
    texts = {COORDINATOR: scenario.coordinator.address, SO: scenario.so.address}
    texts |= {table.name: table.address for table in scenario.aggregators}
    given = {party: parse_address(text) for party, text in texts.items() if text}
    check_addresses(given, scenario.source)
    if COORDINATOR in given:
        return {party: given.get(party) for party in texts}
    spare = _free_loopback({address.port for address in given.values()})
    return {party: None if party == COORDINATOR else given.get(party) or next(spare) for party in texts}


def check_addresses(given: Mapping[str, Address], source: str) -> None:
    """Raises InputError unless each party can be called at its address."""
    problems = [f"{source}: {problem}" for problem in _problems(given)]
    if problems:
        raise InputError(*problems)


def address_warnings(parties: Mapping[str, Address | None]) -> list[str]:
    addresses = {party: address for party, address in parties.items() if address}
    local = [f"'{party}'" for party, address in addresses.items() if address.is_loopback]
    if len(local) in (0, len(addresses)):
        return []
    return [
        f"A loopback address is reached only from the coordinator's own machine, so {some(local)} must run there. "
        'For another machine, give address = "HOST:PORT" in the scenario.'
    ]


def _problems(given: Mapping[str, Address]) -> Iterator[str]:
    first_at: dict[Address, str] = {}
    for party, address in given.items():
        host = address.host.lower().replace("localhost", "127.0.0.1")
        if (first := first_at.setdefault(Address(host, address.port), party)) != party:
            yield f"'{first}' and '{party}' both have the address {address}. Give each node a port of its own."
        if is_certified_name(address.host):
            yield (
                f"the address of '{party}' is {address}, but names under {PARTY_DOMAIN} say which party a certificate "
                "is for. Give its machine's name or number."
            )
        if _is_wildcard(address):
            yield (
                f"the address of '{party}' is {address}, which a node can listen on but nobody can call. Give its "
                "machine's name or number."
            )


def _is_wildcard(address: Address) -> bool:
    try:
        return ipaddress.ip_address(address.host).is_unspecified
    except ValueError:
        return False


def _free_loopback(taken_ports: Container[int]) -> Iterator[Address]:
    for port in PORTS:
        address = Address("localhost", port)
        try:
            address.check_free()
        except OSError:
            continue
        if port not in taken_ports:
            yield address
    raise InputError('No port of localhost is free. Give each node address = "HOST:PORT" in the scenario.')
