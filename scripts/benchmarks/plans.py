"""One aggregator's plan beside general solvers, over a long horizon, and on two threads.

    python scripts/benchmarks/plans.py [--tiny]

The prices are ERCOT's if FLEETBID_REAL_DATA names a folder with ercot-2015-06/ in it, and otherwise synthetic. Times
are CPU seconds on one thread, but for the gain at two threads, which goes by the wall clock.
"""

import csv
import os
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import clarabel
import highspy
import numpy as np
import osqp
from scipy import sparse

from fleetbid_aggregator.feed import SessionFeed
from fleetbid_aggregator.fleet import Fleet
from fleetbid_aggregator.generate import FleetMix, generate_sessions
from fleetbid_aggregator.planners.fast import RELATIVE_GAP, FastPlanner, MixedPlan
from fleetbid_aggregator.planning import Cars, Problem
from fleetbid_aggregator.slot_plans import SlotPlans
from fleetbid_aggregator.terms import Terms
from fleetbid_common.arrays import Floats, Ints
from fleetbid_common.clock import Clock
from fleetbid_common.market import Outlook
from fleetbid_so.synthetic import synthetic_prices

SHORT, LONG, DAY = 24, 96, 96
SAME_OPTIMUM = 1e-5
CLOCK = Clock(
    int(datetime.fromisoformat("2015-06-14T00:00-05:00").timestamp()), 900, 3 * DAY, 2 * DAY, "America/Chicago"
)
"""The first day fills the fleet, the second is measured, and the third is only looked ahead to."""
NODE = "LZ_HOUSTON"


@dataclass(frozen=True)
class SlotTimes:
    slot: int
    exports: bool
    seconds: float
    passes: int
    long_seconds: float
    long_passes: int
    solver: str
    """The fastest that reached the same optimum."""
    solver_seconds: float


@dataclass(frozen=True)
class PlanTimes:
    prices: str
    cars: int
    slots: list[SlotTimes]
    threaded_cars: int
    gain_at_two_threads: float

    @property
    def times_faster_in_sum(self) -> float:
        return sum(slot.solver_seconds for slot in self.slots) / sum(slot.seconds for slot in self.slots)

    @property
    def times_faster_at_worst(self) -> float:
        return min(slot.solver_seconds / slot.seconds for slot in self.slots)

    @property
    def long_over_short(self) -> float:
        return sum(slot.long_seconds for slot in self.slots) / sum(slot.seconds for slot in self.slots)


def measure(tiny: bool) -> PlanTimes:
    """Every second hour of a day, the slot whose plan exports most, and the one whose plan takes the most passes."""
    count, copies = (30, 300) if tiny else (3000, 33)
    source, day = _day(count)
    short = {slot: _problem(cars, prices[:SHORT]) for slot, (cars, prices) in day.items()}
    plans = {slot: _plan(problem) for slot, problem in short.items()}
    hardest = max(plans, key=lambda slot: len(plans[slot].profiles))
    exporting = min(plans, key=lambda slot: plans[slot].fleet_power_kw.min())
    chosen = sorted({*range(0, DAY, 48 if tiny else 8), hardest, exporting})
    slots = [_time_slot(slot, short[slot], _problem(*day[slot])) for slot in chosen]
    slowest_long = _problem(*day[max(slots, key=lambda slot: slot.long_passes).slot])
    _check_agreement("Clarabel", _clarabel(_whole_lp(slowest_long), np.inf), slowest_long)
    many = replace(short[hardest], cars=_rows(short[hardest].cars, np.arange(count).repeat(copies)))
    return PlanTimes(source, count, slots, len(many.cars), _gain_at_two_threads(many))


def highs_reference_seconds(tiny: bool) -> float:
    """One HiGHS solve for 3,000 cars of the paper's mix, just arrived, with departures spread evenly over 24 slots."""
    count = 48 if tiny else 3000
    sessions = generate_sessions(count, 1, FleetMix(), CLOCK)[:count]
    arrival_s = np.full(count, CLOCK.start_s)
    departure_s = arrival_s + CLOCK.slot_s * (1 + np.arange(count) % SHORT)
    sessions = replace(sessions, arrival_s=arrival_s, departure_s=departure_s, actual_departure_s=departure_s)
    feed = SessionFeed(sessions, Terms(), CLOCK)
    fleet = Fleet(Terms(), CLOCK.slot_hours, feed.on_arrival[:0])
    fleet.plug_in(feed.plug_ins(0))
    # A morning's rising prices are the easiest for HiGHS. An afternoon can take it ten times as long, and flatter us.
    morning = DAY + 6 * 4
    problem = _problem(fleet.cars(0), synthetic_prices(CLOCK, [NODE], 0)[0][0, morning : morning + SHORT])
    solved = _highs(_whole_lp(problem), np.inf)
    _check_agreement("HiGHS", solved, problem)
    return solved.seconds


def market_prices() -> tuple[str, Floats, Floats]:
    """Where they come from, and day-ahead and real-time prices by slot."""
    if not (folder := os.environ.get("FLEETBID_REAL_DATA")):
        day_ahead, real_time = synthetic_prices(CLOCK, [NODE], 0)
        return "synthetic", day_ahead[0], real_time[0]

    def read(name: str) -> Floats:
        with Path(folder, "ercot-2015-06", name).open(encoding="utf-8") as stream:
            rows = [row for row in csv.DictReader(stream) if row["node"] == NODE]
        by_hour = {datetime.fromisoformat(row["time"]).timestamp(): float(row["price"]) for row in rows}
        return np.array([by_hour[start_s - start_s % 3600] for start_s in CLOCK.starts_s().tolist()])

    return f"ERCOT {NODE}, {CLOCK.label(DAY)[:10]}", read("day_ahead.csv"), read("real_time.csv")


def _day(count: int) -> tuple[str, dict[int, tuple[Cars, Floats]]]:
    """For each slot, `count` of the cars that a larger fleet has plugged in as it follows its plans, and the prices."""
    source, day_ahead, real_time = market_prices()
    feed = SessionFeed(generate_sessions(4 * count, 1, FleetMix(), CLOCK), Terms(), CLOCK)
    fleet, day = Fleet(Terms(), CLOCK.slot_hours, feed.on_arrival[:0]), {}
    for slot in range(2 * DAY):
        fleet.plug_in(feed.plug_ins(slot))
        fleet.unplug(feed.unplugs(slot))
        cars, prices = fleet.cars(slot), np.append(real_time[slot], day_ahead[slot + 1 : slot + LONG])
        if slot >= DAY:
            day[slot - DAY] = _rows(cars, np.arange(count) * len(cars) // count), prices
        outlook = Outlook(tuple(prices[:SHORT]), 0.8)
        fleet.carry_out(slot, cars, SlotPlans(cars, outlook, FastPlanner()).plan(outlook.quote()).car_power_kw)
    return source, day


def _rows(cars: Cars, rows: Ints) -> Cars:
    columns = {field.name: getattr(cars, field.name) for field in fields(cars)}
    return replace(cars, **{name: values[rows] for name, values in columns.items() if isinstance(values, np.ndarray)})


def _problem(cars: Cars, prices_per_mwh: Floats) -> Problem:
    outlook = Outlook(tuple(prices_per_mwh), 0.8)
    return SlotPlans(cars, outlook, FastPlanner()).problem(outlook.quote())


def _plan(problem: Problem) -> MixedPlan:
    """From nothing. Its own lower bound must prove it optimal."""
    plan = FastPlanner().plan(problem)
    if not isinstance(plan, MixedPlan) or problem.cost(plan) - plan.best.cost > RELATIVE_GAP * max(
        abs(plan.best.cost), 1
    ):
        raise RuntimeError(f"The search stalled on {len(problem.cars)} cars over {problem.slots} slots.")
    return plan


def _median_seconds(work: Callable[[], object], clock: Callable[[], float]) -> float:
    seconds = []
    for _ in range(7):
        started = clock()
        work()
        seconds.append(clock() - started)
    return max(float(np.median(seconds)), 1e-6)  # Some systems' CPU clocks are coarse.


def _time_slot(slot: int, short: Problem, long: Problem) -> SlotTimes:
    print(f"Timing the plans of slot {slot} of {DAY}", file=sys.stderr)
    plan, lp = _plan(short), _whole_lp(short)
    seconds, long_seconds = (_median_seconds(lambda p=p: _plan(p), time.thread_time) for p in (short, long))
    agreeing, limit_s = {}, np.inf
    for name, solve in (("Clarabel", _clarabel), ("HiGHS", _highs), ("OSQP", _osqp)):
        started = time.perf_counter()
        solved = solve(lp, limit_s)
        if name != "OSQP" and not np.isnan(solved.cost):  # OSQP's tolerances promise no such accuracy.
            _check_agreement(name, solved, short)
        if _agrees(solved, short):
            agreeing[name] = solved.seconds
            limit_s = min(limit_s, time.perf_counter() - started)  # A solver that takes longer cannot win.
    solver = min(agreeing, key=agreeing.__getitem__)
    exports, long_passes = bool(plan.fleet_power_kw.min() < -1), len(_plan(long).profiles)
    return SlotTimes(slot, exports, seconds, len(plan.profiles), long_seconds, long_passes, solver, agreeing[solver])


def _gain_at_two_threads(problem: Problem) -> float:
    one, two = FastPlanner(1), FastPlanner(2)
    if one.plan(problem).car_power_kw.tobytes() != two.plan(problem).car_power_kw.tobytes():
        raise RuntimeError("One thread and two give different plans.")
    one_s, two_s = (_median_seconds(lambda p=p: p.plan(problem), time.perf_counter) for p in (one, two))
    return one_s / two_s


class _Lp(NamedTuple):
    """Minimise cost · x, where matrix x = right and lower ≤ x ≤ upper."""

    cost: Floats
    matrix: sparse.csc_matrix
    right: Floats
    lower: Floats
    upper: Floats


class _Solved(NamedTuple):
    cost: float
    """NaN if the solver found no optimum."""
    seconds: float


def _whole_lp(problem: Problem) -> _Lp:
    """As lean as the model allows: no variable for a car that has left, or for a discharge that cannot happen."""
    cars, hours, slots = problem.cars, problem.cars.slot_hours, problem.slots
    car, slot = np.nonzero(np.arange(slots) < cars.slots_left[:, None])
    cells = len(car)
    each, by_slot = sparse.eye(cells), sparse.csr_matrix((np.ones(cells), (slot, np.arange(cells))), (slots, cells))
    growth = each - sparse.diags((slot[1:] > 0).astype(float), -1)
    stored, drained = hours * cars.charge_efficiency, hours / cars.discharge_efficiency
    # Columns: charge, discharge, energy, bought, sold. Rows: each battery's balance, then each slot's.
    grid = sparse.eye(slots)
    matrix = sparse.bmat([[-stored * each, drained * each, growth, None, None], [by_slot, -by_slot, None, -grid, grid]])
    fee = cars.fee_per_kwh[car] / cars.charge_efficiency
    prices = np.append(problem.buy_price_per_mwh, -problem.sell_price_per_mwh) * hours / 1000
    cost = np.concatenate([-fee * stored, fee * drained + cars.wear_cost_per_kwh * hours, np.zeros(cells), prices])
    lower = np.concatenate([np.zeros(2 * cells), problem.min_energy_kwh[car, slot], np.zeros(2 * slots)])
    limits = (problem.charge_limit_kw, problem.discharge_limit_kw, problem.max_energy_kwh)
    upper = np.concatenate([*(limit[car, slot] for limit in limits), np.full(2 * slots, np.inf)])
    right, used = np.append(cars.energy_kwh[car] * (slot == 0), np.zeros(slots)), upper > 0
    return _Lp(cost[used], matrix.tocsc()[:, used], right, lower[used], upper[used])


def _agrees(solved: _Solved, problem: Problem) -> bool:
    ours = problem.cost(_plan(problem))
    return abs(solved.cost - ours) <= SAME_OPTIMUM * max(abs(ours), 1)


def _check_agreement(name: str, solved: _Solved, problem: Problem) -> None:
    if not _agrees(solved, problem):
        raise RuntimeError(f"{name} finds a cost of {solved.cost}, and the planner {problem.cost(_plan(problem))}.")


def _highs(lp: _Lp, limit_s: float) -> _Solved:
    highs, matrix = highspy.Highs(), lp.matrix.tocsr()
    highs.silent()
    highs.setOptionValue("time_limit", limit_s)
    highs.addVars(len(lp.cost), lp.lower, lp.upper)
    highs.changeColsCost(len(lp.cost), np.arange(len(lp.cost), dtype=np.int32), lp.cost)
    highs.addRows(len(lp.right), lp.right, lp.right, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
    started = time.thread_time()
    highs.run()
    optimal = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return _Solved(highs.getObjectiveValue() if optimal else np.nan, time.thread_time() - started)


def _clarabel(lp: _Lp, limit_s: float) -> _Solved:
    count, bounded = len(lp.cost), np.isfinite(lp.upper)
    each = sparse.eye(count, format="csr")
    rows = sparse.vstack([lp.matrix, -each, each[bounded]], format="csc")
    right = np.concatenate([lp.right, -lp.lower, lp.upper[bounded]])
    cones = [clarabel.ZeroConeT(len(lp.right)), clarabel.NonnegativeConeT(len(right) - len(lp.right))]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit, settings.max_threads = False, limit_s, 1
    settings.tol_gap_rel = RELATIVE_GAP  # No more is asked of it than of the planner.
    solver = clarabel.DefaultSolver(sparse.csc_matrix((count, count)), lp.cost, rows, right, cones, settings)
    started = time.thread_time()
    solution = solver.solve()
    optimal = solution.status == clarabel.SolverStatus.Solved
    return _Solved(solution.obj_val if optimal else np.nan, time.thread_time() - started)


def _osqp(lp: _Lp, limit_s: float) -> _Solved:
    solver, rows = osqp.OSQP(), sparse.vstack([lp.matrix, sparse.eye(len(lp.cost))], format="csc")
    lower, upper = np.append(lp.right, lp.lower), np.append(lp.right, lp.upper)
    settings = {"eps_abs": 1e-6, "eps_rel": 1e-6, "max_iter": 10**6, "time_limit": min(limit_s, 600), "verbose": False}
    solver.setup(None, lp.cost, rows, lower, upper, **settings)
    started = time.thread_time()
    info = solver.solve(raise_error=False).info
    return _Solved(info.obj_val if info.status == "solved" else np.nan, time.thread_time() - started)


def _print(times: PlanTimes) -> None:
    print(f"{times.cars:,} cars; prices: {times.prices}")
    print("slot  exports  24 slots: ms  passes  96 slots: ms  passes  fastest solver: ms")
    for each in times.slots:
        print(
            f"{each.slot:4}  {'yes' if each.exports else 'no':7}  {each.seconds * 1e3:12.2f}  {each.passes:6}  "
            f"{each.long_seconds * 1e3:12.2f}  {each.long_passes:6}  {each.solver:10}{each.solver_seconds * 1e3:8.0f}"
        )
    print(
        f"{times.times_faster_in_sum:.0f} times faster in sum, and {times.times_faster_at_worst:.0f} on the worst slot"
    )
    print(f"96 slots take {times.long_over_short:.1f} times as long as 24")
    print(f"Two threads plan {times.threaded_cars:,} cars {times.gain_at_two_threads:.2f} times as fast as one")


if __name__ == "__main__":
    _print(measure(tiny="--tiny" in sys.argv))
    print(f"HiGHS takes {highs_reference_seconds(tiny='--tiny' in sys.argv):.2f} s for the reference plan")
