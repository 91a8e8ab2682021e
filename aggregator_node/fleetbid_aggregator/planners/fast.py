"""The default planner: exact per-car passes, mixed by column generation.

Cars are coupled only by the kink between the buying and the selling price. At linear prices λ with sell ≤ λ ≤ buy they
are independent, and one pass gives the fleet's profile. Its cost at λ is a lower bound on the optimum. Any mix of
profiles is a feasible plan, so the best mix, a small LP, is an upper bound. The search ends when the bounds meet.

The LP's duals could price the next pass, but they swing from one extreme to another, and long horizons stall. So the
next prices are a short step from the best so far (a proximal bundle method), and the LP is solved only once no step
promises more.
"""

import logging
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from fleetbid_aggregator.planners.limits import checked_plan
from fleetbid_aggregator.planners.master import Master, price_unit
from fleetbid_aggregator.planners.profiles import PackedFleet, Profile
from fleetbid_aggregator.planners.warm_up import warm_up, warm_up_for_sites
from fleetbid_aggregator.planning import Plan, Problem, Schedule, Sites
from fleetbid_common.arrays import Floats
from fleetbid_common.errors import PlannerError, SolverError
from fleetbid_common.market import ZERO_KW

RELATIVE_GAP = 1e-6
MAX_PASSES = 300
MAX_MIXES = 25
LARGEST_WHOLE_LP = 50_000
"""In cars × slots. Where our own methods do not finish, a general solver gets a problem up to this size."""

_FIRST_REACH, _LEAST_REACH, _MOST_REACH = 1e3, 30.0, 1e6
"""How far a step would move a slot's price, in its unit, if the whole fleet were out of balance in that slot."""
_LONGER = 30
_TRACE_SHARE = 1e-4
"""Of the fleet's charging power."""
_PROHIBITIVE_PER_MWH = 1e4

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class MixedPlan(Plan):
    """A plan, with what a search at nearby prices can start from."""

    fleet: PackedFleet
    profiles: list[Profile]
    best: Profile
    """The one with the highest lower bound."""


class FastPlanner:
    uses_start = True

    def __init__(self, threads: int = 1) -> None:
        self._pool = ThreadPoolExecutor(threads) if threads > 1 else None

    def plan(self, problem: Problem) -> Plan | Schedule:
        warm_up()
        if problem.sites is not None:
            return self._plan_with_sites(problem, problem.sites)
        return self._plan_cars(problem) if problem.floor_by_slot_kwh is None else _by_general_solver(problem)

    def _plan_with_sites(self, problem: Problem, sites: Sites) -> Plan:
        from fleetbid_aggregator.planners.sited import SitedFleet, SitedPlan

        warm_up_for_sites()
        start = problem.start
        if isinstance(start, SitedPlan) and start.is_optimal_for(problem):
            return start
        fleet = start.fleet if isinstance(start, SitedPlan) else SitedFleet(problem, sites, self._pool)
        plan = fleet.plan(problem, lambda relaxed: checked_plan(relaxed, self._plan_cars(relaxed)))
        if plan.is_optimal:
            return plan
        if exact := _second_opinion(problem):
            return exact
        log.warning(
            "No solver found the cheapest plan for the sites. This slot's plan keeps every limit and still serves the "
            "cars, but may cost more. Look for a price, fee or limit that is out of all proportion to the others."
        )
        return plan

    def _plan_cars(self, problem: Problem) -> Plan:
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
        plan = _search(problem, fleet, [*known, first], first)
        if not _is_optimal(problem.cost(plan), plan.best):
            return unfinished(problem, plan, plan.best)
        return _without_residue(problem, plan)


def nearby_prices(problem: Problem, start: Plan, best: Profile) -> Floats:
    """The start's best prices. Where the problem's have moved, the side of the kink on which the start's power lies."""
    buy, sell, power_kw = problem.buy_price_per_mwh, problem.sell_price_per_mwh, start.fleet_power_kw
    price = np.minimum(np.maximum(best.price_per_mwh, sell), buy)
    moved = (buy != problem.market_price_per_mwh) | (price != best.price_per_mwh)
    moved[0] = True
    return np.where(moved & (power_kw > ZERO_KW), buy, np.where(moved & (power_kw < -ZERO_KW), sell, price))


def _tolerance(best: Profile) -> float:
    return RELATIVE_GAP * max(abs(best.cost), 0.1)


def _is_optimal(cost: float, best: Profile) -> bool:
    return cost - best.cost <= _tolerance(best)


def _search(problem: Problem, fleet: PackedFleet, profiles: list[Profile], best: Profile) -> MixedPlan:
    """Whatever goes wrong in the small solvers, the plan keeps the cars' limits, as each profile does."""
    master = Master(problem, profiles)
    try:
        return _steps_and_mixes(problem, fleet, master, best)
    except SolverError:
        cheapest = min(master.profiles, key=lambda each: problem.energy_bill(each.power_kw) + each.own_cost)
        return _mix(fleet, master.profiles, np.array([float(each is cheapest) for each in master.profiles]), best)


def _steps_and_mixes(problem: Problem, fleet: PackedFleet, master: Master, best: Profile) -> MixedPlan:
    reach, mixes = _FIRST_REACH, 0
    for _ in range(MAX_PASSES):
        step = master.step_from(best, reach)
        while step.promise <= _tolerance(best) / 2:
            if (weights := master.mix_within(step, best.cost + _tolerance(best))) is not None:
                return _mix(fleet, master.profiles, weights, best)
            if reach == _MOST_REACH:
                break
            reach = min(reach * _LONGER, _MOST_REACH)
            step = master.step_from(best, reach)
        price = step.price_per_mwh
        if step.promise <= _tolerance(best) / 2:
            weights, lp_price = master.best_mix()
            plan = _mix(fleet, master.profiles, weights, best)
            mixes += 1
            if _is_optimal(problem.cost(plan), best) or mixes == MAX_MIXES:
                return plan
            # The steps have become too short to close the gap. If longer ones promise nothing either, trust the LP.
            reach = min(reach * _LONGER, _MOST_REACH)
            step = master.step_from(best, reach)
            price = step.price_per_mwh if step.promise > _tolerance(best) / 2 else lp_price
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
    prohibitive = _PROHIBITIVE_PER_MWH * max(price_unit(problem), 1.0)
    buy[0], sell[0] = buy[0] + prohibitive, sell[0] - prohibitive
    pinned = replace(problem, buy_price_per_mwh=buy, sell_price_per_mwh=sell)
    idle = _search(pinned, plan.fleet, plan.profiles, plan.best)
    return replace(idle, best=plan.best) if _is_optimal(problem.cost(idle), plan.best) else plan


def _mix(fleet: PackedFleet, profiles: list[Profile], weights: Floats, best: Profile) -> MixedPlan:
    parts, shares = [profiles[each] for each in np.flatnonzero(weights).tolist()], weights[weights != 0]
    power_kw = np.einsum("p,pt", shares, [each.power_kw for each in parts])
    own_cost = float(shares.dot([each.own_cost for each in parts]))
    prices = [each.price_per_mwh for each in parts]

    def car_schedule_kw() -> Floats:
        schedule = fleet.schedule(prices, shares)
        return schedule.charge_kw - schedule.discharge_kw

    car_kw = fleet.car_power_kw(parts, shares)
    return MixedPlan(car_kw, power_kw, own_cost, fleet, profiles, best, car_schedule_kw=car_schedule_kw)


def _by_general_solver(problem: Problem) -> Schedule:
    from fleetbid_aggregator.planners.reference import ReferencePlanner  # with cvxpy, which is slow to import

    return ReferencePlanner().plan(problem)


def _second_opinion(problem: Problem) -> Plan | None:
    """None if a general solver would take too long, or fails too."""
    if len(problem.cars) * problem.slots > LARGEST_WHOLE_LP:
        return None
    try:
        return checked_plan(problem, _by_general_solver(problem))
    except (SolverError, PlannerError):
        return None


def unfinished(problem: Problem, plan: Plan, best: Profile) -> Plan:
    """For a search that ran out of passes: a general solver's plan, or else its own with a warning."""
    if exact := _second_opinion(problem):
        return exact
    log.warning(
        "A plan's search stopped early. The plan keeps every limit, and its cost of %.2f is at most %.2g "
        "over the least. A shorter horizon_slots needs fewer passes.",
        *(problem.cost(plan), problem.cost(plan) - best.cost),
    )
    return plan
