"""The time axis that all charts of a page share.

Charts count points, not wall-clock times: where the clocks go back, an hour of wall-clock time comes twice.
"""

import math
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np

from fleetbid.report.files import RESTORE, Facts, reading
from fleetbid_common.arrays import Floats
from fleetbid_common.clock import Clock, zone
from fleetbid_common.errors import InputError, counted

MOST_POINTS = 1536
"""More than a screen has pixels across. A longer run has several slots to a point, which bounds the file's size."""

_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_ROUND_SPANS_H = (0.25, 0.5, 1, 2, 3, 4, 6, 12, 24)


def read_clock(facts: Facts) -> Clock:
    timezone, slots = facts.text("timezone"), facts.count("slots", least=1)
    facts.expect("slot_minutes", facts.number("slot_minutes") >= 1 / 60, "a length of time")
    try:
        zone(timezone)
    except InputError:
        raise InputError(f"{facts.path}: '{timezone}' is not a time zone. {RESTORE}") from None
    with reading(facts.path):
        start = datetime.fromisoformat(facts.text("start"))
        facts.expect("start", start.tzinfo is not None, "a time with a UTC offset")
        slot_s = round(facts.number("slot_minutes") * 60)
        clock = Clock(int(start.timestamp()), slot_s, slots, round(facts.number("hours") * 3600 / slot_s), timezone)
        clock.label(slots)  # The end has to be a date too.
    return clock


def local_time(time: datetime) -> str:
    """Such as 1 Nov 2015 01:30 EST, whatever the locale. The zone's abbreviation tells a repeated hour apart."""
    return f"{time.day} {_MONTHS[time.month - 1]} {time.year} {time:%H:%M} {time.tzname()}"


@dataclass(frozen=True)
class Timeline:
    clock: Clock

    @property
    def slots_a_point(self) -> int:
        least = math.ceil(self.clock.slots / MOST_POINTS)
        round_counts = (hours * 3600 / self.clock.slot_s for hours in _ROUND_SPANS_H)
        return 1 if least == 1 else next((int(n) for n in round_counts if n >= least and n.is_integer()), least)

    def position(self, slot: int) -> float:
        """Where a slot starts on the axis. Point n stands in the middle of its span, at n."""
        return slot / self.slots_a_point - 0.5

    def label(self, slot: int) -> str:
        return local_time(self._time(slot))

    def period(self) -> str:
        slots, minutes = self.clock.slots, self.clock.slot_s / 60
        return f"{self.label(0)} to {self.label(slots)}, in {counted(slots, 'slot')} of {minutes:g} minutes."

    def _time(self, slot: int) -> datetime:
        return datetime.fromtimestamp(self.clock.start_s + slot * self.clock.slot_s, zone(self.clock.timezone))

    def reduce(self, how: np.ufunc, values: Floats) -> Floats:
        """One value a point, along the last axis."""
        return how.reduceat(values, np.arange(0, self.clock.slots, self.slots_a_point), axis=-1)

    def mean(self, values: Floats) -> Floats:
        known = ~np.isnan(values)
        with np.errstate(invalid="ignore"):
            return self.reduce(np.add, np.where(known, values, 0.0)) / self.reduce(np.add, known.astype(float))

    def extreme(self, values: Floats) -> Floats:
        """The value furthest from zero, so that a spike of one slot stays in sight."""
        highest, lowest = self.reduce(np.fmax, values), self.reduce(np.fmin, values)
        return np.where(highest >= -lowest, highest, lowest)

    def for_the_page(self) -> dict[str, Any]:
        """The start of each point: as text, and in minutes on the wall clock, from which report.js picks ticks."""
        times = [self._time(slot) for slot in range(0, self.clock.slots, self.slots_a_point)]
        return {
            "title": f"Time ({self.clock.timezone})",
            "labels": [local_time(time) for time in times],
            "minutes": [int(time.replace(tzinfo=UTC).timestamp()) // 60 for time in times],
        }
