"""Codes for the parts of a day, such as '00 - 01', 'H1Q1' or 'P17', and tables with a column for each."""

import re
from dataclasses import replace

import numpy as np

from fleetbid.importers.tables.body import check_size
from fleetbid.importers.tables.stamps import has_clock
from fleetbid.importers.tables.table import Column, Table
from fleetbid.importers.tables.time_columns import clock_columns, date_columns, says_end

HOUR_NUMBER = re.compile(
    r"(?:he|hb|hr?|hour(?: ?ending| ?beginning)?|stunde|hora|ora|heure|uur|s?p|periodo?|qh?|mtu|isp|pte)?"
    r"[ _]?(\d{1,3})(?::00(?::00)?|[.,]0+)? ?(dst|[*xab])?",
    re.IGNORECASE,
)
CLOCK_OR_SPAN = re.compile(r"\d\d?(:\d\d){0,2}(\s?[-–]\s?\d\d?(:\d\d)?)?")
OF_HOURS = (
    r"hour|^(opr)?hr|^he$|^hb$|^h$|stunde|heure|hora|^ora$|^uur|period|^time$|^(interval|time)(end|begin|start)"
    "|^timm|^tunti|godzina|hodina|時刻"
)

_SPAN = re.compile(r"(?:kl\.?\s)?([0-2]?[0-9])\s?h?\s?(?:[-–—]|to|bis|à|a)\s?([0-2]?[0-9])\s?(?:h|uhr)?", re.I)
_HOUR_AND_QUARTER = re.compile(r"(?:he?)?\s?([0-9]{1,2}[abx]?)[-_ ]?q\s?([1-4])", re.IGNORECASE)
_PERIODS_A_DAY = frozenset(hours * parts for hours in (23, 24, 25) for parts in (1, 2, 4, 12))
_MOST_CODES = 400


def spelled_out(table: Table) -> Table:
    """The table with spans of hours as times of day, and a code such as H1Q1 as two columns of numbers."""
    columns = []
    for column in table.columns:
        if len(column.texts) > _MOST_CODES:
            columns.append(column)
        elif column.mostly(_HOUR_AND_QUARTER.fullmatch):
            columns.append(column.changed(lambda text: _rewritten(_HOUR_AND_QUARTER, r"H\1", text)))
            quarters = column.changed(lambda text: _rewritten(_HOUR_AND_QUARTER, r"\2", text))
            columns.append(replace(quarters, name="quarter"))
        elif column.mostly(_is_one_hour):
            columns.append(column.changed(lambda text: _rewritten(_SPAN, r"\1:00 - \2:00", text)))
        else:
            columns.append(column)
    return replace(table, columns=tuple(columns))


def _rewritten(pattern: re.Pattern[str], template: str, text: str) -> str:
    found = pattern.fullmatch(text)
    return found.expand(template) if found else text


def _is_one_hour(text: str) -> bool:
    found = _SPAN.fullmatch(text)
    return found is not None and (int(found[2]) - int(found[1])) % 24 == 1


def counts_whole_days(column: Column) -> bool:
    """Whether a column has every number of a day's hours, half-hours, quarters or 5 minutes, whatever its heading."""
    if not 23 <= len(column.texts) <= _MOST_CODES or column.says("node|bus|zone|area|location|price|load|watt|id$"):
        return False
    found = [HOUR_NUMBER.fullmatch(text) for text in column.texts.tolist() if text]
    numbers = {int(own[1]) for own in found if own}
    if not all(found) or not numbers or min(numbers) > 1:
        return False
    count = max(numbers) - min(numbers) + 1
    return count in _PERIODS_A_DAY and len(numbers) >= count * 23 // 24


def hours_as_rows(table: Table) -> Table:
    """A table with a row a day and a column an hour, turned into one with a row an hour. Any other stays as it is."""
    forms = (HOUR_NUMBER, CLOCK_OR_SPAN, _SPAN, _HOUR_AND_QUARTER)
    hours = [column for column in table.columns if any(form.fullmatch(column.name) for form in forms)]
    if len(hours) < 23:
        return table
    taken = set(hours)
    rest = replace(table, columns=tuple(column for column in table.columns if column not in taken))
    # Buses have numbers for names too, but their table has times of its own.
    if clock_columns(rest) or rest.saying(OF_HOURS) or any(map(has_clock, date_columns(rest))):
        return table
    check_size(table.name, len(table) * len(hours), len(rest.columns) + 2)
    days = np.repeat(np.arange(len(table)), len(hours))
    across = np.tile(np.arange(len(hours)), len(table))
    heading = "hour ending" if says_end(hours[0]) else "hour"
    long = rest[days]
    values = replace(Column.joined(hours)[across * len(table) + days], name="value")
    return replace(long, columns=(*long.columns, Column.of(heading, [c.name for c in hours])[across], values))
