"""Lenient readers of a payload's fields: a number may come as text, and a field that makes no sense is absent."""

import math
from datetime import UTC, datetime

from fleetbid_aggregator.live.ocpp.frames import CallError, Payload

_MOST_NUMBER = 1e15
_LAST_TIME_S = 7_258_118_400  # 2200, so that any time can be written again after a skew is added to it.


def number(payload: Payload, name: str) -> float | None:
    """A finite number."""
    value = payload.get(name)
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        return None
    try:
        parsed = float(value)
    except (ValueError, OverflowError):
        return None
    return parsed if abs(parsed) < _MOST_NUMBER else None


def whole(payload: Payload, name: str) -> int | None:
    """A whole number."""
    value = number(payload, name)
    return int(value) if value is not None and value.is_integer() else None


def text(payload: Payload, name: str) -> str:
    """Text that is short and safe to store and to log; empty if there is none."""
    value = payload.get(name)
    if isinstance(value, bool) or not isinstance(value, str | int):
        return ""
    short = str(value).strip()[:100]
    return short if short.isprintable() else "".join(letter if letter.isprintable() else "?" for letter in short)


def part(payload: Payload, name: str) -> Payload:
    """An object within the payload; empty if there is none."""
    value = payload.get(name)
    return value if isinstance(value, dict) else {}


def parts(payload: Payload, name: str) -> list[Payload]:
    """A list of objects. One object stands for a list of one."""
    value = payload.get(name)
    listed = value if isinstance(value, list) else [value]
    return [item for item in listed if isinstance(item, dict)]


def instant(payload: Payload, name: str = "timestamp") -> float | None:
    """A time on the charger's clock, in Unix seconds. One with no offset is taken as UTC: an error shows as skew."""
    try:
        time = datetime.fromisoformat(payload.get(name, ""))
    except (ValueError, TypeError):
        return None
    time_s = (time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp()
    return time_s if -86_400 <= time_s < _LAST_TIME_S else None


def timestamp(time_s: float) -> str:
    """A time as every charger can read it: whole seconds, in UTC."""
    return datetime.fromtimestamp(max(math.floor(time_s), 0), UTC).isoformat().replace("+00:00", "Z")


def missing(name: str) -> CallError:
    """The error for a call that cannot be acted on without this field."""
    return CallError("OccurrenceConstraintViolation", f"'{name}' is missing, or is not of its type.")
