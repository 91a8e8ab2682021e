"""Fills the flat vector of variables from the tables, and reads the powers back out of it."""

from typing import NamedTuple

from fleetbid_aggregator.planners.compiling import most, vectorised
from fleetbid_aggregator.planners.interior.layout import (
    CHARGE,
    DISCHARGE,
    ENERGY,
    EXPORT,
    HEADROOM,
    HIGH,
    HIGH_DUAL,
    IMPORT,
    LOW,
    LOW_DUAL,
    RAISE,
    SOLAR,
    Layout,
)
from fleetbid_aggregator.planners.interior.tables import CarTables, SiteTables, Terms
from fleetbid_common.arrays import Floats

_LEAST_WIDTH = 1e-14
"""A fixed variable is given this much room, so that it needs no special case."""


class Solution(NamedTuple):
    """Powers by slot, in the order of the tables."""

    charge_kw: Floats
    discharge_kw: Floats
    solar_kw: Floats
    site_kw: Floats


@vectorised
def fill_cars(layout: Layout, cars: CarTables, sites: SiteTables, terms: Terms, price: Floats, state: Floats) -> None:
    """Put each variable's width in LOW and its cost in LOW_DUAL.

    Costs are reduced by a first guess at the duals: that every site imports, and that energy in a car is worth the mean
    price of its stay.
    """
    width, cost = state[LOW], state[LOW_DUAL]
    for car in range(len(cars.slots)):
        c, e, d = layout.cars[car, CHARGE], layout.cars[car, ENERGY], layout.cars[car, DISCHARGE]
        slots, fees, is_two_way = cars.slots[car], sites.all_fees[cars.site[car]], d < layout.variables
        worth = before = 0.0
        for t in range(slots):
            worth += (price[t] + fees[t]) / slots
        for t in range(slots):
            least = cars.least_energy[car, t]
            width[c + t], cost[c + t] = cars.charge_limit[car], price[t] + fees[t] - worth
            width[e + t], layout.car_right[c + t] = cars.most_energy[car] - least, before - least
            before = least
            if is_two_way:
                width[d + t] = cars.discharge_limit[car] * (terms.may_discharge[t] or cars.is_battery[car])
                cost[d + t] = terms.loss * worth + terms.wear - price[t] - fees[t]
        width[c] = cars.first_charge_limit[car]
        cost[c] += cars.first_charge_cost[car]
        cost[d] += cars.first_discharge_cost[car] * is_two_way
        cost[e + slots - 1] = worth - cars.value[car]


@vectorised
def fill_sites(layout: Layout, sites: SiteTables, terms: Terms, price: Floats, spread: Floats, state: Floats) -> None:
    """As `fill_cars`. The spread is a fee on what the last site imports."""
    width, cost, count = state[LOW], state[LOW_DUAL], layout.variables
    for site in range(len(sites.parent)):
        places, highest = layout.sites[site], 0.0
        for t in range(len(price)):
            highest = most(highest, sites.import_limit[site, t])
            width[places[IMPORT] + t] = sites.import_limit[site, t]
            if places[EXPORT] < count:
                width[places[EXPORT] + t] = sites.export_limit[site, t]
                cost[places[EXPORT] + t] = sites.import_fee[site, t] + spread[t] * (site == len(sites.parent) - 1)
            else:
                width[places[IMPORT] + t] += sites.export_limit[site, t]
            if places[SOLAR] < count:
                width[places[SOLAR] + t] = sites.solar[site, t]
                cost[places[SOLAR] + t] = terms.first_solar_cost * (t == 0) - price[t] - sites.all_fees[site, t]
        if places[HEADROOM] < count:
            for t in range(len(price)):
                month = terms.month[t]
                width[places[HEADROOM] + t], width[places[RAISE] + month] = 2 * (highest + 1), highest + 1
                cost[places[RAISE] + month] = sites.demand_charge[site, month]


@vectorised
def centre(state: Floats, count: int) -> None:
    """Turn widths and costs into the first point: the middle of each variable's range."""
    at_stake = 0.0
    for j in range(count):
        state[LOW, j] = state[HIGH, j] = most(state[LOW, j], _LEAST_WIDTH) / 2
        at_stake += abs(state[LOW_DUAL, j]) * state[LOW, j]
    for j in range(count):
        cost, push = state[LOW_DUAL, j], (1 + at_stake / count) / state[LOW, j]
        state[LOW_DUAL, j], state[HIGH_DUAL, j] = push + most(cost, 0.0), push + most(-cost, 0.0)


@vectorised
def read(layout: Layout, cars: CarTables, sites: SiteTables, x: Floats, solution: Solution) -> float:
    """Returns the most by which the powers break a bound on a car's energy or a site's limit."""
    worst = 0.0
    for car in range(len(cars.slots)):
        c, d, energy = layout.cars[car, CHARGE], layout.cars[car, DISCHARGE], 0.0
        for t in range(cars.slots[car]):
            solution.charge_kw[car, t], solution.discharge_kw[car, t] = x[c + t], x[d + t]
            solution.site_kw[cars.site[car], t] += x[c + t] - x[d + t]
            energy += x[c + t] - layout.loss * x[d + t]
            worst = most(worst, most(cars.least_energy[car, t] - energy, energy - cars.most_energy[car]))
    for site in range(len(layout.sites)):
        for t in range(len(layout.month)):
            solution.solar_kw[site, t] = x[layout.sites[site, SOLAR] + t]
            power = solution.site_kw[site, t] + sites.load[site, t] - solution.solar_kw[site, t]
            solution.site_kw[site, t] = power
            worst = most(worst, most(power - sites.import_limit[site, t], -power - sites.export_limit[site, t]))
            if sites.parent[site] >= 0:
                solution.site_kw[sites.parent[site], t] += power
    return worst
