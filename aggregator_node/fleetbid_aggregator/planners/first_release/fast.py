"""The search that mixes passes until its bounds meet."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from fleetbid_aggregator.planners.fast import nearby_prices, unfinished
from fleetbid_aggregator.planners.first_release.kernel import plan_blocks
from fleetbid_aggregator.planners.first_release.master import Master
from fleetbid_aggregator.planners.first_release.profiles import PackedFleet
from fleetbid_aggregator.planners.kernel import LANES, QUANTITIES
from fleetbid_aggregator.planners.profiles import Profile
from fleetbid_aggregator.planners.warm_up import make_ready
from fleetbid_aggregator.planning import Plan, Problem, Schedule
from fleetbid_common.arrays import Floats
from fleetbid_common.market import ZERO_KW

RELATIVE_GAP = 1e-6
MAX_PASSES = 300
MAX_MIXES = 25

_FIRST_REACH, _LEAST_REACH, _MOST_REACH = 1e3, 30.0, 1e6
"""How far a step would move a slot's price, per MWh, if the whole fleet were out of balance in that slot."""
_TRACE_SHARE = 1e-4
"""Of the fleet's charging power."""
_PROHIBITIVE_PER_MWH = 1e4
_NO_CARS = (
    np.zeros((0, QUANTITIES, LANES)),
    np.zeros(2),
    np.ones(1, np.bool_),
    np.zeros(2),
    np.zeros((0, LANES)),
    np.zeros(3),
)


@dataclass(frozen=True, eq=False)
class MixedPlan(Plan):
    """A plan, with what a search at nearby prices can start from."""

    fleet: PackedFleet
    profiles: list[Profile]
    best: Profile
    """The one with the highest lower bound."""


class FirstReleasePlanner:
    uses_start = True

    def __init__(self, threads: int = 1) -> None:
        self._pool = ThreadPoolExecutor(threads) if threads > 1 else None
        make_ready(plan_blocks, _NO_CARS)

    def plan(self, problem: Problem) -> Plan | Schedule:
        if isinstance(start := problem.start, MixedPlan):
            fleet, known, price = start.fleet, start.profiles, nearby_prices(problem, start, start.best)
            first = start.best if np.array_equal(price, start.best.price_per_mwh) else fleet.profile(price)
            if _is_optimal(problem.cost(start), first):
                return start
        else:
            fleet, known = PackedFleet(problem.cars, problem.may_discharge, self._pool), []
            first = fleet.profile(problem.buy_price_per_mwh)
        if _is_optimal(problem.energy_bill(first.power_kw) + first.own_cost, first):
            return _mix(fleet, [first], np.ones(1), first)
        plan = _search(problem, fleet, Master(problem, [*known, first]), first)
        if not _is_optimal(problem.cost(plan), plan.best):
            return unfinished(problem, plan, plan.best)
        return _without_residue(problem, plan)


def _tolerance(best: Profile) -> float:
    return RELATIVE_GAP * max(abs(best.cost), 0.1)


def _is_optimal(cost: float, best: Profile) -> bool:
    return cost - best.cost <= _tolerance(best)


def _search(problem: Problem, fleet: PackedFleet, master: Master, best: Profile) -> MixedPlan:
    reach, mixes = _FIRST_REACH, 0
    for _ in range(MAX_PASSES):
        price, promise = master.step_from(best, reach)
        if promise <= _tolerance(best) / 2:
            weights, lp_price = master.best_mix()
            plan = _mix(fleet, master.profiles, weights, best)
            mixes += 1
            if _is_optimal(problem.cost(plan), best) or mixes == MAX_MIXES:
                return plan
            # The steps have become too short to close the gap. If longer ones promise nothing either, trust the LP.
            reach = min(reach * 30, _MOST_REACH)
            price, promise = master.step_from(best, reach)
            if promise <= _tolerance(best) / 2:
                price = lp_price
        found = fleet.profile(price)
        master.add(found)
        if found.cost > best.cost:
            best, reach = found, min(reach * 2, _MOST_REACH)
        else:
            reach = max(reach / 2, _LEAST_REACH)
    return _mix(fleet, master.profiles, master.best_mix()[0], best)


def _without_residue(problem: Problem, plan: MixedPlan) -> MixedPlan:
    """Where the optimum bids nothing, a mix within the gap can still bid a trace, which an auction takes for demand.

    So search on with a prohibitive spread in the current slot, and take the result if it is optimal too.
    """
    buy, sell = problem.buy_price_per_mwh.copy(), problem.sell_price_per_mwh.copy()
    is_trace = ZERO_KW <= abs(plan.fleet_power_kw[0]) <= _TRACE_SHARE * problem.cars.max_charge_kw.sum()
    if not is_trace or buy[0] == sell[0]:
        return plan
    buy[0], sell[0] = buy[0] + _PROHIBITIVE_PER_MWH, sell[0] - _PROHIBITIVE_PER_MWH
    pinned = replace(problem, buy_price_per_mwh=buy, sell_price_per_mwh=sell)
    idle = _search(pinned, plan.fleet, Master(pinned, plan.profiles), plan.best)
    return replace(idle, best=plan.best) if _is_optimal(problem.cost(idle), plan.best) else plan


def _mix(fleet: PackedFleet, profiles: list[Profile], weights: Floats, best: Profile) -> MixedPlan:
    power_kw = (weights[:, None] * np.array([each.power_kw for each in profiles])).sum(axis=0)
    own_cost = float((weights * np.array([each.own_cost for each in profiles])).sum())
    return MixedPlan(fleet.car_power_kw(profiles, weights), power_kw, own_cost, fleet, profiles, best)
