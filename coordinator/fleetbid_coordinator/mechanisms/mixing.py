"""The small LP of mode `equilibrium`, which mixes each aggregator's offers at the least cost to fleets and grid.

    minimise  Σ w c + Σ_i (m_i E⁺_i − (m_i − spread_i) E⁻_i) + θ
    so that   Σ w = 1  and  E⁺_i − E⁻_i = Σ w e  for each aggregator i,  and θ is above 0 and every cut.

It counts in the slot's energies, e = Δ p in MWh, so that its duals are prices per MWh as they stand.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fleetbid_common.arrays import Floats
from fleetbid_common.lp import INFINITY, GrowingLp
from fleetbid_common.market import ZERO_KW, Offer, Quote, Share

_NO_WEIGHT = 1e-12


@dataclass(frozen=True, eq=False)
class Mix:
    weights: Floats
    """For each offer, in the order in which they were added."""
    powers_kw: Floats
    """For each aggregator, as are the next three."""
    costs: Floats
    prices_per_mwh: Floats
    adders_per_mwh: Floats
    objective: float
    grid_cost: float
    """θ: what the cuts know of the cost that these powers cause in the grid."""


class Mixer:
    def __init__(self, quotes: Sequence[Quote], slot_hours: float) -> None:
        """`quotes` are the market's prices, with no adders."""
        self._count = count = len(quotes)
        self._mwh_per_kw = slot_hours / 1000
        self._owners: list[int] = []
        self._prices_per_mwh: list[float] = []
        self._offers: list[Offer] = []
        self._slopes: list[Floats] = []
        # Rows: the sums of weights, the energies, then the cuts. Columns: E⁺, E⁻, θ, then the offers.
        bounds = np.repeat([1.0, 0.0], count)
        self._lp = GrowingLp("the mix of offers", bounds, bounds)
        in_energy_rows = np.eye(count, 2 * count, count)
        self._buy_per_mwh = np.array([quote.buy_price_per_mwh for quote in quotes])
        self._sell_per_mwh = np.array([quote.sell_price_per_mwh for quote in quotes])
        self._bonus_per_mwh = 0.0
        self._lp.add_columns(self._buy_per_mwh, in_energy_rows)
        self._lp.add_columns(-self._sell_per_mwh, -in_energy_rows)
        self._lp.add_columns(np.ones(1), np.zeros((1, 0)))

    def favour_power(self, bonus_per_mwh: float) -> None:
        """From now on, prefer the mix that draws more, by this much. A mix's objective leaves the bonus out."""
        self._bonus_per_mwh = bonus_per_mwh
        self._lp.change_costs(np.concatenate([self._buy_per_mwh - bonus_per_mwh, bonus_per_mwh - self._sell_per_mwh]))

    def add_offers(self, offers: Sequence[tuple[int, float, Offer]]) -> None:
        """Each comes with its aggregator's number and the price that it answers."""
        entries = np.zeros((len(offers), 2 * self._count))
        for column, (owner, price_per_mwh, offer) in enumerate(offers):
            entries[column, owner] = 1.0
            entries[column, self._count + owner] = -offer.power_kw * self._mwh_per_kw
            self._owners.append(owner)
            self._prices_per_mwh.append(price_per_mwh)
            self._offers.append(offer)
        self._lp.add_columns(np.array([offer.relative_cost for _, _, offer in offers]), entries)

    def add_cut(self, powers_kw: Floats, grid_cost: float, adders_per_mwh: Floats) -> None:
        """θ ≥ grid_cost + adders · (E − the energies of these powers)"""
        level = grid_cost - float(adders_per_mwh @ powers_kw) * self._mwh_per_kw
        entries = np.concatenate([-adders_per_mwh, adders_per_mwh, [1.0]])
        self._lp.add_rows(np.array([level]), np.array([INFINITY]), entries[None])
        self._slopes.append(adders_per_mwh)

    def solve(self) -> Mix:
        count, solution, owners = self._count, self._lp.solve(), np.array(self._owners)
        weights = solution.values[2 * count + 1 :]
        weights = np.where(weights > _NO_WEIGHT, weights, 0.0)
        weights /= np.bincount(owners, weights)[owners]
        powers_kw, costs = (np.bincount(owners, weights * figures) for figures in np.array(self._offers).T)
        return Mix(
            weights=weights,
            powers_kw=np.where(np.abs(powers_kw) < ZERO_KW, 0.0, powers_kw),
            costs=np.asarray(costs, np.float64),
            prices_per_mwh=solution.row_duals[count : 2 * count],
            adders_per_mwh=solution.row_duals[2 * count :] @ np.reshape(self._slopes, (-1, count)),
            objective=solution.objective + self._bonus_per_mwh * self._mwh_per_kw * float(powers_kw.sum()),
            grid_cost=float(solution.values[2 * count]),
        )

    def shares(self, mix: Mix) -> list[tuple[Share, ...]]:
        shares: list[list[Share]] = [[] for _ in range(self._count)]
        for offer in np.flatnonzero(mix.weights).tolist():
            price_per_mwh = self._prices_per_mwh[offer]
            shares[self._owners[offer]].append(Share(Quote(price_per_mwh, price_per_mwh), float(mix.weights[offer])))
        return [tuple(each) for each in shares]
