"""A made-up shape for solar power: every day is clear, and lasts from 06:00 to 18:00 on the wall clock."""

from datetime import datetime

import numpy as np

from fleetbid_common.arrays import Floats
from fleetbid_common.clock import Clock, zone

NOON_KW_PER_KWP = 0.7
_SUNRISE_HOUR, _DAY_HOURS = 6.0, 12.0


def synthetic_solar_kw_per_kwp(clock: Clock) -> Floats:
    """Each slot's mean of 0.7 sin²(π (hour − 6) / 12), which gives 4.2 kWh a day."""
    tz = zone(clock.timezone)
    starts = [datetime.fromtimestamp(start_s, tz) for start_s in clock.starts_s().tolist()]
    hour = np.array([start.hour + start.minute / 60 for start in starts])
    return (_kwh_since_midnight(hour + clock.slot_hours) - _kwh_since_midnight(hour)) / clock.slot_hours


def _kwh_since_midnight(hour: Floats) -> Floats:
    days, hour = np.divmod(hour, 24)
    share = np.clip((hour - _SUNRISE_HOUR) / _DAY_HOURS, 0.0, 1.0)
    kwh: Floats = NOON_KW_PER_KWP * _DAY_HOURS / 2 * (days + share - np.sin(2 * np.pi * share) / (2 * np.pi))
    return kwh
