"""All that one slot's search has learnt from the aggregators and the SO."""

from collections.abc import Sequence

import numpy as np

from fleetbid_common.arrays import Bools, Floats
from fleetbid_common.errors import some
from fleetbid_coordinator.mechanisms.forward.duals import Duals, duals_of
from fleetbid_coordinator.mechanisms.forward.grid_cuts import GridCuts
from fleetbid_coordinator.mechanisms.forward.master import Cut, Master, Mix
from fleetbid_coordinator.mechanisms.forward.pools import pools_of
from fleetbid_coordinator.mechanisms.interface import OfferedPlan, SlotMarket
from fleetbid_coordinator.mechanisms.mixing import EXACT

_MOST_CUT_STEPS = 200
_ROUGH_SHARE = 0.5
"""Of the gap: so much of the grid's cost may stay unknown in a round that is not the last."""


class Search:
    """Asks the questions, and keeps the answers in `master`."""

    def __init__(self, market: SlotMarket) -> None:
        self.market = market
        self.shape = market.market_prices_per_mwh.shape
        self.pools = pools_of(market.market_prices_per_mwh)
        self.master = Master(market.market_prices_per_mwh)
        self.grid = GridCuts(market, self.master)
        self._mwh_per_kw = market.slot_hours / 1000
        self.shares_plans: Bools = np.ones(len(market.names), bool)
        """Everyone is taken to, until asked."""
        self._pool_cuts: dict[tuple[int, int], int] = {}
        self._known: set[tuple[int, float | None, bytes]] = set()
        self.largest_mwh = np.zeros(self.shape)

    @property
    def allowed_gap(self) -> float:
        """The tolerance on the most energy that each aggregator has offered in each slot."""
        return self.market.tolerance_per_mwh * float(self.largest_mwh.sum()) + EXACT

    @property
    def alone(self) -> Bools:
        """By aggregator and slot: whether it shares its plans, and nobody else's power in its pool is known then."""
        known = np.ones(self.shape, bool)
        known[:, 1:] = self.shares_plans[:, None]
        in_pool = np.zeros(self.shape)
        np.add.at(in_pool, self.pools, known)
        return np.asarray(self.shares_plans[:, None] & (in_pool[self.pools] == 1))

    def limits(self) -> str:
        """What the market cannot see, in words."""
        silent = [f"'{name}'" for name, shares in zip(self.market.names, self.shares_plans, strict=True) if not shares]
        sentences = [f"Only offers for the current slot come from {some(silent)}."] if silent else []
        if not self.grid.prices_later_slots:
            sentences.append("The SO prices no later slots, so congestion is not seen coming.")
        return " ".join(sentences)

    def duals(self, cut_weights: Floats) -> Duals:
        """The prices of these weights on the cuts."""
        return duals_of(self.master.cuts, cut_weights, self.shape)

    def ask(self, points: Sequence[Duals], *, at_grid_prices: bool = False) -> list[float]:
        """One round: add the offers at each of these prices to the mix's choice, and return the lower bounds.

        One that is alone in its pool is asked at the grid's two prices, and so settles its own buying and selling.
        """
        market = self.market
        at_buy = market.market_prices_per_mwh + np.array([point.adders_per_mwh for point in points])
        at_pool = at_buy - np.array([point.discounts_per_mwh for point in points])
        buy = np.where(self.alone, at_buy, at_pool)
        sell = np.where(self.alone, at_buy - market.spreads_per_mwh, at_pool)
        if at_grid_prices:
            buy = np.concatenate([buy, [market.market_prices_per_mwh]])
            sell = np.concatenate([sell, [market.market_prices_per_mwh - market.spreads_per_mwh]])
        plans = market.horizon_offers(buy, sell)
        self.shares_plans = np.array([bool(each) for each in plans])
        silent = np.flatnonzero(~self.shares_plans).tolist()
        for number in range(len(points) if silent else 0):
            now_per_mwh = buy[number, silent, 0] = sell[number, silent, 0] = at_pool[number, silent, 0]
            for owner, offer in zip(silent, market.offers(now_per_mwh, among=silent), strict=True):
                plans[owner].append(offer)
        self._add([(owner, plan) for owner, each in enumerate(plans) for plan in each])
        bounds = []
        for number, point in enumerate(points):
            energies_mwh = np.array([self._energies_mwh(each[number]) for each in plans])
            bills = np.maximum(buy[number] * energies_mwh, sell[number] * energies_mwh)
            bounds.append(point.level + float(bills.sum()) + sum(each[number].relative_cost or 0.0 for each in plans))
        return bounds

    def _energies_mwh(self, plan: OfferedPlan) -> Floats:
        """An offer for the current slot has its later energy in its cost."""
        if plan.horizon_kw is None:
            return np.append(plan.power_kw * self._mwh_per_kw, np.zeros(self.shape[1] - 1))
        return plan.horizon_kw * self._mwh_per_kw

    def _add(self, plans: Sequence[tuple[int, OfferedPlan]]) -> None:
        new = []
        for owner, plan in plans:
            energies_mwh = self._energies_mwh(plan)
            key = owner, plan.relative_cost, energies_mwh.tobytes()
            if key not in self._known:
                self._known.add(key)
                new.append((owner, plan, energies_mwh))
        if not new:
            return
        owners, energies_mwh = np.array([each[0] for each in new]), np.array([each[2] for each in new])
        self.master.add_offers(owners, [each[1] for each in new], energies_mwh)
        np.maximum.at(self.largest_mwh, owners, np.abs(energies_mwh))
        offers, slots = np.nonzero(energies_mwh < 0)
        self.pool_cuts(list(zip(self.pools[owners[offers]].tolist(), slots.tolist(), strict=True)))

    def pool_cuts(self, places: Sequence[tuple[int, int]]) -> list[int]:
        """The numbers of the cuts that charge these pools the spread in these slots. One is made when first needed."""
        new = [place for place in dict.fromkeys(places) if place not in self._pool_cuts]
        self._pool_cuts.update({place: len(self.master.cuts) + number for number, place in enumerate(new)})
        spreads_per_mwh = self.market.spreads_per_mwh
        self.master.add_cuts([Cut(g, t, 0.0, -spreads_per_mwh[:, t] * (self.pools == g)) for g, t in new])
        return [self._pool_cuts[place] for place in places]

    def best_mix(self, lower_bound: float, *, is_last: bool) -> tuple[Mix, float]:
        """Ask the SO for cuts until the mix is known well enough. Also returns the part of Φ that they still miss.

        While another round is needed anyway, a rough idea will do. A final mix is exact in the delicate slots.
        """
        for _ in range(_MOST_CUT_STEPS):
            mix = self.master.solve()
            gap = mix.objective - lower_bound
            is_final = is_last or gap < self.allowed_gap
            if not (is_final or self.grid.has_cuts):
                return mix, 0.0
            unknown_costs, has_new_cuts = self.grid.check(mix)
            unknown_cost = float(unknown_costs.sum())
            is_rough = gap >= self.allowed_gap and unknown_cost < _ROUGH_SHARE * gap
            is_known = is_rough or gap + unknown_cost < self.allowed_gap
            is_exact = unknown_costs[list(self.grid.delicate_slots)].max() <= EXACT
            if not has_new_cuts or (is_known and (is_exact or not is_final)):
                break
        return mix, unknown_cost
