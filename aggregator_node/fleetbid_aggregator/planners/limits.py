"""Checks what a planner returns against the cars' limits."""

import numpy as np

from fleetbid_aggregator.planning import Cars, Plan, Problem, Schedule
from fleetbid_common.arrays import Floats
from fleetbid_common.errors import PlannerError

TOLERANCE = 1e-4
"""In kW and kWh: what a solver's own tolerances can explain. A current power within it is moved onto the limit."""


def checked_plan(problem: Problem, result: object) -> Plan:
    if isinstance(result, Schedule):
        return _from_schedule(problem, result)
    if not isinstance(result, Plan):
        raise PlannerError(f"plan() returned {type(result).__name__}, not a fleetbid.Schedule.")
    least_kw, most_kw = _current_limits_kw(problem)
    power_kw = result.car_power_kw[:, None]
    _check(
        problem.cars,
        "has a net power of {:g} kW, under the least that it may: {:g} kW",
        power_kw,
        least_kw[:, None],
        -1,
    )
    _check(
        problem.cars, "has a net power of {:g} kW, over the most that it may: {:g} kW", power_kw, most_kw[:, None], +1
    )
    return result


def _current_limits_kw(problem: Problem) -> tuple[Floats, Floats]:
    cars = problem.cars
    full_power_kwh = cars.slot_hours * cars.charge_efficiency * cars.max_charge_kw
    needed_kwh = np.maximum(cars.floor_kwh, cars.target_kwh - (cars.slots_left - 1) * full_power_kwh) - cars.energy_kwh
    needed_kw = (
        np.maximum(needed_kwh / cars.charge_efficiency, needed_kwh * cars.discharge_efficiency) / cars.slot_hours
    )
    return np.maximum(needed_kw, -cars.max_discharge_kw * problem.may_discharge[0]), cars.max_charge_now_kw


def _from_schedule(problem: Problem, schedule: Schedule) -> Plan:
    cars = problem.cars
    charge_kw = _table(problem, schedule.charge_kw, "charge_kw")
    discharge_kw = _table(problem, schedule.discharge_kw, "discharge_kw")
    stored_kwh = cars.stored_kwh(charge_kw, discharge_kw)
    energy_kwh = cars.energy_kwh[:, None] + np.cumsum(stored_kwh, axis=1)
    zero = np.zeros_like(charge_kw)
    for breach, values, limits, side in (
        ("charges at {:g} kW, but charge_kw must be a number of at least {:g}", charge_kw, zero, -1),
        ("discharges at {:g} kW, but discharge_kw must be a number of at least {:g}", discharge_kw, zero, -1),
        ("charges at {:g} kW, over its charge_limit_kw of {:g}", charge_kw, problem.charge_limit_kw, +1),
        ("discharges at {:g} kW, over its discharge_limit_kw of {:g}", discharge_kw, problem.discharge_limit_kw, +1),
        ("holds {:g} kWh, over its max_energy_kwh of {:g}", energy_kwh, problem.max_energy_kwh, +1),
        ("holds {:g} kWh, under its min_energy_kwh of {:g}", energy_kwh, problem.min_energy_kwh, -1),
    ):
        _check(cars, breach, values, limits, side)
    power_kw = charge_kw - discharge_kw
    power_kw[:, 0] = np.clip(power_kw[:, 0], *_current_limits_kw(problem))
    fees = (cars.fee_per_kwh * stored_kwh.sum(axis=1)).sum() / cars.charge_efficiency
    wear = cars.wear_cost_per_kwh * cars.slot_hours * discharge_kw.sum()
    return Plan(power_kw[:, 0].copy(), power_kw.sum(axis=0), float(wear - fees))


def _table(problem: Problem, values: Floats, name: str) -> Floats:
    table, shape = np.asarray(values, dtype=np.float64), (len(problem.cars), problem.slots)
    if table.shape != shape:
        raise PlannerError(f"{name} has the shape {table.shape}, but needs {shape}: a row a car, a column a slot.")
    return table


def _check(cars: Cars, breach: str, values: Floats, limits: Floats, side: int) -> None:
    within = side * (values - limits) <= TOLERANCE  # False for NaN.
    if not within.all():
        car, slot = np.argwhere(~within)[0]
        others = int((~within).any(axis=1).sum()) - 1
        raise PlannerError(
            f"The plan breaks a limit: in slot {slot} of the horizon, the car '{cars.session_id[car]}' "
            f"{breach.format(values[car, slot], limits[car, slot])}." + (f" So do {others:,} more." if others else "")
        )
