"""The columns that say when a row holds, found by their meaning."""

import re
from dataclasses import dataclass, replace

import numpy as np

from fleetbid.importers.remarks import NotTheTableError
from fleetbid.importers.tables.body import check_size
from fleetbid.importers.tables.options import flag
from fleetbid.importers.tables.stamps import has_clock, is_bare_clock
from fleetbid.importers.tables.table import Column, Table
from fleetbid.importers.tables.time_columns import clock_columns, date_columns, is_absolute, says_end, says_start

HOUR_NUMBER = re.compile(
    r"(?:he|hb|hr?|hour(?: ?ending| ?beginning)?|stunde)?[ _]?(\d{1,3})(?::00(?::00)?|[.,]0+)? ?(dst|[*xab])?", re.I
)
OF_PUBLICATION = (
    "publish|posted|update|created|modified|correction|evaluated|issue|retrieved|download|export|asof|received|fetched"
    "|ingest|scraped|inserted|vintage"
)

_OF_HOURS = r"hour|^(opr)?hr|^he$|^hb$|^h$|stunde|heure|hora|^ora$|^uur|period|^time$|^(interval|time)(end|begin|start)"
_OF_INTERVALS = r"^(delivery|opr|settlement|trading)?(interval|quarter)(number|no|id)?$"
_CLOCK_HEADING = re.compile(r"\d\d?(:\d\d){0,2}( ?[-–] ?\d\d?(:\d\d)?)?")


@dataclass(frozen=True)
class TimeColumns:
    stamp: Column
    """Dates, with times of day unless `clock` has them."""
    clock: Column | None = None
    """Times of day, or the numbers of the day's hours."""
    end: Column | None = None
    part_of_hour: Column | None = None
    """The number of an interval within its hour, or its minute."""

    @property
    def used(self) -> list[Column]:
        return [column for column in (self.stamp, self.clock, self.part_of_hour, self.end) if column]


def is_plain(table: Table) -> bool:
    keys = {column.key for column in table.columns}
    return "time" in keys and (keys >= {"node", "price"} or not keys.isdisjoint({"loadmw", "powerkw", "fee"}))


def time_columns(table: Table, named: str | None) -> TimeColumns:
    if named:
        stamp, *rest = table.all_named(named, "time_column")
        if rest:
            return TimeColumns(stamp, rest[0], None, rest[1] if rest[1:] else _part_of_hour(table, rest[0]))
        return TimeColumns(stamp) if has_clock(stamp) else _with_clock(table, stamp)
    dated = [column for column in date_columns(table) if not column.says(OF_PUBLICATION)]
    if is_plain(table) and any(column.key == "time" for column in dated):
        dated = [column for column in dated if column.key in ("time", "end")]
    if timed := [column for column in dated if has_clock(column)]:
        # Midnight alone is how a short file starts, too.
        return _start_and_end(timed + [column for column in dated if column not in timed and _starts(column, timed)])
    date = next(iter(sorted(dated, key=says_end)), None) or _date_from_parts(table) or table.find("time")
    if date is None or date in clock_columns(table):
        raise NotTheTableError(
            f"{table.name}: no column holds dates. Its columns are {table.headings}. "
            f"Name the right one with {flag('time_column')}."
        )
    return _with_clock(table, date)


def _starts(column: Column, timed: list[Column]) -> bool:
    return says_start(column) and all(map(says_end, timed)) and ":" in column.sample[0]


def _start_and_end(timed: list[Column]) -> TimeColumns:
    """Instants go before local times, which are unclear once a year."""
    absolute = [column for column in timed if is_absolute(column)] or timed
    ends = [column for column in absolute if says_end(column) and not says_start(column)]
    starts = sorted((column for column in absolute if column not in ends), key=_merit, reverse=True)
    return TimeColumns(starts[0], end=next(iter(ends), None)) if starts else TimeColumns(ends[0])


def _merit(column: Column) -> tuple[bool, bool]:
    return says_start(column), column.says("time|date|datum|zeit|hour|mtu|period")


def _with_clock(table: Table, date: Column) -> TimeColumns:
    clocks = sorted((column for column in clock_columns(table) if not column.says(OF_PUBLICATION)), key=says_end)
    if len(clocks) > 1 and says_end(clocks[-1]) and not says_end(clocks[0]):
        return TimeColumns(date, clocks[0], clocks[-1])
    counting = [*table.saying(_OF_HOURS), *table.saying(_OF_INTERVALS)]
    numbered = (column for column in counting if column.mostly(_is_hour) and not column.says("price|load|watt"))
    clock = next(iter(clocks), None) or next(numbered, None)
    return TimeColumns(date, clock, None, _part_of_hour(table, clock) if clock else None)


def _is_hour(text: str) -> bool:
    return bool(HOUR_NUMBER.fullmatch(text) or _CLOCK_HEADING.fullmatch(text) or is_bare_clock(text))


def _part_of_hour(table: Table, clock: Column) -> Column | None:
    found = (column for column in table.saying(f"{_OF_INTERVALS}|^min(ute)?$") if column is not clock)
    return next((c for c in found if c.mostly(HOUR_NUMBER.fullmatch) and set(c.texts.tolist()) != {"0"}), None)


def _date_from_parts(table: Table) -> Column | None:
    year, month, day = (table.saying(f"^({names})$") for names in ("year|jahr", "month|monat", "day|tag"))
    if not (year and month and day):
        return None
    months = Column.paired("", year[0], month[0], "{}-{}".format)
    return Column.paired(f"{year[0].name}-{month[0].name}-{day[0].name}", months, day[0], "{}-{}".format)


def hours_as_rows(table: Table) -> Table:
    """A table with a row a day and a column an hour, turned into one with a row an hour. Any other stays as it is."""
    hours = [c for c in table.columns if HOUR_NUMBER.fullmatch(c.name) or _CLOCK_HEADING.fullmatch(c.name)]
    others = [column for column in table.columns if column not in hours]
    rest = replace(table, columns=tuple(others))
    # Buses have numbers for names too, but their table has times of its own.
    if len(hours) < 23 or clock_columns(rest) or rest.saying(_OF_HOURS) or any(map(has_clock, date_columns(rest))):
        return table
    check_size(table.name, len(table) * len(hours), len(others) + 2)
    days = np.repeat(np.arange(len(table)), len(hours))
    across = np.tile(np.arange(len(hours)), len(table))
    heading = "hour ending" if says_end(hours[0]) else "hour"
    long = rest[days]
    values = replace(Column.joined(hours)[across * len(table) + days], name="value")
    return replace(long, columns=(*long.columns, Column.of(heading, [c.name for c in hours])[across], values))
