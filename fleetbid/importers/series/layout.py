"""The columns that say when a row holds, found by their meaning."""

import re
from dataclasses import dataclass
from itertools import pairwise
from string import digits

import numpy as np
import pandas as pd

from fleetbid.importers.remarks import NotTheTableError
from fleetbid.importers.series.day_codes import CLOCK_OR_SPAN, HOUR_NUMBER, OF_HOURS, counts_whole_days
from fleetbid.importers.tables.cells import dates_in, key_of
from fleetbid.importers.tables.numbers import is_number
from fleetbid.importers.tables.options import flag
from fleetbid.importers.tables.stamps import has_clock, is_bare_clock
from fleetbid.importers.tables.table import Column, Table
from fleetbid.importers.tables.time_columns import clock_columns, date_columns, is_absolute, says_end, says_start
from fleetbid_common.errors import InputError

OF_PUBLICATION = (
    "publish|posted|update|created|modified|correction|evaluated|issue|retrieved|download|export|asof|received|fetched"
    "|ingest|scraped|inserted|vintage|lastchanged"
)

_OF_MAKING = f"{OF_PUBLICATION}|emision|generated|printed|erstellt|stand$"
_OF_INTERVALS = r"^(delivery|opr|settlement|trading)?(interval|quarter|viertelstunde|kwartier|cuarto)(number|no|id)?$"
_OF_DATE_PARTS = (
    "year|jahr|jaar|ann?o|annee|ar",
    "month|monat|maand|mese?|mois|man[ae]d",
    "day|tag|dag|dia|jour|giorno",
)
_FRACTION = re.compile(r"0[.,]\d+")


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
    _refuse_tables_side_by_side(table, dated)
    timed = [column for column in dated if has_clock(column)]
    if timed:
        # Midnight alone is how a short file starts, too.
        return _start_and_end(timed + [column for column in dated if column not in timed and _starts(column, timed)])
    date = next(iter(sorted(dated, key=says_end)), None) or _date_from_parts(table) or _date_from_titles(table)
    date = date or table.find("time")
    if date is None or date in clock_columns(table):
        raise NotTheTableError(
            f"{table.name}: no column holds dates. Its columns are {table.headings}. "
            f"Add one, or if it is there, name it with {flag('time_column')}."
        )
    return _with_clock(table, date)


def _refuse_tables_side_by_side(table: Table, dated: list[Column]) -> None:
    """The values of the second would get the times of the first."""
    for one, other in pairwise(dated):
        between = table.columns[table.columns.index(one) + 1 : table.columns.index(other)]
        is_twin = one.key.rstrip(digits) == other.key.rstrip(digits) and any(c.mostly(is_number) for c in between)
        if is_twin and (one.cells() != other.cells())[other.where(bool)].any():
            raise InputError(
                f"{table.name}: has tables side by side, with other times under each {one}. Save each as a file."
            )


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
    # In a table with a row a day, whatever counts to 24 counts the rows.
    whole_days = filter(counts_whole_days, table.columns) if len(date.texts) < len(table) else ()
    counting = [*table.saying(OF_HOURS), *whole_days, *table.saying(_OF_INTERVALS)]
    numbered = [column for column in counting if column.mostly(_is_hour) and not column.says("price|load|watt")]
    # A column that only looks like times of day, such as the sunrise, is the same all day long.
    finer = [column for column in numbered[1:] if column.says(OF_HOURS) and counts_whole_days(column)]
    likeliest_first = sorted([*clocks[:1], *numbered[:1], *finer], key=lambda own: own.mostly(_FRACTION.fullmatch))
    clock = max(likeliest_first, key=lambda own: _distinct_pairs(date, own), default=None)
    return TimeColumns(date, clock, None, _part_of_hour(table, clock) if clock else None)


def _distinct_pairs(one: Column, other: Column) -> int:
    return len(pd.unique(one.codes.astype(np.int64) * len(other.texts) + other.codes))


def _is_hour(text: str) -> bool:
    return bool(HOUR_NUMBER.fullmatch(text) or CLOCK_OR_SPAN.fullmatch(text) or is_bare_clock(text))


def _part_of_hour(table: Table, clock: Column) -> Column | None:
    found = (column for column in table.saying(f"{_OF_INTERVALS}|^min(ute)?$") if column is not clock)
    return next((c for c in found if c.mostly(HOUR_NUMBER.fullmatch) and set(c.texts.tolist()) != {"0"}), None)


def _date_from_parts(table: Table) -> Column | None:
    year, month, day = (table.saying(f"^({names})$") for names in _OF_DATE_PARTS)
    if not (year and month and day):
        return None
    months = Column.paired("", year[0], month[0], "{}-{}".format)
    return Column.paired(f"{year[0].name}-{month[0].name}-{day[0].name}", months, day[0], "{}-{}".format)


def _date_from_titles(table: Table) -> Column | None:
    """A report of one day may name it only above the header, or in the name of its sheet or list."""
    dates = [_days_named(part.label) or _days_named(part.title) for part in table.parts]
    if any(len(own) != 1 for own in dates):
        return None
    return Column.of("the date in the title", [own.pop() for own in dates])[table.part.astype(np.int64)]


def _days_named(title: str) -> set[str]:
    """The dates in a title, but for that on which the report was made."""
    found, passed = set(), 0
    for date in dates_in(title):
        before, after = title[passed : date.start()][-30:], title[date.end() :]
        if not re.search(_OF_MAKING, key_of(before)) and not re.match(r"[ ,T-]+(?!00:00)\d\d?:\d\d", after):
            found.add(date[0])
        passed = date.end()
    return found
