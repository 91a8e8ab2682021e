"""The best mix of the profiles found so far, and the next prices to try."""

import daqp
import numpy as np

from fleetbid_aggregator.planners.profiles import Profile
from fleetbid_aggregator.planning import Problem
from fleetbid_common.arrays import Floats, Ints
from fleetbid_common.lp import INFINITY, GrowingLp

_NO_BOUND = 1e30
_CURVATURE = 1e-3
_LARGEST_COST = 1e4
"""HiGHS's tolerances are absolute, and out of reach beside far larger costs. Those are scaled down to this."""


class Master:
    """Only the slots in which some profile exports take part. In the others every mix pays the buying price."""

    def __init__(self, problem: Problem, profiles: list[Profile]) -> None:
        self._buy, self._sell = problem.buy_price_per_mwh, problem.sell_price_per_mwh
        self._mwh_per_kw = problem.cars.slot_hours / 1000
        # Dividing by the fleet's size gives the solvers numbers near 1, for ten cars or a million.
        cars = problem.cars
        self._size_mwh = float((cars.max_charge_kw + cars.max_discharge_kw).sum()) * self._mwh_per_kw / 2
        self.profiles = list(profiles)
        self._energy = np.array([each.power_kw for each in profiles]) * (self._mwh_per_kw / self._size_mwh)
        self._own_cost = np.array([each.own_cost for each in profiles]) / self._size_mwh

    def add(self, profile: Profile) -> None:
        self.profiles.append(profile)
        self._energy = np.concatenate([self._energy, [profile.power_kw * (self._mwh_per_kw / self._size_mwh)]])
        self._own_cost = np.concatenate([self._own_cost, [profile.own_cost / self._size_mwh]])

    def _costs(self, price_per_mwh: Floats) -> Floats:
        costs: Floats = (self._energy * price_per_mwh).sum(axis=1) + self._own_cost
        return costs

    def _exporting_slots(self) -> Ints:
        slots: Ints = ((self._energy.min(axis=0) < 0) & (self._sell < self._buy)).nonzero()[0]
        return slots

    def best_mix(self) -> tuple[Floats, Floats]:
        """The profiles' weights, and the linear prices that support them.

        Minimise Σ w (buy · P + own cost) + spread · export, where Σ w P + export ≥ 0 and Σ w = 1.
        """
        slots, costs = self._exporting_slots(), self._costs(self._buy)
        rows, columns = len(slots), len(costs)
        entries = np.eye(rows + columns, rows + 1)
        entries[rows:, :rows], entries[rows:, rows] = self._energy[:, slots], 1.0
        lower, upper = np.zeros(rows + 1), np.full(rows + 1, INFINITY)
        lower[rows] = upper[rows] = 1.0
        lp = GrowingLp("an aggregator's plan", lower, upper)
        objective = np.concatenate([(self._buy - self._sell)[slots], costs - costs.min()])
        scale = max(objective.max() / _LARGEST_COST, 1.0)
        lp.add_columns(objective / scale, entries)
        solution = lp.solve()
        weights, price = np.maximum(solution.values[rows:], 0.0), self._buy.copy()
        price[slots] -= scale * solution.row_duals[:rows]
        return weights / weights.sum(), self._between_sell_and_buy(price)

    def step_from(self, best: Profile, reach: float) -> tuple[Floats, float]:
        """Prices near the best so far, and how much they promise to raise the lower bound: nothing, if DAQP fails.

        Maximise gain − |step|² / (2 reach), where best.cost + gain is at most any profile's cost at the new prices.
        """
        slots, centre = self._exporting_slots(), best.price_per_mwh
        price = self._buy.copy()
        price[slots] = centre[slots]
        count, room = len(slots), self._costs(price) - best.cost / self._size_mwh
        # The last variable is the gain. DAQP needs it to have a trace of curvature, which only shortens the step.
        hessian, linear, rows = np.eye(count + 1), np.zeros(count + 1), np.ones((len(room), count + 1))
        hessian[count, count], linear[count], rows[:, :count] = _CURVATURE * reach, -reach, -self._energy[:, slots]
        upper = np.concatenate([(self._buy - centre)[slots], [_NO_BOUND], room])
        lower = np.full(len(upper), -_NO_BOUND)
        lower[:count] = (self._sell - centre)[slots]
        solution, _, status, _ = daqp.solve(hessian, linear, rows, upper, lower, primal_tol=1e-10)
        if status < 1:
            return centre, 0.0
        price[slots] += solution[:count]
        return self._between_sell_and_buy(price), float(solution[count]) * self._size_mwh

    def _between_sell_and_buy(self, price_per_mwh: Floats) -> Floats:
        """Only such prices give a lower bound, whatever a solver's tolerances."""
        return np.minimum(np.maximum(price_per_mwh, self._sell), self._buy)
