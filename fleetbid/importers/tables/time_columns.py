"""Which columns of a table hold dates and times, and what their headings say of them."""

import re

import numpy as np

from fleetbid.importers.tables.cells import looks_like_number
from fleetbid.importers.tables.stamps import has_clock, is_clock, is_stamp, read_stamps, split_range
from fleetbid.importers.tables.table import Column, Table
from fleetbid.importers.tables.zones import read_label, zone_in_heading

_OF_TIME = (
    "time|date|datum|zeit|stamp|start|stop|begin|end|arriv|depart|connect|plug|epoch|unix|oprdt|utc|fecha"
    "|^(day|dag|dia|data|dato|ts)$"
)
_NO_TIME = "meter|odometer|kwh|wh$|energy|duration|id$|soc|price|load|demand"
_OF_FRACTIONS = "share|ratio$|fraction|factor|percent|anteil|price|preis|cost|soc|kw|energ|rate"


def date_columns(table: Table) -> list[Column]:
    """Columns of dates, with or without times of day."""
    return [column for column in table.columns if _holds_dates(column)]


def _holds_dates(column: Column) -> bool:
    digits_too = column.says(_OF_TIME) and not column.says(_NO_TIME)
    return column.mostly(lambda text: is_stamp(text, digits_too=digits_too) and not is_clock(text))


def clock_columns(table: Table) -> list[Column]:
    """Columns of times of day, or of spans between two."""
    return [column for column in table.columns if _holds_clocks(column)]


def _holds_clocks(column: Column) -> bool:
    if not column.mostly(lambda text: is_clock(split_range(text)[0])):
        return False
    if not column.mostly(looks_like_number):
        return True
    # A spreadsheet may leave times as fractions of a day, but most such columns hold shares or prices.
    if column.says(_OF_FRACTIONS):
        return False
    if column.says("", "time zeit uhrzeit hour start end stop begin arrival departure from to starttime endtime"):
        return True
    steps = [float(text.replace(",", ".")) * 288 for text in column.sample if re.fullmatch(r"0[.,][0-9]{1,20}", text)]
    return len(set(steps)) > 8 and all(abs(own - round(own)) < 0.003 for own in steps)


def says_start(column: Column) -> bool:
    return column.says("start|begin|anfang|debut|inicio|inizio|from$|von$", "from von van fra hb")


def says_end(column: Column) -> bool:
    return column.says(
        "(?<!cal)(?<!week)end|stop|finish|until|slutt?|eind|bis$", "to bis tot til fin fine fim koniec konec loppu he"
    )


def is_absolute(column: Column) -> bool:
    """Whether a column's stamps are instants as they stand, by their own offsets or by a heading that says UTC."""
    label = zone_in_heading(column.name)
    if label and label.region is None:
        return True
    zones = read_stamps(Column.of("", column.sample)).zones.texts.tolist()
    return all((own := read_label(text)) and np.isfinite(own.offset_s) for text in zones)


def shows_time_of_day(column: Column) -> bool:
    """Unlike `has_clock`, true of a column that spells out midnight."""
    return has_clock(column) or any(":" in text for text in column.sample)
