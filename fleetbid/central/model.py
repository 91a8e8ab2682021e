"""The paper's problem (5) in cvxpy: every fleet's plan and every trade, chosen together.

Each aggregator's power P and trade T are split by sign in every slot: 0 ≤ T⁺ ≤ P⁺, 0 ≤ T⁻ ≤ P⁻ and Σ T⁺ = Σ T⁻. The
grid bills buy (P⁺ − T⁺) − sell (P⁻ − T⁻), and what aggregators pay each other cancels. In the exact model a binary lets
only one of P⁺ and P⁻ be positive. The relaxed one has none, so a fleet may buy and sell at once.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from aggregator_node.planners.limits import checked_plan
from aggregator_node.planners.reference import fleet_model
from aggregator_node.planning import Plan, Problem
from common.arrays import Floats
from common.errors import SolverError
from common.market import ZERO_KW

ABSOLUTE_GAP = 0.001
"""The exact model's profit is within this of its optimum."""


@dataclass(frozen=True, eq=False)
class CentralPlan:
    profit: float
    """Over the horizon."""
    bound: float | None
    """If the solve hit its time limit: the profit that no plan can exceed."""
    plans: list[Plan]
    trades_kw: Floats
    """In the current slot."""


def solve_central(problems: Sequence[Problem], *, exact: bool, time_limit_s: float) -> CentralPlan:
    with_cars = [number for number, problem in enumerate(problems) if len(problem.cars)]
    plans = [Plan(np.zeros(0), np.zeros(problem.slots), 0.0) for problem in problems]
    trades_kw = np.zeros(len(problems))
    if not with_cars:
        return CentralPlan(0.0, None, plans, trades_kw)
    model = _Model([problems[number] for number in with_cars], exact=exact)
    profit, bound = _solve(model.problem, "exact" if exact else "relaxed", time_limit_s)
    for number, fleet in zip(with_cars, model.fleets, strict=True):
        plans[number] = checked_plan(problems[number], fleet.schedule())
    trades_kw[with_cars] = model.bought_kw.value[:, 0] - model.sold_kw.value[:, 0]
    powers_kw = np.array([plan.car_power_kw.sum() for plan in plans])
    return CentralPlan(profit, bound, plans, _cleaned(trades_kw, powers_kw))


class _Model:
    """Its variables have a row an aggregator and a column a slot."""

    def __init__(self, problems: Sequence[Problem], *, exact: bool) -> None:
        self.fleets = fleets = [fleet_model(problem) for problem in problems]
        shape = (len(problems), problems[0].slots)
        drawn, delivered, self.bought_kw, self.sold_kw = (cp.Variable(shape, nonneg=True) for _ in range(4))
        constraints = [
            *(constraint for fleet in fleets for constraint in fleet.constraints),
            drawn - delivered == cp.vstack([fleet.fleet_power_kw for fleet in fleets]),
            drawn <= cp.vstack([cp.sum(fleet.charge_kw, axis=0) for fleet in fleets]),
            delivered <= cp.vstack([cp.sum(fleet.discharge_kw, axis=0) for fleet in fleets]),
            self.bought_kw <= drawn,
            self.sold_kw <= delivered,
            cp.sum(self.bought_kw, axis=0) == cp.sum(self.sold_kw, axis=0),
        ]
        if exact:
            draws = cp.Variable(shape, boolean=True)
            most_drawn = np.array([problem.charge_limit_kw.sum(axis=0) for problem in problems])
            most_delivered = np.array([problem.discharge_limit_kw.sum(axis=0) for problem in problems])
            constraints += [
                drawn <= cp.multiply(most_drawn, draws),
                delivered <= cp.multiply(most_delivered, 1 - draws),
            ]
        buy = np.array([problem.buy_price_per_mwh for problem in problems])
        sell = np.array([problem.sell_price_per_mwh for problem in problems])
        per_hour = cp.multiply(buy, drawn - self.bought_kw) - cp.multiply(sell, delivered - self.sold_kw)
        cost = problems[0].cars.slot_hours / 1000 * cp.sum(per_hour) + sum(fleet.own_cost for fleet in fleets)
        self.problem = cp.Problem(cp.Minimize(cost), constraints)


def _solve(problem: cp.Problem, kind: str, time_limit_s: float) -> tuple[float, float | None]:
    """The profit and, if the time ran out, its bound."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")  # The status is judged below.
            problem.solve(solver=cp.HIGHS, time_limit=time_limit_s, mip_rel_gap=0.0, mip_abs_gap=ABSOLUTE_GAP)
    except cp.SolverError as error:
        raise SolverError(f"HiGHS failed on the {kind} central model: {error}") from None
    if problem.status == cp.OPTIMAL:
        return -float(problem.value), None
    if problem.status != cp.USER_LIMIT:
        raise SolverError(f"HiGHS ended the {kind} central model with the status '{problem.status}'.")
    info = problem.solver_stats.extra_stats
    unproven = info.objective_function_value - info.mip_dual_bound
    if not (problem.is_mixed_integer() and np.isfinite(unproven)):
        raise SolverError(
            f"HiGHS ended the {kind} central model with the status 'time limit reached', before it had a plan and a "
            f"bound. Lower --evs, or raise time_limit_seconds in [market] from {time_limit_s:g}."
        )
    return -float(problem.value), float(unproven - problem.value)


def _cleaned(trades_kw: Floats, powers_kw: Floats) -> Floats:
    """Take out what the solver's tolerances leave, so that trades lie within the powers and sum to zero."""
    trades_kw = np.clip(trades_kw, np.minimum(powers_kw, 0), np.maximum(powers_kw, 0))
    bought_kw, sold_kw = np.where(trades_kw > ZERO_KW, trades_kw, 0), np.where(trades_kw < -ZERO_KW, -trades_kw, 0)
    if not (volume_kw := min(bought_kw.sum(), sold_kw.sum())):
        return np.zeros(len(trades_kw))
    return np.asarray(bought_kw * (volume_kw / bought_kw.sum()) - sold_kw * (volume_kw / sold_kw.sum()))
