"""The small LP of mode `equilibrium`, which mixes each aggregator's offers at the least cost to fleets and grid.

    minimise  Σ w c + Σ_i (m_i E⁺_i − (m_i − spread_i) E⁻_i) + θ
    so that   Σ w = 1  and  E⁺_i − E⁻_i = Σ w e  for each aggregator i,  and θ is above 0 and every cut.

It counts in the slot's energies, e = Δ p in MWh, so that its duals are prices per MWh as they stand.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fleetbid_common.arrays import Floats, Ints
from fleetbid_common.lp import INFINITY, GrowingLp
from fleetbid_common.market import ZERO_KW, LoadPricing
from fleetbid_coordinator.mechanisms.interface import OfferedPlan

EXACT = 1e-6
"""A sum of money that counts as none."""
TIE_SHARE = 0.01
"""Of the tolerance: prices that differ by less are a tie."""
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
    def __init__(self, buy_per_mwh: Floats, sell_per_mwh: Floats, slot_hours: float) -> None:
        """The prices are the market's, with no adders."""
        self._count = count = len(buy_per_mwh)
        self._mwh_per_kw = slot_hours / 1000
        self._owners: list[int] = []
        self._offers: list[OfferedPlan] = []
        self._slopes: list[Floats] = []
        # Rows: the sums of weights, the energies, then the cuts. Columns: E⁺, E⁻, θ, then the offers.
        bounds = np.repeat([1.0, 0.0], count)
        self._lp = GrowingLp("the mix of offers", bounds, bounds)
        in_energy_rows = np.eye(count, 2 * count, count)
        self._buy_per_mwh = buy_per_mwh
        self._sell_per_mwh = sell_per_mwh
        self._bonus_per_mwh = 0.0
        self._lp.add_columns(self._buy_per_mwh, in_energy_rows)
        self._lp.add_columns(-self._sell_per_mwh, -in_energy_rows)
        self._lp.add_columns(np.ones(1), np.zeros((1, 0)))

    def favour_power(self, bonus_per_mwh: float) -> None:
        """From now on, prefer the mix that draws more, by this much. A mix's objective leaves the bonus out."""
        self._bonus_per_mwh = bonus_per_mwh
        self._lp.change_costs(np.concatenate([self._buy_per_mwh - bonus_per_mwh, bonus_per_mwh - self._sell_per_mwh]))

    def add_offers(self, offers: Sequence[tuple[int, OfferedPlan]]) -> None:
        """Each comes with its aggregator's number."""
        entries = np.zeros((len(offers), 2 * self._count))
        for column, (owner, offer) in enumerate(offers):
            entries[column, owner] = 1.0
            entries[column, self._count + owner] = -offer.power_kw * self._mwh_per_kw
            self._owners.append(owner)
            self._offers.append(offer)
        self._lp.add_columns(np.array([offer.relative_cost for _, offer in offers]), entries)

    def add_cut(self, powers_kw: Floats, grid_cost: float, adders_per_mwh: Floats) -> None:
        """θ ≥ grid_cost + adders · (E − the energies of these powers)"""
        level = grid_cost - float(adders_per_mwh @ powers_kw) * self._mwh_per_kw
        entries = np.concatenate([-adders_per_mwh, adders_per_mwh, [1.0]])
        self._lp.add_rows(np.array([level]), np.array([INFINITY]), entries[None])
        self._slopes.append(adders_per_mwh)

    def solve(self) -> Mix:
        count, solution, owners = self._count, self._lp.solve(), np.array(self._owners)
        weights = clean_weights(solution.values[2 * count + 1 :], owners)
        powers_kw, costs = (np.bincount(owners, weights * figures) for figures in powers_and_costs(self._offers))
        return Mix(
            weights=weights,
            powers_kw=np.where(np.abs(powers_kw) < ZERO_KW, 0.0, powers_kw),
            costs=np.asarray(costs, np.float64),
            prices_per_mwh=solution.row_duals[count : 2 * count],
            adders_per_mwh=solution.row_duals[2 * count :] @ np.reshape(self._slopes, (-1, count)),
            objective=solution.objective + self._bonus_per_mwh * self._mwh_per_kw * float(powers_kw.sum()),
            grid_cost=float(solution.values[2 * count]),
        )

    def plans(self, mix: Mix) -> list[dict[OfferedPlan, float]]:
        """Each aggregator's offers that the mix uses, with their weights."""
        return weighted_plans(self._offers, self._owners, mix.weights, self._count)


def powers_and_costs(offers: Sequence[OfferedPlan]) -> Floats:
    """Two rows: the offers' powers in the current slot, and their relative costs."""
    return np.array([(offer.power_kw, offer.relative_cost) for offer in offers], dtype=np.float64).T


def clean_weights(weights: Floats, owners: Ints) -> Floats:
    """An LP's weights, without its rounding: each aggregator's sum to 1."""
    weights = np.where(weights > _NO_WEIGHT, weights, 0.0)
    return np.asarray(weights / np.bincount(owners, weights)[owners])


def weighted_plans(
    offers: Sequence[OfferedPlan], owners: Sequence[int], weights: Floats, count: int
) -> list[dict[OfferedPlan, float]]:
    """The offers that have a weight, by aggregator."""
    plans: list[dict[OfferedPlan, float]] = [{} for _ in range(count)]
    for used in np.flatnonzero(weights).tolist():
        plans[owners[used]][offers[used]] = float(weights[used])
    return plans


def caused_cost(pricing: LoadPricing, powers_kw: Floats, slot_hours: float) -> float:
    """Φ(P) = Δ (cost(P) − cost(0) − LMP(0) · P): what these powers cost the grid beyond its base prices."""
    at_base_prices = float(pricing.base_lmps_per_mwh @ powers_kw) / 1000
    return slot_hours * (pricing.cost_per_hour - pricing.base_cost_per_hour - at_base_prices)
