"""The LP that mixes offers over the horizon, at the least cost to fleets and grid.

    minimise  Σ w (c + m · e) + Σ θ        Σ w = 1 for each aggregator,  θ ≥ 0,  θ ≥ each of its cuts

Beyond the market price m, energy costs two things, and both are convex: the spread on what a pool exports in a slot,
and the grid's Φ in a slot. Each has a θ, which cuts hold up. A pool's one cut is exact, and the SO gives the grid's.
Energies e = Δ p are in MWh, so that a cut's slopes are prices per MWh.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fleetbid_common.arrays import Floats, Ints
from fleetbid_common.lp import INFINITY, GrowingLp
from fleetbid_coordinator.mechanisms.interface import OfferedPlan
from fleetbid_coordinator.mechanisms.mixing import clean_weights, weighted_plans

GRID = -1
"""In place of a pool's number, for a cut under the grid's cost."""


class Cut(NamedTuple):
    """θ ≥ level + slopes · (each aggregator's energy in the slot)"""

    pool: int
    slot: int
    level: float
    slopes_per_mwh: Floats


@dataclass(frozen=True, eq=False)
class Mix:
    """An optimum of the LP."""

    weights: Floats
    """For each offer, in the order in which they were added."""
    energies_mwh: Floats
    """By aggregator and slot."""
    objective: float
    grid_costs: Floats
    """By slot: what the cuts know of Φ at these energies."""
    cut_weights: Floats
    """The duals, which say how much of each cut's slopes is in the prices. Those of one θ sum to at most 1."""


class Master:
    """The offers and the cuts so far. The LP stays warm as they grow."""

    def __init__(self, market_prices_per_mwh: Floats) -> None:
        self._market_per_mwh = market_prices_per_mwh
        self._count, self._slots = market_prices_per_mwh.shape
        self._lp = GrowingLp("the mix of offers", np.ones(self._count), np.ones(self._count))
        self._columns = 0
        self._offer_columns: Ints = np.zeros(0, np.int64)
        self._theta_columns: dict[tuple[int, int], int] = {}
        self._bonus_per_mwh = 0.0
        self.offers: list[OfferedPlan] = []
        self.owners: Ints = np.zeros(0, np.int64)
        self.energies_mwh: Floats = np.zeros((0, self._slots))
        self.costs: Floats = np.zeros(0)
        """Of each offer, with its energy at the market price."""
        self.cuts: list[Cut] = []

    def add_offers(self, owners: Ints, offers: Sequence[OfferedPlan], energies_mwh: Floats) -> None:
        """`energies_mwh` has a row for each offer."""
        costs = np.array([offer.relative_cost for offer in offers], np.float64)
        costs += (self._market_per_mwh[owners] * energies_mwh).sum(axis=1)
        in_weight_rows = owners[:, None] == np.arange(self._count)
        self._lp.add_columns(costs, np.hstack([in_weight_rows, -cut_terms(self.cuts, owners, energies_mwh).T]))
        self._offer_columns = np.append(self._offer_columns, self._columns + np.arange(len(offers)))
        self._columns += len(offers)
        self.offers += offers
        self.owners = np.append(self.owners, owners)
        self.energies_mwh = np.vstack([self.energies_mwh, energies_mwh])
        self.costs = np.append(self.costs, costs)

    def add_cuts(self, cuts: Sequence[Cut]) -> None:
        """A cut's θ is made when it is first needed."""
        if not cuts:
            return
        new = [theta for theta in dict.fromkeys(cut[:2] for cut in cuts) if theta not in self._theta_columns]
        self._theta_columns.update({theta: self._columns + number for number, theta in enumerate(new)})
        self._lp.add_columns(np.ones(len(new)), np.zeros((len(new), 0)))
        self._columns += len(new)
        entries = np.zeros((len(cuts), self._columns))
        entries[:, self._offer_columns] = -cut_terms(cuts, self.owners, self.energies_mwh)
        entries[np.arange(len(cuts)), [self._theta_columns[cut[:2]] for cut in cuts]] = 1.0
        self._lp.add_rows(np.array([cut.level for cut in cuts]), np.full(len(cuts), INFINITY), entries)
        self.cuts += cuts

    def favour_power(self, bonus_per_mwh: float) -> None:
        """From now on, prefer the mix that draws more now, by this much. A mix's objective leaves the bonus out."""
        self._bonus_per_mwh = bonus_per_mwh
        costs = np.ones(self._columns)
        costs[self._offer_columns] = self.costs - bonus_per_mwh * self.energies_mwh[:, 0]
        self._lp.change_costs(costs)

    def solve(self) -> Mix:
        """The best mix, as far as the cuts know."""
        solution = self._lp.solve()
        weights = clean_weights(solution.values[self._offer_columns], self.owners)
        used = np.flatnonzero(weights)
        energies_mwh = np.zeros((self._count, self._slots))
        np.add.at(energies_mwh, self.owners[used], weights[used, None] * self.energies_mwh[used])
        grid_costs = np.zeros(self._slots)
        for (pool, slot), column in self._theta_columns.items():
            if pool == GRID:
                grid_costs[slot] = solution.values[column]
        objective = solution.objective + self._bonus_per_mwh * float(energies_mwh[:, 0].sum())
        return Mix(weights, energies_mwh, objective, grid_costs, np.maximum(solution.row_duals[self._count :], 0.0))

    def cut_weights_with_room(self, room_mwh: float) -> Floats:
        """The duals if the grid had this much more room in every slot."""
        levels = np.array([cut.level for cut in self.cuts])
        steepest = np.array([np.abs(cut.slopes_per_mwh).max() * (cut.pool == GRID) for cut in self.cuts])
        self._lp.change_lower_bounds(levels - room_mwh * steepest, self._count)
        cut_weights = self.solve().cut_weights
        self._lp.change_lower_bounds(levels, self._count)
        return cut_weights

    def plans(self, mix: Mix) -> list[dict[OfferedPlan, float]]:
        """Each aggregator's offers that the mix uses, with their weights."""
        return weighted_plans(self.offers, self.owners.tolist(), mix.weights, self._count)


def cut_terms(cuts: Sequence[Cut], owners: Ints, energies_mwh: Floats) -> Floats:
    """By cut and offer: what the offer's energy adds to the cut."""
    if not cuts:
        return np.zeros((0, len(owners)))
    slopes_per_mwh = np.array([cut.slopes_per_mwh for cut in cuts])
    return np.asarray(slopes_per_mwh[:, owners] * energies_mwh[:, [cut.slot for cut in cuts]].T)
