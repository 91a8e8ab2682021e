"""What the coordinator needs of a node. A node in this process and a client of a remote one both fit."""

from collections.abc import Callable, Mapping, Sequence
from typing import Protocol, TypeVar

from fleetbid_common.arrays import Floats
from fleetbid_common.market import (
    Commitment,
    HorizonOffer,
    HorizonQuote,
    LoadPricing,
    Offer,
    Outlook,
    PlannedLoad,
    Quote,
    Run,
    Step,
)

Reply = TypeVar("Reply")


class Party(Protocol):
    name: str

    def begin_run(self, run: Run) -> int:
        """Returns the next slot to commit."""

    def end_run(self, run_id: str) -> None: ...


class AggregatorParty(Party, Protocol):
    def bid(self, step: Step, outlook: Outlook, quote: Quote) -> float: ...

    def offer(self, step: Step, outlook: Outlook, price_per_mwh: float) -> Offer: ...

    def horizon_offers(self, step: Step, outlook: Outlook, quotes: Sequence[HorizonQuote]) -> list[HorizonOffer]:
        """One for each quote, or none if the aggregator does not share its plans."""

    def commit(self, step: Step, commitment: Commitment) -> float:
        """Returns the power that was carried out."""


class OperatorParty(Party, Protocol):
    def market_prices(self, step: Step) -> Floats:
        """By aggregator and slot of the horizon."""

    def price_load(self, step: Step, powers_kw: Floats) -> LoadPricing: ...

    def price_horizon(self, step: Step, loads: Sequence[PlannedLoad]) -> list[LoadPricing]:
        """One for each load, or none if the SO does not price later slots."""

    def commit_load(self, step: Step, powers_kw: Floats) -> None: ...


class SlotNodes(Protocol):
    """The nodes, as one slot is decided with them. Aggregators go by their number."""

    @property
    def present(self) -> list[int]: ...

    def readmit(self) -> None: ...

    def ask_operator(self, call: Callable[[OperatorParty], Reply]) -> Reply: ...

    def ask(self, calls: Mapping[int, Callable[[AggregatorParty], Reply]]) -> dict[int, Reply]:
        """The replies. One that is missing is from an aggregator that is now absent."""
