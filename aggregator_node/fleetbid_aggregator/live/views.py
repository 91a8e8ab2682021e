"""The fleet as the HTTP API shows it."""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from fleetbid_aggregator.live.controller import PATIENCE_S
from fleetbid_aggregator.live.fleet import LiveFleet, Problem
from fleetbid_aggregator.live.handouts import DEFAULT_AFTER_SLOTS, EXPIRES_AFTER_SLOTS
from fleetbid_aggregator.live.readiness import shortfall_kwh
from fleetbid_aggregator.live.session import Session
from fleetbid_aggregator.live.site import LiveSite
from fleetbid_common.arrays import Floats
from fleetbid_common.clock import iso_time
from fleetbid_common.errors import quoted

Json = dict[str, Any]

_OVER_KW = 0.1
_UNMETERED_S = 20 * 60

_iso_time = lru_cache(4096)(iso_time)


def time_text(fleet: LiveFleet, time_s: float | None) -> str | None:
    """ISO 8601 in the market's zone."""
    return None if time_s is None else _iso_time(int(time_s), fleet.setup.timezone)


def _figure(value: float) -> float | None:
    return round(value, 6) + 0.0 if math.isfinite(value) else None


def session_view(fleet: LiveFleet, session: Session, now_s: float, *, schedule: bool = True) -> Json:
    """One entry of `GET /v1/sessions`."""
    need, slot_s = session.need, fleet.setup.slot_s
    short_kwh = shortfall_kwh(fleet, session, now_s)
    view: Json = {
        "id": session.id,
        "site": session.site,
        "charger": session.charger or None,
        "state": _state(fleet, session),
        "arrival": time_text(fleet, session.arrival_s),
        "departure": time_text(fleet, need.departure_s),
        "energy_kwh": _figure(need.energy_kwh),
        "delivered_kwh": session.delivered_kwh,
        "power_kw": session.limit_kw,
        "measured_kw": _figure(session.seen_kw),
        "max_charge_kw": need.max_charge_kw,
        "charge_now": need.charge_now,
        "need_source": need.source,
        "need_assumed": need.energy_assumed or need.departure_assumed,
        "ready": not short_kwh,
        "shortfall_kwh": round(short_kwh, 3),
    }
    if session.told_slot is not None and session.left_s is None:
        view["expires"] = time_text(fleet, (session.told_slot + EXPIRES_AFTER_SLOTS) * slot_s)
        view["default_from"] = time_text(fleet, (session.told_slot + DEFAULT_AFTER_SLOTS) * slot_s)
        view["default_kw"] = session.default_kw
    if schedule:
        view["schedule"] = _periods(fleet, session, now_s)
    return view


def _state(fleet: LiveFleet, session: Session) -> str:
    if session.left_s is not None:
        return "unplugged"
    if session.ignored_kw is not None or session.held_kw is not None:
        return "uncontrolled"
    if session.limit_kw:
        return "charging" if session.limit_kw > 0 else "discharging"
    return "waiting" if session.missing_kwh(fleet.setup.terms.charge_efficiency) else "done"


def _ahead_kw(fleet: LiveFleet, session: Session, slot: int) -> Floats:
    if session.schedule is None:
        return np.zeros(0)
    first_slot, power_kw = session.schedule
    is_done = not (session.need.max_discharge_kw or session.missing_kwh(fleet.setup.terms.charge_efficiency))
    return np.zeros(0) if is_done or slot < first_slot else power_kw[slot - first_slot :]


def _periods(fleet: LiveFleet, session: Session, now_s: float) -> list[Json]:
    """The spans in which the car is planned to charge or discharge."""
    slot_s = fleet.setup.slot_s
    slot = int(now_s // slot_s)
    periods: list[tuple[int, int, float]] = []
    ahead_kw = _ahead_kw(fleet, session, slot).round(2)
    moving = np.flatnonzero(ahead_kw)
    for each, power_kw in zip((moving + slot).tolist(), ahead_kw[moving].tolist(), strict=True):
        is_same = bool(periods) and periods[-1][1:] == (each, power_kw)
        periods.append((periods.pop()[0] if is_same else each, each + 1, power_kw))
    return [
        {
            "from": time_text(fleet, first * slot_s),
            "until": time_text(fleet, min(end * slot_s, max(session.need.departure_s, first * slot_s))),
            "power_kw": power_kw,
        }
        for first, end, power_kw in periods
    ]


def site_views(fleet: LiveFleet, now_s: float, top: LiveSite | None = None) -> list[Json]:
    """Of all sites, or of those behind one connection. A site's sums hold its circuits."""
    sums = {site: np.zeros(4) for site in (top.tree if top else fleet.sites.values())}
    for site in sums:
        reading, sessions = site.assumed_reading(now_s), site.sessions.values()
        own = (
            len(sessions),
            sum(session.seen_kw for session in sessions),
            sum(max(session.limit_kw, session.forced_kw) for session in sessions),
            reading.load_kw - reading.solar_kw + reading.battery_kw,
        )
        for above in site.path:
            sums[above] += own
    return [_site_view(fleet, site, now_s, *sums[site].tolist()) for site in sums]


def _site_view(
    fleet: LiveFleet, site: LiveSite, now_s: float, cars: float, cars_kw: float, allowed_kw: float, other_kw: float
) -> Json:
    setup, reading = site.setup, site.assumed_reading(now_s)
    orders = [
        {"import_limit_kw": limit_kw, "from": time_text(fleet, from_s), "until": time_text(fleet, until_s)}
        for limit_kw, from_s, until_s in site.orders
        if until_s is None or until_s > now_s
    ]
    return {
        "name": site.name,
        "parent": setup.parent,
        "import_limit_kw": _figure(site.limit_kw(now_s)),
        "connection_kw": _figure(setup.import_limit_kw),
        "export_limit_kw": _figure(setup.export_limit_kw),
        "max_amps": _figure(setup.max_amps),
        "ordered_limits": orders,
        "sessions": int(cars),
        "power_kw": _figure(cars_kw + other_kw),
        "cars_kw": _figure(cars_kw),
        "allowed_kw": _figure(allowed_kw),
        "meter": "none" if site.reading is None else "fresh" if site.fresh_reading(now_s) else "silent",
        "load_kw": reading.load_kw,
        "solar_kw": reading.solar_kw,
        "solar_limit_kw": site.solar_limit_kw,
        "battery_kw": reading.battery_kw if setup.battery_kw else None,
        "battery_set_point_kw": site.battery_kw if setup.battery_kw else None,
        "battery_soc": _figure(site.battery_kwh / setup.battery_kwh) if setup.battery_kwh else None,
    }


def ahead_view(fleet: LiveFleet, now_s: float) -> list[Json]:
    """For each slot of the horizon, its price and what the cars are planned to draw."""
    setup, prices = fleet.setup, fleet.books.prices
    slot = int(now_s // setup.slot_s)
    cars_kw = np.zeros(setup.horizon_slots)
    for session in fleet.sessions.values():
        ahead_kw = _ahead_kw(fleet, session, slot)[: len(cars_kw)]
        cars_kw[: len(ahead_kw)] += ahead_kw
    return [
        {
            "time": time_text(fleet, each * setup.slot_s),
            "price_per_mwh": _figure(prices.at(each)) if prices else None,
            "cars_kw": round(power_kw, 3) + 0.0,
        }
        for each, power_kw in enumerate(cars_kw.tolist(), slot)
    ]


def problems(fleet: LiveFleet, now_s: float) -> Iterator[Problem]:
    """All that is wrong now: the node's own troubles, then the sites', then the cars'."""
    if fleet.durable.failure:
        yield Problem("disk", "", f"{fleet.durable.failure} Until then no event is acknowledged.")
    for source in fleet.problem_sources:
        yield from source()
    for view in site_views(fleet, now_s):
        yield from _site_problems(view)
    for session in fleet.sessions.values():
        yield from _session_problems(fleet, session, now_s)


def _site_problems(view: Json) -> Iterator[Problem]:
    name, limit_kw = view["name"], view["import_limit_kw"]
    if view["meter"] == "silent":
        message = (
            f"The meter of {quoted(name)} is silent, so a load of {view['load_kw']:g} kW and no solar are assumed."
        )
        yield Problem("site_meter", name, message)
    most_kw = view["power_kw"] - view["cars_kw"] + view["allowed_kw"]
    if limit_kw is not None and most_kw > limit_kw + _OVER_KW:
        message = (
            f"{quoted(name)} may be drawing {most_kw:.1f} kW that cannot be lowered. Its limit is {limit_kw:g} kW."
        )
        yield Problem("over_limit", name, message)


def _session_problems(fleet: LiveFleet, session: Session, now_s: float) -> Iterator[Problem]:
    is_unheard = session.reserved_kw > max(session.limit_kw, 0.0) and now_s > session.lowered_s + 3 * PATIENCE_S
    if session.ignored_kw is not None:
        message = f"drew {session.ignored_kw:.1f} kW, which is over its limit. {session.may_draw_kw:g} kW are kept free"
        yield Problem("disobeys", session.id, f"{quoted(session.id)} {message} for it.")
    elif not session.charger and (is_unheard or session.held_kw is not None):
        message = f"Nobody has fetched the limit of {quoted(session.id)}, so {session.may_draw_kw:g} kW are kept free"
        yield Problem("not_fetched", session.id, f"{message} for it.")
    if session.limit_kw > 0 and now_s - max(session.metered_s, session.raised_s) > _UNMETERED_S:
        minutes = (now_s - session.metered_s) / 60
        yield Problem("not_metered", session.id, f"{quoted(session.id)} has had no reading for {minutes:.0f} minutes.")
    short_kwh = shortfall_kwh(fleet, session, now_s)
    if short_kwh and not session.need.energy_assumed:
        yield Problem("short", session.id, f"{quoted(session.id)} will lack {short_kwh:.1f} kWh at its departure.")
