"""One slot, as a mode sees it: the questions that it may ask, and the outcome that it must reach."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from fleetbid_common.arrays import Floats
from fleetbid_common.market import LoadPricing, Offer, Outlook, Quote, Share, Step
from fleetbid_coordinator.rules import Rules


class SlotMarket(Protocol):
    """Every list has an entry for each aggregator that takes part. Asking again what was asked costs nothing."""

    step: Step
    rules: Rules
    slot_hours: float
    outlooks: list[Outlook]

    def bids_kw(self, quotes: Sequence[Quote]) -> Floats: ...

    def offers(self, prices_per_mwh: Sequence[float]) -> list[Offer]: ...

    def pricing(self, powers_kw: Floats) -> LoadPricing: ...


@dataclass(frozen=True, eq=False)
class Outcome:
    """What the aggregators that took part will commit."""

    shares: list[tuple[Share, ...]]
    powers_kw: Floats
    rounds: int = 1
    settled: bool = True
    gap: float | None = None
    """The most by which the slot's objective can be above its optimum, where the mode knows."""
    adders_per_mwh: Floats | None = None
    """If the mode has its own. Otherwise the SO's settle the slot."""
    trades_kw: Floats | None = None
    """If the mode has its own. Otherwise the auction decides."""
    note: str = ""
    """For the user."""


Mechanism = Callable[[SlotMarket], Outcome]


def grid_quotes(slot_market: SlotMarket, adders_per_mwh: Floats) -> list[Quote]:
    return [outlook.quote(adder) for outlook, adder in zip(slot_market.outlooks, adders_per_mwh.tolist(), strict=True)]


def single_plans(quotes: Sequence[Quote]) -> list[tuple[Share, ...]]:
    return [(Share(quote, 1.0),) for quote in quotes]
