"""Mode `equilibrium`: the point that Fig. 4 looks for, found from the aggregators' offers and the SO's cuts."""

from dataclasses import dataclass

import numpy as np

from fleetbid_common.arrays import Floats
from fleetbid_common.market import ZERO_KW
from fleetbid_coordinator.mechanisms.interface import Outcome, SlotMarket, grid_prices_now
from fleetbid_coordinator.mechanisms.mixing import EXACT, TIE_SHARE, Mix, Mixer, caused_cost, powers_and_costs

_SAME_PRICE_PER_MWH = 1e-7
_MOST_CUTS_A_ROUND = 500


@dataclass(frozen=True)
class Equilibrium:
    """Mixes the aggregators' offers for the current slot, at the least cost to fleets and grid."""

    breaks_ties: bool = True
    """Toward charging sooner."""

    def clear(self, market: SlotMarket) -> Outcome:
        """A round is one time that aggregators are asked. At prices that all have answered, none is needed."""
        search = _Search(market, self.breaks_ties)
        # No mix beats the offers at market prices, as the spread and the grid only add to their cost.
        lower_bound = float(search.ask(market.market_prices_per_mwh[:, 0]).sum())
        rounds = 1
        while True:
            mix, unknown_cost = search.best_mix()
            prices = search.snapped(mix.prices_per_mwh)
            are_new = not search.has_asked(prices)
            if are_new and rounds == market.max_rounds:
                gap = max(mix.objective + unknown_cost - lower_bound, 0.0)
                return search.outcome(mix, rounds, gap, settled=False)
            rounds += are_new
            regrets = search.values(mix.powers_kw, mix.costs, prices) - search.ask(prices)
            regret = float(np.maximum(regrets, 0.0).sum())
            lower_bound = max(lower_bound, mix.objective - regret)
            gap = regret + unknown_cost
            settled = gap < search.allowed_gap
            if settled or not are_new:
                return search.outcome(mix, rounds, gap, settled=settled)


class _Search:
    """All that one slot's search has learnt."""

    def __init__(self, market: SlotMarket, breaks_ties: bool) -> None:
        self._market, self._breaks_ties = market, breaks_ties
        self._mwh_per_kw = market.slot_hours / 1000
        self._mixer = Mixer(*grid_prices_now(market), market.slot_hours)
        self._asked: list[Floats] = []
        self._largest_kw = np.zeros(len(market.names))
        self._most_kw = np.full(len(market.names), -np.inf)

    @property
    def allowed_gap(self) -> float:
        return self._market.tolerance_per_mwh * self._mwh_per_kw * float(self._largest_kw.sum()) + EXACT

    def values(self, powers_kw: Floats, costs: Floats, prices_per_mwh: Floats) -> Floats:
        """c + Δ λ p for each aggregator: what it minimises when it is asked at λ."""
        return costs + prices_per_mwh * powers_kw * self._mwh_per_kw

    def ask(self, prices_per_mwh: Floats) -> Floats:
        """Add the offers at these prices to the mix's choice, and return their values."""
        offers = self._market.offers(prices_per_mwh)
        new = self._new(prices_per_mwh)
        if new:
            self._mixer.add_offers([(owner, offers[owner]) for owner in new])
            self._asked.append(prices_per_mwh)
        powers_kw, costs = powers_and_costs(offers)
        self._largest_kw = np.maximum(self._largest_kw, np.abs(powers_kw))
        self._most_kw = np.maximum(self._most_kw, powers_kw)
        return self.values(powers_kw, costs, prices_per_mwh)

    def has_asked(self, prices_per_mwh: Floats) -> bool:
        return not self._new(prices_per_mwh)

    def _new(self, prices_per_mwh: Floats) -> list[int]:
        asked = np.reshape(self._asked, (-1, len(prices_per_mwh)))
        return list(np.flatnonzero((asked != prices_per_mwh).all(axis=0)).tolist())

    def snapped(self, prices_per_mwh: Floats) -> Floats:
        """A dual that differs from an earlier price only by rounding is not worth a plan."""
        for asked in self._asked:
            prices_per_mwh = np.where(np.abs(prices_per_mwh - asked) < _SAME_PRICE_PER_MWH, asked, prices_per_mwh)
        return prices_per_mwh

    def best_mix(self) -> tuple[Mix, float]:
        """Ask the SO for cuts until θ is exact. Also returns the part of the grid's cost that θ still misses."""
        cut_at: set[bytes] = set()
        while True:
            mix = self._mixer.solve()
            pricing = self._market.price_load(mix.powers_kw)
            grid_cost = caused_cost(pricing, mix.powers_kw, self._market.slot_hours)
            unknown_cost = grid_cost - mix.grid_cost
            if unknown_cost <= EXACT:
                return mix, 0.0
            if mix.powers_kw.tobytes() in cut_at or len(cut_at) == _MOST_CUTS_A_ROUND:
                return mix, unknown_cost
            cut_at.add(mix.powers_kw.tobytes())
            self._mixer.add_cut(mix.powers_kw, grid_cost, pricing.adders_per_mwh)

    def outcome(self, mix: Mix, rounds: int, gap: float, *, settled: bool) -> Outcome:
        soonest, extra_cost = self._soonest(mix)
        if settled and gap + extra_cost >= self.allowed_gap:
            soonest, extra_cost = mix, 0.0
        plans = self._mixer.plans(soonest)
        return Outcome(plans, adders_per_mwh=mix.adders_per_mwh, rounds=rounds, settled=settled, gap=gap + extra_cost)

    def _soonest(self, mix: Mix) -> tuple[Mix, float]:
        """Of the mixes that are as good as this one, the one that draws the most, and what it costs more."""
        if not self._breaks_ties or (mix.powers_kw > self._most_kw - ZERO_KW).all():
            return mix, 0.0
        self._mixer.favour_power(self._market.tolerance_per_mwh * TIE_SHARE)
        soonest, unknown_cost = self.best_mix()
        if soonest.powers_kw.sum() < mix.powers_kw.sum() + ZERO_KW:
            return mix, 0.0
        return soonest, max(soonest.objective + unknown_cost - mix.objective, 0.0)
