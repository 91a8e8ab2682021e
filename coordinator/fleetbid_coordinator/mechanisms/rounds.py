"""The paper's modes: its Fig. 4, and that with parts left out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fleetbid_common.arrays import Floats
from fleetbid_common.market import Quote
from fleetbid_coordinator.auction import balanced
from fleetbid_coordinator.mechanisms.interface import OfferedPlan, Outcome, SlotMarket, grid_prices_now

STILL_ADDER_PER_MWH = 0.001
STILL_BID_KW = 1.0


class Greedy:
    """Everyone charges at once, and nobody trades."""

    def clear(self, market: SlotMarket) -> Outcome:
        return Outcome(market.bids(*grid_prices_now(market), greedy=True), trades_kw=0.0)


@dataclass(frozen=True)
class Rounds:
    """Plan; if it `trades`, hold the auction and balance; if it `repeats`, do so again at the SO's adders."""

    trades: bool
    repeats: bool

    def clear(self, market: SlotMarket) -> Outcome:
        end = _NO_REPEAT
        adders_per_mwh = np.zeros(len(market.names))
        if self.repeats:
            adders_per_mwh, end = until_still(market, lambda adders: _powers_kw(self._plans(market, adders)))
        plans = self._plans(market, adders_per_mwh)
        return Outcome(plans, trades_kw=None if self.trades else 0.0, rounds=end.rounds, settled=end.settled)

    def _plans(self, market: SlotMarket, adders_per_mwh: Floats) -> list[OfferedPlan]:
        plans = market.bids(*grid_prices_now(market, adders_per_mwh))
        if not self.trades:
            return plans
        quotes = balanced(_powers_kw(plans), grid_quotes(market, adders_per_mwh))
        return market.bids([each.buy_price_per_mwh for each in quotes], [each.sell_price_per_mwh for each in quotes])


class End(NamedTuple):
    """How the repeats of a slot ended."""

    rounds: int
    settled: bool


_NO_REPEAT = End(1, settled=True)


def until_still(market: SlotMarket, powers_at: Callable[[Floats], Floats]) -> tuple[Floats, End]:
    """Plan at the adders, let the SO price the plans, and repeat until either of them stops moving.

    Returns the adders of the last plans.
    """
    next_adders = np.zeros(len(market.names))
    earlier_kw = np.full(len(market.names), np.inf)
    for number in range(1, market.max_rounds + 1):
        adders = next_adders
        powers_kw = powers_at(adders)
        next_adders = market.price_load(powers_kw).adders_per_mwh
        adders_still = np.abs(next_adders - adders).max() < STILL_ADDER_PER_MWH
        if adders_still or np.abs(powers_kw - earlier_kw).max() < STILL_BID_KW:
            return adders, End(number, settled=True)
        earlier_kw = powers_kw
    return adders, End(market.max_rounds, settled=False)


def grid_quotes(market: SlotMarket, adders_per_mwh: Floats | float = 0.0) -> list[Quote]:
    """Each aggregator's grid prices in the current slot."""
    buy_per_mwh, sell_per_mwh = grid_prices_now(market, adders_per_mwh)
    return list(map(Quote, buy_per_mwh.tolist(), sell_per_mwh.tolist()))


def _powers_kw(plans: Sequence[OfferedPlan]) -> Floats:
    return np.array([plan.power_kw for plan in plans])
