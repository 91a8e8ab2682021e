"""Whether a car will be ready when it leaves."""

import math
from itertools import pairwise

from fleetbid_aggregator.live.fleet import LiveFleet
from fleetbid_aggregator.live.room import BALANCED
from fleetbid_aggregator.live.session import Session
from fleetbid_aggregator.live.site import LiveSite

READY_KWH = 0.05
"""A car that lacks less is ready."""

_MOST_RIVALS = 500
"""At a larger site only the next plan tells whether the other cars leave room."""
_READING_LAG_S = 120.0


def shortfall_kwh(fleet: LiveFleet, session: Session, now_s: float) -> float:
    """What the car is expected to lack at its departure, at the meter."""
    need, efficiency = session.need, fleet.setup.terms.charge_efficiency
    missing_kwh = session.missing_kwh(efficiency)
    if session.left_s is not None:
        return 0.0 if need.energy_assumed else missing_kwh
    unread_kwh = max(session.seen_kw, 0.0) * min(max(now_s - session.metered_s, 0.0), _READING_LAG_S) / 3600
    reach_kwh = session.usable_kw * max(need.departure_s - now_s, 0.0) / 3600 + unread_kwh
    short_kwh = max(missing_kwh - reach_kwh, min(session.planned_short_kwh, missing_kwh))
    if need.capacity_kwh is not None and need.arrival_soc is not None:
        short_kwh = max(short_kwh, need.energy_kwh - need.capacity_kwh * (1 - need.arrival_soc) / efficiency)
    return short_kwh if short_kwh >= READY_KWH else 0.0


def crowded_out_kwh(fleet: LiveFleet, session: Session, now_s: float) -> float:
    """What a car that no plan knows yet would lack, if the others took only what they must before it leaves."""
    efficiency, until_s = fleet.setup.terms.charge_efficiency, session.need.departure_s
    reach_kwh = math.inf
    for site in fleet.sites[session.site].path:
        behind = [each for each in site.top.tree if site in each.path]
        spans = _room_ahead(site, behind, session, now_s)
        alone_kwh = sum(
            min(room_kw, session.usable_kw) * hours for room_kw, hours in spans if room_kw >= session.min_kw
        )
        reach_kwh = min(reach_kwh, alone_kwh)
        if sum(len(each.sessions) for each in behind) <= _MOST_RIVALS:
            rivals = (other for each in behind for other in each.sessions.values() if other is not session)
            taken_kwh = sum(_due_by_kwh(other, now_s, until_s, efficiency) for other in rivals)
            reach_kwh = min(reach_kwh, max(sum(room_kw * hours for room_kw, hours in spans) - taken_kwh, 0.0))
    return max(session.missing_kwh(efficiency) - reach_kwh, 0.0)


def _room_ahead(site: LiveSite, behind: list[LiveSite], session: Session, now_s: float) -> list[tuple[float, float]]:
    """The site's room with its load as it is now, and for how many hours, between the changes of its limit."""
    until_s = max(session.need.departure_s, now_s)
    changes_s = {time_s for order in site.orders for time_s in order[1:] if time_s and now_s < time_s < until_s}
    edges_s = sorted({now_s, until_s, *changes_s})
    load_kw = sum(each.assumed_reading(now_s).load_kw for each in behind)
    fuse_kw = site.setup.max_amps / BALANCED.amps_per_kw
    return [
        (max(min(site.limit_between_kw(start_s, end_s), fuse_kw) - load_kw, 0.0), (end_s - start_s) / 3600)
        for start_s, end_s in pairwise(edges_s)
    ]


def _due_by_kwh(session: Session, now_s: float, until_s: float, efficiency: float) -> float:
    departure_s = session.need.departure_s
    later_kwh = session.usable_kw * max(departure_s - until_s, 0.0) / 3600
    sooner_kwh = session.usable_kw * max(min(departure_s, until_s) - now_s, 0.0) / 3600
    return min(max(session.missing_kwh(efficiency) - session.planned_short_kwh - later_kwh, 0.0), sooner_kwh)
