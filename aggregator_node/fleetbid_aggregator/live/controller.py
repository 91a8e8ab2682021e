"""Turns what was planned into limits that chargers can follow, and that keep every site's limit at every instant.

It first shares out the room as it should be in the end. Limits that must fall are then lowered at once. One that may
rise is raised only into room that is free even if every charger still draws the most that it was ever allowed and has
not yet given up. So a raise waits for the lowering that makes room for it to be accepted.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from fleetbid_aggregator.live.room import BALANCED, Room, Route
from fleetbid_aggregator.live.session import TRICKLE_KW, Session
from fleetbid_aggregator.live.site import LiveSite
from fleetbid_aggregator.terms import Terms

WELCOME_S = 180.0
"""A new car charges for this long whatever the price. That shows its driver that it works, and keeps it awake."""
LONGEST_TRIAL_S = 900.0
"""A new car at an OCPP charger is offered full power until its meter has shown what it takes, or for this long."""
MARGIN_S = 120.0
"""A car is to be ready this long before it leaves."""
PATIENCE_S = 30.0
"""After waiting this long for a lower limit to be accepted, the others share what is left without it."""
CROWDED_SHARE = 0.5
"""A site is crowded if its cars, each charging evenly until it leaves, would need this share of its room."""

_URGENT, _PLANNED, _EXTRA, _SPARE = range(4)
_SMALLEST_RAISE_KW = 0.05
_ROUNDING_KW = 1e-9


@dataclass(eq=False, slots=True)
class _Draw:
    session: Session
    route: Route
    min_kw: float
    target_kw: float = 0.0


Claim = tuple[int, float]
"""A priority, and the power up to which it holds."""


def steer(top: LiveSite, now_s: float, terms: Terms) -> list[Session]:
    """Set the limits behind one grid connection. Returns the sessions whose limit has changed, the lowered first."""
    room = Room(top, now_s)
    unused = list(room.left)
    draws = [
        _Draw(session, room.route(site, session.wiring), session.min_kw)
        for site in top.tree
        for session in site.sessions.values()
    ]
    draws.sort(key=lambda draw: draw.session.rank)
    batteries_kw = _share_out(top, draws, room, now_s, terms)
    _share_export(top, draws, batteries_kw, now_s)
    lowered = _lower(draws, now_s)
    room.left = unused
    _take_what_may_be_drawn(top, room, now_s)
    raised = _raise(draws, room, now_s)
    _set_batteries(batteries_kw, room, now_s)
    for draw in draws:
        if draw.session.limit_kw > 0 and draw.session.held_kw is None:
            draw.session.welcomed_s = min(draw.session.welcomed_s, now_s)
    return lowered + raised


def fits(top: LiveSite, now_s: float) -> bool:
    """Whether all that may be drawn behind a connection now, and all that is kept free, is within its limits."""
    room = Room(top, now_s)
    _take_what_may_be_drawn(top, room, now_s)
    return min(room.left, default=0.0) > -1e-6


def _claims(session: Session, now_s: float, terms: Terms) -> list[Claim]:
    need, full_kw, turn_kw = session.need, session.need.max_charge_kw, session.turn_kw
    missing_kwh = session.missing_kwh(terms.charge_efficiency)
    if not missing_kwh:
        if need.energy_assumed and turn_kw >= 0:
            return [(_URGENT if need.charge_now else _SPARE, full_kw)]
        return []
    if need.charge_now:
        return [(_URGENT, full_kw)]
    if now_s >= need.departure_s:
        return [(_SPARE if need.departure_assumed else _PLANNED, full_kw)]
    is_tight = missing_kwh * 3600 >= session.usable_kw * (need.departure_s - now_s - MARGIN_S)
    if is_tight or session.planned_short_kwh:
        session.hurried = True
    if session.hurried:
        # Where a site cannot serve everyone, the plan has shared the shortfall fairly.
        return [(_URGENT, full_kw if session.planned_kw is None else turn_kw), (_EXTRA, full_kw)]
    claims = [(_EXTRA if session.planned_kw is None else _PLANNED, turn_kw)]
    if turn_kw >= 0 and _is_new(session, now_s):
        claims.append((_EXTRA, min(TRICKLE_KW, full_kw)))
    is_on_trial = session.trial_readings and now_s < session.welcomed_s + LONGEST_TRIAL_S
    if is_on_trial or turn_kw >= 0.99 * session.usable_kw:  # Only an offer of more can show that it would take more.
        claims.append((_SPARE, full_kw))
    return claims


def _is_new(session: Session, now_s: float) -> bool:
    """Also a car that came while the site was full, or out of our reach, and so has not charged yet."""
    since_s = session.arrival_s if session.delivered_kwh else session.welcomed_s
    return now_s < since_s + WELCOME_S


def _share_out(top: LiveSite, draws: list[_Draw], room: Room, now_s: float, terms: Terms) -> dict[LiveSite, float]:
    """Set the target of every car that charges. Returns the batteries' targets."""
    tiers: list[dict[_Draw, float]] = [{} for _ in range(_SPARE + 1)]
    unsteerable: list[_Draw] = []
    crowded = _unplanned_in_a_crowd(draws, room, now_s, terms)
    for draw in draws:
        session = draw.session
        claims = [(tier, max(kw, draw.min_kw)) for tier, kw in _claims(session, now_s, terms) if kw > 0]
        if draw in crowded:
            claims.append((_SPARE, session.need.max_charge_kw))
        if _is_unsteerable(session, now_s):
            room.take(draw.route, session.may_draw_kw)
            draw.target_kw = max((power_kw for _, power_kw in claims), default=0.0)
            unsteerable.append(draw)
            continue
        if session.floor_kw:
            _use_floor(draw, claims, room)
        for tier, power_kw in claims:
            tiers[tier][draw] = max(power_kw, tiers[tier].get(draw, 0.0))
    batteries_kw = _count_batteries(top, room, now_s)
    for draw in unsteerable:  # Should it listen again, it is to hear a limit that fits.
        within_kw = min(draw.target_kw, draw.session.may_draw_kw + min(room.free_kw(draw.route), 0.0))
        draw.target_kw = within_kw if within_kw >= draw.min_kw - _ROUNDING_KW and within_kw > 0 else 0.0
    for tier, claimed in enumerate(tiers):
        _grant(claimed, room)
        if tier == _PLANNED:
            _grant_batteries(batteries_kw, room)
    return batteries_kw


def _unplanned_in_a_crowd(draws: list[_Draw], room: Room, now_s: float, terms: Terms) -> set[_Draw]:
    """These do not wait for their cheapest slots, which were chosen as if each were alone at its site."""

    def even_kw(session: Session) -> float:
        hours = max(session.need.departure_s - now_s, MARGIN_S) / 3600
        return min(session.missing_kwh(terms.charge_efficiency) / hours, session.usable_kw)

    unplanned = [draw for draw in draws if draw.session.planned_kw is None and even_kw(draw.session)]
    shares = room.shares((draw.route, even_kw(draw.session) / CROWDED_SHARE) for draw in draws) if unplanned else []
    return {draw for draw in unplanned if any(shares[number] < 1.0 for number, _ in draw.route)}


def _is_unsteerable(session: Session, now_s: float) -> bool:
    is_deaf = session.reserved_kw > max(session.limit_kw, 0.0) and now_s > session.lowered_s + PATIENCE_S
    return is_deaf or session.held_kw is not None or session.ignored_kw is not None


def _use_floor(draw: _Draw, claims: list[Claim], room: Room) -> None:
    """What is kept free for a charger's default costs its own car nothing more."""
    room.take(draw.route, draw.session.floor_kw)
    if claims and draw.session.floor_kw >= draw.min_kw:
        draw.target_kw = min(draw.session.floor_kw, max(power_kw for _, power_kw in claims))


def _grant(claimed: dict[_Draw, float], room: Room) -> None:
    """Minimum currents in order of rank, then the same share of each claim, then what is left in order of rank."""
    short: list[tuple[_Draw, float]] = []
    for draw, power_kw in claimed.items():
        if draw.target_kw < draw.min_kw <= room.free_kw(draw.route) + _ROUNDING_KW:
            _add(draw, draw.min_kw, room)
        if draw.min_kw <= draw.target_kw < power_kw:
            short.append((draw, power_kw))
    shares = room.shares((draw.route, power_kw - draw.target_kw) for draw, power_kw in short)
    is_enough = min(shares, default=1.0) == 1.0
    for draw, power_kw in short:
        share = 1.0 if is_enough else min((shares[number] for number, _ in draw.route), default=1.0)
        _add(draw, share * (power_kw - draw.target_kw), room)
    if not is_enough:
        for draw, power_kw in short:
            _add(draw, max(min(power_kw - draw.target_kw, room.free_kw(draw.route)), 0.0), room)


def _add(draw: _Draw, power_kw: float, room: Room) -> None:
    draw.target_kw += power_kw
    room.take(draw.route, power_kw)


def _count_batteries(top: LiveSite, room: Room, now_s: float) -> dict[LiveSite, float]:
    """A battery follows its plan only while its meter is heard, and makes room only as far as the meter shows."""
    targets_kw = {}
    for site in top.tree:
        if site.setup.battery_kw:
            reading = site.fresh_reading(now_s)
            targets_kw[site] = site.planned_battery_kw if reading else 0.0
            unasked_kw = max(reading.battery_kw - max(site.battery_kw, 0.0), 0.0) if reading else 0.0
            room.take(room.route(site, BALANCED), unasked_kw - _support_kw(site, targets_kw[site], now_s))
    return targets_kw


def _support_kw(site: LiveSite, set_point_kw: float, now_s: float) -> float:
    reading = site.fresh_reading(now_s)
    return max(min(-set_point_kw, -reading.battery_kw), 0.0) if reading else 0.0


def _grant_batteries(targets_kw: dict[LiveSite, float], room: Room) -> None:
    for site, target_kw in targets_kw.items():
        if target_kw > 0:
            route = room.route(site, BALANCED)
            targets_kw[site] = max(min(target_kw, room.free_kw(route)), 0.0)
            room.take(route, targets_kw[site])


def _share_export(top: LiveSite, draws: list[_Draw], batteries_kw: dict[LiveSite, float], now_s: float) -> None:
    """Let batteries, and then cars, discharge as far as the export limits allow."""
    giving = [draw for draw in draws if draw.session.turn_kw < 0 and not (draw.target_kw or draw.session.hurried)]
    if not giving and min(batteries_kw.values(), default=0.0) >= 0:
        return
    sites = {site.name: site for site in top.tree}
    left_kw = _export_room_kw(top, draws, now_s)

    def given_kw(site: LiveSite, wanted_kw: float, min_kw: float = 0.0) -> float:
        power_kw = min(wanted_kw, *(left_kw[each] for each in site.path))
        power_kw = power_kw if power_kw >= min_kw else 0.0
        for each in site.path:
            left_kw[each] -= power_kw
        return power_kw

    for site, target_kw in batteries_kw.items():
        if target_kw < 0:
            batteries_kw[site] = -given_kw(site, -target_kw)
    for draw in giving:
        draw.target_kw = -given_kw(sites[draw.session.site], -draw.session.turn_kw, draw.min_kw)


def _export_room_kw(top: LiveSite, draws: list[_Draw], now_s: float) -> dict[LiveSite, float]:
    """Only load that a meter shows can take up what is discharged."""
    taken_kw = dict.fromkeys((site.name for site in top.tree), 0.0)
    for draw in draws:
        taken_kw[draw.session.site] += max(min(draw.session.seen_kw, draw.target_kw), 0.0)
    left_kw = {site: min(site.setup.export_limit_kw, site.setup.max_amps / BALANCED.amps_per_kw) for site in top.tree}
    for site in top.tree:
        reading = site.fresh_reading(now_s)
        own_kw = reading.load_kw - reading.solar_kw if reading else -site.expected_solar_kw
        for each in site.path:
            left_kw[each] += own_kw + taken_kw[site.name]
    return left_kw


def _in_watts(power_kw: float) -> float:
    """Rounded towards zero, but for a trace of the arithmetic."""
    return math.trunc(power_kw * 1000 + math.copysign(1e-6, power_kw)) / 1000


def _lower(draws: Iterable[_Draw], now_s: float) -> list[Session]:
    """Also sets what discharges, which takes no room."""
    changed = []
    for draw in draws:
        session = draw.session
        if draw.target_kw == session.limit_kw:
            continue
        target_kw = _rounded_kw(draw, draw.target_kw)
        if target_kw < session.limit_kw or session.limit_kw < min(target_kw, 0.0):
            if session.reserved_kw <= max(session.limit_kw, 0.0):
                session.lowered_s = now_s
            session.limit_kw = min(target_kw, max(session.limit_kw, 0.0))
            changed.append(session)
    return changed


def _rounded_kw(draw: _Draw, power_kw: float) -> float:
    rounded_kw = _in_watts(power_kw)
    return max(rounded_kw, draw.min_kw) if power_kw > 0 else rounded_kw + 0.0


def _take_what_may_be_drawn(top: LiveSite, room: Room, now_s: float) -> None:
    for site in top.tree:
        for session in site.sessions.values():
            if session.reserved_kw or session.held_kw or session.ignored_kw or session.floor_kw:
                room.take(room.route(site, session.wiring), session.may_draw_kw)
        if site.setup.battery_kw:
            room.take(room.route(site, BALANCED), site.battery_reserved_kw - _support_kw(site, site.battery_kw, now_s))


def _raise(draws: Iterable[_Draw], room: Room, now_s: float) -> list[Session]:
    changed = []
    for draw in draws:
        session = draw.session
        if draw.target_kw <= max(session.limit_kw, 0.0):
            continue
        had_kw = session.may_draw_kw
        allowed_kw = min(draw.target_kw, had_kw + room.free_kw(draw.route))
        if allowed_kw < max(draw.min_kw - 1e-6, 0.0):
            continue
        limit_kw = _rounded_kw(draw, allowed_kw)
        is_trifle = limit_kw < session.limit_kw + _SMALLEST_RAISE_KW and session.limit_kw > 0
        if limit_kw > session.limit_kw and (not is_trifle or allowed_kw >= session.need.max_charge_kw):
            room.take(draw.route, max(limit_kw - had_kw, 0.0))
            session.limit_kw = limit_kw
            session.reserved_kw = max(session.reserved_kw, limit_kw)
            session.raised_s = now_s
            changed.append(session)
    return changed


def _set_batteries(targets_kw: dict[LiveSite, float], room: Room, now_s: float) -> None:
    """To discharge less is to draw more, so that too waits for room."""
    for site, target_kw in targets_kw.items():
        route = room.route(site, BALANCED)
        counted_kw = site.battery_reserved_kw - _support_kw(site, site.battery_kw, now_s)
        site.battery_kw = _in_watts(min(target_kw, counted_kw + max(room.free_kw(route), 0.0))) + 0.0
        site.battery_reserved_kw = max(site.battery_reserved_kw, site.battery_kw)
        room.take(route, max(site.battery_kw - counted_kw, 0.0))
