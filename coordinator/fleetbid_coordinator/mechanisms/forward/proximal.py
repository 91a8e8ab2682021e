"""A short step in prices, as in a proximal bundle method.

The LP's own duals swing from one extreme to another. These are the weights y on the cuts that maximise

    the lower bound, as the offers so far foretell it  −  Σ size × (change in price)² / (2 reach)

where the sum is over aggregators and slots, and an aggregator's size is the most energy that it offered in any slot.
"""

import daqp
import numpy as np

from fleetbid_common.arrays import Bools, Floats
from fleetbid_coordinator.mechanisms.forward.duals import Duals
from fleetbid_coordinator.mechanisms.forward.master import GRID, Cut, cut_terms
from fleetbid_coordinator.mechanisms.forward.search import Search

_NO_BOUND = 1e30
_TRACE, _GAIN_CURVATURE = 1e-6, 1e-4
"""DAQP needs every variable to have some curvature. It only shortens the step."""
_MOST_VARIABLES = 1000
"""The solver is dense, and beyond this takes longer than the rounds that it saves."""


class ProximalStep:
    """Its variables are each cut's change of weight, times its steepest slope, and each aggregator's gain."""

    def __init__(self, search: Search, centre: Duals) -> None:
        master, alone = search.master, search.alone
        self._centre = centre.padded(len(master.cuts))
        self._numbers = [number for number, cut in enumerate(master.cuts) if _moves_prices(cut, alone)]
        self._count = len(search.pools)
        self.is_possible = 0 < len(self._numbers) <= _MOST_VARIABLES - self._count and search.largest_mwh.any()
        if not self.is_possible:
            return
        cuts = [master.cuts[number] for number in self._numbers]
        sizes_mwh = search.largest_mwh.max(axis=1)
        self._size_mwh = float(sizes_mwh.sum())
        slopes = np.array([cut.slopes_per_mwh for cut in cuts])
        self._steepest = np.abs(slopes).max(axis=1)
        slopes /= self._steepest[:, None]
        slots = np.array([cut.slot for cut in cuts])
        self._distances = (slopes * sizes_mwh / self._size_mwh) @ slopes.T * (slots[:, None] == slots)
        levels = np.array([cut.level for cut in cuts])
        self._gains = np.append(levels / self._steepest / self._size_mwh, np.ones(self._count))
        weights = self._centre[self._numbers]
        offer_rows, offer_room = self._offer_rows(search, cuts, weights)
        sum_rows, sum_room = self._sum_rows(cuts, weights)
        self._rows = np.vstack([offer_rows, sum_rows])
        free = np.full(self._count, _NO_BOUND)
        self._upper = np.concatenate([(1 - weights) * self._steepest, free, offer_room, sum_room])
        self._lower = np.full(len(self._upper), -_NO_BOUND)
        self._lower[: len(cuts)] = -weights * self._steepest

    def _offer_rows(self, search: Search, cuts: list[Cut], weights: Floats) -> tuple[Floats, Floats]:
        """An aggregator's value at the new prices is at most that of each of its offers."""
        master = search.master
        own_spreads = (search.alone * search.market.spreads_per_mwh)[master.owners]
        terms = cut_terms(cuts, master.owners, master.energies_mwh)
        values = master.costs + (own_spreads * np.maximum(-master.energies_mwh, 0.0)).sum(axis=1) + weights @ terms
        least = np.full(self._count, np.inf)
        np.minimum.at(least, master.owners, values)
        rows = np.hstack([-terms.T / self._steepest / self._size_mwh, master.owners[:, None] == np.arange(self._count)])
        return rows, (values - least[master.owners]) / self._size_mwh

    def _sum_rows(self, cuts: list[Cut], weights: Floats) -> tuple[Floats, Floats]:
        """The weights of the grid's cuts in one slot sum to at most 1."""
        grid_slots = np.array([cut.slot if cut.pool == GRID else -1 for cut in cuts])
        in_slot = np.unique(grid_slots[grid_slots >= 0])[:, None] == grid_slots
        flattest = np.where(in_slot, self._steepest, np.inf).min(axis=1)
        rows = np.hstack([in_slot * flattest[:, None] / self._steepest, np.zeros((len(in_slot), self._count))])
        return rows, np.maximum(1 - in_slot @ weights, 0.0) * flattest

    def take(self, reach_per_mwh: float) -> tuple[Floats, float] | None:
        """The new weights, and how much they promise to raise the bound. None if no such step can be had."""
        if not self.is_possible:
            return None
        cuts = len(self._numbers)
        hessian = np.diag(np.repeat([_TRACE, _GAIN_CURVATURE * reach_per_mwh], [cuts, self._count]))
        hessian[:cuts, :cuts] += self._distances
        linear = -reach_per_mwh * self._gains
        step, _, status, _ = daqp.solve(hessian, linear, self._rows, self._upper, self._lower, primal_tol=1e-9)
        if status < 1:
            return None
        weights = np.zeros(len(self._centre))
        weights[self._numbers] = self._centre[self._numbers] + step[:cuts] / self._steepest
        return weights, float(self._gains @ step) * self._size_mwh


def _moves_prices(cut: Cut, alone: Bools) -> bool:
    """An aggregator that is alone in its pool is asked at the grid's two prices, whatever its pool's cut weighs."""
    touched = cut.slopes_per_mwh != 0
    return bool(touched.any() and (cut.pool == GRID or not alone[touched, cut.slot].any()))
