"""What the coordinator needs of a node. A node in this process and a client of a remote one both fit."""

from typing import Protocol

from fleetbid_common.arrays import Floats
from fleetbid_common.market import Commitment, LoadPricing, Offer, Outlook, Quote, Run, Step


class Party(Protocol):
    name: str

    def begin_run(self, run: Run) -> int:
        """Returns the next slot to commit."""

    def end_run(self, run_id: str) -> None: ...


class AggregatorParty(Party, Protocol):
    def bid(self, step: Step, outlook: Outlook, quote: Quote) -> float: ...

    def offer(self, step: Step, outlook: Outlook, price_per_mwh: float) -> Offer: ...

    def commit(self, step: Step, commitment: Commitment) -> float:
        """Returns the power that was carried out."""


class OperatorParty(Party, Protocol):
    def market_prices(self, step: Step) -> Floats:
        """By aggregator and slot of the horizon."""

    def price_load(self, step: Step, powers_kw: Floats) -> LoadPricing: ...

    def commit_load(self, step: Step, powers_kw: Floats) -> None: ...
