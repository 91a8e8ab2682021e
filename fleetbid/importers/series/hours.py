"""Days cut into numbered hours or periods, as in 'hour ending 24' or 'period 96'."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fleetbid.importers.series.day_codes import HOUR_NUMBER
from fleetbid.importers.series.options import SeriesOptions
from fleetbid.importers.series.publishers import CAISO, ERCOT, Publisher
from fleetbid.importers.tables.dates import DAY_S
from fleetbid.importers.tables.instants import Instants, ZoneReader
from fleetbid.importers.tables.options import flag
from fleetbid.importers.tables.stamps import Stamps
from fleetbid.importers.tables.table import Column, Table
from fleetbid.importers.tables.time_columns import says_end, says_start
from fleetbid_common.arrays import Bools, Floats
from fleetbid_common.errors import InputError

HOUR_S = 3600


@dataclass(frozen=True, eq=False)
class NumberedHours:
    stamps: Stamps
    """Their times of day are those at which the intervals start."""
    length_s: float
    from_one: bool
    elapsed: bool
    """Whether the numbers count the time since midnight on every day, whatever the clocks show."""


def _number(text: str) -> float:
    found = HOUR_NUMBER.fullmatch(text)
    return float(found[1]) if found else math.nan


def _mark(text: str) -> str:
    found = HOUR_NUMBER.fullmatch(text)
    return found[2] or "" if found else ""


def counts_hours(clock: Column, has_parts: bool) -> bool:
    """Whether a column numbers the hours. 01:00 to 24:00 does, but 0, 100, ... 2300 is a clock."""
    if not all(HOUR_NUMBER.fullmatch(text) and _number(text) <= 300 for text in clock.sample):
        return False
    like_a_clock = any(":" in text or (len(text) == 4 and text.isdigit()) for text in clock.sample)
    return has_parts or not like_a_clock or bool(np.nanmax(clock.floats(_number), initial=0) >= 24)


def numbered_hours(
    table: Table, dates: Stamps, clock: Column, part: Column | None, options: SeriesOptions, publisher: Publisher | None
) -> NumberedHours:
    numbers = clock.floats(_number)
    from_one = _from_one(table, clock, numbers, options)
    length_s = HOUR_S if part else _period_s(table, clock, numbers + (not from_one), options)
    start_s, elapsed = (numbers - from_one) * length_s, length_s != HOUR_S
    start_s[start_s < 0] = np.nan
    if part and part.says("^min"):
        start_s, length_s = start_s + 60 * part.floats(_number), math.nan
    elif part:
        within = part.floats(_number)
        length_s = _part_s(table, part, within, options, publisher)
        start_s += np.where((within >= 1) & (within * length_s <= HOUR_S), (within - 1) * length_s, np.nan)
    source = (*dates.source, clock, *([part] if part else []))
    stamps = replace(dates, source=source, clock_s=start_s, zones=replace(clock.changed(_mark), name=""))
    return NumberedHours(stamps, length_s, from_one, elapsed)


def _from_one(table: Table, clock: Column, numbers: Floats, options: SeriesOptions) -> bool:
    if options.stamps:
        return options.stamps == "end"
    if says_end(clock) or clock.sample[0].casefold().startswith("he"):
        return True
    if says_start(clock) or (numbers == 0).any():
        return False
    if (numbers >= 24).any() or clock.says("deliveryhour|oprh|period"):
        return True
    raise InputError(
        f"{table.name}: the hours under {clock} include neither 0 nor 24, so hour 1 may start or end at 01:00. "
        f"Say which with {flag('stamps', 'start|end')}."
    )


def _period_s(table: Table, clock: Column, numbers: Floats, options: SeriesOptions) -> float:
    most = np.nanmax(numbers, initial=0)
    if not clock.says("period|interval|quarter") and len(np.unique(numbers[numbers > 25])) < 3:
        return HOUR_S
    if options.step_minutes:
        return options.step_minutes * 60
    for length_s in (HOUR_S, 1800, 900, 600, 300):
        if most * length_s in (23 * HOUR_S, DAY_S, 25 * HOUR_S):
            return length_s
    raise _unknown_length(table, clock)


def _part_s(table: Table, part: Column, within: Floats, options: SeriesOptions, publisher: Publisher | None) -> float:
    if options.step_minutes:
        return options.step_minutes * 60
    most = np.nanmax(within, initial=0)
    if publisher is ERCOT and most <= 4:
        return 900
    if most in (2, 4, 6, 12):
        return float(HOUR_S / most)
    raise _unknown_length(table, part)


def _unknown_length(table: Table, column: Column) -> InputError:
    return InputError(
        f"{table.name}: the numbers under {column} do not show how long an interval is. "
        f"Give its length with {flag('step_minutes')}."
    )


def hour_instants(
    hours: NumberedHours, days_s: Floats, values: Floats, zones: ZoneReader, publisher: Publisher | None
) -> Instants:
    """Some publishers number hours by the clock, and skip or repeat one. Others count 1 to 23, or 1 to 25."""
    since_s, valued = hours.stamps.clock_s, np.isfinite(values)

    def at(wall_s: Floats) -> Instants:
        return zones.instants(hours.stamps, wall_s)

    def on_days_with(rows: Bools) -> Bools:
        return np.isin(days_s, np.unique(days_s[rows & valued]))

    by_clock, midnight_s = at(days_s + since_s), at(days_s).early_s
    early_s, late_s = by_clock.early_s, by_clock.late_s
    skipped, extra = np.isnan(early_s) & np.isfinite(days_s + since_s), since_s >= DAY_S
    # A day of 23 hours that runs on to the 24th goes by the clock, unless it is only padded with zeros at its end.
    padded_within = on_days_with(skipped & (values == 0))
    runs_on = on_days_with((since_s >= 23 * HOUR_S) & ((values != 0) | padded_within))
    is_short = np.isin(days_s, np.unique(days_s[skipped]))
    counted = (hours.elapsed | on_days_with(skipped)) & ~(is_short & runs_on)
    if publisher is CAISO:  # Its hour 25 is the second pass from 01:00.
        early_s, late_s = (np.where(extra, midnight_s + since_s - 22 * HOUR_S, own) for own in (early_s, early_s))
    else:
        counted |= on_days_with(extra)
    if hours.from_one:  # The hour that ends as the clocks go forward may be named for either time.
        before_s = at(np.where(skipped, days_s + since_s - HOUR_S, np.nan)).early_s
        free = skipped & ~np.isin(before_s, early_s[valued])
        early_s, late_s = (np.where(free, before_s, own) for own in (early_s, late_s))
    beyond = (counted | extra) & (midnight_s + since_s >= at(days_s + DAY_S).early_s)
    early_s, late_s = (np.where(counted, midnight_s + since_s, own) for own in (early_s, late_s))
    return Instants(np.where(beyond, np.nan, early_s), np.where(beyond, np.nan, late_s))
