"""Time. Instants are whole Unix seconds (names end in `_s`); a zone matters only for reading and showing them."""

import os
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cache, partial
from importlib import resources
from zoneinfo import ZoneInfo

import numpy as np

from fleetbid_common.arrays import Bools, Floats, Ints, Texts
from fleetbid_common.errors import InputError, did_you_mean

SYSTEM_ZONES = "FLEETBID_SYSTEM_ZONES"
"""Set in the environment, it makes `zone` prefer the system's zone files, as the first release did."""
_DAY_S = 86_400
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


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


class _PinnedZone(ZoneInfo):
    def __reduce__(self) -> tuple[object, ...]:
        return zone, (self.key,)  # A zone that was read from a file cannot be pickled, nor could a frame that has it.


def zone(name: str) -> ZoneInfo:
    """From the package tzdata. `ZoneInfo` prefers the system's files, which differ from one machine to the next."""
    if name not in zone_names():
        by_system = _system_zone(name)  # Such as 'localtime', which only the system knows.
        if by_system is None:
            hint = did_you_mean(name, zone_names())
            raise InputError(f"'{name}' is not a time zone. Use an IANA name such as 'Europe/Berlin'.{hint}")
        return by_system
    return ZoneInfo(name) if os.environ.get(SYSTEM_ZONES) else _pinned_zone(name)


@cache
def zone_names() -> frozenset[str]:
    return frozenset(resources.files("tzdata").joinpath("zones").read_text(encoding="utf-8").split())


@cache
def _pinned_zone(name: str) -> ZoneInfo:
    with resources.files("tzdata").joinpath("zoneinfo", *name.split("/")).open("rb") as stream:
        return _PinnedZone.from_file(stream, key=name)


def _system_zone(name: str) -> ZoneInfo | None:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return None


@contextmanager
def system_zones() -> Iterator[None]:
    """For a run that the first release began, in this process and in those that it starts."""
    earlier = os.environ.get(SYSTEM_ZONES, "")
    os.environ[SYSTEM_ZONES] = "1"
    try:
        yield
    finally:
        os.environ[SYSTEM_ZONES] = earlier


def zones_remedy(clock: Clock) -> str:
    """A sentence, with a leading space, if the system's zone files put the run's slots at other local times."""
    pinned, by_system = zone(clock.timezone), _system_zone(clock.timezone)
    ends = [datetime.fromtimestamp(time_s, pinned) for time_s in (clock.start_s, clock.end_s)]
    if all(end.utcoffset() == end.astimezone(by_system or pinned).utcoffset() for end in ends):
        return ""
    return (
        f" This system's rules for {clock.timezone} differ from fleetbid's. If the run began before an upgrade, start "
        f"every party with {SYSTEM_ZONES}=1 until it has ended."
    )


def utc_offsets_s(times_s: Ints, timezone: str) -> Ints:
    """The zone's UTC offset at each instant. pandas would look the zone up again, in the system's files."""
    tz = zone(timezone)

    def offset_s(time_s: int) -> int:
        offset = (_EPOCH + timedelta(seconds=time_s)).astimezone(tz).utcoffset()
        return int(offset.total_seconds()) if offset else 0

    def differs(known_s: int, time_s: int) -> bool:
        return offset_s(time_s) != known_s

    starts_s = []
    for day_s in (np.unique(times_s // _DAY_S) * _DAY_S).tolist():
        starts_s.append(day_s)
        at_first_s = offset_s(day_s)
        if offset_s(day_s + _DAY_S - 1) != at_first_s:
            day = range(day_s, day_s + _DAY_S)
            starts_s.append(day[bisect_left(day, True, key=partial(differs, at_first_s))])
    offsets_s = np.array([offset_s(start_s) for start_s in starts_s], dtype=np.int64)
    return offsets_s[np.searchsorted(starts_s, times_s, side="right") - 1]


def instants_showing(wall_s: Ints, timezone: str) -> tuple[Floats, Floats]:
    """The earlier and later instants at which a zone's clocks showed each time. NaN for a time that they skipped."""
    candidates = []
    for nearby_s in (wall_s - _DAY_S, wall_s + _DAY_S):
        offset_s = utc_offsets_s(nearby_s, timezone)
        holds = utc_offsets_s(wall_s - offset_s, timezone) == offset_s
        candidates.append(np.where(holds, wall_s - offset_s, np.nan))
    return np.fmin(*candidates), np.fmax(*candidates)


def iso_time(time_s: int, timezone: str) -> str:
    """ISO 8601 with the zone's UTC offset, such as 2015-06-16T00:00:00-05:00."""
    return datetime.fromtimestamp(time_s, zone(timezone)).isoformat()


def iso_times(times_s: Ints, timezone: str) -> Texts:
    """`iso_time` of many instants. Each distinct one is formatted once."""
    tz = zone(timezone)
    distinct, position = np.unique(times_s, return_inverse=True)
    texts = np.array([datetime.fromtimestamp(t, tz).isoformat() for t in distinct.tolist()], dtype=object)
    return texts[position]
