"""Codes for the parts of a day, such as '00 - 01', 'H1Q1' or 'P17', and tables with a column for each."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fleetbid.importers.tables.body import check_size
from fleetbid.importers.tables.cells import looks_like_date
from fleetbid.importers.tables.numbers import is_number
from fleetbid.importers.tables.stamps import has_clock
from fleetbid.importers.tables.table import Column, Table
from fleetbid.importers.tables.time_columns import clock_columns, date_columns, says_end

HOUR_NUMBER = re.compile(
    r"(?:he|hb|hr?|hour(?: ?ending| ?beginning)?|stunde|hora|ora|heure|uur|s?p|periodo?|qh?|mtu|isp|pte)?"
    r"[ _]?(\d{1,3})(?::00(?::00)?|[.,]0+)? ?(?:h|(dst|[*xab]))?",
    re.IGNORECASE,
)
CLOCK_OR_SPAN = re.compile(r"\d\d?(:\d\d){0,2}(\s?[-–]\s?\d\d?(:\d\d)?)?")
OF_HOURS = (
    r"hour|^(opr)?hr|^he$|^hb$|^h$|stunde|heure|hora|^ora$|^uur|period|^time$|^(interval|time)(end|begin|start)"
    "|^timm|^tunti|godzina|hodina|時刻"
)

_EDGE = r"([0-2]?[0-9])(?:[:.h]?([0-5][0-9]))?\s?(?:h|uhr)?"
_SPAN = re.compile(rf"(\S{{8,10}}\s)?(?:kl\.?\s)?{_EDGE}\s?(?:[-–—~～〜]|to|bis|à|a)\s?{_EDGE}", re.IGNORECASE)
_TWELVE_HOUR_CLOCK = re.compile(r"\d\d?(:\d\d)? ?[ap]m", re.IGNORECASE)
_OF_WHOLE_DAY = "min minimum max maximum avg average mean base baseload peak peakload offpeak total sum"
_HOUR_AND_QUARTER = re.compile(r"(?:he?)?\s?([0-9]{1,2}[abx]?)[-_ ]?q\s?([1-4])", re.IGNORECASE)
_PERIODS_A_DAY = frozenset(hours * parts for hours in (23, 24, 25) for parts in (1, 2, 4, 12))
_MOST_CODES = 400


def spelled_out(table: Table) -> Table:
    """The table with spans of hours as times of day, and a code such as H1Q1 as two columns of numbers."""
    columns = []
    for column in table.columns:
        if column.mostly(_HOUR_AND_QUARTER.fullmatch):
            columns.append(column.changed(lambda text: _rewritten(_HOUR_AND_QUARTER, r"H\1", text)))
            quarters = column.changed(lambda text: _rewritten(_HOUR_AND_QUARTER, r"\2", text))
            columns.append(replace(quarters, name="quarter"))
        elif column.mostly(_is_odd_span):
            columns.append(column.changed(_as_clock_span))
        else:
            columns.append(column)
    return replace(table, columns=tuple(columns))


def _rewritten(pattern: re.Pattern[str], template: str, text: str) -> str:
    found = pattern.fullmatch(text)
    return found.expand(template) if found else text


def _is_odd_span(text: str) -> bool:
    """Whether a cell is a market's interval in another form than 13:00-14:00, with or without a date before it."""
    found = _SPAN.fullmatch(text)
    if found is None or re.search(r":\d\d\s?[-–]", text) or (found[1] and not looks_like_date(found[1])):
        return False
    hour, minute, end_hour, end_minute = map(int, found.groups("0")[1:])
    return (60 * (end_hour - hour) + end_minute - minute) % 1440 in (5, 15, 30, 60)


def _as_clock_span(text: str) -> str:
    found = _SPAN.fullmatch(text)
    return "{}{:0>2}:{} - {:0>2}:{}".format(found[1] or "", *found.groups("00")[1:]) if found else text


def counts_whole_days(column: Column) -> bool:
    """Whether a column has every number of a day's hours, half-hours, quarters or 5 minutes, whatever its heading."""
    if not 23 <= len(column.texts) <= _MOST_CODES or column.says("node|bus|zone|area|location|price|load|watt|id$"):
        return False
    if "0100" in column.texts and all(re.fullmatch("[0-2][0-9][0-5][05]", text) for text in column.texts.tolist()):
        return True
    found = [HOUR_NUMBER.fullmatch(text) for text in column.texts.tolist() if text]
    numbers = {int(own[1]) for own in found if own}
    if not all(found) or not numbers or min(numbers) > 1:
        return False
    count = max(numbers) - min(numbers) + 1
    return count in _PERIODS_A_DAY and len(numbers) >= count * 23 // 24


def hours_as_rows(table: Table) -> Table:
    """A table with a row a day and a column an hour, turned into one with a row an hour. Any other stays as it is."""
    forms = (HOUR_NUMBER, CLOCK_OR_SPAN, _SPAN, _HOUR_AND_QUARTER, _TWELVE_HOUR_CLOCK)
    hours = [column for column in table.columns if any(form.fullmatch(column.name) for form in forms)]
    if len(hours) < 23:
        return table
    taken = {*hours, *(column for column in table.saying(words=_OF_WHOLE_DAY) if column.mostly(is_number))}
    rest = replace(table, columns=tuple(column for column in table.columns if column not in taken))
    # Buses have numbers for names too, but their table has times of its own.
    if clock_columns(rest) or rest.saying(OF_HOURS) or any(map(has_clock, date_columns(rest))):
        return table
    return _stacked(rest, hours, "hour ending" if says_end(hours[0]) else "hour")


def days_as_rows(table: Table) -> Table:
    """Likewise for a table with a row an hour and a column a day."""
    days = [column for column in table.columns if looks_like_date(column.name)]
    if len(days) < 2:
        return table
    taken = set(days)
    return _stacked(replace(table, columns=tuple(c for c in table.columns if c not in taken)), days, "date")


def _stacked(rest: Table, columns: Sequence[Column], heading: str) -> Table:
    """The rest of a table once for each of the columns, with their names under `heading` and their cells as 'value'."""
    check_size(rest.name, len(rest) * len(columns), len(rest.columns) + 2)
    rows = np.repeat(np.arange(len(rest)), len(columns))
    across = np.tile(np.arange(len(columns)), len(rest))
    long = rest[rows]
    values = replace(Column.joined(columns)[across * len(rest) + rows], name="value")
    return replace(long, columns=(*long.columns, Column.of(heading, [c.name for c in columns])[across], values))
