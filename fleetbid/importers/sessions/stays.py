"""When each car of a table came and went."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from fleetbid.importers.remarks import Remarks
from fleetbid.importers.sessions.faults import Faults
from fleetbid.importers.sessions.layout import Layout, When
from fleetbid.importers.sessions.options import LogOptions
from fleetbid.importers.tables.date_order import settle_date_order
from fleetbid.importers.tables.dates import BEYOND_YEARS, DAY_S
from fleetbid.importers.tables.instants import Instants, ZoneReader, zone_columns
from fleetbid.importers.tables.options import DateOrder
from fleetbid.importers.tables.stamps import Stamps, read_stamps
from fleetbid.importers.tables.table import Column, Table
from fleetbid.importers.tables.zones import offsets_s
from fleetbid_common.arrays import Floats
from fleetbid_common.errors import counted

_LONGEST_USUAL_STAY_S = 14 * DAY_S
_LONGEST_DURATION_S = 3660 * DAY_S
_FEWEST_ROWS_IN_ORDER = 20


@dataclass(frozen=True, eq=False)
class Stays:
    """Instants, NaN in the rows at fault."""

    arrival_s: Floats
    departure_s: Floats
    registered_s: Floats
    timezone: str
    offsets_s: Floats | None
    """Of the local clock at each of the three times. Only for a log that is to be moved."""


def _stamps(when: When) -> Stamps | None:
    if not when:
        return None
    return read_stamps(when[0]).at(when[1]) if len(when) > 1 else read_stamps(when[0])


class StayReader:
    def __init__(
        self, table: Table, options: LogOptions, default_timezone: str | None, faults: Faults, remarks: Remarks
    ) -> None:
        self._table, self._options, self._faults, self._remarks = table, options, faults, remarks
        self._zones = ZoneReader(table, remarks, options.timezone, default_timezone)
        self._start_zones, self._end_zones = zone_columns(table)

    def read(self, layout: Layout, durations_s: Floats | None) -> Stays:
        arrivals, departures, registered = map(_stamps, (layout.arrival, layout.departure, layout.registered))
        assert arrivals is not None
        order = self._date_order(arrivals, departures, registered, durations_s)
        arrival_wall_s = arrivals.wall_s(order)
        arrival = self._placed(arrivals, arrival_wall_s, self._start_zones, "arrival")
        lasts_s = np.full(len(self._table), np.nan) if durations_s is None else np.round(durations_s)
        lasts_s[np.abs(lasts_s) > _LONGEST_DURATION_S] = np.nan
        left, left_wall_s = Instants(lasts_s + np.nan, lasts_s + np.nan), lasts_s + np.nan
        if departures:
            left_wall_s = departures.wall_s(order)
            if len(layout.departure) > 1 and layout.departure[0] is layout.arrival[0]:
                left_wall_s = _on_later_day(arrival_wall_s, left_wall_s, lasts_s)
            left = self._placed(departures, left_wall_s, self._end_zones, "departure", optional=True)
        arrival_s, departure_s = self._passes(arrival, left, lasts_s)
        departure_s = np.where(np.isnan(departure_s), arrival_s + lasts_s, departure_s)
        registered_s = self._registered_s(layout, registered, order, arrival_s, departure_s)
        departure_s = np.where(np.isnan(departure_s) & layout.is_plain, registered_s, departure_s)
        self._check(layout, arrival_s, departure_s, registered_s)
        instants_s = np.array([arrival_s, departure_s, registered_s])
        written_s = np.array([arrival_wall_s - arrival_s, left_wall_s - departure_s, left_wall_s - departure_s])
        timezone = self._zones.home(arrival_wall_s, arrival_s)
        local_s = self._local_offsets_s(instants_s, written_s, timezone) if self._options.move_to else None
        return Stays(arrival_s, departure_s, registered_s, timezone, local_s)

    def _placed(
        self, stamps: Stamps, wall_s: Floats, zones: Column | None, what: str, *, optional: bool = False
    ) -> Instants:
        instants = self._zones.instants(stamps, wall_s, zones)
        lost = np.isnan(instants.early_s)
        if not lost.any():
            return instants
        absent, unreadable = stamps.absent(), np.isnan(wall_s) | self._zones.unknown_labels(stamps)
        add = self._faults.add
        add(absent & lost & (not optional), f"there is no {what}", f"Fill in {stamps}.")
        beyond = unreadable & stamps.beyond_years()
        add(beyond, f"the {what} {BEYOND_YEARS}", "Correct it.", *stamps.source)
        add(
            unreadable & ~absent & ~beyond,
            f"the {what} is not a date and time",
            "Write one like 2024-06-01T13:00.",
            *stamps.source,
        )
        add(
            lost & ~unreadable,
            f"the clocks of {self._zones.region or 'its zone'} skipped that {what} time",
            "Correct it, or give its UTC offset.",
            *stamps.source,
        )
        return instants

    def _passes(self, arrival: Instants, left: Instants, lasts_s: Floats) -> tuple[Floats, Floats]:
        """In the repeated hour: the first pass, unless the duration or the order of the two times calls for another."""
        arrival_s, departure_s = arrival.early_s, np.where(left.early_s <= arrival.early_s, left.late_s, left.early_s)
        open_rows = arrival.twofold | left.twofold
        if not open_rows.any():
            return arrival_s, departure_s
        for came_s, went_s in ((arrival.early_s, left.late_s), (arrival.late_s, left.late_s)):
            better = np.abs(went_s - came_s - lasts_s) < np.abs(departure_s - arrival_s - lasts_s)
            arrival_s, departure_s = np.where(better, came_s, arrival_s), np.where(better, went_s, departure_s)
        self._remarks.warn(
            f"{self._table.place(open_rows)}: a time falls in the hour that is repeated when the clocks go back. "
            "It was taken for the first pass, unless the stay calls for the second."
        )
        return arrival_s, departure_s

    def _registered_s(
        self, layout: Layout, stamps: Stamps | None, order: DateOrder, arrival_s: Floats, departure_s: Floats
    ) -> Floats:
        if stamps is None:
            return departure_s
        wall_s = stamps.wall_s(order)
        if layout.is_plain:
            placed = self._placed(stamps, wall_s, self._end_zones, "departure")
            return np.where(placed.early_s < arrival_s, placed.late_s, placed.early_s)
        registered_s = self._zones.instants(stamps, wall_s, self._end_zones).early_s
        usable = registered_s > arrival_s
        drivers = counted(int(usable.sum()), "driver")
        self._remarks.routine(self._table.name, f"{drivers} registered a departure, and the real one holds for others")
        return np.where(usable, registered_s, departure_s)

    def _check(self, layout: Layout, arrival_s: Floats, departure_s: Floats, registered_s: Floats) -> None:
        add, ends = self._faults.add, layout.departure or tuple(filter(None, [layout.duration]))
        add(np.isnan(departure_s) & self._faults.sound, "there is no departure", f"Fill in {ends[0]}.", *ends)
        for early, columns in (
            (registered_s < arrival_s, layout.registered if layout.is_plain else ()),
            (
                (departure_s < arrival_s)
                & ((departure_s != registered_s) | (not layout.registered) | (not layout.is_plain)),
                ends,
            ),
        ):
            if columns:
                cause = f"the departure under {columns[0]} is before the arrival"
                add(early, cause, "Correct one of the two.", *layout.arrival, *columns)

    def _local_offsets_s(self, instants_s: Floats, written_s: Floats, timezone: str) -> Floats:
        """Offsets in the stamps are the local clock's, unless they are UTC's or the file names its place."""
        if not (self._zones.stated or self._zones.assumed) and np.nan_to_num(written_s).any():
            return np.where(np.isnan(written_s), written_s[0], written_s)
        return np.array([offsets_s(own_s, self._zones.stated or timezone) for own_s in instants_s])

    def _date_order(
        self, arrivals: Stamps, departures: Stamps | None, registered: Stamps | None, durations_s: Floats | None
    ) -> DateOrder:
        def stays_s(order: DateOrder) -> Floats:
            return departures.wall_s(order) - arrivals.wall_s(order) if departures else np.zeros(len(self._table))

        def disagreeing(order: DateOrder) -> int:
            return (
                0
                if durations_s is None or not departures
                else int((np.abs(stays_s(order) - durations_s) > DAY_S).sum())
            )

        def implausible(order: DateOrder) -> int:
            return int(((stays_s(order) < -3600) | (stays_s(order) > _LONGEST_USUAL_STAY_S)).sum())

        def is_sorted(order: DateOrder) -> bool:
            steps_s = np.diff(arrivals.days_s(order))
            return len(steps_s) >= _FEWEST_ROWS_IN_ORDER and not ((steps_s > 0).any() and (steps_s < 0).any())

        tests = {
            "the stays then agree with the durations": _fewer(disagreeing),
            "the stays are then plausible": _fewer(implausible),
            "the rows are then in the order of time": is_sorted,
        }
        every = [stamps for stamps in (arrivals, departures, registered) if stamps]
        return settle_date_order(self._table, every, self._options.date_order, self._remarks, tests=tests)


def _fewer(faults: Callable[[DateOrder], int]) -> Callable[[DateOrder], bool]:
    """A test that the order passes which has far fewer faults than the other."""
    count = cache(faults)
    return lambda order: 2 * count(order) < count("mdy" if order == "dmy" else "dmy")


def _on_later_day(arrival_wall_s: Floats, left_wall_s: Floats, lasts_s: Floats) -> Floats:
    """For a departure that has no date of its own: the day that the duration implies, or else the first that can be."""
    days = np.round((arrival_wall_s + lasts_s - left_wall_s) / DAY_S)
    return np.asarray(left_wall_s + DAY_S * np.fmax(days, left_wall_s < arrival_wall_s))
