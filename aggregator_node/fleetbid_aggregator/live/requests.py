"""What the HTTP API's requests do to the fleet, and why some are refused."""

from dataclasses import replace
from typing import Any

from fleetbid_aggregator.live.bodies import LimitBody, MeterBody, SessionBody, SiteMeterBody
from fleetbid_aggregator.live.fleet import LiveFleet
from fleetbid_aggregator.live.readiness import crowded_out_kwh
from fleetbid_aggregator.live.session import Need, Session, Wiring
from fleetbid_aggregator.live.setup import PHASES, VOLTS
from fleetbid_aggregator.live.site import METER_TIMEOUT_S, LiveSite, Order, SiteReading
from fleetbid_common.clock import iso_time
from fleetbid_common.errors import did_you_mean, quoted, some
from fleetbid_common.wall_clock import DAY_S

LONGEST_ID = 200
LONGEST_STAY_DAYS = 366
MOST_ORDERS = 100

_ONE_PHASE_KW = 7.4
_MIN_AMPS = 6.0
_NEED_FIELDS = ("max_charge_kw", "max_discharge_kw", "capacity_kwh", "arrival_soc", "min_soc", "charge_now")


class Refused(Exception):
    """A request that changes nothing. `field` is the one at fault."""

    def __init__(self, status: int, field: str, message: str) -> None:
        super().__init__(message)
        self.status = status
        self.field = field


def find_session(fleet: LiveFleet, session_id: str) -> Session:
    """One that is plugged in, or was within the last day."""
    session = fleet.sessions.get(session_id) or fleet.ended.get(session_id)
    if session is None:
        raise Refused(404, "id", f"there is no session {quoted(session_id)}. Start it with PUT /v1/sessions/ID")
    return session


def find_site(fleet: LiveFleet, name: str, status: int = 404) -> LiveSite:
    """`status` is the refusal's if there is none."""
    if name not in fleet.sites:
        names = some(map(quoted, fleet.sites))
        hint = did_you_mean(name[:LONGEST_ID], fleet.sites)
        raise Refused(status, "site", f"there is no site {quoted(name)}. Name one of {names}.{hint}")
    return fleet.sites[name]


def put_session(fleet: LiveFleet, session_id: str, body: SessionBody) -> tuple[Session, bool]:
    """Returns the session, and whether it is new."""
    session = fleet.sessions.get(session_id)
    if session:
        _change(fleet, session, body)
        return session, False
    ended = fleet.ended.get(session_id)
    if ended and _is_repeat(ended, body):
        return ended, False
    return _plug_in(fleet, session_id, body), True


def _is_repeat(ended: Session, body: SessionBody) -> bool:
    """A new stay may use an old id, if it has another arrival or departure."""
    if body.arrival is not None:
        return body.arrival < (ended.left_s or 0.0)
    return body.departure == ended.need.departure_s


def _plug_in(fleet: LiveFleet, session_id: str, body: SessionBody) -> Session:
    if len(session_id) > LONGEST_ID or not session_id.isprintable() or session_id != session_id.strip():
        raise Refused(422, "id", f"give up to {LONGEST_ID} visible characters, with no space at either end")
    if body.site is None and len(fleet.sites) > 1:
        raise Refused(422, "site", f"is missing. Name one of {some(map(quoted, fleet.sites))}")
    site = find_site(fleet, next(iter(fleet.sites)) if body.site is None else body.site, 422)
    if body.max_charge_kw is None:
        raise Refused(422, "max_charge_kw", "is missing. A new session needs the most that the car can charge at")
    now_s = fleet.clock.now_s()
    if body.arrival is not None and not now_s - LONGEST_STAY_DAYS * DAY_S < body.arrival < now_s + 300:
        raise Refused(422, "arrival", f"must be within the last year. It is now {_shown(fleet, now_s)}")
    need = _need(fleet, fleet.default_need(body.max_charge_kw, min(body.arrival or now_s, now_s)), body)
    wiring = _wiring(Wiring(1 if need.max_charge_kw <= _ONE_PHASE_KW else 3, PHASES, VOLTS, _MIN_AMPS), body)
    most = fleet.setup.max_sessions
    if len(fleet.sessions) >= most or len(fleet.ended) >= 10 * most:
        raise Refused(
            429, "id", f"the limit is {most:,} sessions at once, and ten times that a day. Raise max_sessions"
        )
    session = fleet.plug_in(session_id, site.name, need, wiring, time_s=body.arrival)
    session.planned_short_kwh = crowded_out_kwh(fleet, session, now_s)
    return session


def _change(fleet: LiveFleet, session: Session, body: SessionBody) -> None:
    if body.site is not None and find_site(fleet, body.site, 422).name != session.site:
        raise Refused(409, "site", f"the session is at {quoted(session.site)}. Unplug it first, with DELETE")
    need = _need(fleet, session.need, body)
    if session.charger:  # Its charger knows better.
        need = replace(need, max_charge_kw=min(need.max_charge_kw, session.need.max_charge_kw), max_discharge_kw=0.0)
    else:
        fleet.rewire(session, _wiring(session.wiring, body), session.reserved_kw)
    if need != session.need:
        fleet.change_need(session, need)
        session.planned_short_kwh = crowded_out_kwh(fleet, session, fleet.clock.now_s())


def _need(fleet: LiveFleet, before: Need, body: SessionBody) -> Need:
    given: dict[str, Any] = {name: getattr(body, name) for name in _NEED_FIELDS if getattr(body, name) is not None}
    need = replace(before, **given)
    for name, other in (("capacity_kwh", "arrival_soc"), ("arrival_soc", "capacity_kwh")):
        if getattr(need, name) is not None and getattr(need, other) is None:
            raise Refused(422, other, f"is missing. Give it beside {name}")
    if body.min_soc is not None and need.capacity_kwh is None:
        raise Refused(422, "min_soc", "needs capacity_kwh and arrival_soc beside it")
    if body.departure is not None:
        if body.departure != before.departure_s:
            _check_departure(fleet, body.departure)
        need = replace(need, departure_s=body.departure, departure_assumed=False, source="api")
    energy_kwh = _energy_kwh(fleet, need, body)
    if energy_kwh is not None:
        need = replace(need, energy_kwh=energy_kwh, energy_assumed=False, source="api")
    if need.capacity_kwh is None or need.arrival_soc is None:
        return need
    min_soc = fleet.setup.terms.min_soc if need.min_soc is None else need.min_soc
    to_minimum_kwh = (min_soc - need.arrival_soc) * need.capacity_kwh / fleet.setup.terms.charge_efficiency
    return replace(need, energy_kwh=max(need.energy_kwh, to_minimum_kwh))


def _check_departure(fleet: LiveFleet, departure_s: float) -> None:
    now_s = fleet.clock.now_s()
    if departure_s <= now_s:
        raise Refused(422, "departure", f"is in the past. It is now {_shown(fleet, now_s)}")
    if departure_s > now_s + LONGEST_STAY_DAYS * DAY_S:
        raise Refused(422, "departure", f"is over {LONGEST_STAY_DAYS} days away. It is now {_shown(fleet, now_s)}")


def _energy_kwh(fleet: LiveFleet, need: Need, body: SessionBody) -> float | None:
    if body.required_soc is None:
        return body.energy_kwh
    if body.energy_kwh is not None:
        raise Refused(422, "required_soc", "stands in place of energy_kwh. Give one of the two")
    if need.capacity_kwh is None or need.arrival_soc is None:
        raise Refused(422, "required_soc", "needs capacity_kwh and arrival_soc beside it")
    return max(body.required_soc - need.arrival_soc, 0.0) * need.capacity_kwh / fleet.setup.terms.charge_efficiency


def _wiring(before: Wiring, body: SessionBody) -> Wiring:
    phases = body.phases or (1 if body.phase else before.phases)
    if body.phase and phases != 1:
        raise Refused(422, "phase", "is for a car that draws on one phase. Leave it out, or set phases to 1")
    on = (body.phase - 1,) if body.phase else before.on if phases == 1 else PHASES
    return Wiring(phases, on, body.volts or before.volts, before.min_amps if body.min_amps is None else body.min_amps)


def post_meter(fleet: LiveFleet, session: Session, body: MeterBody) -> None:
    """A reading that is repeated, or overtaken by a later one, changes nothing."""
    if session.charger:
        raise Refused(409, "id", f"the session is metered by its charger {quoted(session.charger)}")
    if not session.need.max_discharge_kw:
        if body.energy_kwh < 0:
            raise Refused(422, "energy_kwh", "is negative, and the session has no max_discharge_kw")
        if body.energy_kwh < session.delivered_kwh - 1e-6 and body.time > session.stamped_s:
            message = f"is under the {session.delivered_kwh:g} kWh of an earlier reading. Count from the plug-in"
            raise Refused(422, "energy_kwh", message)
    if body.time < session.arrival_s - METER_TIMEOUT_S and session.arrival_s <= fleet.clock.now_s():
        raise Refused(422, "time", f"is before the plug-in, at {_shown(fleet, session.arrival_s)}")
    hours = (max(fleet.clock.now_s(), body.time) - session.arrival_s) / 3600
    if abs(body.energy_kwh) > (max(hours, 0.0) + 24) * max(session.need.max_charge_kw, session.need.max_discharge_kw):
        raise Refused(422, "energy_kwh", "is far more than the car can have taken. Give kWh since the plug-in")
    fleet.meter(session, body.time, body.energy_kwh, body.power_kw)


def post_site_meter(fleet: LiveFleet, site: LiveSite, body: SiteMeterBody) -> None:
    """Only a fresh reading can make room."""
    now_s = fleet.clock.now_s()
    if not body.model_fields_set - {"time"}:
        raise Refused(422, "load_kw", "is missing. Give at least one of load_kw, solar_kw and battery_kw")
    if body.time is not None and body.time < now_s - METER_TIMEOUT_S:
        raise Refused(422, "time", f"is over {METER_TIMEOUT_S:g} s ago. It is now {_shown(fleet, now_s)}")
    time_s = min(body.time or now_s, now_s)
    if not (site.reading and time_s < site.reading.time_s <= now_s):
        reading = SiteReading(time_s, body.load_kw, body.solar_kw, body.battery_kw, body.load_amps)
        fleet.meter_site(site, reading, body.battery_soc)


def put_limit(fleet: LiveFleet, site: LiveSite, body: LimitBody) -> None:
    """Limits with different starts hold side by side."""
    now_s = fleet.clock.now_s()
    if body.import_limit_kw > site.setup.import_limit_kw:
        raise Refused(422, "import_limit_kw", f"is over the site's own limit of {site.setup.import_limit_kw:g} kW")
    if body.until is not None and body.until <= max(now_s, body.from_ or now_s):
        raise Refused(422, "until", f"must be in the future, and after `from`. It is now {_shown(fleet, now_s)}")
    others = [each for each in site.orders if each.from_s != body.from_ and each.overlaps(now_s - DAY_S, float("inf"))]
    if len(others) >= MOST_ORDERS:
        raise Refused(429, "from", f"the site has {MOST_ORDERS} limits ordered. Lift them with DELETE")
    fleet.order_limits(site, [*others, Order(body.import_limit_kw, body.from_, body.until)])


def _shown(fleet: LiveFleet, time_s: float) -> str:
    return iso_time(int(time_s), fleet.setup.timezone)
