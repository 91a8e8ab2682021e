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


def share_turns(sessions: Iterable[Session]) -> None:
    """Set `turn_kw` for the planned cars of one site.

    Those planned under their minimum pool their power, and take it in turns at or over the minimum. What a car gets too
    much or too little is carried to the next slot. A turn comes early rather than late.
    """
    pooled: list[tuple[Session, float]] = []
    for session in sessions:
        planned_kw = session.planned_kw
        if planned_kw is None:
            continue
        if _TRACE_KW < planned_kw < session.min_kw:
            pooled.append((session, session.carry_kw + planned_kw))
        else:
            session.turn_kw = planned_kw if abs(planned_kw) >= max(session.min_kw, _TRACE_KW) else 0.0
            session.carry_kw = 0.0
    pooled.sort(key=lambda pair: -pair[1] - _STAYING_ON * pair[0].min_kw * (pair[0].limit_kw > 0))
    pool_kw = sum(owed_kw for _, owed_kw in pooled)
    for session, owed_kw in pooled:
        is_on = pool_kw > _TRACE_KW
        session.turn_kw = session.min_kw if is_on else 0.0
        pool_kw -= session.turn_kw
        most_kw = _MOST_TURNS_OWED * session.min_kw
        session.carry_kw = min(max(owed_kw - session.turn_kw, -most_kw), most_kw)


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
