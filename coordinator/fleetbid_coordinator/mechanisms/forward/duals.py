"""Prices for the whole horizon, as weights on the cuts give them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fleetbid_common.arrays import Floats
from fleetbid_coordinator.mechanisms.forward.master import GRID, Cut


@dataclass(frozen=True, eq=False)
class Duals:
    """The offers at these prices bound the optimum from below: by the sum of their values, plus `level`."""

    cut_weights: Floats
    """For the cuts that were known then. Later ones weigh nothing."""
    adders_per_mwh: Floats
    """By aggregator and slot, as is the next."""
    discounts_per_mwh: Floats
    """How far the pool's price is under the market price: from nothing to the spread."""
    level: float

    def padded(self, cuts: int) -> Floats:
        """The weights of that many cuts."""
        return np.append(self.cut_weights, np.zeros(cuts - len(self.cut_weights)))


def duals_of(cuts: Sequence[Cut], cut_weights: Floats, shape: tuple[int, ...]) -> Duals:
    """Whatever a solver's tolerances, the weights of one θ are held to a sum of 1, or the bound would not be one."""
    weights = np.maximum(cut_weights, 0.0)
    used = np.flatnonzero(weights).tolist()
    sums: dict[tuple[int, int], float] = {}
    for number in used:
        sums[cuts[number][:2]] = sums.get(cuts[number][:2], 0.0) + weights[number]
    adders_per_mwh, discounts_per_mwh, level = np.zeros(shape), np.zeros(shape), 0.0
    for number in used:
        cut = cuts[number]
        weights[number] /= max(sums[cut[:2]], 1.0)
        level += weights[number] * cut.level
        if cut.pool == GRID:
            adders_per_mwh[:, cut.slot] += weights[number] * cut.slopes_per_mwh
        else:
            discounts_per_mwh[:, cut.slot] -= weights[number] * cut.slopes_per_mwh
    return Duals(weights, adders_per_mwh, discounts_per_mwh, float(level))
