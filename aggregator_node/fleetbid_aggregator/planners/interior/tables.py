"""A problem in the units of the interior-point method: kW, slots, and costs near 1. No price of energy is in it."""

from typing import Any, NamedTuple, Self, cast

import numpy as np

from fleetbid_aggregator.planners.ties import tie_costs, usual_cost_per_kw
from fleetbid_aggregator.planning import (
    NO_SITE,
    Problem,
    Sites,
    battery_rows,
    end_values_per_kwh,
    site_rows,
    wanted_energy_kwh,
)
from fleetbid_common.arrays import Bools, Floats, Ints

_ROOM_KW = 1.0
"""How far beyond all that is possible a missing limit is put."""


class CarTables(NamedTuple):
    """A row a car. Energies count from what it holds now, in slots of charging at 1 kW."""

    site: Ints
    slots: Ints
    charge_limit: Floats
    first_charge_limit: Floats
    discharge_limit: Floats
    is_battery: Bools
    least_energy: Floats
    """By car and slot."""
    most_energy: Floats
    value: Floats
    first_charge_cost: Floats
    first_discharge_cost: Floats

    def rows(self, chosen: Ints) -> Self:
        """The same for some of the cars."""
        return type(self)(*(cast(Any, table)[chosen] for table in self))


class SiteTables(NamedTuple):
    """A row a site, and a column a slot or a month. Every limit is finite."""

    parent: Ints
    import_limit: Floats
    export_limit: Floats
    load: Floats
    solar: Floats
    import_fee: Floats
    all_fees: Floats
    """Its own import fee, and those of the sites above it."""
    demand_charge: Floats
    peak: Floats

    def rows(self, chosen: Ints) -> Self:
        """The same for some of the sites, whose parents keep their old numbers."""
        return type(self)(*(cast(Any, table)[chosen] for table in self))


class Terms(NamedTuple):
    """What holds for all cars and sites."""

    may_discharge: Bools
    month: Ints
    loss: float
    """The energy that a kW of discharge takes."""
    wear: float
    first_solar_cost: float
    per_mwh: float
    """The cost of a kW for a slot, at a price of 1 per MWh."""


def tables(problem: Problem, sites: Sites) -> tuple[CarTables, SiteTables, Terms]:
    """The fleet is a last site, with no limit. It has the cars with no site, and is the parent of the connections."""
    cars, ties, unit = problem.cars, tie_costs(problem), usual_cost_per_kw(problem)
    kwh_per_kw, per_kwh = cars.slot_hours * cars.charge_efficiency, cars.slot_hours / unit
    slots = np.minimum(cars.slots_left, problem.slots, dtype=np.int64)
    car_tables = CarTables(
        site=np.where(site_rows(cars) == NO_SITE, len(sites), site_rows(cars)).astype(np.int64),
        slots=slots,
        charge_limit=np.asarray(cars.max_charge_kw, np.float64),
        first_charge_limit=cars.max_charge_now_kw,
        discharge_limit=np.asarray(cars.max_discharge_kw, np.float64),
        is_battery=battery_rows(cars),
        least_energy=(wanted_energy_kwh(problem, slots.max(initial=1)) - cars.energy_kwh[:, None]) / kwh_per_kw,
        most_energy=(cars.ceiling_kwh - cars.energy_kwh) / kwh_per_kw,
        value=end_values_per_kwh(cars) * per_kwh,
        first_charge_cost=ties.charge_per_kw / unit,
        first_discharge_cost=ties.discharge_per_kw / unit,
    )
    terms = Terms(
        may_discharge=problem.may_discharge,
        month=np.array(sites.month, np.int64),
        loss=1 / float(cars.charge_efficiency * cars.discharge_efficiency),
        wear=cars.wear_cost_per_kwh * per_kwh,
        first_solar_cost=ties.solar_per_kw / unit,
        per_mwh=per_kwh / 1000,
    )
    return car_tables, _site_tables(problem, sites, car_tables, unit), terms


def _with_fleet(table: Floats, last: Floats | float = 0.0) -> Floats:
    longer = np.empty((len(table) + 1, table.shape[1]))
    longer[:-1], longer[-1] = table, last
    return longer


def _site_tables(problem: Problem, sites: Sites, cars: CarTables, unit: float) -> SiteTables:
    most_import = _most_power(sites, cars, cars.charge_limit, sites.load_kw)
    most_export = _most_power(sites, cars, cars.discharge_limit, sites.solar_kw - sites.load_kw)
    fee = _with_fleet(sites.import_fee_per_kwh) * (problem.cars.slot_hours / unit)
    all_fees = fee.copy()
    for rows in sites.levels[1:]:
        all_fees[rows] += all_fees[sites.parent[rows]]
    months = sites.month[-1] + 1
    return SiteTables(
        parent=np.append(np.where(sites.parent == NO_SITE, len(sites), sites.parent), NO_SITE),
        import_limit=np.minimum(_with_fleet(sites.import_limit_kw, np.inf), most_import),
        export_limit=np.minimum(_with_fleet(problem.export_limit_kw, np.inf), most_export),
        load=_with_fleet(sites.load_kw),
        solar=_with_fleet(sites.solar_kw),
        import_fee=fee,
        all_fees=all_fees,
        demand_charge=_with_fleet(sites.demand_charge_per_kw[:, :months]) / unit,
        peak=_with_fleet(sites.peak_so_far_kw[:, :months]),
    )


def _most_power(sites: Sites, cars: CarTables, by_car: Floats, by_site: Floats) -> Floats:
    """More than all that is behind each site, and the fleet, can add up to in each slot."""
    leaving = np.zeros((len(sites) + 1, by_site.shape[1]))
    np.add.at(leaving, (cars.site, cars.slots - 1), by_car)
    own = np.cumsum(leaving[:, ::-1], axis=1)[:, ::-1] + _with_fleet(by_site)
    return np.maximum(_with_fleet(sites.with_circuits(own[:-1]), own.sum(axis=0)), 0.0) + _ROOM_KW
