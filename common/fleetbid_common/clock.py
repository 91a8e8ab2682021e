"""Time. Instants are whole Unix seconds (names end in `_s`); a zone matters only for reading and showing them."""

from dataclasses import dataclass
from datetime import datetime
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from fleetbid_common.arrays import Bools, Ints, Texts
from fleetbid_common.errors import InputError, did_you_mean


@dataclass(frozen=True)
class Clock:
    """A run's slots: equal steps in UTC. Cars arrive during the first `arrival_slots`, and the rest is the tail."""

    start_s: int
    slot_s: int
    slots: int
    arrival_slots: int
    timezone: str = "UTC"

    @property
    def slot_hours(self) -> float:
        return self.slot_s / 3600

    @property
    def end_s(self) -> int:
        return self.start_s + self.slots * self.slot_s

    @property
    def arrivals_end_s(self) -> int:
        return self.start_s + self.arrival_slots * self.slot_s

    def starts_s(self) -> Ints:
        return self.start_s + self.slot_s * np.arange(self.slots, dtype=np.int64)

    def takes_arrivals(self, times_s: Ints) -> Bools:
        return (times_s >= self.start_s) & (times_s < self.arrivals_end_s)

    def round_up(self, times_s: Ints) -> Ints:
        """The first slot that starts at or after each time."""
        return -((self.start_s - times_s) // self.slot_s)

    def round_down(self, times_s: Ints) -> Ints:
        """The slot that each time falls in."""
        return (times_s - self.start_s) // self.slot_s

    def label(self, slot: int) -> str:
        return iso_time(self.start_s + slot * self.slot_s, self.timezone)

    def labels(self) -> Texts:
        return iso_times(self.starts_s(), self.timezone)


def zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        hint = did_you_mean(name, available_timezones())
        raise InputError(f"'{name}' is not a time zone. Use an IANA name such as 'Europe/Berlin'.{hint}") from None


def iso_time(time_s: int, timezone: str) -> str:
    """ISO 8601 with the zone's UTC offset, such as 2015-06-16T00:00:00-05:00."""
    return datetime.fromtimestamp(time_s, zone(timezone)).isoformat()


def iso_times(times_s: Ints, timezone: str) -> Texts:
    """`iso_time` of many instants. Each distinct one is formatted once."""
    tz = zone(timezone)
    distinct, position = np.unique(times_s, return_inverse=True)
    texts = np.array([datetime.fromtimestamp(t, tz).isoformat() for t in distinct.tolist()], dtype=object)
    return texts[position]
