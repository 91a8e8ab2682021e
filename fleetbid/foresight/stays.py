"""An aggregator's cars and batteries over the whole run, as they turn out to come and go."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from fleetbid_aggregator.feed import SessionFeed
from fleetbid_aggregator.setup import AggregatorSetup
from fleetbid_aggregator.sites.batteries import Batteries
from fleetbid_aggregator.sites.series import SiteSeries
from fleetbid_aggregator.sites.site import Site
from fleetbid_common.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Stays:
    """One array a quantity. The charging sessions come first, in their own order, and then the batteries."""

    site: Ints
    first_slot: Ints
    slots: Ints
    """In which it can be planned: until it is due or gone, or the run ends."""
    arrival_kwh: Floats
    minimum_kwh: Floats
    ceiling_kwh: Floats
    final_kwh: Floats
    """The least that it is to hold after its last slot. Full power can reach it."""
    max_charge_kw: Floats
    max_discharge_kw: Floats
    fee_per_kwh: Floats
    has_market_value: Bools
    """Whether what it stores saves a purchase after the run, in place of earning its fee."""
    is_battery: Bools

    def __add__(self, other: Self) -> Self:
        names = (each.name for each in fields(self))
        return type(self)(*(np.concatenate([getattr(self, name), getattr(other, name)]) for name in names))


def stays_of(setup: AggregatorSetup, series: SiteSeries | None) -> Stays:
    """A car that leaves before it said it would gets its energy by then, as far as full power allows."""
    terms, clock, sessions = setup.terms, setup.clock, setup.sessions()
    site = None if series is None or sessions.site is None else series.rows_of(sessions.site)
    feed = SessionFeed(sessions, terms, clock, site)
    cars = feed.on_arrival
    leaves = np.minimum(cars.departure_slot, feed.unplug_slot)
    slots = np.maximum(np.minimum(leaves, clock.slots) - cars.arrival_slot, 0)
    full_kwh = clock.slot_hours * terms.charge_efficiency * cars.max_charge_kw
    outlasts = leaves > clock.slots
    final_kwh = cars.required_kwh - np.maximum(leaves - clock.slots, 0) * full_kwh
    if terms.raises_floors:
        final_kwh = np.where(outlasts, np.maximum(final_kwh, cars.arrival_kwh), final_kwh)
    of_cars = Stays(
        site=cars.site,
        first_slot=cars.arrival_slot,
        slots=slots,
        arrival_kwh=cars.arrival_kwh,
        minimum_kwh=cars.minimum_kwh if terms.raises_floors else np.minimum(cars.minimum_kwh, cars.arrival_kwh),
        ceiling_kwh=cars.ceiling_kwh,
        final_kwh=np.minimum(final_kwh, cars.arrival_kwh + slots * full_kwh),
        max_charge_kw=cars.max_charge_kw,
        max_discharge_kw=cars.max_discharge_kw,
        fee_per_kwh=cars.fee_per_kwh,
        has_market_value=outlasts & (terms.end_value == "market"),
        is_battery=np.zeros(len(slots), bool),
    )
    return of_cars + _batteries(setup.all_sites(), clock.slots)


def _batteries(sites: tuple[Site, ...], slots: int) -> Stays:
    batteries = Batteries(sites)
    count = len(batteries)
    power_kw = np.array([sites[row].battery_kw for row in batteries.site.tolist()], np.float64)
    return Stays(
        site=batteries.site,
        first_slot=np.zeros(count, np.int64),
        slots=np.full(count, slots),
        arrival_kwh=batteries.start_kwh,
        minimum_kwh=np.zeros(count),
        ceiling_kwh=batteries.capacity_kwh,
        final_kwh=batteries.start_kwh,
        max_charge_kw=power_kw,
        max_discharge_kw=power_kw,
        fee_per_kwh=np.zeros(count),
        has_market_value=np.ones(count, bool),
        is_battery=np.ones(count, bool),
    )
