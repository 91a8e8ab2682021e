"""The two small problems of column generation. Each sees the fleet only through the profiles found so far."""

from typing import NamedTuple

import daqp
import numpy as np

from fleetbid_aggregator.planners.profiles import Profile
from fleetbid_aggregator.planning import Problem
from fleetbid_common.arrays import Floats
from fleetbid_common.lp import INFINITY, GrowingLp

_NO_BOUND = 1e30
_SPARE_ROWS = 32
_LEAST_MEAN_PER_MWH, _UNITS_A_PRICE = 20.0, 200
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
    """Only the slots in which some profile exports take part. In the others every mix pays the buying price.

    The solvers get numbers of a usual size, for ten cars or a million and in any currency: energies are divided by the
    fleet's size, and prices by their unit.
    """

    def __init__(self, problem: Problem, profiles: list[Profile]) -> None:
        cars, self._unit = problem.cars, price_unit(problem)
        self._buy, self._sell = problem.buy_price_per_mwh, problem.sell_price_per_mwh
        self._size_kw = float((cars.max_charge_kw + cars.max_discharge_kw).sum()) / 2
        self._money = self._size_kw * cars.slot_hours / 1000 * self._unit
        self._cost_per_kw = self._buy * (cars.slot_hours / 1000)
        self.profiles = list(profiles)
        self._set_up()

    def _set_up(self) -> None:
        """Find the slots that take part, and lay the steps' program out with room for more profiles."""
        power_kw, has_spread = np.array([each.power_kw for each in self.profiles]), self._sell < self._buy
        exports = (power_kw.min(axis=0) < 0) & has_spread
        self._slots, self._other_slots = np.flatnonzero(exports), np.flatnonzero(has_spread & ~exports)
        self._most, self._least = self._buy[self._slots], self._sell[self._slots]
        self._spread = (self._most - self._least) / self._unit
        count, known, room = len(self._slots), len(power_kw), len(power_kw) + _SPARE_ROWS
        self._hessian, self._linear = np.eye(count + 1), np.zeros(count + 1)
        self._upper, self._lower = np.full(count + 1 + room, _NO_BOUND), np.full(count + 1 + room, -_NO_BOUND)
        # A row a profile: its exports and a 1, and its cost at the buying prices.
        self._rows, self._costs = np.ones((room, count + 1)), np.empty(room)
        self._rows[:known, :count] = power_kw[:, self._slots] / -self._size_kw
        own_costs = [each.own_cost for each in self.profiles]
        self._costs[:known] = (np.einsum("pt,t", power_kw, self._cost_per_kw) + own_costs) / self._money

    def add(self, profile: Profile) -> None:
        """Let mixes and steps use one more profile."""
        row, power_kw = len(self.profiles), profile.power_kw
        self.profiles.append(profile)
        if row == len(self._rows) or np.count_nonzero(power_kw[self._other_slots] < 0):
            self._set_up()
            return
        self._rows[row, :-1] = power_kw[self._slots] / -self._size_kw
        self._costs[row] = (power_kw.dot(self._cost_per_kw) + profile.own_cost) / self._money

    def best_mix(self) -> tuple[Floats, Floats]:
        """The profiles' weights, and the linear prices that support them.

        Minimise Σ w (buy · P + own cost) + spread · export, where Σ w P + export ≥ 0 and Σ w = 1.
        """
        rows, columns = len(self._slots), len(self.profiles)
        costs, entries = self._costs[:columns], np.eye(rows + columns, rows + 1)
        entries[rows:, :rows], entries[rows:, rows] = -self._rows[:columns, :rows], 1.0
        lower, upper = np.zeros(rows + 1), np.full(rows + 1, INFINITY)
        lower[rows] = upper[rows] = 1.0
        lp = GrowingLp("an aggregator's plan", lower, upper)
        objective = np.concatenate([self._spread, costs - costs.min()])
        scale = max(objective.max() / _LARGEST_COST, 1.0)
        lp.add_columns(objective / scale, entries)
        solution = lp.solve()
        weights = np.maximum(solution.values[rows:], 0.0)
        return weights / weights.sum(), self._prices(self._most - scale * self._unit * solution.row_duals[:rows])

    def step_from(self, best: Profile, reach: float) -> Step:
        """Prices near the best so far. They promise nothing if DAQP fails.

        Maximise gain − |step|² / (2 reach), where best.cost + gain is at most any profile's cost at the new prices.
        """
        count, known, centre = len(self._slots), len(self.profiles), best.price_per_mwh[self._slots]
        rows, upper, lower = self._rows[:known], self._upper[: count + 1 + known], self._lower[: count + 1 + known]
        upper[:count] = discount = (self._most - centre) / self._unit
        lower[:count] = discount - self._spread
        upper[count + 1 :] = (
            np.einsum("pt,t", rows[:, :count], discount) + self._costs[:known] - best.cost / self._money
        )
        # The last variable is the gain. DAQP needs it to have a trace of curvature, which only shortens the step.
        self._linear[count] = -reach
        for curvature in _CURVATURES:
            self._hessian[count, count] = curvature * reach
            solution, _, status, info = daqp.solve(self._hessian, self._linear, rows, upper, lower, primal_tol=1e-10)
            if status >= 1:
                price_per_mwh = self._prices(centre + solution[:count] * self._unit)
                return Step(price_per_mwh, float(solution[count]) * self._money, info["lam"][count + 1 :])
        return Step(best.price_per_mwh, 0.0, None)

    def mix_within(self, step: Step, most_cost: float) -> Floats | None:
        """The weights of the step's own mix, if it costs no more than this. That saves the LP."""
        if step.weights is None or not (weights := np.maximum(step.weights, 0.0)).any():
            return None
        weights /= weights.sum()
        exports = np.einsum("p,pt", weights, self._rows[: len(weights), :-1])
        cost = weights.dot(self._costs[: len(weights)]) + self._spread.dot(np.maximum(exports, 0.0))
        return weights if cost * self._money <= most_cost else None

    def _prices(self, taking_part: Floats) -> Floats:
        """For all slots. Only prices between sell and buy give a lower bound, whatever a solver's tolerances."""
        price_per_mwh = self._buy.copy()
        price_per_mwh[self._slots] = np.minimum(np.maximum(taking_part, self._least), self._most)
        return price_per_mwh


def price_unit(problem: Problem) -> float:
    """What the search counts prices in, so that its steps suit any currency."""
    mean_per_mwh = float(np.abs(problem.market_price_per_mwh).sum()) / problem.slots
    return max(mean_per_mwh, _LEAST_MEAN_PER_MWH) / _UNITS_A_PRICE
