"""Checks what a planner returns against the limits of the cars and sites, and makes its current slot keep them."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from fleetbid_aggregator.planners.fitting import fit_to_sites, site_power_kw, usable_solar_kw
from fleetbid_aggregator.planning import (
    Cars,
    Plan,
    Problem,
    Schedule,
    Sites,
    battery_rows,
    end_values_per_kwh,
    min_energy_kwh,
    site_rows,
    wanted_energy_kwh,
)
from fleetbid_common.arrays import Floats, Texts
from fleetbid_common.errors import PlannerError

TOLERANCE = 1e-4
"""In kW and kWh: what a solver's own tolerances can explain. A current power within it is moved onto the limit."""
_ROUNDING_KW = 1e-9

AnyPlan = TypeVar("AnyPlan", bound=Plan)


def checked_plan(problem: Problem, result: object) -> Plan:
    """Refuse a result that breaks a limit. Lift the current slot to `wanted_energy_kwh`, inside the sites' limits."""
    if not isinstance(result, Schedule | Plan):
        raise PlannerError(f"plan() returned {type(result).__name__}, not a fleetbid.Schedule.")
    if result is problem.start and isinstance(result, Plan):
        return result
    least_kw = least_power_kw(problem, wanted_energy_kwh(problem, 1))
    if isinstance(result, Plan) and problem.sites is None and _is_within(result, least_kw, problem.cars):
        return result
    plan = _from_schedule(problem, result) if isinstance(result, Schedule) else _with_checked_start(problem, result)
    if problem.sites is not None:
        return fitted_plan(problem, problem.sites, plan, least_kw)
    if _is_within(plan, least_kw, problem.cars):
        return plan
    return _with_start(plan, np.clip(plan.car_power_kw, least_kw, problem.cars.max_charge_now_kw), None)


def _is_within(plan: Plan, least_kw: Floats, cars: Cars) -> bool:
    power_kw = plan.car_power_kw
    return bool(np.maximum(least_kw - power_kw, power_kw - cars.max_charge_now_kw).max(initial=0) <= _ROUNDING_KW)


def least_power_kw(problem: Problem, floor_kwh: Floats) -> Floats:
    """Each car's lowest net power in the current slot that keeps the first column of `floor_kwh`."""
    cars = problem.cars
    needed_kwh = floor_kwh[:, 0] - cars.energy_kwh
    metered_kwh = np.maximum(needed_kwh / cars.charge_efficiency, needed_kwh * cars.discharge_efficiency)
    may_discharge = problem.market_price_per_mwh[0] > 0 or battery_rows(cars)
    least_kw = np.maximum(metered_kwh / cars.slot_hours, -cars.max_discharge_kw * may_discharge)
    return np.asarray(np.minimum(least_kw, cars.max_charge_now_kw))


def fitted_plan(problem: Problem, sites: Sites, plan: AnyPlan, least_kw: Floats) -> AnyPlan:
    """The plan with a current slot that keeps every limit. A site's limit comes before a car's floor."""
    assert plan.solar_kw is not None
    most_kw = problem.cars.max_charge_now_kw
    car_kw = np.clip(plan.car_power_kw, least_kw, most_kw)[:, None]
    solar_kw = np.clip(plan.solar_kw, 0.0, sites.solar_kw[:, 0])[:, None]
    least_kw, most_kw = least_kw[:, None], most_kw[:, None]
    # First move only cars that are moving anyway, and not past rest.
    gently = np.maximum(least_kw, np.minimum(car_kw, 0.0)), np.minimum(most_kw, np.maximum(car_kw, 0.0))
    for low_kw, high_kw in (gently, (least_kw, most_kw), (np.minimum(least_kw, 0.0), most_kw)):
        if _excess_kw(problem, sites, car_kw, solar_kw) <= _ROUNDING_KW / 1000:
            break
        car_kw, solar_kw = fit_to_sites(problem, sites, (low_kw, car_kw, high_kw), solar_kw)
    return _with_start(plan, car_kw[:, 0], solar_kw[:, 0])


def _excess_kw(problem: Problem, sites: Sites, car_kw: Floats, solar_kw: Floats) -> float:
    power_kw = site_power_kw(problem, sites, car_kw, solar_kw)[:, 0]
    return float(np.maximum(power_kw - sites.import_limit_kw[:, 0], -power_kw - problem.export_limit_kw[:, 0]).max())


def _with_start(plan: AnyPlan, car_kw: Floats, solar_kw: Floats | None) -> AnyPlan:
    fleet_kw = plan.fleet_power_kw.copy()
    fleet_kw[0] += (car_kw - plan.car_power_kw).sum()
    if solar_kw is not None and plan.solar_kw is not None:
        fleet_kw[0] -= (solar_kw - plan.solar_kw).sum()
    return replace(plan, car_power_kw=car_kw, fleet_power_kw=fleet_kw, solar_kw=solar_kw)


def _with_checked_start(problem: Problem, plan: Plan) -> Plan:
    cars, power_kw = problem.cars, plan.car_power_kw[:, None]
    least_kw, most_kw = least_power_kw(problem, min_energy_kwh(cars, 1))[:, None], cars.max_charge_now_kw[:, None]
    _check_cars(cars, "has a net power of {:g} kW, under the least that it may: {:g} kW", power_kw, least_kw, -1)
    _check_cars(cars, "has a net power of {:g} kW, over the most that it may: {:g} kW", power_kw, most_kw, +1)
    if problem.sites is None:
        return plan
    solar_kw = usable_solar_kw(problem, problem.sites, power_kw) if plan.solar_kw is None else plan.solar_kw[:, None]
    _checked_site_power_kw(problem, problem.sites, power_kw, solar_kw)
    return replace(plan, solar_kw=solar_kw[:, 0])


def _from_schedule(problem: Problem, schedule: Schedule) -> Plan:
    cars, sites = problem.cars, problem.sites
    charge_kw = _table(schedule.charge_kw, "charge_kw", "car", (len(cars), problem.slots))
    discharge_kw = _table(schedule.discharge_kw, "discharge_kw", "car", (len(cars), problem.slots))
    _check_schedule(problem, charge_kw, discharge_kw)
    own_cost = own_cost_of_cars(cars, charge_kw, discharge_kw)
    power_kw = charge_kw - discharge_kw
    if sites is None:
        least_kw = least_power_kw(problem, min_energy_kwh(cars, 1))
        power_kw[:, 0] = np.clip(power_kw[:, 0], least_kw, cars.max_charge_now_kw)
        return Plan(power_kw[:, 0].copy(), power_kw.sum(axis=0), own_cost, car_schedule_kw=power_kw.copy)
    if schedule.solar_kw is None:
        solar_kw = usable_solar_kw(problem, sites, power_kw)
    else:
        solar_kw = _table(schedule.solar_kw, "solar_kw", "site", sites.solar_kw.shape)
    own_cost += sites.network_cost(_checked_site_power_kw(problem, sites, power_kw, solar_kw), cars.slot_hours)
    fleet_kw = power_kw.sum(axis=0) + (sites.load_kw - solar_kw).sum(axis=0)
    return Plan(power_kw[:, 0], fleet_kw, own_cost, solar_kw=solar_kw[:, 0], car_schedule_kw=power_kw.copy)


def own_cost_of_cars(cars: Cars, charge_kw: Floats, discharge_kw: Floats) -> float:
    """Wear, less the end value of the energy stored."""
    stored_kwh = cars.stored_kwh(charge_kw.sum(axis=1), discharge_kw.sum(axis=1))
    value = (end_values_per_kwh(cars) * stored_kwh).sum() / cars.charge_efficiency
    return float(cars.wear_cost_per_kwh * cars.slot_hours * discharge_kw.sum() - value)


def _check_schedule(problem: Problem, charge_kw: Floats, discharge_kw: Floats) -> None:
    cars = problem.cars
    energy_kwh = cars.energy_kwh[:, None] + np.cumsum(cars.stored_kwh(charge_kw, discharge_kw), axis=1)
    zero = np.zeros_like(charge_kw)
    for breach, values, limits, side in (
        ("charges at {:g} kW, but charge_kw must be a number of at least {:g}", charge_kw, zero, -1),
        ("discharges at {:g} kW, but discharge_kw must be a number of at least {:g}", discharge_kw, zero, -1),
        ("charges at {:g} kW, over its charge_limit_kw of {:g}", charge_kw, problem.charge_limit_kw, +1),
        ("discharges at {:g} kW, over its discharge_limit_kw of {:g}", discharge_kw, problem.discharge_limit_kw, +1),
        ("holds {:g} kWh, over its max_energy_kwh of {:g}", energy_kwh, problem.max_energy_kwh, +1),
        ("holds {:g} kWh, under its min_energy_kwh of {:g}", energy_kwh, problem.min_energy_kwh, -1),
    ):
        _check_cars(cars, breach, values, limits, side)


def _checked_site_power_kw(problem: Problem, sites: Sites, car_kw: Floats, solar_kw: Floats) -> Floats:
    power_kw = site_power_kw(problem, sites, car_kw, solar_kw)
    # Each car's power may be off by the tolerance, and at a site those errors add up.
    cars_behind = sites.with_circuits(sites.sum_by_site(site_rows(problem.cars), np.ones((len(car_kw), 1))))
    tolerance_kw = TOLERANCE * (1 + cars_behind)
    for breach, values, limits, side in (
        ("uses {:g} kW of solar, but solar_kw must be a number of at least {:g}", solar_kw, 0 * sites.solar_kw, -1),
        ("uses {:g} kW of solar, over its solar_kw of {:g}", solar_kw, sites.solar_kw, +1),
        ("imports {:g} kW, over its import_limit_kw of {:g}", power_kw, sites.import_limit_kw, +1),
        ("exports {:g} kW, over its export_limit_kw of {:g}", -power_kw, problem.export_limit_kw, +1),
    ):
        _check("site", sites.name, breach, values, limits[:, : values.shape[1]], side, tolerance_kw)
    return power_kw


def _table(values: Floats, name: str, row: str, shape: tuple[int, ...]) -> Floats:
    table = np.asarray(values, dtype=np.float64)
    if table.shape != shape:
        raise PlannerError(f"{name} has the shape {table.shape}, but needs {shape}: a row a {row}, a column a slot.")
    return table


def _check_cars(cars: Cars, breach: str, values: Floats, limits: Floats, side: int) -> None:
    _check("car", cars.session_id, breach, values, limits, side, TOLERANCE)


def _check(
    kind: str, names: Texts, breach: str, values: Floats, limits: Floats, side: int, tolerance: Floats | float
) -> None:
    within = side * (values - limits) <= tolerance  # False for NaN.
    if not within.all():
        row, slot = np.argwhere(~within)[0]
        others = int((~within).any(axis=1).sum()) - 1
        raise PlannerError(
            f"The plan breaks a limit: in slot {slot} of the horizon, the {kind} '{names[row]}' "
            f"{breach.format(values[row, slot], limits[row, slot])}." + (f" So do {others:,} more." if others else "")
        )
