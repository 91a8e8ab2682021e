"""Limits are hard, and targets give way: makes a slot's problem one that has a plan, and that leaves room.

The node first builds a schedule of its own that keeps every limit. The cars' targets become what it delivers, and their
floors what it holds after each slot. It charges as late as is safe, so a planner is free to charge sooner.
"""

from dataclasses import dataclass, replace

import numpy as np

from fleetbid_aggregator.planning import NO_SITE, Cars, Problem, Sites
from fleetbid_aggregator.sites.battery_help import Losses, helping_power_kw
from fleetbid_aggregator.sites.needs import Needs
from fleetbid_aggregator.sites.room import Room, connection_rows, first_slots, with_parents
from fleetbid_aggregator.sites.routing import SHORT_KWH, Routing
from fleetbid_aggregator.sites.view import SiteView
from fleetbid_common.arrays import Floats, Ints


def within_limits(problem: Problem, view: SiteView) -> Problem:
    """The problem with its sites, and with targets and floors that their limits allow. Only market prices count."""
    cars = problem.cars
    sites = view.sites_at(cars, problem.may_discharge)
    needs, room = view.needs(cars), Room.at(sites)
    rows = _rows_at_risk(needs, sites, room, view)
    if not len(rows):
        return replace(problem, sites=_for_planner(room, view, problem.slots))
    schedule = _SafeSchedule(sites, needs[rows], Losses.of(cars), view.expected_kw, view.trusted_slots[rows])
    served = schedule.best(room)
    floors_kwh = np.zeros((len(cars), problem.slots))
    floors_kwh[rows] = schedule.floors_kwh(served)[:, : problem.slots]
    return replace(
        problem,
        cars=_lowered(cars, rows, served.short_kwh, needs.goal_kwh[rows], len(sites.month)),
        sites=_for_planner(served.room, view, problem.slots),
        floor_by_slot_kwh=floors_kwh,
    )


def _for_planner(room: Room, view: SiteView, slots: int) -> Sites:
    export_limit_kw = np.maximum(room.sites.export_limit_kw, view.sites.export_limit_kw)
    return first_slots(replace(room.sites, export_limit_kw=export_limit_kw), slots)


def _rows_at_risk(needs: Needs, sites: Sites, room: Room, view: SiteView) -> Ints:
    """All that is behind a connection at which some limit may bind, or where drivers have left early."""
    most_kw = sites.with_circuits(sites.sum_by_site(needs.site, needs.max_charge_kw))
    may_bind = (most_kw[:, None] + view.expected_kw > room.free_kw + room.spare_solar_kw).any(axis=1)
    connection = np.append(connection_rows(sites), NO_SITE)
    is_early = (view.trusted_slots < needs.slots_left) & (needs.site != NO_SITE)
    at_risk = np.concatenate([connection[:-1][may_bind], connection[needs.site[is_early]]])
    return np.flatnonzero(np.isin(connection[needs.site], at_risk))


def _lowered(cars: Cars, rows: Ints, short_kwh: Floats, goal_kwh: Floats, slots: int) -> Cars:
    """The cars with nothing asked of `rows` that the schedule does not give them."""
    full_kwh = cars.slot_hours * cars.charge_efficiency * cars.max_charge_kw[rows]

    def capped(wanted_kwh: Floats, slots_to_go: Ints) -> Floats:
        most_kwh = goal_kwh - short_kwh + np.maximum(slots_to_go[rows] - slots, 0) * full_kwh
        lowered_kwh = wanted_kwh.copy()
        lowered_kwh[rows] = np.minimum(wanted_kwh[rows], most_kwh)
        return lowered_kwh

    cars = replace(cars, target_kwh=capped(cars.target_kwh, cars.slots_left))
    if cars.due_kwh is not None and cars.due_slots is not None:
        cars = replace(cars, due_kwh=capped(cars.due_kwh, cars.due_slots))
    if cars.minimum_kwh is not None:
        minimum_kwh = cars.minimum_kwh.copy()
        minimum_kwh[rows] = 0.0  # The floors now say how fast the limits let a car reach it.
        cars = replace(cars, minimum_kwh=minimum_kwh)
    return cars


@dataclass(frozen=True, eq=False)
class _Served:
    room: Room
    routing: Routing
    """Of the cars."""
    battery_kwh: Floats
    """What each battery holds after each slot, if it takes all the room that the cars leave."""
    short_kwh: Floats


@dataclass(frozen=True, eq=False)
class _SafeSchedule:
    sites: Sites
    needs: Needs
    losses: Losses
    expected_kw: Floats
    trusted_slots: Ints

    def best(self, room: Room) -> _Served:
        """With the batteries at rest, except behind a connection that cannot do without them."""
        sites, needs = self.sites, self.needs
        battery_kw = np.zeros((np.count_nonzero(needs.is_battery), len(sites.month)))
        served = self._serve(room, battery_kw)
        connection = connection_rows(sites)
        is_over = (room.least_kw > sites.import_limit_kw).any(axis=1)
        behind = connection[needs.site]
        failing = np.concatenate([connection[is_over], behind[served.short_kwh > SHORT_KWH]])
        helped = np.intersect1d(failing, behind[needs.is_battery])
        if not len(helped):
            return served
        for each in helped:
            rows = np.flatnonzero(connection == each)
            battery_kw[behind[needs.is_battery] == each] = helping_power_kw(
                sites, rows, needs[behind == each], self.losses
            )
        return self._serve(Room.at(sites, sites.sum_by_site(needs.site[needs.is_battery], battery_kw)), battery_kw)

    def _serve(self, room: Room, battery_kw: Floats) -> _Served:
        needs = self.needs
        routing = Routing(room, self.losses.charge_kwh_per_kw, needs.site, needs.max_charge_kw, needs.slots_left)
        urgent_kwh = needs.urgent_kwh - routing.fill_soonest(needs.urgent_kwh)
        left_kwh = np.maximum(needs.wanted_kwh - urgent_kwh, 0.0)
        left_kwh = routing.fill_latest(left_kwh, self.trusted_slots, self._held_kw(room))
        left_kwh = routing.fill_soonest(left_kwh)
        short_kwh = routing.complete(left_kwh, needs.lost_kwh, needs.need_kwh)
        battery_kwh = self._fullest_batteries_kwh(routing, battery_kw)
        short_kwh[needs.is_battery] = np.maximum(needs.goal_kwh[needs.is_battery] - battery_kwh[:, -1], 0.0)
        return _Served(room, routing, battery_kwh, short_kwh)

    def _held_kw(self, room: Room) -> Floats:
        """What the expected cars draw, if those that find no room wait for the next slot."""
        room_kw = np.minimum(room.free_kw + room.spare_solar_kw, self.expected_kw.sum(axis=1, keepdims=True))
        surplus_kw = np.cumsum(self.expected_kw - room_kw, axis=1)
        waiting_kw = surplus_kw - np.minimum(np.minimum.accumulate(surplus_kw, axis=1), 0.0)
        held_kw: Floats = self.expected_kw - np.diff(waiting_kw, axis=1, prepend=0.0)
        return np.maximum(held_kw, 0.0)

    def _fullest_batteries_kwh(self, routing: Routing, battery_kw: Floats) -> Floats:
        needs, is_battery = self.needs, self.needs.is_battery
        if not is_battery.any():
            return np.zeros(battery_kw.shape)
        topped_up = routing.copy()
        topped_up.stored_kwh[is_battery] = np.maximum(battery_kw, 0.0) * self.losses.charge_kwh_per_kw
        topped_up.fill_soonest(np.where(is_battery, needs.ceiling_kwh - needs.energy_kwh, 0.0))
        steps_kwh = topped_up.stored_kwh[is_battery] + np.minimum(battery_kw, 0.0) * self.losses.discharge_kwh_per_kw
        energy_kwh = needs.energy_kwh[is_battery, None] + np.cumsum(steps_kwh, axis=1)
        overflow_kwh = np.maximum.accumulate(energy_kwh, axis=1) - needs.ceiling_kwh[is_battery, None]
        return np.asarray(energy_kwh - np.maximum(overflow_kwh, 0.0))

    def floors_kwh(self, served: _Served) -> Floats:
        """By car and slot. A two-way car may fall below its present energy by as much as can safely be put back."""
        needs, routing = self.needs, served.routing
        may_lend = (needs.max_discharge_kw > 0) & ~needs.is_battery & (served.short_kwh <= SHORT_KWH)
        if may_lend.any():
            routing = routing.copy()
            lent_kwh = may_lend * (np.minimum(needs.energy_kwh, needs.goal_kwh) - needs.floor_kwh)
            routing.fill_latest(lent_kwh, self.trusted_slots, self._held_kw(served.room))
        to_come_kwh = routing.stored_kwh.sum(axis=1, keepdims=True) - np.cumsum(routing.stored_kwh, axis=1)
        floors_kwh: Floats = (needs.goal_kwh - served.short_kwh)[:, None] - to_come_kwh
        if needs.is_battery.any():
            floors_kwh[needs.is_battery] = np.minimum(served.battery_kwh, self._reserves_kwh(served))
        return floors_kwh

    def _reserves_kwh(self, served: _Served) -> Floats:
        """What each battery should hold after each slot, to cover all that later slots may want over the limits."""
        sites, needs, losses = self.sites, self.needs, self.losses
        batteries = needs[needs.is_battery]
        cars_kw = sites.sum_by_site(needs.site, served.routing.stored_kwh) / losses.charge_kwh_per_kw
        wanted_kw = sites.with_circuits(cars_kw + sites.load_kw - sites.solar_kw) + self.expected_kw
        over_kw = with_parents(sites, wanted_kw - sites.import_limit_kw, np.maximum)[batteries.site]
        over_kw = np.clip(over_kw, -batteries.max_charge_kw[:, None], batteries.max_discharge_kw[:, None])
        drain_kwh = np.cumsum(over_kw * np.where(over_kw > 0, *losses[::-1]), axis=1)
        return np.asarray(np.maximum.accumulate(drain_kwh[:, ::-1], axis=1)[:, ::-1] - drain_kwh)
