"""The fleet as it was frozen for one slot, in the arrays that a replay plans with."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fleetbid_aggregator.fleet import Fleet, PluggedIn
from fleetbid_aggregator.live.fleet import LiveFleet
from fleetbid_aggregator.live.session import Session
from fleetbid_aggregator.live.session_rows import Battery
from fleetbid_aggregator.live.site_window import FrozenSite, freeze_sites, site_window
from fleetbid_aggregator.planning import Planner
from fleetbid_aggregator.sites.batteries import Batteries
from fleetbid_aggregator.sites.history import SiteHistory
from fleetbid_aggregator.sites.run import site_view, window_slots
from fleetbid_aggregator.sites.site import Site
from fleetbid_aggregator.slot_plans import SlotPlans
from fleetbid_common.arrays import Floats
from fleetbid_common.market import Outlook, Quote, Share

_ENDLESS_SLOTS = 1_000_000
_LONGEST_GUESS_S = 300.0
"""For how long after a reading a car is taken to have gone on as it was seen."""

Stamp = tuple[str, float, int]
"""A session's id, arrival and revision. A plan holds for a session while it has the same."""


def stamp(session: Session) -> Stamp:
    """Tells a session as it is now from all others, and from itself with another need."""
    return session.id, session.arrival_s, session.revision


class SlotPlan(NamedTuple):
    """What is to be carried out in one slot."""

    slot: int
    is_cleared: bool
    """By the market, and not alone."""
    stamps: list[Stamp]
    power_kw: list[float]
    short_kwh: list[float]
    """What each car is expected to lack at its departure, at the meter."""
    battery_kw: dict[str, float]
    solar_limit_kw: dict[str, float]
    """By site, where the plan curtails."""
    schedule_kw: Floats | None = None
    """By car and slot. It is not stored."""

    def stored(self) -> list[Any]:
        """Its row."""
        return list(self[:-1])


@dataclass(frozen=True, eq=False)
class Frozen:
    """It is made on the event loop, and used on any one thread."""

    fleet: LiveFleet
    history: SiteHistory
    slot: int
    stamps: list[Stamp]
    rows: list[tuple[float, ...]]
    sites: list[FrozenSite]

    def slot_plans(self, outlook: Outlook, planner: Planner) -> "FrozenPlans":
        """The plans at these market prices."""
        return FrozenPlans(self, outlook, planner)


def freeze(fleet: LiveFleet, history: SiteHistory, slot: int) -> Frozen:
    """Cars that leave within the slot, or cannot be steered, are left to the controller."""
    setup = fleet.setup
    start_s, end_s = slot * setup.slot_s, (slot + 1) * setup.slot_s
    row_of = {name: row for row, name in enumerate(fleet.sites)}
    sessions = [each for each in fleet.sessions.values() if each.need.departure_s >= end_s and not each.forced_kw]
    sessions.sort(key=lambda session: session.need.departure_s // setup.slot_s)
    rows = [(row_of[session.site], *_figures(fleet, session, start_s)) for session in sessions]
    return Frozen(fleet, history, slot, [stamp(each) for each in sessions], rows, freeze_sites(fleet))


def _figures(fleet: LiveFleet, session: Session, start_s: float) -> tuple[float, ...]:
    need, terms, slot_s = session.need, fleet.setup.terms, fleet.setup.slot_s
    battery = Battery.of(session, terms, need.energy_kwh)
    unread_hours = min(max(start_s - session.metered_s, 0.0), _LONGEST_GUESS_S) / 3600
    unread_kwh = max(min(session.seen_kw, session.limit_kw), 0.0) * unread_hours * terms.charge_efficiency
    metered_kwh = max(battery.arrival_kwh + session.gained_kwh, 0.0)
    ceiling_kwh = max(battery.required_kwh, metered_kwh)
    return (
        math.ceil(session.arrival_s / slot_s),
        need.departure_s // slot_s,
        min(metered_kwh + unread_kwh, ceiling_kwh),
        battery.arrival_kwh,
        battery.required_kwh,
        battery.required_kwh if need.charge_now else battery.minimum_kwh,
        ceiling_kwh,
        session.usable_kw,
        0.0 if need.charge_now else need.max_discharge_kw,
        session.fee_per_kwh,
    )


def _plugged_in(frozen: Frozen) -> PluggedIn:
    setup = frozen.fleet.setup
    columns = np.ascontiguousarray(np.array(frozen.rows, dtype=np.float64).reshape(-1, 11).T)
    site, arrival_slot, departure_slot = columns[:3].astype(np.int64)
    energy_kwh, arrival_kwh, required_kwh, minimum_kwh, ceiling_kwh, charge_kw, discharge_kw, fee_per_kwh = columns[3:]
    stay_hours = np.maximum(departure_slot - arrival_slot, 0) * setup.slot_s / 3600
    reachable_kwh = arrival_kwh + stay_hours * setup.terms.charge_efficiency * charge_kw
    return PluggedIn(
        number=np.arange(len(site)),
        session_id=np.array([each[0] for each in frozen.stamps], dtype=object),
        site=site,
        arrival_slot=arrival_slot,
        departure_slot=departure_slot,
        energy_kwh=energy_kwh,
        arrival_kwh=arrival_kwh,
        required_kwh=required_kwh,
        promised_kwh=np.minimum(required_kwh, np.maximum(reachable_kwh, energy_kwh)),
        minimum_kwh=minimum_kwh,
        ceiling_kwh=ceiling_kwh,
        max_charge_kw=charge_kw,
        max_discharge_kw=discharge_kw,
        fee_per_kwh=fee_per_kwh,
        bill=np.zeros(len(site)),
    )


class FrozenPlans(SlotPlans):
    """A replay's plans of a slot, for a frozen fleet."""

    def __init__(self, frozen: Frozen, outlook: Outlook, planner: Planner) -> None:
        setup, slot = frozen.fleet.setup, frozen.slot
        slot_hours = setup.slot_s / 3600
        self._frozen = frozen
        self._plugged_in = _plugged_in(frozen)
        cars = Fleet(setup.terms, slot_hours, self._plugged_in).cars(slot, at_sites=True)
        self._batteries = _batteries(frozen.sites)
        slots = window_slots(slot, len(outlook.market_prices_per_mwh), self._plugged_in, slot_hours)
        self._sites = site_window(frozen.fleet, frozen.sites, slot, slots)
        kwh_per_kw = slot_hours * setup.terms.charge_efficiency
        view = site_view(slot, self._sites, self._plugged_in, self._batteries, frozen.history, kwh_per_kw)
        super().__init__(self._batteries.after(cars, _ENDLESS_SLOTS), outlook, planner, setup.terms.end_value, view)

    def slot_plan(self, shares: tuple[Share, ...], *, is_cleared: bool) -> tuple[SlotPlan, float]:
        """What a mix of plans has everyone do, and the aggregator's power."""
        dispatch, cars = self.dispatch(shares), len(self._frozen.stamps)
        names = self._sites.name
        is_curtailed = dispatch.solar_kw < self._sites.solar_kw[:, 0] - 1e-3
        quote = max(shares, key=lambda share: share.weight).quote
        lacking_kwh = self._plugged_in.required_kwh - self.problem_at_market.cars.target_kwh[:cars]
        is_greedy = isinstance(quote, Quote) and quote.greedy
        whole = None if is_greedy else self.plan(quote).car_schedule_kw
        schedule_kw = None if whole is None else whole()[:cars].copy()
        if schedule_kw is not None:
            schedule_kw[:, 0] = dispatch.car_power_kw[:cars]
        plan = SlotPlan(
            slot=self._frozen.slot,
            is_cleared=is_cleared,
            stamps=self._frozen.stamps,
            power_kw=dispatch.car_power_kw[:cars].round(6).tolist(),
            short_kwh=(np.maximum(lacking_kwh, 0.0) / self.cars.charge_efficiency).round(3).tolist(),
            battery_kw=dict(zip(names[self._batteries.site], dispatch.car_power_kw[cars:].tolist(), strict=True)),
            solar_limit_kw=dict(zip(names[is_curtailed], dispatch.solar_kw[is_curtailed].tolist(), strict=True)),
            schedule_kw=schedule_kw,
        )
        return plan, self.power_kw(dispatch)


def _batteries(sites: list[FrozenSite]) -> Batteries:
    """A battery whose meter is silent is left out."""
    owners = [
        Site(each.setup.name, battery_kwh=each.setup.battery_kwh * bool(each.reading), battery_kw=each.setup.battery_kw)
        for each in sites
    ]
    batteries = Batteries(owners)
    batteries.energy_kwh = np.array([sites[row].battery_kwh for row in batteries.site], dtype=np.float64)
    return batteries
