"""When each row of a table of prices or load holds."""

import re
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from fleetbid.importers.remarks import Remarks
from fleetbid.importers.series.day_codes import CLOCK_OR_SPAN
from fleetbid.importers.series.fillers import look_made_up, rows_hours_later
from fleetbid.importers.series.hours import HOUR_S, NumberedHours, counts_hours, hour_instants, numbered_hours
from fleetbid.importers.series.layout import TimeColumns, is_plain
from fleetbid.importers.series.options import SeriesOptions
from fleetbid.importers.series.publishers import AEMO, ISO_NE, NYISO, Publisher, publisher_of
from fleetbid.importers.series.repeated_hour import settle_passes
from fleetbid.importers.tables.date_order import settle_date_order
from fleetbid.importers.tables.dates import BEYOND_YEARS, DAY_S
from fleetbid.importers.tables.instants import Instants, ZoneReader, zone_columns
from fleetbid.importers.tables.options import DateOrder, flag
from fleetbid.importers.tables.stamps import Stamps, is_stamp, parse_clock, read_stamps, split_range, split_tight_range
from fleetbid.importers.tables.table import Column, Problems, Table
from fleetbid.importers.tables.time_columns import says_end, says_start
from fleetbid.importers.tables.zones import both_instants, fixed_zone, standard_offset_s
from fleetbid_common.arrays import Bools, Floats

_GRID_S, _MOST_ROUNDED_S = 300, 30
_RESOLUTION = re.compile(r"(?:PT)?(\d{1,3}) ?(M|H)(?:in|inutes?|ours?)?", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Times:
    instants_s: Floats
    """NaN only in rows that have no value."""
    mark_ends: bool
    lengths_s: Floats
    """NaN where the file does not say."""
    timezone: str


class TimeReader:
    def __init__(self, table: Table, options: SeriesOptions, default_timezone: str | None, remarks: Remarks) -> None:
        self._table, self._options, self._remarks = table, options, remarks
        self._publisher: Publisher | None = publisher_of(table)
        custom = (self._publisher.timezone, self._publisher.name) if self._publisher else (None, "")
        self._zones = ZoneReader(
            table, remarks, options.timezone, default_timezone, (custom[0], custom[1]) if custom[0] else None
        )
        self._zones.column, self._end_zones = zone_columns(table)

    def read(self, columns: TimeColumns, nodes: NDArray[np.int32], values: Floats, problems: Problems) -> Times:
        """Only the rows that have a value need a time."""
        if columns.clock and counts_hours(columns.clock, columns.part_of_hour is not None):
            return self._numbered(columns, columns.clock, nodes, values, problems)
        stamps, ends = _stamps_and_ends(columns)
        stamps, just_before = self._rounded(stamps)
        order = self._date_order(stamps, ends)
        mark_ends = self._marks_ends(columns, stamps, ends, order, just_before=just_before)
        wall_s = _wall_s(stamps, order, ending=mark_ends and columns.clock is not None)
        instants = self._zones.instants(stamps, wall_s)
        if mark_ends:
            # An interval that ends as the clocks change may be stamped by the old time or by the new.
            before = self._zones.instants(stamps, wall_s - 1)
            instants = Instants(
                np.fmin(instants.early_s, before.early_s + 1), np.fmax(instants.late_s, before.late_s + 1)
            )
        instants = self._checked(stamps, wall_s, instants, nodes, values, problems, None)
        instants_s = settle_passes(self._table, wall_s, instants, nodes, self._remarks)
        lengths_s = self._lengths_s(ends, order, wall_s, instants_s) if ends and not mark_ends else self._stated_s()
        return Times(instants_s, mark_ends, lengths_s, self._zones.home(wall_s, instants_s))

    def _rounded(self, stamps: Stamps) -> tuple[Stamps, bool]:
        """Stamps that are all a moment off the 5 minutes, put on them. Also whether all are just before."""
        if not (stamps.clock_s[:: max(1, len(self._table) // 1000)] % _GRID_S > 0).any():
            return stamps, False
        known_s = np.unique(stamps.clock_s[np.isfinite(stamps.clock_s)])
        off_s = known_s - np.round(known_s / _GRID_S) * _GRID_S
        a_minute_off = np.ptp(off_s) == 0 and abs(off_s[0]) == 60 and len(known_s) > 2
        if np.ptp(known_s) < _GRID_S / 2 or not (a_minute_off or np.abs(off_s).max() <= _MOST_ROUNDED_S):
            return stamps, False
        self._remarks.routine(self._table.name, f"times were rounded by up to {np.abs(off_s).max():g} s")
        return replace(stamps, clock_s=np.round(stamps.clock_s / _GRID_S) * _GRID_S), bool((off_s < 0).all())

    def _numbered(
        self, columns: TimeColumns, clock: Column, nodes: NDArray[np.int32], values: Floats, problems: Problems
    ) -> Times:
        dates = read_stamps(columns.stamp)
        hours = numbered_hours(self._table, dates, clock, columns.part_of_hour, self._options, self._publisher)
        days_s = hours.stamps.days_s(self._date_order(hours.stamps, None))
        instants = hour_instants(hours, days_s, values, self._zones, self._publisher)
        if hours.from_one:
            self._remarks.routine(self._table.name, f"number 1 under {clock} starts at midnight")
        wall_s = days_s + hours.stamps.clock_s
        instants = self._checked(hours.stamps, wall_s, instants, nodes, values, problems, hours)
        instants_s = settle_passes(self._table, wall_s, instants, nodes, self._remarks)
        return Times(instants_s, False, np.full(len(wall_s), hours.length_s), self._zones.home(wall_s, instants_s))

    def _checked(
        self,
        stamps: Stamps,
        wall_s: Floats,
        instants: Instants,
        nodes: NDArray[np.int32],
        values: Floats,
        problems: Problems,
        hours: NumberedHours | None,
    ) -> Instants:
        lost = np.isnan(instants.early_s) & np.isfinite(values)
        if lost.any():
            unreadable = lost & (np.isnan(wall_s) | self._zones.unknown_labels(stamps))
            beyond = unreadable & stamps.beyond_years()
            problems.add(beyond, f"{stamps} {BEYOND_YEARS}. Correct it, or remove the row.", *stamps.source)
            cause = f"{stamps} is not a date and time. Write one like 2024-06-01T13:00."
            problems.add(unreadable & ~beyond, cause, *stamps.source)
            skipped = lost & ~unreadable
            if skipped.any():
                instants = self._without_fillers(stamps, skipped, wall_s, instants, nodes, values, problems, hours)
        problems.refuse()
        return instants

    def _without_fillers(
        self,
        stamps: Stamps,
        skipped: Bools,
        wall_s: Floats,
        instants: Instants,
        nodes: NDArray[np.int32],
        values: Floats,
        problems: Problems,
        hours: NumberedHours | None,
    ) -> Instants:
        """A value at a time that does not exist is a filler, or shows that the file's clock never changes."""
        region = self._zones.region or "UTC"
        fixed = fixed_zone(standard_offset_s(region))
        rows = np.flatnonzero(skipped)
        may_be_fixed = fixed and fixed != region and np.isnan(both_instants(wall_s[rows], region)[0]).any()
        doubt = f" If the file's clock never changes, use {flag('timezone', fixed or '')}." if may_be_fixed else ""
        made_up = partial(look_made_up, wall_s=wall_s, nodes=nodes, values=values, means_too=hours is not None)
        before = rows_hours_later(rows, -1, wall_s, nodes)
        # The hour that ends as the clocks go forward has two numbers, and either may be the filler.
        has_twin = hours is not None and hours.from_one and not hours.elapsed and (before >= 0).all()
        by_custom = self._publisher is ISO_NE
        if has_twin and (by_custom or (made_up(before) and not made_up(rows))):
            order = np.arange(len(wall_s))
            order[rows], order[before] = before, rows
            instants, rows = Instants(instants.early_s[order], instants.late_s[order]), before
        elif not made_up(rows):
            problems.add(
                skipped, f"there is no such time on that day in {region}. Remove the row.{doubt}", *stamps.source
            )
            return instants
        self._remarks.warn(
            f"{self._table.place(rows, *stamps.source)}: left out as a filler, as that day has no such hour in "
            f"{region}.{'' if by_custom else doubt}"
        )
        return instants

    def _date_order(self, stamps: Stamps, ends: Stamps | None) -> DateOrder:
        publisher = self._publisher
        tests = {
            "each interval then ends within a day": lambda order: ends is not None and _is_short(stamps, ends, order),
            "a day of 23 or 25 hours then falls where the clocks change": lambda order: self._fits_clocks(
                stamps, order
            ),
        }
        custom = (publisher.date_order, f"the custom of {publisher.name}") if publisher else None
        every = [stamps, ends] if ends else [stamps]
        return settle_date_order(
            self._table, every, self._options.date_order, self._remarks, tests=tests, custom=custom
        )

    def _fits_clocks(self, stamps: Stamps, order: DateOrder) -> bool:
        """Whether the file lacks an hour that the clocks skip, or has twice as much of one that they repeat."""
        hours_s = stamps.wall_s(order) // HOUR_S * HOUR_S
        hours_s, rows = np.unique(hours_s[np.isfinite(hours_s)], return_counts=True)
        region = self._zones.region or "UTC"
        early_s, late_s = both_instants(hours_s, region)
        lacking_s = hours_s[:-1][np.diff(hours_s) == 2 * HOUR_S] + HOUR_S
        doubled = (late_s > early_s) & (rows == 2 * np.median(rows)) if len(rows) else rows > 0
        return bool(doubled.any() or np.isnan(both_instants(lacking_s, region)[0]).any())

    def _marks_ends(
        self, columns: TimeColumns, stamps: Stamps, ends: Stamps | None, order: DateOrder, *, just_before: bool
    ) -> bool:
        heading = columns.clock or columns.stamp
        if self._options.stamps:
            return self._options.stamps == "end"
        if ends or says_start(heading):
            return False
        wall_s = stamps.wall_s(order)
        reason = "it is that interval's last moment" if just_before else self._reason_for_ends(heading, stamps, wall_s)
        if reason:
            self._remarks.routine(self._table.name, f"each time is the end of its interval ({reason})")
            return True
        if _spans_days_by_ends(wall_s) and not is_plain(self._table):
            self._remarks.warn(
                f"{self._table.name}: its times run from just after midnight to midnight, as the ends of intervals "
                f"would, but were read as starts. Say which with {flag('stamps', 'start|end')}."
            )
        return False

    def _reason_for_ends(self, heading: Column, stamps: Stamps, wall_s: Floats) -> str | None:
        if says_end(heading):
            return f"as {heading} says"
        if (stamps.clock_s == DAY_S).any() and not (stamps.clock_s == 0).any():
            return "days end at 24:00"
        for spans in self._table.columns:
            if spans.mostly(CLOCK_OR_SPAN.fullmatch) and _ends_at(spans, stamps):
                return f"as {spans} shows"
        if self._publisher is AEMO:
            return "the custom of AEMO"
        real_time = self._publisher is NYISO and self._table.saying("lbmp") and (stamps.clock_s % HOUR_S > 0).any()
        if real_time and not _spans_days_by_starts(wall_s):
            return "the custom of NYISO for real-time prices"
        return None

    def _lengths_s(self, ends: Stamps, order: DateOrder, wall_s: Floats, instants_s: Floats) -> Floats:
        """Publishers slip on the ends that touch a change of the clocks, so the shortest reading that can be holds."""
        end_wall_s = ends.wall_s(order)
        end_wall_s += DAY_S * ((ends.clock_s == 0) & (end_wall_s <= wall_s))
        placed = self._zones.instants(ends, end_wall_s, self._end_zones)
        on_wall_s = np.where(end_wall_s - wall_s < DAY_S, end_wall_s - wall_s, np.nan)
        lengths_s = np.full(len(wall_s), np.nan)
        for reading_s in (placed.early_s - instants_s, placed.late_s - instants_s, on_wall_s):
            lengths_s = np.fmin(lengths_s, np.where(reading_s > 0, reading_s, np.nan))
        # An end may be the interval's last second, or its last minute.
        return np.asarray(lengths_s + (lengths_s % 60 == 59) + 60 * ((lengths_s % 300 == 240) & (lengths_s > 300)))

    def _stated_s(self) -> Floats:
        for column in self._table.saying("resolution"):
            return column.floats(_resolution_s)
        # AEMO publishes a file for each dispatch.
        is_dispatch = self._publisher is AEMO and self._table.saying("^dispatchinterval$")
        return np.full(len(self._table), 300.0 if is_dispatch else np.nan)


def _resolution_s(text: str) -> float:
    found = _RESOLUTION.fullmatch(text)
    return int(found[1]) * (60 if found[2] in "mM" else HOUR_S) or np.nan if found else np.nan


def _stamps_and_ends(columns: TimeColumns) -> tuple[Stamps, Stamps | None]:
    first, last = _both_ends(columns.clock or columns.stamp)
    last = last or columns.end
    stamps = read_stamps(columns.stamp).at(first) if columns.clock else read_stamps(first)
    stamps = replace(stamps, source=(columns.stamp, columns.clock) if columns.clock else (columns.stamp,))
    if last is None:
        return stamps, None
    return stamps, read_stamps(last) if last.mostly(lambda text: is_stamp(text, digits_too=True)) else stamps.at(last)


def _both_ends(column: Column) -> tuple[Column, Column | None]:
    """A column as two, if its cells are spans. 00:00-01:00 after a date is one if that "offset" follows the clock."""
    split = split_range
    if not column.mostly(lambda text: split_range(text)[1]):
        split = split_tight_range
        pairs = [split(text) for text in column.texts[:200].tolist() + column.sample]
        following = [pair for pair in pairs if _ends_within_an_hour(*pair)]
        if len({end for _, end in following}) < 2 or 2 * len(following) <= len(pairs):
            return column, None
    return column.changed(lambda text: split(text)[0]), column.changed(lambda text: split(text)[1])


def _ends_at(spans: Column, stamps: Stamps) -> bool:
    """Whether nearly all of a column's spans, such as 13:00 - 13:15, end at their row's time."""
    if not spans.mostly(lambda text: split_range(text)[1]):
        return False
    ends_s = spans.floats(lambda text: parse_clock(split_range(text)[1])[0])
    return bool(np.mean((ends_s - stamps.clock_s) % DAY_S == 0) > 0.9)


def _ends_within_an_hour(start: str, end: str) -> bool:
    return 0 < (parse_clock(end)[0] - parse_clock(start[-5:].lstrip("T"))[0]) % DAY_S <= HOUR_S


def _wall_s(stamps: Stamps, order: DateOrder, *, ending: bool) -> Floats:
    """A spreadsheet turns 24:00 into 00:00 and leaves the date. Had the date moved on, the last would hold no more."""
    days_s, midnight = stamps.days_s(order), stamps.clock_s == 0
    if ending and not midnight[days_s == np.nanmax(days_s, initial=0)].all() and not (stamps.clock_s == DAY_S).any():
        return np.where(midnight, days_s + DAY_S, days_s + stamps.clock_s)
    return days_s + stamps.clock_s


def _is_short(stamps: Stamps, ends: Stamps, order: DateOrder) -> bool:
    return not (np.abs(ends.days_s(order) - stamps.days_s(order)) > DAY_S).any() and bool((stamps.clock_s > 0).any())


def _spans_days_by_starts(wall_s: Floats) -> bool:
    return _spans_days_by_ends(-wall_s)


def _spans_days_by_ends(wall_s: Floats) -> bool:
    known_s = wall_s[np.isfinite(wall_s)]
    if not len(known_s) or known_s.max() % DAY_S or known_s.max() == known_s.min():
        return False
    first_s = known_s.min()
    return bool(0 < first_s % DAY_S == known_s[known_s > first_s].min() - first_s)
