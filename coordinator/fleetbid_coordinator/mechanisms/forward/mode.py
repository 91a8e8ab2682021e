"""The rounds of one slot, and its settlement."""

from dataclasses import replace

import numpy as np

from fleetbid_coordinator.mechanisms.forward.duals import Duals
from fleetbid_coordinator.mechanisms.forward.master import Mix
from fleetbid_coordinator.mechanisms.forward.memory import recalled, remembered
from fleetbid_coordinator.mechanisms.forward.pools import pooled_trades
from fleetbid_coordinator.mechanisms.forward.search import Search
from fleetbid_coordinator.mechanisms.forward.steps import Steps
from fleetbid_coordinator.mechanisms.interface import Outcome, SlotMarket, grid_prices_now, power_of
from fleetbid_coordinator.mechanisms.mixing import EXACT, TIE_SHARE

TRACE_SHARE = 1e-4
"""Of the most energy that the fleets have offered in a slot."""


class Forward:
    """Mixes the aggregators' offers for the whole horizon, at the least cost to fleets and grid."""

    def clear(self, market: SlotMarket) -> Outcome:
        """The gap is the mix's cost less the best lower bound, so the optimum is no further away than that."""
        search = Search(market)
        steps = Steps(search, recalled(search))
        for rounds in range(1, market.max_rounds + 1):
            is_last = rounds == market.max_rounds
            mix, unknown_cost = search.best_mix(steps.lower_bound, is_last=is_last)
            gap = max(mix.objective + unknown_cost - steps.lower_bound, 0.0)
            if gap < search.allowed_gap or is_last:
                break
            steps.take(mix)
        duals = _settling_prices(search, mix)
        mix, gap = _soonest(search, mix, gap, steps.lower_bound)
        return replace(
            _settled(search, mix, duals),
            rounds=rounds,
            settled=gap < search.allowed_gap,
            gap=gap,
            note=_note(search),
            memory=remembered(search, steps.best),
        )


def _settling_prices(search: Search, mix: Mix) -> Duals:
    """The mix's own duals. Where several are valid, those with the lowest adders.

    Planning ahead fills a line exactly, and leaves cars no choice but to fill it again. Any adder up to the overload
    price is then a dual. With a trace more room in the grid, only the lowest is.
    """
    duals = search.duals(mix.cut_weights)
    if not duals.adders_per_mwh[:, 0].any():
        return duals
    room_mwh = TRACE_SHARE * float(search.largest_mwh.max(axis=1).sum())
    return search.duals(search.master.cut_weights_with_room(room_mwh))


def _soonest(search: Search, mix: Mix, gap: float, lower_bound: float) -> tuple[Mix, float]:
    """Of the mixes that are as good as this one, the one that draws the most now, with its gap."""
    search.master.favour_power(search.market.tolerance_per_mwh * TIE_SHARE)
    soonest, unknown_cost = search.best_mix(lower_bound, is_last=True)
    its_gap = max(soonest.objective + unknown_cost - lower_bound, 0.0)
    return (soonest, its_gap) if its_gap < max(search.allowed_gap, gap + EXACT) else (mix, gap)


def _settled(search: Search, mix: Mix, duals: Duals) -> Outcome:
    """Each pays its pool's price plus its own adder for what it trades, which is never worse than the grid's."""
    plans = search.master.plans(mix)
    powers_kw = np.array([power_of(each) for each in plans])
    buy_per_mwh, sell_per_mwh = grid_prices_now(search.market)
    pool_per_mwh = buy_per_mwh - duals.discounts_per_mwh[:, 0]
    trades_kw, prices_per_mwh = pooled_trades(powers_kw, search.pools, pool_per_mwh, buy_per_mwh, sell_per_mwh)
    adders_per_mwh = duals.adders_per_mwh[:, 0]
    return Outcome(plans, trades_kw, prices_per_mwh + adders_per_mwh, adders_per_mwh)


def _note(search: Search) -> str:
    """Who limits the market, said once and again whenever that changes."""
    limits = search.limits()
    memory = search.market.memory
    return limits if limits != (memory["limits"] if memory else "") else ""
