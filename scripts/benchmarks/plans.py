"""One aggregator's plan beside general solvers, over a long horizon, and on two threads.

    python -m scripts.benchmarks.plans [--tiny]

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

import numpy as np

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
from scripts.benchmarks.general_solvers import Solved, solve_by_clarabel, solve_by_highs, solve_by_osqp, whole_lp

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
    _check_agreement("Clarabel", solve_by_clarabel(whole_lp(slowest_long), np.inf), slowest_long)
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
    solved = solve_by_highs(whole_lp(problem), np.inf)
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
    plan, lp = _plan(short), whole_lp(short)
    seconds, long_seconds = (_median_seconds(lambda p=p: _plan(p), time.thread_time) for p in (short, long))
    agreeing, limit_s = {}, np.inf
    for name, solve in (("Clarabel", solve_by_clarabel), ("HiGHS", solve_by_highs), ("OSQP", solve_by_osqp)):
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


def _agrees(solved: Solved, problem: Problem) -> bool:
    ours = problem.cost(_plan(problem))
    return abs(solved.cost - ours) <= SAME_OPTIMUM * max(abs(ours), 1)


def _check_agreement(name: str, solved: Solved, problem: Problem) -> None:
    if not _agrees(solved, problem):
        raise RuntimeError(f"{name} finds a cost of {solved.cost}, and the planner {problem.cost(_plan(problem))}.")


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
