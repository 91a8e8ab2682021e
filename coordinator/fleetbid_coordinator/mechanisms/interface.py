"""One slot, as a mechanism sees it: the questions that it may ask, and the outcome that it must reach."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from numpy.typing import ArrayLike

from fleetbid_common.arrays import Floats
from fleetbid_common.market import LoadPricing, snap_to_zero


@dataclass(frozen=True, eq=False)
class OfferedPlan:
    """An aggregator's answer to a question: a plan that it would carry out. Only a `SlotMarket` makes one."""

    power_kw: float
    """Drawn in the current slot. It is negative if the aggregator delivers."""
    relative_cost: float | None = None
    """Of an offer: all that the plan costs but the energy at the prices asked, less the same at market prices."""
    horizon_kw: Floats | None = None
    """Of an offer for the horizon: the power in each of its slots."""


class SlotMarket(Protocol):
    """The market of one slot. Every list and array has an entry for each of `names`, in that order.

    A question changes nothing, and asking it again costs nothing. One price stands for the same price for everyone.
    """

    slot: int
    slot_hours: float
    names: tuple[str, ...]
    """The aggregators that take part in this slot."""
    market_prices_per_mwh: Floats
    """By aggregator and slot of the horizon. The grid charges this plus the adder."""
    spreads_per_mwh: Floats
    """Likewise: how much less the grid pays than it charges."""
    max_rounds: int
    tolerance_per_mwh: float
    memory: Any
    """The previous slot's `Outcome.memory`, as JSON gives it back, or None."""

    def bids(
        self, buy_prices_per_mwh: ArrayLike, sell_prices_per_mwh: ArrayLike, *, greedy: bool = False
    ) -> list[OfferedPlan]:
        """Each aggregator's best plan at these prices for the current slot. A `greedy` plan ignores all prices."""

    def offers(self, prices_per_mwh: ArrayLike, *, among: Sequence[int] | None = None) -> list[OfferedPlan]:
        """Each one's best plan at one price for buying and selling in the current slot, with its cost.

        With `among`, only the aggregators at those places are asked, and the prices and the plans are theirs.
        """

    def horizon_offers(self, buy_prices_per_mwh: ArrayLike, sell_prices_per_mwh: ArrayLike) -> list[list[OfferedPlan]]:
        """Each one's best plans at prices by aggregator and slot of the horizon, or at a stack of such tables.

        An aggregator's list has a plan for each table, or is empty if it does not share its plans.
        """

    def price_load(self, powers_kw: ArrayLike) -> LoadPricing:
        """What the aggregators' power in the current slot would do to the grid."""

    def price_horizon(self, slots_ahead: Sequence[int], powers_kw: ArrayLike) -> list[LoadPricing]:
        """`price_load` for slots of the horizon, with a row of powers each. Empty if the SO prices no later slots."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """What the aggregators are to carry out, and who trades what."""

    plans: Sequence[OfferedPlan | Mapping[OfferedPlan, float]]
    """For each aggregator: one of its plans, or a mix of them with weights that sum to 1."""
    trades_kw: ArrayLike | None = None
    """Bought from other aggregators, or sold if negative. They sum to zero. With None the built-in auction decides."""
    trade_prices_per_mwh: ArrayLike | None = None
    """What each pays for its trade. With None it is midway between the buyers' and the sellers' grid prices."""
    adders_per_mwh: ArrayLike | None = None
    """With None the SO prices the powers, and its adders settle the slot."""
    rounds: int = 1
    settled: bool = True
    gap: float | None = None
    """The most by which the slot's objective can be above its optimum, where the mechanism knows."""
    note: str = ""
    """For the user."""
    memory: Any = None
    """Anything that JSON can hold. It is stored with the slot, and is the next slot's `SlotMarket.memory`."""


class Mechanism(Protocol):
    """A way of clearing slots. The same market must always give the same outcome."""

    def clear(self, market: SlotMarket) -> Outcome:
        """Question the market, and decide the slot."""


def grid_prices_now(market: SlotMarket, adders_per_mwh: Floats | float = 0.0) -> tuple[Floats, Floats]:
    """What the grid charges, and what it pays, in the current slot."""
    buy_per_mwh = market.market_prices_per_mwh[:, 0] + adders_per_mwh
    return buy_per_mwh, buy_per_mwh - market.spreads_per_mwh[:, 0]


def power_of(mix: Mapping[OfferedPlan, float]) -> float:
    """What a mix of plans draws in the current slot, in kW."""
    return snap_to_zero(sum(weight * plan.power_kw for plan, weight in mix.items()))
