"""The two small problems of column generation. Each sees the fleet only through the profiles found so far."""

from typing import NamedTuple

import daqp
import numpy as np

from fleetbid_aggregator.planners.profiles import Profile
from fleetbid_aggregator.planning import Problem
from fleetbid_common.arrays import Floats
from fleetbid_common.lp import INFINITY, GrowingLp

_NO_BOUND = 1e30
_CURVATURES = (1e-3, 1.0, 100.0)
"""The least hardly shortens a step, but DAQP's rounding can then hide a small gain, and it gives up."""
_LARGEST_COST = 1e4
"""HiGHS's tolerances are absolute, and out of reach beside far larger costs. Those are scaled down to this."""


class Step(NamedTuple):
    """Prices to try next."""

    price_per_mwh: Floats
    promise: float
    """How much they could raise the lower bound."""
    weights: Floats | None
    """The step's duals: a mix of the profiles, which is the best one once the step has shrunk to nothing."""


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
        self._find_exports()

    def _find_exports(self) -> None:
        """Set up all that changes only with the slots that take part."""
        has_spread = self._sell < self._buy
        exports = (self._energy.min(axis=0) < 0) & has_spread
        self._slots, self._other_slots = np.flatnonzero(exports), np.flatnonzero(has_spread & ~exports)
        self._hessian, self._linear = np.eye(len(self._slots) + 1), np.zeros(len(self._slots) + 1)

    def add(self, profile: Profile) -> None:
        """Let mixes and steps use one more profile."""
        self.profiles.append(profile)
        self._energy = np.concatenate([self._energy, profile.power_kw[None] * (self._mwh_per_kw / self._size_mwh)])
        self._own_cost = np.concatenate([self._own_cost, [profile.own_cost / self._size_mwh]])
        if np.count_nonzero(profile.power_kw[self._other_slots] < 0):
            self._find_exports()

    def _costs(self, price_per_mwh: Floats) -> Floats:
        costs: Floats = np.einsum("pt,t", self._energy, price_per_mwh) + self._own_cost
        return costs

    def best_mix(self) -> tuple[Floats, Floats]:
        """The profiles' weights, and the linear prices that support them.

        Minimise Σ w (buy · P + own cost) + spread · export, where Σ w P + export ≥ 0 and Σ w = 1.
        """
        slots, costs = self._slots, self._costs(self._buy)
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

    def step_from(self, best: Profile, reach: float) -> Step:
        """Prices near the best so far. They promise nothing if DAQP fails.

        Maximise gain − |step|² / (2 reach), where best.cost + gain is at most any profile's cost at the new prices.
        """
        slots, count = self._slots, len(self._slots)
        price, centre = self._buy.copy(), best.price_per_mwh[slots]
        price[slots] = centre
        room = self._costs(price) - best.cost / self._size_mwh
        # The last variable is the gain. DAQP needs it to have a trace of curvature, which only shortens the step.
        self._linear[count] = -reach
        rows = np.empty((len(room), count + 1))
        rows[:, :count], rows[:, count] = -self._energy.take(slots, axis=1), 1.0
        upper = np.concatenate([self._buy[slots] - centre, [_NO_BOUND], room])
        lower = np.full(len(upper), -_NO_BOUND)
        lower[:count] = self._sell[slots] - centre
        for curvature in _CURVATURES:
            self._hessian[count, count] = curvature * reach
            solution, _, status, info = daqp.solve(self._hessian, self._linear, rows, upper, lower, primal_tol=1e-10)
            if status >= 1:
                price[slots] += solution[:count]
                promise = float(solution[count]) * self._size_mwh
                return Step(self._between_sell_and_buy(price), promise, info["lam"][count + 1 :])
        return Step(best.price_per_mwh, 0.0, None)

    def _between_sell_and_buy(self, price_per_mwh: Floats) -> Floats:
        """Only such prices give a lower bound, whatever a solver's tolerances."""
        return np.minimum(np.maximum(price_per_mwh, self._sell), self._buy)
