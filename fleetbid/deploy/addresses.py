"""Where each node of a new market is called."""

import ipaddress
from collections.abc import Container, Iterator, Mapping

from fleetbid.scenario.model import Scenario
from fleetbid_common.errors import InputError, some
from fleetbid_common.market import SO
from fleetbid_common.rpc.address import Address, parse_address

PORTS = range(7100, 2**15)
"""Above these, systems hand out ports for outgoing connections."""


def node_addresses(scenario: Scenario) -> dict[str, Address]:
    """The scenario's own, and for the other nodes loopback ports that are free now. The SO comes first."""
    texts = {SO: scenario.so.address, **{table.name: table.address for table in scenario.aggregators}}
    given = {party: parse_address(text) for party, text in texts.items() if text}
    if problems := [f"{scenario.source}: {problem}" for problem in _problems(given)]:
        raise InputError(*problems)
    spare = _free_loopback({address.port for address in given.values()})
    return {party: given.get(party) or next(spare) for party in texts}


def address_warnings(addresses: Mapping[str, Address]) -> list[str]:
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
