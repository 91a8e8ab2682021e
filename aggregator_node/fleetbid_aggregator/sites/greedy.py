"""Mode `greedy` at sites: a common load manager, which knows no prices and plans nothing."""

from dataclasses import replace

import numpy as np

from fleetbid_aggregator.planners.fitting import usable_solar_kw
from fleetbid_aggregator.planning import Cars, Problem, Sites, battery_rows, site_rows
from fleetbid_aggregator.sites.battery_help import Losses, helping_power_kw
from fleetbid_aggregator.sites.needs import Needs
from fleetbid_aggregator.sites.room import Room, connection_rows, first_slots
from fleetbid_aggregator.sites.sharing import equal_shares_kw
from fleetbid_common.arrays import Floats


def greedy_dispatch(cars: Cars, sites: Sites, wanted_kw: Floats) -> tuple[Floats, Floats]:
    """Each row's power in the current slot, and the solar that each site uses.

    Cars share a limit equally. A battery only covers load that would break a limit, and then gets back its `due_kwh`
    from the room that the cars leave.
    """
    sites, site, is_battery = first_slots(sites, 1), site_rows(cars), battery_rows(cars)
    power_kw = _covering_kw(cars, sites)
    room = Room.at(sites, sites.sum_by_site(site, power_kw[:, None]))
    power_kw += equal_shares_kw(np.where(is_battery, 0.0, wanted_kw), site, room)
    if is_battery.any() and cars.due_kwh is not None:
        lacking_kw = (cars.due_kwh - cars.energy_kwh) / (cars.slot_hours * cars.charge_efficiency)
        refill_kw = np.clip(lacking_kw, 0.0, cars.max_charge_kw) * (is_battery & (power_kw == 0))
        power_kw += equal_shares_kw(refill_kw, site, Room.at(sites, sites.sum_by_site(site, power_kw[:, None])))
    if not sites.solar_kw.any():
        return power_kw, np.zeros(len(sites))
    any_price = np.ones(1)
    problem = Problem(cars, any_price, any_price, any_price, sites=room.sites)
    return power_kw, usable_solar_kw(problem, room.sites, power_kw[:, None])[:, 0]


def _covering_kw(cars: Cars, sites: Sites) -> Floats:
    power_kw, connection = np.zeros(len(cars)), connection_rows(sites)
    rows = np.flatnonzero(battery_rows(cars))
    if not len(rows):
        return power_kw
    is_over = (Room.at(sites).least_kw > sites.import_limit_kw)[:, 0]
    behind = connection[site_rows(cars)[rows]]
    for each in np.intersect1d(connection[is_over], behind):
        batteries = Needs.of(cars, 1, cars.energy_kwh, cars.energy_kwh)[rows[behind == each]]
        batteries = replace(batteries, goal_kwh=batteries.floor_kwh)
        helping_kw = helping_power_kw(sites, np.flatnonzero(connection == each), batteries, Losses.of(cars))
        power_kw[rows[behind == each]] = helping_kw[:, 0]
    return power_kw
