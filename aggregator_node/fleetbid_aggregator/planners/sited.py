"""The fast planner for a problem with sites.

A connection whose cars keep its limits when they plan as if there were none, and which has no fee or charge to shape
them, is done after one pass. The others go to the interior-point method. Connections are tied to each other only where
the fleet would export at less than the buying price. If it does not, they are solved apart, a few at a time.
"""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fleetbid_aggregator.planners.fitting import site_power_kw
from fleetbid_aggregator.planners.interior.program import Program, at_rest
from fleetbid_aggregator.planners.interior.tables import tables
from fleetbid_aggregator.planners.interior.variables import Solution
from fleetbid_aggregator.planners.limits import fitted_plan, least_power_kw, own_cost_of_cars
from fleetbid_aggregator.planners.profiles import PackedFleet
from fleetbid_aggregator.planning import Plan, Problem, Schedule, Sites, wanted_energy_kwh
from fleetbid_common.arrays import Bools, Floats
from fleetbid_common.market import ZERO_KW

_GROUP_SIZE = 150
"""In cars, and a site counts as two: enough to hide the cost of a call, and little enough to stay in the cache."""
_RESIDUE_KW = 1e-4
_ROUNDING_KW = 1e-9


@dataclass(frozen=True, eq=False)
class SitedPlan(Plan):
    """A plan, with what a plan at other prices can use again."""

    fleet: "SitedFleet"
    buy_price_per_mwh: Floats
    sell_price_per_mwh: Floats
    is_optimal: bool
    """If not, the method has failed. The current slot keeps every limit and floor all the same."""

    def is_optimal_for(self, problem: Problem) -> bool:
        """A price does not matter in a slot where the fleet is on the other side of the kink."""
        same_buy = (problem.buy_price_per_mwh == self.buy_price_per_mwh) | (self.fleet_power_kw < -_RESIDUE_KW)
        same_sell = (problem.sell_price_per_mwh == self.sell_price_per_mwh) | (self.fleet_power_kw > _RESIDUE_KW)
        return self.is_optimal and bool((same_buy & same_sell).all())


class SitedFleet:
    """All that does not depend on the buying and selling prices. Row `len(sites)` stands for the cars with no site."""

    def __init__(self, problem: Problem, sites: Sites, pool: Executor | None) -> None:
        self._problem, self._sites, self._pool = replace(problem, start=None), sites, pool
        self._tables = tables(problem, sites)
        self._connection = np.arange(len(sites) + 1)
        for rows in sites.levels[1:]:
            self._connection[rows] = self._connection[sites.parent[rows]]
        self._upwards = np.concatenate([*reversed(sites.levels), [len(sites)]])
        cars, by_site, _ = self._tables
        self._size = np.bincount(cars.site, minlength=len(sites) + 1) + 2
        is_shaped = np.asarray(by_site.import_fee.any(axis=1))
        is_shaped[cars.site[cars.is_battery]] = True
        self._is_shaped = self._whole_connections(is_shaped)
        self._in_use = np.append(np.ones(len(sites), np.bool_), (cars.site == len(sites)).any())
        self._is_one_connection = len(sites.levels[0]) == 1 and not self._in_use[-1]
        self._last_groups: tuple[bytes, list[Program]] = b"", []

    def plan(self, problem: Problem, plan_without_sites: Callable[[Problem], Plan]) -> SitedPlan:
        """By the quickest way that gives the optimum."""
        if self._is_shaped[self._in_use].all():
            free, is_bound = at_rest(len(problem.cars), len(self._sites) + 1, problem.slots), self._in_use
            exports = self._may_export(problem)
        else:
            free = self._free_solution(problem)
            is_bound = self._in_use & (self._is_shaped | self._breaks_a_limit(free))
            exports = self._exports(problem, free)
        if not is_bound.any():
            plan = self._relaxed(problem, plan_without_sites) if exports else self._plan_of(problem, free)
            if plan is not None:
                return plan
        if not exports and not self._is_one_connection:
            is_optimal = self._solve(problem, self._groups(is_bound), free)
            if not self._exports(problem, free):
                return self._plan_of(problem, free, is_optimal=is_optimal)
        is_optimal = self._solve(problem, [self._whole], free)
        return self._plan_of(problem, free, is_optimal=is_optimal)

    @cached_property
    def _packed(self) -> PackedFleet:
        return PackedFleet(self._problem.cars, self._problem.may_discharge, self._pool)

    def _free_solution(self, problem: Problem) -> Solution:
        """At the buying prices, as if the sites had no limits."""
        schedule = self._packed.schedule([problem.buy_price_per_mwh], np.ones(1))
        return self._solution_of(schedule, self._sites.solar_kw * (problem.buy_price_per_mwh >= 0))

    def _solution_of(self, schedule: Schedule, solar_kw: Floats) -> Solution:
        site_kw = site_power_kw(self._problem, self._sites, schedule.charge_kw - schedule.discharge_kw, solar_kw)
        last = np.zeros((1, self._problem.slots))
        return Solution(
            schedule.charge_kw, schedule.discharge_kw, np.vstack([solar_kw, last]), np.vstack([site_kw, last])
        )

    def _relaxed(self, problem: Problem, plan_without_sites: Callable[[Problem], Plan]) -> SitedPlan | None:
        """Where sites are only limits, and loose ones, the plan that ignores them is far quicker to find."""
        if self._sites.load_kw.any() or self._sites.solar_kw.any():
            return None
        plan = plan_without_sites(replace(problem, sites=None, floor_by_slot_kwh=None, start=None))
        assert plan.car_schedule_kw is not None
        car_kw = plan.car_schedule_kw()
        solution = self._solution_of(Schedule(np.maximum(car_kw, 0.0), np.maximum(-car_kw, 0.0)), self._sites.solar_kw)
        if self._breaks_a_limit(solution).any():
            return None
        return replace(self._plan_of(problem, solution), own_cost=plan.own_cost)

    def _whole_connections(self, by_site: Bools) -> Bools:
        """Spread a mark from any site to all that share its grid connection."""
        marked = np.zeros_like(by_site)
        marked[self._connection[by_site]] = True
        return marked[self._connection]

    def _breaks_a_limit(self, solution: Solution) -> Bools:
        """By site. A peak that costs money counts as a limit."""
        problem, (cars, sites, terms) = self._problem, self._tables
        peak_kw = np.where(sites.demand_charge > 0, sites.peak, np.inf)[:, terms.month]
        most_kw, least_kw = np.minimum(sites.import_limit, peak_kw), -sites.export_limit
        broken: Bools = np.maximum(solution.site_kw - most_kw, least_kw - solution.site_kw).max(axis=1) > _ROUNDING_KW
        if problem.floor_by_slot_kwh is not None:
            stored = np.cumsum(solution.charge_kw - terms.loss * solution.discharge_kw, axis=1)
            is_short = cars.least_energy - stored[:, : cars.least_energy.shape[1]] > _ROUNDING_KW
            broken[cars.site[is_short.any(axis=1)]] = True
        return self._whole_connections(broken)

    def _fleet_power_kw(self, solution: Solution) -> Floats:
        cars_kw = solution.charge_kw.sum(axis=0) - solution.discharge_kw.sum(axis=0)
        return np.asarray(cars_kw + self._sites.load_kw.sum(axis=0) - solution.solar_kw.sum(axis=0))

    def _exports(self, problem: Problem, solution: Solution) -> bool:
        """Whether it does so at less than the buying price."""
        return bool(
            (self._fleet_power_kw(solution)[problem.sell_price_per_mwh < problem.buy_price_per_mwh] < -ZERO_KW).any()
        )

    def _may_export(self, problem: Problem) -> bool:
        can = problem.export_limit_kw[self._sites.levels[0]].any(axis=0) | self._in_use[-1]
        return bool((can & (problem.sell_price_per_mwh < problem.buy_price_per_mwh)).any())

    @cached_property
    def _whole(self) -> Program:
        """A fleet behind one connection has that site's power, and needs no rows of its own."""
        return Program(self._tables, self._upwards[:-1] if self._is_one_connection else self._upwards, pays_spread=True)

    def _groups(self, is_bound: Bools) -> list[Program]:
        key, groups = self._last_groups
        if key != is_bound.tobytes():
            size = np.bincount(self._connection, self._size * is_bound)
            number = ((np.cumsum(size) - size) // _GROUP_SIZE)[self._connection]
            rows = self._upwards[is_bound[self._upwards]]
            groups = [
                Program(self._tables, rows[number[rows] == each], pays_spread=False) for each in np.unique(number[rows])
            ]
            self._last_groups = is_bound.tobytes(), groups
        return groups

    def _solve(self, problem: Problem, programs: list[Program], whole: Solution) -> bool:
        """Write the programs' solutions into their rows of `whole`. Returns whether all are optimal."""

        def solve(program: Program) -> bool:
            part, is_optimal = program.solve(problem.buy_price_per_mwh, problem.sell_price_per_mwh)
            whole.charge_kw[program.cars], whole.discharge_kw[program.cars] = part.charge_kw, part.discharge_kw
            whole.solar_kw[program.sites], whole.site_kw[program.sites] = part.solar_kw, part.site_kw
            return is_optimal

        return all(list(self._pool.map(solve, programs) if self._pool and len(programs) > 1 else map(solve, programs)))

    def _plan_of(self, problem: Problem, solution: Solution, *, is_optimal: bool = True) -> SitedPlan:
        cars, schedule_kw = problem.cars, solution.charge_kw - solution.discharge_kw
        own_cost = own_cost_of_cars(cars, solution.charge_kw, solution.discharge_kw)
        own_cost += self._sites.network_cost(solution.site_kw[:-1], cars.slot_hours)
        fleet_kw = self._fleet_power_kw(solution)
        car_kw, solar_kw = self._without_residue(schedule_kw[:, 0], solution)
        fleet_kw[0] = car_kw.sum() + self._sites.load_kw[:, 0].sum() - solar_kw.sum()
        prices = problem.buy_price_per_mwh, problem.sell_price_per_mwh
        plan = SitedPlan(
            car_kw, fleet_kw, own_cost, self, *prices, is_optimal, solar_kw=solar_kw, car_schedule_kw=schedule_kw.copy
        )
        # The residues of many cars add up, and a failed solution can be anywhere.
        return fitted_plan(problem, self._sites, plan, self._least_kw)

    @cached_property
    def _least_kw(self) -> Floats:
        return least_power_kw(self._problem, wanted_energy_kwh(self._problem, 1))

    def _without_residue(self, car_kw: Floats, solution: Solution) -> tuple[Floats, Floats]:
        """An interior point only comes near a bound. Put the current slot's powers, and the fleet's, right on it."""
        cars, sites, _ = self._tables
        car_kw, is_settled = _snapped(car_kw, cars.first_charge_limit, self._least_kw)
        solar_kw, _ = _snapped(solution.solar_kw[:-1, 0], sites.solar[:-1, 0])
        trace_kw = car_kw.sum() + sites.load[:, 0].sum() - solar_kw.sum()
        if 0 < abs(trace_kw) < _RESIDUE_KW:
            site_kw = solution.site_kw[:, 0]
            room_kw = sites.export_limit[:, 0] + site_kw if trace_kw > 0 else sites.import_limit[:, 0] - site_kw
            can_move = ~is_settled & ~self._whole_connections(room_kw < _RESIDUE_KW)[cars.site]
            car_kw[can_move] -= trace_kw / max(can_move.sum(), 1)
        return car_kw, solar_kw


def _snapped(power_kw: Floats, *bounds_kw: Floats) -> tuple[Floats, Bools]:
    """The powers, moved onto zero or a bound where they are all but there, and which those are."""
    is_settled = np.zeros(len(power_kw), np.bool_)
    for bound_kw in (np.zeros(1), *bounds_kw):
        is_near = ~is_settled & (np.abs(power_kw - bound_kw) < _RESIDUE_KW)
        power_kw, is_settled = np.where(is_near, bound_kw, power_kw), is_settled | is_near
    return power_kw, is_settled
