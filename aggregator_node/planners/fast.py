"""The default planner: exact per-car passes, mixed by column generation.

Cars are coupled only by the kink between the buying and the selling price. At linear prices λ with sell ≤ λ ≤ buy they
are independent, and the pass's cost is a lower bound on the optimum. A small LP (the master) mixes the profiles found
so far, which gives an upper bound, and its duals give the next λ. The search ends when the bounds meet.
"""

import logging
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from aggregator_node.planners.passes import PackedFleet, Profiles
from aggregator_node.planning import Plan, Problem
from common.arrays import Floats
from common.errors import SolverError
from common.lp import INFINITY, GrowingLp

RELATIVE_GAP = 1e-6
MAX_PASSES = 400
WORST_ACCEPTED_GAP = 1e-3
SMOOTHING = 0.5
"""How far the master's duals are moved toward the best prices so far. Without it they swing, and long horizons stall."""

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class MixedPlan(Plan):
    """A plan, with what a search at nearby prices can start from."""

    fleet: PackedFleet
    passes: list[Profiles]
    best: Profiles
    """The pass with the highest lower bound."""
    basis: object | None


class FastPlanner:
    def __init__(self, threads: int = 1) -> None:
        self._pool = ThreadPoolExecutor(threads) if threads > 1 else None

    def plan(self, problem: Problem) -> MixedPlan:
        start = problem.start if isinstance(problem.start, MixedPlan) else None
        if start is None:
            fleet = PackedFleet(problem.cars, problem.may_discharge, self._pool)
            first = fleet.profiles(problem.buy_price_per_mwh)
        else:
            fleet = start.fleet
            price = _nearby_prices(problem, start)
            first = start.best if np.array_equal(price, start.best.price_per_mwh) else fleet.profiles(price)
            if _gap(problem.cost(start), first) <= RELATIVE_GAP:
                return start
        if _gap(problem.energy_bill(first.group_power_kw.sum(axis=0)) + first.own_cost.sum(), first) <= RELATIVE_GAP:
            return _mix(fleet, [first], np.ones((1, fleet.groups)), first, None)
        return _search(problem, fleet, first, start)


def _nearby_prices(problem: Problem, start: MixedPlan) -> Floats:
    """The start's best prices, with the current slot's on the side of the kink where the start's power lies."""
    price = start.best.price_per_mwh.copy()
    buy, sell, power_kw = problem.buy_price_per_mwh[0], problem.sell_price_per_mwh[0], start.fleet_power_kw[0]
    price[0] = buy if power_kw > 1e-6 else sell if power_kw < -1e-6 else min(max(price[0], sell), buy)
    return price


def _gap(cost: float, best: Profiles) -> float:
    return float(cost - best.cost) / max(abs(cost), 1e-3)


def _search(problem: Problem, fleet: PackedFleet, first: Profiles, start: MixedPlan | None) -> MixedPlan:
    master = _Master(problem, fleet.groups)
    if start is not None:
        master.add(start.passes)
        master.start_from(start.basis)
    master.add([first])
    best = first
    for _ in range(MAX_PASSES):
        cost, price = master.solve()
        if _gap(cost, best) <= RELATIVE_GAP:
            break
        found = fleet.profiles(SMOOTHING * best.price_per_mwh + (1 - SMOOTHING) * price)
        best = max(best, found, key=lambda profiles: profiles.cost)
        if not master.gains_from(found):  # The smoothed prices led to nothing new, so use the duals as they are.
            found = fleet.profiles(price)
            best = max(best, found, key=lambda profiles: profiles.cost)
        if _gap(cost, best) <= RELATIVE_GAP:
            break
        master.add([found])
    else:
        _report_unfinished(_gap(master.solve()[0], best))
    return _mix(fleet, master.passes, master.weights(), best, master.basis())


def _report_unfinished(gap: float) -> None:
    message = f"Column generation stopped after {MAX_PASSES} passes, with a relative gap of {gap:.1e}."
    if gap > WORST_ACCEPTED_GAP:
        raise SolverError(f"{message} Try a shorter horizon_slots.")
    log.warning("%s The plan is feasible, and within that gap of the optimum.", message)


def _mix(fleet: PackedFleet, passes: list[Profiles], weights: Floats, best: Profiles, basis: object) -> MixedPlan:
    power_kw = (weights[:, :, None] * np.array([found.group_power_kw for found in passes])).sum(axis=(0, 1))
    own_cost = float((weights * np.array([found.own_cost for found in passes])).sum())
    return MixedPlan(fleet.car_power_kw(passes, weights), power_kw, own_cost, fleet, passes, best, basis)


class _Master:
    """Minimise Σ w (buy · P + own cost) + spread · export, where Σ w P + export ≥ 0 and each group's w sum to 1."""

    def __init__(self, problem: Problem, groups: int) -> None:
        self._problem, self._groups = problem, groups
        self._energy_mwh_per_kw = problem.cars.slot_hours / 1000
        self.passes: list[Profiles] = []
        slots = problem.slots
        self._lp = GrowingLp(
            "an aggregator's plan",
            np.concatenate([np.zeros(slots), np.ones(groups)]),
            np.concatenate([np.full(slots, INFINITY), np.ones(groups)]),
            primal=True,
        )
        self._lp.add_columns(problem.buy_price_per_mwh - problem.sell_price_per_mwh, np.eye(slots))

    def add(self, passes: list[Profiles]) -> None:
        power_mwh = np.concatenate([found.group_power_kw for found in passes]) * self._energy_mwh_per_kw
        own_cost = np.concatenate([found.own_cost for found in passes])
        entries = np.concatenate([power_mwh, np.tile(np.eye(self._groups), (len(passes), 1))], axis=1)
        self._lp.add_columns((power_mwh * self._problem.buy_price_per_mwh).sum(axis=1) + own_cost, entries)
        self.passes += passes

    def start_from(self, basis: object | None) -> None:
        if basis is not None:
            self._lp.start_from(basis)

    def basis(self) -> object:
        return self._lp.basis()

    def solve(self) -> tuple[float, Floats]:
        """The cost of the best mix, and the linear prices that support it."""
        self._solution = self._lp.solve()
        buy, sell = self._problem.buy_price_per_mwh, self._problem.sell_price_per_mwh
        self._price = np.minimum(np.maximum(buy - self._solution.row_duals[: len(buy)], sell), buy)
        return self._solution.objective, self._price

    def gains_from(self, found: Profiles) -> bool:
        cost = (found.group_power_kw * self._price).sum(axis=1) * self._energy_mwh_per_kw + found.own_cost
        reduced = cost - self._solution.row_duals[-self._groups :]
        return bool(np.minimum(reduced, 0).sum() < -0.1 * RELATIVE_GAP * abs(self._solution.objective) - 1e-9)

    def weights(self) -> Floats:
        """By pass and group."""
        weights = np.maximum(self._solution.values[self._problem.slots :], 0.0).reshape(-1, self._groups)
        return weights / weights.sum(axis=0)
