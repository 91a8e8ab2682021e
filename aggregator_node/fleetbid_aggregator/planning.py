"""What a planner is given, and what it returns."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np

from fleetbid_common.arrays import Bools, Floats, Ints, Texts

NO_SITE = -1
"""The site of a car that has none, and the parent of a site that is a grid connection."""


@dataclass(frozen=True, eq=False)
class Cars:
    """The cars that can be planned now, as one read-only array a quantity, in order of registered departure."""

    session_id: Texts
    energy_kwh: Floats
    """Stored now."""
    floor_kwh: Floats
    """The least that may be stored: the car's minimum, or what it holds now if that is less."""
    ceiling_kwh: Floats
    """The most that may be stored: the required energy, or the energy on arrival if that is more."""
    target_kwh: Floats
    """To be stored at departure: the required energy, or all that full power can reach if that is less."""
    slots_left: Ints
    """Until the registered departure, the current slot included. At least 1."""
    max_charge_kw: Floats
    max_discharge_kw: Floats
    fee_per_kwh: Floats
    slot_hours: float
    charge_efficiency: float
    discharge_efficiency: float
    wear_cost_per_kwh: float
    end_value_per_kwh: Floats | None = None
    """What a plan earns on the energy that it stores, in place of the fee and counted like it. None: the fee."""
    minimum_kwh: Floats | None = None
    """A car that holds less charges at full power until it has this much."""
    due_kwh: Floats | None = None
    """To be stored after `due_slots` slots, and from then on. Full power must be able to reach it."""
    due_slots: Ints | None = None
    """From 1 to `slots_left`. It may lie beyond the horizon."""
    site: Ints | None = None
    """The car's row in `Problem.sites`, or -1 if it has no site."""
    is_battery: Bools | None = None
    """Whether the row is a site's own battery, which stays for the whole horizon."""

    def __len__(self) -> int:
        return len(self.energy_kwh)

    @cached_property
    def max_charge_now_kw(self) -> Floats:
        """The charger's limit, capped by the room in the battery. The cap keeps every net power feasible."""
        room_kw = (self.ceiling_kwh - self.energy_kwh) / (self.slot_hours * self.charge_efficiency)
        limit_kw = np.minimum(np.maximum(room_kw, 0.0), self.max_charge_kw)
        limit_kw.flags.writeable = False
        return limit_kw

    def stored_kwh(self, charge_kw: Floats, discharge_kw: Floats) -> Floats:
        """What a slot at these powers adds to the batteries: Δ (η_ch c − d / η_dch)."""
        return self.slot_hours * (self.charge_efficiency * charge_kw - discharge_kw / self.discharge_efficiency)


def end_values_per_kwh(cars: Cars) -> Floats:
    """`cars.end_value_per_kwh`, with its default filled in."""
    return cars.fee_per_kwh if cars.end_value_per_kwh is None else cars.end_value_per_kwh


def site_rows(cars: Cars) -> Ints:
    """`cars.site`, with its default filled in."""
    return np.full(len(cars), NO_SITE) if cars.site is None else cars.site


def battery_rows(cars: Cars) -> Bools:
    """`cars.is_battery`, with its default filled in."""
    return np.zeros(len(cars), np.bool_) if cars.is_battery is None else cars.is_battery


@dataclass(frozen=True, eq=False)
class Sites:
    """Grid connections, and the circuits behind them. The tables have a row a site and a column a slot.

    A site's power is its net import: its cars and battery, plus its load, less the solar used, plus its circuits.
    """

    name: Texts
    parent: Ints
    """The row of the site that this one is a circuit of, or -1."""
    import_limit_kw: Floats
    """Infinite where there is none."""
    export_limit_kw: Floats
    load_kw: Floats
    solar_kw: Floats
    """What the sun gives. A plan may use less."""
    import_fee_per_kwh: Floats
    """Never negative."""
    demand_charge_per_kw: Floats
    """By site and month: what a plan pays for each kW by which it raises the peak."""
    peak_so_far_kw: Floats
    """By site and month. Never negative."""
    month: Ints
    """For each slot, its column in the two tables above: 0, until a new month begins within the horizon."""

    def __len__(self) -> int:
        return len(self.parent)

    @cached_property
    def levels(self) -> list[Ints]:
        """The rows of the grid connections, then those of their circuits, then those of theirs, and so on."""
        levels = []
        rows = np.flatnonzero(self.parent == NO_SITE)
        while len(rows):
            levels.append(rows)
            rows = np.flatnonzero(np.isin(self.parent, rows))
        return levels

    def with_circuits(self, own: Floats) -> Floats:
        """Add to each site's row the rows of all the circuits behind it."""
        total = np.array(own, dtype=np.float64)
        for rows in self.levels[:0:-1]:
            np.add.at(total, self.parent[rows], total[rows])
        return total

    def sum_by_site(self, site: Ints, by_car: Floats) -> Floats:
        """Sum the cars' rows for each site, without its circuits. `site` is as in `Cars`."""
        columns = math.prod(by_car.shape[1:])
        cell = (site[:, None] + 1) * columns + np.arange(columns)
        total = np.bincount(cell.ravel(), by_car.ravel(), (len(self) + 1) * columns)[columns:]
        return total.astype(np.float64, copy=False).reshape(len(self), *by_car.shape[1:])

    def network_cost(self, power_kw: Floats, slot_hours: float) -> float:
        """The import fees and demand charges of the sites' powers over the horizon."""
        cost = slot_hours * float((self.import_fee_per_kwh * np.maximum(power_kw, 0.0)).sum())
        for month in np.unique(self.month) if self.demand_charge_per_kw.any() else ():
            raised_kw = power_kw[:, self.month == month].max(axis=1) - self.peak_so_far_kw[:, month]
            cost += float(self.demand_charge_per_kw[:, month] @ np.maximum(raised_kw, 0.0))
        return cost


@dataclass(frozen=True, eq=False)
class Plan:
    """All that a node keeps of a plan."""

    car_power_kw: Floats
    """Each car's net power in the current slot."""
    fleet_power_kw: Floats
    """The fleet's net power in each slot of the horizon, with its sites' load and solar."""
    own_cost: float
    """Wear, import fees and demand charges, less the end value of the energy stored, over the horizon."""
    solar_kw: Floats | None = field(default=None, kw_only=True)
    """The solar that each site uses in the current slot. None: all that the export limits allow."""
    car_schedule_kw: Callable[[], Floats] | None = field(default=None, kw_only=True)
    """Works out each car's net power in every slot, for those who show it."""


@dataclass(frozen=True, eq=False)
class Schedule:
    """A plan in full. Both arrays have a row a car and a column a slot, are measured at the meter, and are ≥ 0."""

    charge_kw: Floats
    discharge_kw: Floats
    solar_kw: Floats | None = None
    """The solar used, by site and slot. None: all that the export limits allow."""


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise Σ_t Δ max(buy_t P_t, sell_t P_t) + own cost, where P_t is the fleet's net power in slot t.

    The own cost is wear, import fees and demand charges, less the end value of the energy stored.
    Prices have an entry for each slot of the horizon, and slot 0 is the current one. The limits have a row a car and a
    column a slot, and are the same whatever the buying and selling prices.
    """

    cars: Cars
    market_price_per_mwh: Floats
    buy_price_per_mwh: Floats
    sell_price_per_mwh: Floats
    start: Plan | None = None
    """Internal: the plan for the same cars at market prices. Only a planner that sets `uses_start` is given it."""
    sites: Sites | None = None
    """The node has lowered targets and floors to what these allow, so that there is always a plan."""
    floor_by_slot_kwh: Floats | None = None
    """Further floors, by car and slot, where a site's limits shape them. Part of `wanted_energy_kwh`."""

    @property
    def slots(self) -> int:
        return len(self.market_price_per_mwh)

    @property
    def may_discharge(self) -> Bools:
        """For each slot: no car discharges at a market price of zero or below."""
        return self.market_price_per_mwh > 0

    @property
    def charge_limit_kw(self) -> Floats:
        limit = self._plugged_in * self.cars.max_charge_kw[:, None]
        limit[:, 0] = self.cars.max_charge_now_kw
        return limit

    @property
    def discharge_limit_kw(self) -> Floats:
        allowed = self.may_discharge | battery_rows(self.cars)[:, None]
        limit: Floats = self._plugged_in * allowed * self.cars.max_discharge_kw[:, None]
        return limit

    @cached_property
    def export_limit_kw(self) -> Floats:
        """By site and slot. Where no car may discharge, a battery may, so its site then exports none of its own."""
        if self.sites is None:
            return np.zeros((0, self.slots))
        has_battery = np.isin(np.arange(len(self.sites)), site_rows(self.cars)[battery_rows(self.cars)])
        unavoidable_kw = np.maximum(-self.sites.with_circuits(self.sites.load_kw), 0.0)
        barred = has_battery[:, None] & ~self.may_discharge
        return np.minimum(self.sites.export_limit_kw, np.where(barred, unavoidable_kw, np.inf))

    @property
    def min_energy_kwh(self) -> Floats:
        """At the end of each slot: the floor, or the least from which full power still reaches the target."""
        return min_energy_kwh(self.cars, self.slots)

    @property
    def wanted_energy_kwh(self) -> Floats:
        """`min_energy_kwh`, raised by `minimum_kwh`, `due_kwh` and `floor_by_slot_kwh`.

        The built-in planners keep it. Another need not: the node then lifts the current slot to it.
        """
        return wanted_energy_kwh(self, self.slots)

    @property
    def max_energy_kwh(self) -> Floats:
        return np.repeat(self.cars.ceiling_kwh[:, None], self.slots, axis=1)

    @property
    def _plugged_in(self) -> Bools:
        return np.arange(self.slots) < self.cars.slots_left[:, None]

    def energy_bill(self, fleet_power_kw: Floats) -> float:
        per_hour = np.maximum(self.buy_price_per_mwh * fleet_power_kw, self.sell_price_per_mwh * fleet_power_kw)
        return float(per_hour.sum()) * self.cars.slot_hours / 1000

    def cost(self, plan: Plan) -> float:
        """The objective: the negative of the profit over the horizon."""
        return self.energy_bill(plan.fleet_power_kw) + plan.own_cost


def _on_the_way_kwh(cars: Cars, goal_kwh: Floats, slots_to_go: Ints, slots: int) -> Floats:
    """At the end of each slot: the least from which full power reaches a goal in time."""
    slots_after = np.maximum(slots_to_go[:, None] - 1 - np.arange(slots), 0)
    full_power_kwh = cars.slot_hours * cars.charge_efficiency * cars.max_charge_kw[:, None]
    least_kwh: Floats = goal_kwh[:, None] - slots_after * full_power_kwh
    return least_kwh


def min_energy_kwh(cars: Cars, slots: int) -> Floats:
    """The first `slots` columns of `Problem.min_energy_kwh`."""
    return np.maximum(cars.floor_kwh[:, None], _on_the_way_kwh(cars, cars.target_kwh, cars.slots_left, slots))


def wanted_energy_kwh(problem: Problem, slots: int) -> Floats:
    """The first `slots` columns of `Problem.wanted_energy_kwh`."""
    cars = problem.cars
    least_kwh = min_energy_kwh(cars, slots)
    if cars.minimum_kwh is not None and (cars.minimum_kwh > cars.floor_kwh).any():
        slots_charged = np.minimum(np.arange(1, slots + 1), cars.slots_left[:, None])
        full_power_kwh = cars.slot_hours * cars.charge_efficiency * cars.max_charge_kw[:, None]
        reached_kwh = cars.energy_kwh[:, None] + slots_charged * full_power_kwh
        least_kwh = np.maximum(least_kwh, np.minimum(reached_kwh, cars.minimum_kwh[:, None]))
    if cars.due_kwh is not None and cars.due_slots is not None:
        least_kwh = np.maximum(least_kwh, _on_the_way_kwh(cars, cars.due_kwh, cars.due_slots, slots))
    if problem.floor_by_slot_kwh is not None:
        least_kwh = np.maximum(least_kwh, problem.floor_by_slot_kwh[:, :slots])
    return least_kwh


class Planner(Protocol):
    """Plans a fleet. The same problem must always give the same plan, whatever was asked before."""

    def plan(self, problem: Problem) -> Schedule | Plan: ...
