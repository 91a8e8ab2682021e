"""What each car is to draw in a slot: its planned power if a charger can give that, and otherwise turns."""

from collections.abc import Iterable

import numpy as np

from fleetbid_aggregator.live.session import Session
from fleetbid_common.arrays import Floats
from fleetbid_common.price_memory import PriceMemory

_TRACE_KW = 1e-3
_MOST_TURNS_OWED = 4
_STAYING_ON = 2
"""A car keeps its turn until another is owed this many slots more, which makes pauses few."""


def share_turns(sessions: Iterable[Session], slot_hours: float, charge_efficiency: float) -> None:
    """Set `turn_kw` for the planned cars of one site.

    Those planned under their minimum pool their power, and take it in turns at or over the minimum. What a car gets too
    much or too little is carried to the next slot. A turn comes early rather than late.
    """
    pooled: list[Session] = []
    for session in sessions:
        planned_kw = session.planned_kw
        if planned_kw is None:
            continue
        if _TRACE_KW < planned_kw < session.min_kw:
            session.carry_kw += planned_kw
            pooled.append(session)
        else:
            session.turn_kw = planned_kw if abs(planned_kw) >= max(session.min_kw, _TRACE_KW) else 0.0
            session.carry_kw = 0.0
    pooled.sort(key=lambda session: -session.carry_kw - _STAYING_ON * session.min_kw * (session.limit_kw > 0))
    most_kw = {each: min(each.missing_kwh(charge_efficiency) / slot_hours, each.usable_kw) for each in pooled}
    taken_kw = _turns_kw(most_kw, sum(session.carry_kw for session in pooled))
    for session in pooled:
        session.turn_kw = max(taken_kw[session], session.min_kw) if session in taken_kw else 0.0
        bound_kw = _MOST_TURNS_OWED * session.min_kw
        session.carry_kw = min(max(session.carry_kw - taken_kw.get(session, 0.0), -bound_kw), bound_kw)


def _turns_kw(most_kw: dict[Session, float], pool_kw: float) -> dict[Session, float]:
    """The slot's mean power for the cars whose turn it is. One that is nearly full needs only part of a slot."""
    taken_kw: dict[Session, float] = {}
    could_add_kw = 0.0
    for session, power_kw in most_kw.items():
        least_kw = min(session.min_kw, power_kw)
        if pool_kw <= _TRACE_KW or pool_kw < min(least_kw, could_add_kw):
            break
        taken_kw[session] = least_kw
        could_add_kw += power_kw - least_kw
        pool_kw -= least_kw
    for session in taken_kw:
        added_kw = max(min(most_kw[session] - taken_kw[session], pool_kw), 0.0)
        taken_kw[session] += added_kw
        pool_kw -= added_kw
    return taken_kw


def first_schedule_kw(
    session: Session, missing_kwh: float, now_s: float, slot_s: int, slots: int, prices: PriceMemory | None
) -> Floats:
    """For a car that no plan knows yet: full power in the cheapest slots of its stay, or with no prices, at once."""
    slot = int(now_s // slot_s)
    edges_s = np.clip((slot + np.arange(slots + 1)) * slot_s, now_s, max(session.need.departure_s, now_s))
    hours = np.diff(edges_s) / 3600
    order = np.argsort(prices.curve(slot, slots), kind="stable") if prices else np.arange(slots)
    most_kwh = hours[order] * session.usable_kw
    taken_kwh = np.zeros(slots)
    taken_kwh[order] = np.clip(missing_kwh - (np.cumsum(most_kwh) - most_kwh), 0.0, most_kwh)
    schedule_kw: Floats = np.divide(taken_kwh, hours, out=np.zeros(slots), where=hours > 0)
    return schedule_kw
