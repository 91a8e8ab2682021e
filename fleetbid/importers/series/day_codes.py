"""Codes for the parts of a day, such as '00 - 01', 'H1Q1' or 'P17', and tables with a column for each."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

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

_EDGE = r"([0-2]?[0-9])(?:[:.h]?([0-5][0-9]))?\s?(?:h|uhr|([ap])m)?"
_SPAN = re.compile(rf"(\S{{8,10}}\s)?(?:kl\.?\s)?{_EDGE}\s?(?:[-–—~～〜]|to|bis|à|a)\s?{_EDGE}", re.IGNORECASE)
_TWELVE_HOUR_CLOCK = re.compile(r"\d\d?(:\d\d)? ?[ap]m", re.IGNORECASE)
_OF_WHOLE_DAY = "min minimum max maximum avg average mean base baseload peak peakload offpeak total sum"
_OF_PLACES = "node|bus|zone|area|location|hub|site|feeder|region"
_HOUR_AND_QUARTER = re.compile(r"(?:he?)?\s?([0-9]{1,2}[abx]?)(?:[-_ ]?q\s?|_)([1-4])", re.IGNORECASE)
_NUMBERED = re.compile(r"(\D{0,20})([0-9]{1,3})(\D{0,10})")
_PERIODS_A_DAY = frozenset(hours * parts for hours in (23, 24, 25) for parts in (1, 2, 4, 6, 12))
_FEWEST_CODES, _MOST_CODES = 23, 400


def spelled_out(table: Table) -> Table:
    """The table with spans of hours as times of day, and codes such as TP17 or H1Q1 as one or two numbers."""
    columns = []
    for column in table.columns:
        if column.mostly(_HOUR_AND_QUARTER.fullmatch) and _may_cut_the_day(table, column):
            columns.append(column.changed(partial(_rewritten, _HOUR_AND_QUARTER, r"H\1")))
            columns.append(replace(column.changed(partial(_rewritten, _HOUR_AND_QUARTER, r"\2")), name="quarter"))
        elif column.mostly(_is_odd_span):
            columns.append(column.changed(_as_clock_span))
        elif _number_a_day(column.texts[:_MOST_CODES].tolist()) and _may_cut_the_day(table, column):
            columns.append(column.changed(partial(_rewritten, _NUMBERED, r"\2")))
        else:
            columns.append(column)
    return replace(table, columns=tuple(columns))


def _rewritten(pattern: re.Pattern[str], template: str, text: str) -> str:
    found = pattern.fullmatch(text)
    return found.expand(template) if found else text


def _may_cut_the_day(table: Table, column: Column) -> bool:
    """Nodes have such names too, but then the heading says so, or the table has times of its own."""
    if column.says(OF_HOURS):
        return True
    return not column.says(_OF_PLACES) and not _has_times(table.without([column]))


def _has_times(table: Table) -> bool:
    return bool(clock_columns(table) or table.saying(OF_HOURS)) or any(map(has_clock, date_columns(table)))


def _number_a_day(texts: Sequence[str]) -> bool:
    """Whether these are one word, of whatever language, with every number of a day's parts."""
    if len(texts) < _FEWEST_CODES or HOUR_NUMBER.fullmatch(texts[0]) or not _NUMBERED.fullmatch(texts[0]):
        return False
    found = [own for own in map(_NUMBERED.fullmatch, texts) if own]
    words = {own[1] + own[3] for own in found}
    if len(found) < len(texts) or len(words) > 1 or re.search(_OF_PLACES, words.pop().casefold()):
        return False
    return _fill_a_day({int(own[2]) for own in found})


def _fill_a_day(numbers: set[int]) -> bool:
    count = max(numbers) - min(numbers) + 1
    return min(numbers) <= 1 and count in _PERIODS_A_DAY and len(numbers) >= count * 23 // 24


def _span_minutes(found: re.Match[str]) -> list[int]:
    """After midnight, at the start of a span and at its end."""
    edges = (found.group(2, 3, 4), found.group(5, 6, 7))
    return [
        60 * (int(hour) % 12 + 12 * (half in "pP") if half else int(hour)) + int(minute or 0)
        for hour, minute, half in edges
    ]


def _is_odd_span(text: str) -> bool:
    """Whether a cell is a market's interval in another form than 13:00-14:00, with or without a date before it."""
    found = _SPAN.fullmatch(text)
    if found is None or re.search(r":\d\d\s?[-–]", text) or (found[1] and not looks_like_date(found[1])):
        return False
    start, end = _span_minutes(found)
    return (end - start) % 1440 in (5, 15, 30, 60)


def _as_clock_span(text: str) -> str:
    found = _SPAN.fullmatch(text)
    if found is None:
        return text
    return (found[1] or "") + " - ".join(f"{minutes // 60:02}:{minutes % 60:02}" for minutes in _span_minutes(found))


def counts_whole_days(column: Column) -> bool:
    """Whether a column has every number of a day's hours, half-hours, quarters or 5 minutes, whatever its heading."""
    if not _FEWEST_CODES <= len(column.texts) <= _MOST_CODES or column.says(f"{_OF_PLACES}|price|load|watt|id$"):
        return False
    clocks = {text.zfill(4) for text in column.texts.tolist()}
    if {"0100", "2300"} <= clocks and all(re.fullmatch("[0-2][0-9][0-5][05]", text) for text in clocks):
        return True
    found = [HOUR_NUMBER.fullmatch(text) for text in column.texts.tolist() if text]
    return all(found) and _fill_a_day({int(own[1]) for own in found if own})


def hours_as_rows(table: Table) -> Table:
    """A table with a row a day and a column an hour, turned into one with a row an hour. Any other stays as it is."""
    hours = _hour_columns(table)
    if len(hours) < _FEWEST_CODES:
        return table
    # Numbers to the right of the hours sum up the day, as its mean or its peak does.
    sums = [*table.columns[table.columns.index(hours[-1]) :], *table.saying(words=_OF_WHOLE_DAY)]
    rest = table.without([*hours, *(c for c in sums if c.mostly(is_number) and not c.says(f"{_OF_PLACES}|id$|da[ty]"))])
    # Buses have numbers for names too, but their table has times of its own.
    return table if _has_times(rest) else _stacked(rest, hours, "hour ending" if says_end(hours[0]) else "hour")


def _hour_columns(table: Table) -> list[Column]:
    numbered = [column for column in table.columns if _NUMBERED.fullmatch(column.name)]
    if _number_a_day([column.name for column in numbered]):
        return numbered
    forms = (HOUR_NUMBER, CLOCK_OR_SPAN, _SPAN, _HOUR_AND_QUARTER, _TWELVE_HOUR_CLOCK)
    return [column for column in table.columns if any(form.fullmatch(column.name) for form in forms)]


def days_as_rows(table: Table) -> Table:
    """A table with a row an hour and a column a day, turned into one with a row for each day and hour."""
    days = [column for column in table.columns if looks_like_date(column.name)]
    return table if len(days) < 2 else _stacked(table.without(days), days, "date")


def _stacked(rest: Table, columns: Sequence[Column], heading: str) -> Table:
    """The rest of a table once for each of the columns, with their names under `heading` and their cells as 'value'."""
    check_size(rest.name, len(rest) * len(columns), len(rest.columns) + 2)
    rows = np.repeat(np.arange(len(rest)), len(columns))
    across = np.tile(np.arange(len(columns)), len(rest))
    long = rest[rows]
    values = replace(Column.joined(columns)[across * len(rest) + rows], name="value")
    return replace(long, columns=(*long.columns, Column.of(heading, [c.name for c in columns])[across], values))
