"""What a car's meter says beyond its energy: whether the charger obeys, and how much the car will take."""

from fleetbid_aggregator.live.session import RESPONSE_S, TRICKLE_KW, Session

TRIAL_READINGS = 3
"""A charger says what it can give, and only a trial shows what its car takes. A plan that counted on three phases
for a car with one would start far too late."""

_SHORTEST_INTERVAL_S = 5.0
_OVER_SHARE = 1.1
_OVER_KW = 0.3
_UNDER_SHARE = 0.85
_LOW_READINGS = 2
"""In a row. One may only show a car that is starting up."""
_BEYOND_BELIEF = 4.0
"""Times the car's own maximum. Such a reading has a wrong time."""


def is_news(session: Session, stamped_s: float, energy_kwh: float, now_s: float) -> bool:
    """Whether a reading is later than the last one. A repeat is not, nor is one that was overtaken."""
    if not session.need.max_discharge_kw and energy_kwh != session.delivered_kwh:
        return energy_kwh > session.delivered_kwh  # The count only rises, whatever a clock does.
    was_set_back = session.stamped_s > now_s + 60 and abs(stamped_s - now_s) < 60
    return stamped_s > session.stamped_s or was_set_back


def observe(session: Session, time_s: float, energy_kwh: float, power_kw: float | None) -> bool:
    """Learn from a reading, before it is booked. Returns whether the controller should look again."""
    since_s = time_s
    if power_kw is None:
        since_s = session.metered_s
        if time_s - since_s < _SHORTEST_INTERVAL_S:
            return False
        power_kw = (energy_kwh - session.delivered_kwh) * 3600 / (time_s - since_s)
    if abs(power_kw) > _BEYOND_BELIEF * max(session.need.max_charge_kw, session.need.max_discharge_kw):
        return False
    session.seen_kw = power_kw
    before = session.ignored_kw
    _judge_obedience(session, power_kw, since_s)
    _judge_appetite(session, power_kw, since_s)
    is_trial_over = session.trial_readings == 1 and power_kw > _OVER_KW
    if session.trial_readings and power_kw > _OVER_KW:
        session.trial_readings -= 1
    return session.ignored_kw != before or is_trial_over


def _judge_obedience(session: Session, power_kw: float, since_s: float) -> None:
    allowed_kw = max(session.reserved_kw, session.held_kw or 0.0)
    if session.fell_s > since_s - RESPONSE_S:
        allowed_kw = max(allowed_kw, session.fell_from_kw)
    if power_kw > _tolerated_kw(allowed_kw):
        session.ignored_kw = max(power_kw, session.ignored_kw or 0.0)
    elif session.ignored_kw is not None:
        # To keep a limit that allows all it ever took proves nothing.
        tolerated_kw = _tolerated_kw(max(session.limit_kw, 0.0))
        if power_kw <= tolerated_kw < session.ignored_kw:
            session.ignored_kw = None


def _tolerated_kw(limit_kw: float) -> float:
    return limit_kw * _OVER_SHARE + _OVER_KW


def _judge_appetite(session: Session, power_kw: float, since_s: float) -> None:
    if session.takes_kw is not None and power_kw > session.takes_kw:
        session.takes_kw = power_kw if power_kw < _UNDER_SHARE * session.need.max_charge_kw else None
    if session.limit_kw <= 0 or session.raised_s > since_s - RESPONSE_S or session.held_kw is not None:
        return
    is_low = power_kw < _UNDER_SHARE * session.limit_kw - _OVER_KW
    session.low_readings = session.low_readings + 1 if is_low else 0
    if session.low_readings >= _LOW_READINGS:
        session.takes_kw = max(power_kw, TRICKLE_KW)
