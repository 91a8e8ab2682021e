"""The paper's problem (5) in cvxpy: every fleet's plan and every trade, chosen together.

Each aggregator's power P and trade T are split by sign in every slot: 0 ≤ T⁺ ≤ P⁺, 0 ≤ T⁻ ≤ P⁻ and Σ T⁺ = Σ T⁻. The
grid bills buy (P⁺ − T⁺) − sell (P⁻ − T⁻), and what aggregators pay each other cancels. In the exact model a binary lets
only one of P⁺ and P⁻ be positive. The relaxed one has none, so a fleet may buy and sell at once.
"""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np

from fleetbid_aggregator.planners.limits import checked_plan
from fleetbid_aggregator.planners.reference import FleetModel, fleet_model
from fleetbid_aggregator.planning import Plan, Problem
from fleetbid_common.arrays import Floats
from fleetbid_common.errors import SolverError
from fleetbid_coordinator.auction import matched

_ABSOLUTE_GAP = 0.004
"""A solve that ends within its time limit is this near to the optimum, which is less than half a cent."""


@dataclass(frozen=True, eq=False)
class CentralPlan:
    profit: float
    """Over the horizon."""
    plans: list[Plan]
    trades_kw: Floats
    """In the current slot."""
    bound: float | None = None
    """If the solve hit its time limit: the profit that no plan can exceed."""


def is_empty(problem: Problem) -> bool:
    """Whether there is nothing to plan: no car, and no site."""
    return not len(problem.cars) and problem.sites is None


def solve_relaxed(problems: Sequence[Problem], time_limit_s: float) -> CentralPlan:
    return _solve_lp(problems, None, time_limit_s)


def solve_exact(problems: Sequence[Problem], time_limit_s: float, known: Callable[[], Sequence[Plan]]) -> CentralPlan:
    """If time runs out, the result is still no worse than the best one that buys and sells when `known` plans do."""
    if all(map(is_empty, problems)):
        return _idle(problems)
    model = _Model(problems, cp.Variable((len(problems), problems[0].slots), boolean=True))
    if model.solve("exact", time_limit_s):
        return model.result()
    found = [_solve_lp(problems, np.array([plan.fleet_power_kw >= 0 for plan in known()], float), time_limit_s)]
    if np.isfinite(model.unproven):
        found.append(model.result())
    bound = found[1].profit + model.unproven if found[1:] else solve_relaxed(problems, time_limit_s).profit
    return replace(max(found, key=lambda each: each.profit), bound=bound)


def _solve_lp(problems: Sequence[Problem], draws: Floats | None, time_limit_s: float) -> CentralPlan:
    if all(map(is_empty, problems)):
        return _idle(problems)
    model, kind = _Model(problems, draws), "relaxed" if draws is None else "exact"
    if not model.solve(kind, time_limit_s):
        raise SolverError(
            f"HiGHS ended the {kind} central model with the status 'time limit reached', before it had a plan. "
            f"Take fewer cars, or set time_limit_seconds in [market] to more than {time_limit_s:g}."
        )
    return model.result()


def _idle(problems: Sequence[Problem]) -> CentralPlan:
    plans = [Plan(np.zeros(0), np.zeros(problem.slots), 0.0) for problem in problems]
    return CentralPlan(0.0, plans, np.zeros(len(problems)))


def _load_and_generation_kw(problem: Problem) -> tuple[Floats, Floats]:
    """By slot, the most that an aggregator's sites can draw and deliver apart from their cars and batteries."""
    if problem.sites is None:
        return np.zeros(problem.slots), np.zeros(problem.slots)
    load_kw = problem.sites.load_kw
    return np.maximum(load_kw, 0.0).sum(axis=0), (problem.sites.solar_kw + np.maximum(-load_kw, 0.0)).sum(axis=0)


def _charging_kw(fleet: FleetModel) -> cp.Expression:
    if not fleet.charge_kw.size:
        return cp.Constant(np.zeros(fleet.charge_kw.shape[1]))
    return cp.sum(fleet.charge_kw, axis=0)


class _Model:
    """Its variables have a row an aggregator and a column a slot. `draws` is 1 where P⁻ must be 0, and 0 for P⁺."""

    def __init__(self, problems: Sequence[Problem], draws: cp.Variable | Floats | None) -> None:
        self._problems, shape = problems, (len(problems), problems[0].slots)
        self._fleets = {row: fleet_model(problem) for row, problem in enumerate(problems) if not is_empty(problem)}
        load_kw, generation_kw = np.array([_load_and_generation_kw(problem) for problem in problems]).swapaxes(0, 1)
        drawn, delivered, bought, sold = (cp.Variable(shape, nonneg=True) for _ in range(4))
        constraints = [
            *(constraint for fleet in self._fleets.values() for constraint in (*fleet.constraints, *fleet.floors)),
            drawn - delivered == self._stacked(lambda fleet: fleet.fleet_power_kw),
            # With the row above, P⁻ is then at most the gross discharging and generation.
            drawn <= self._stacked(_charging_kw) + load_kw,
            bought <= drawn,
            sold <= delivered,
            cp.sum(bought, axis=0) == cp.sum(sold, axis=0),
        ]
        if draws is not None:
            most_drawn = load_kw + np.array([problem.charge_limit_kw.sum(axis=0) for problem in problems])
            most_delivered = generation_kw + np.array([problem.discharge_limit_kw.sum(axis=0) for problem in problems])
            constraints.append(drawn <= cp.multiply(most_drawn, draws))
            constraints.append(delivered <= cp.multiply(most_delivered, 1 - draws))
        buy = np.array([problem.buy_price_per_mwh for problem in problems])
        sell = np.array([problem.sell_price_per_mwh for problem in problems])
        per_hour = cp.sum(cp.multiply(buy, drawn - bought) - cp.multiply(sell, delivered - sold))
        cost = problems[0].cars.slot_hours / 1000 * per_hour + sum(fleet.own_cost for fleet in self._fleets.values())
        self._trades_kw = bought[:, 0] - sold[:, 0]
        self._tie_cost = cp.Constant(0.0) + sum(fleet.tie_cost for fleet in self._fleets.values())
        self._model = cp.Problem(cp.Minimize(cost + self._tie_cost), constraints)

    def _stacked(self, by_slot: Callable[[FleetModel], cp.Expression]) -> cp.Expression:
        fleets, idle = self._fleets, np.zeros(self._problems[0].slots)
        rows = range(len(self._problems))
        return cp.vstack([by_slot(fleets[row]) if row in fleets else idle for row in rows])

    def solve(self, kind: str, time_limit_s: float) -> bool:
        """Returns False if the time ran out."""
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")  # The status is judged below.
                self._model.solve(solver=cp.HIGHS, time_limit=time_limit_s, mip_rel_gap=0.0, mip_abs_gap=_ABSOLUTE_GAP)
        except cp.SolverError as error:
            raise SolverError(f"HiGHS failed on the {kind} central model: {error}") from None
        if self._model.status not in (cp.OPTIMAL, cp.USER_LIMIT):
            raise SolverError(f"HiGHS ended the {kind} central model with the status '{self._model.status}'.")
        return bool(self._model.status == cp.OPTIMAL)

    @property
    def unproven(self) -> float:
        """How much better than the plan found another might be. It is not finite if there is no plan or no bound."""
        info = self._model.solver_stats.extra_stats
        return float(info.objective_function_value - info.mip_dual_bound)

    def result(self) -> CentralPlan:
        plans = _idle(self._problems).plans
        for row, fleet in self._fleets.items():
            plans[row] = checked_plan(self._problems[row], fleet.schedule())
        powers_kw = np.array([plan.fleet_power_kw[0] for plan in plans])
        return CentralPlan(
            float(self._tie_cost.value - self._model.value), plans, matched(self._trades_kw.value, powers_kw)
        )
