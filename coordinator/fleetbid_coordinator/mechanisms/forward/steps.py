"""Which prices to ask next: a step from the best so far, which grows while steps pay and shrinks when one does not."""

import numpy as np

from fleetbid_common.arrays import Floats
from fleetbid_coordinator.mechanisms.forward.duals import Duals
from fleetbid_coordinator.mechanisms.forward.master import Mix
from fleetbid_coordinator.mechanisms.forward.proximal import ProximalStep
from fleetbid_coordinator.mechanisms.forward.search import Search

_FIRST_REACH_SHARE = 0.2
"""Of the mean market price: how far a step moves a slot's price if all the fleets are out of balance in it."""
_WORTHWHILE_SHARE = 0.1
"""Of the gap. A step that promises less, or under half the tolerance, is lengthened."""
_MOST_LENGTHENINGS = 6


class Steps:
    """Keeps the prices with the highest lower bound so far. Making one holds the first round, at `start`."""

    def __init__(self, search: Search, start: Duals) -> None:
        self._search, self.best = search, start
        (self.lower_bound,) = search.ask([start], at_grid_prices=True)
        self._reach_per_mwh = _FIRST_REACH_SHARE * max(float(np.abs(search.market.market_prices_per_mwh).mean()), 1.0)

    def take(self, mix: Mix) -> None:
        """Hold one more round."""
        points = [self._search.duals(weights) for weights in self._next_weights(mix)]
        bounds = self._search.ask(points)
        if max(bounds) > self.lower_bound:
            self.lower_bound, self.best = max(bounds), points[int(np.argmax(bounds))]
            self._reach_per_mwh *= 2
        else:
            self._reach_per_mwh /= 2

    def _next_weights(self, mix: Mix) -> list[Floats]:
        """One short step. If none is to be had, both the mix's own duals and those smoothed halfway."""
        search, step = self._search, ProximalStep(self._search, self.best)
        worthwhile = max(_WORTHWHILE_SHARE * (mix.objective - self.lower_bound), search.allowed_gap / 2)
        for lengthenings in range(_MOST_LENGTHENINGS):
            reach_per_mwh = self._reach_per_mwh * 4**lengthenings
            found = step.take(reach_per_mwh)
            if found is None:
                break
            weights, promise = found
            if promise > worthwhile:
                self._reach_per_mwh = reach_per_mwh
                return [weights]
        cuts = len(search.master.cuts)
        unsmoothed = search.duals(mix.cut_weights).padded(cuts)
        return [unsmoothed, (unsmoothed + self.best.padded(cuts)) / 2]
