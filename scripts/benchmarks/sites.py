"""Plans behind sites whose limits all bind, beside general solvers. Times are CPU seconds on one thread."""

import sys
import time
import tracemalloc
from dataclasses import dataclass

import numpy as np

from fleetbid_aggregator.planners.fast import FastPlanner
from fleetbid_aggregator.planners.fitting import site_power_kw
from fleetbid_aggregator.planners.limits import checked_plan
from fleetbid_aggregator.planning import Plan, Problem
from scripts.benchmarks.general_solvers import solve_by_clarabel, solve_by_highs, whole_lp

SAME_OPTIMUM = 1e-6


@dataclass(frozen=True)
class Timed:
    seconds: float
    peak_bytes: int


def _plan(problem: Problem) -> Plan:
    return checked_plan(problem, FastPlanner().plan(problem))


def time_plan(problem: Problem) -> Timed:
    """From nothing, with the check of its limits: the median of three."""
    _check_all_bind(problem, _plan(problem))
    seconds = []
    for _ in range(3):
        started = time.thread_time()
        _plan(problem)
        seconds.append(time.thread_time() - started)
    tracemalloc.start()
    _plan(problem)
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return Timed(max(float(np.median(seconds)), 1e-6), peak_bytes)


def _check_all_bind(problem: Problem, plan: Plan) -> None:
    """Every grid connection must reach its limit in some slot, and none may pass it."""
    sites = problem.sites
    assert sites is not None
    assert plan.car_schedule_kw is not None
    over_kw = site_power_kw(problem, sites, plan.car_schedule_kw(), sites.solar_kw) - sites.import_limit_kw
    if over_kw.max() > 1e-4 or over_kw[sites.levels[0]].max(axis=1).min() < -1e-3:
        raise RuntimeError("A site's limit is broken, or does not bind.")


def time_general_solver(problem: Problem) -> tuple[str, float]:
    """The faster of Clarabel and HiGHS. The second is stopped once it cannot win."""
    print(f"Timing general solvers on {len(problem.sites or ())} sites", file=sys.stderr)
    lp, ours = whole_lp(problem), problem.cost(_plan(problem))
    seconds, limit_s = {}, np.inf
    for name, solve in (("Clarabel", solve_by_clarabel), ("HiGHS", solve_by_highs)):
        started = time.perf_counter()
        solved = solve(lp, limit_s)
        print(f"{name}: {solved.seconds:.1f} s, cost {solved.cost:.6f} beside {ours:.6f}", file=sys.stderr)
        if np.isnan(solved.cost):
            continue
        if abs(solved.cost - ours) > 2 * SAME_OPTIMUM * max(abs(ours), 1):
            raise RuntimeError(f"{name} finds a cost of {solved.cost}, and the planner {ours}.")
        seconds[name], limit_s = solved.seconds, min(limit_s, time.perf_counter() - started)
    return min(seconds.items(), key=lambda each: each[1])
