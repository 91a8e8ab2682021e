"""What the coordinator's `node.toml` says of the market, and how to call each of its nodes."""

from dataclasses import dataclass
from pathlib import Path

from fleetbid.deploy.process import allow_connections
from fleetbid.deploy.settings import CoordinatorSettings
from fleetbid.deploy.tls import Credentials, read_credentials
from fleetbid.scenario.inputs import market_clock, market_rules
from fleetbid_common.market import COORDINATOR, SO, Participant
from fleetbid_common.rpc.address import Address, check_plaintext, parse_address
from fleetbid_coordinator.clients.lines import CalledLine
from fleetbid_coordinator.clients.remote import RemoteAggregator, RemoteOperator
from fleetbid_coordinator.rules import Market


@dataclass(frozen=True)
class Contacts:
    settings: CoordinatorSettings
    market: Market
    addresses: dict[str, Address]
    """By party. The SO comes first."""
    credentials: Credentials

    def operator(self, deadline_s: float) -> RemoteOperator:
        return RemoteOperator(self._line(SO), deadline_s)

    def aggregator(self, name: str, deadline_s: float) -> RemoteAggregator:
        return RemoteAggregator(self._line(name), deadline_s)

    def _line(self, party: str) -> CalledLine:
        return CalledLine(party, self.addresses[party], self.credentials.identity, use_proxy=self.settings.use_proxy)


def read_contacts(file: Path, *, insecure: bool) -> Contacts:
    settings = CoordinatorSettings.read(file)
    texts = {SO: settings.so.address, **{table.name: table.address for table in settings.aggregators}}
    addresses = {party: parse_address(text) for party, text in texts.items()}
    credentials = read_credentials(settings, COORDINATOR)
    for address in addresses.values():
        check_plaintext(address, credentials.identity, insecure=insecure, where=str(settings.file))
    allow_connections(len(addresses))
    participants = tuple(Participant(table.name, table.bus) for table in settings.aggregators)
    market = Market(market_clock(settings.market), market_rules(settings.market, settings.file.parent), participants)
    return Contacts(settings, market, addresses, credentials)
