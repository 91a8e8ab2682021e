"""Lengths of stay: 1:28:23, 1h 28m, PT1H28M, or a number in a unit that the heading or its size gives away."""

import math
import re

import numpy as np

from fleetbid.importers.remarks import Remarks
from fleetbid.importers.sessions.options import DurationUnit
from fleetbid.importers.tables.cells import LONGEST_VALUE
from fleetbid.importers.tables.numbers import NumberReader, is_number
from fleetbid.importers.tables.options import flag
from fleetbid.importers.tables.table import Column, Table
from fleetbid_common.arrays import Floats
from fleetbid_common.errors import InputError

_UNIT_S: dict[DurationUnit, int] = {"days": 86_400, "hours": 3600, "minutes": 60, "seconds": 1}
_CLOCK = re.compile(r"(?:(\d{1,4})(?: ?d(?:ays?)?,? ?|[. ]))?(\d{1,5}):(\d\d?)(?::(\d\d?)(?:[.,]\d+)?)?(?: ?h)?")
_AMOUNT = r"(?:(\d{1,9}(?:[.,]\d{1,9})?) ?(?:%s)\.?,? ?)?"
_WORDS = re.compile(
    "p?"
    + _AMOUNT % "d|days?"
    + "t?"
    + "".join(_AMOUNT % u for u in ("h|hrs?|hours?|std", "m|mins?|minutes?", "s|secs?|seconds?"))
)
_EXCEL_DAYS = re.compile(r"(?:1899-12-3[01]|1900-01-(\d\d))[t ]")


def _spelled_s(text: str, *, minutes_first: bool = False) -> float:
    """NaN for a bare number."""
    text = _EXCEL_DAYS.sub(lambda day: f"{int(day[1] or 0)} ", text[:LONGEST_VALUE].casefold())
    found = _CLOCK.fullmatch(text) or _WORDS.fullmatch(text)
    if found is None or not any(found.groups()):
        return math.nan
    amounts = [float(amount.replace(",", ".")) for amount in found.groups("0")]
    seconds = sum(amount * unit_s for amount, unit_s in zip(amounts, _UNIT_S.values(), strict=True))
    return seconds / 60 if minutes_first and text.count(":") == 1 else seconds


def is_duration(text: str) -> bool:
    return is_number(text) or not math.isnan(_spelled_s(text))


def spelled_durations_s(column: Column) -> Floats | None:
    """None for a column of bare numbers."""
    if not column.mostly(lambda text: not math.isnan(_spelled_s(text))):
        return None
    minutes_first = column.says("(?<!h)mmss")
    return column.floats(lambda text: _spelled_s(text, minutes_first=minutes_first))


def stated_durations_s(column: Column, given: DurationUnit | None, numbers: NumberReader) -> Floats | None:
    """None if neither the cells, the heading nor the user name a unit."""
    if (spelled_s := spelled_durations_s(column)) is not None:
        return spelled_s
    if given:
        return numbers.read(column).values * _UNIT_S[given]
    for unit_s, pattern, words in (
        (0.001, "millis", "ms"),
        (3600, "hour|hrs|stunden", "h hr std"),
        (60, "minut|mins?$", "min m"),
        (1, "second|sekund|secs?$", "s sec"),
        (86_400, "days", "d"),
    ):
        if column.says(pattern, words):
            return numbers.read(column).values * unit_s
    return None


def inferred_durations_s(table: Table, column: Column, amounts: Floats, energy_kwh: Floats, remarks: Remarks) -> Floats:
    """In the one unit that makes the typical stay, and the power it implies, those of a car."""
    usable = amounts > 0
    typical = float(np.median(amounts[usable])) if usable.any() else math.nan
    fitting = [unit for unit, unit_s in _UNIT_S.items() if unit != "days" and 600 <= typical * unit_s <= 2 * 86_400]
    if len(fitting) > 1 and (usable := usable & (energy_kwh > 0)).any():
        kwh_per_unit = float(np.median(energy_kwh[usable] / amounts[usable]))
        fitting = [unit for unit in fitting if 0.3 <= kwh_per_unit * 3600 / _UNIT_S[unit] <= 150]
    if len(fitting) != 1:
        raise InputError(
            f"{table.name}: {column} names no unit, and its numbers do not settle it. "
            f"Give it with {flag('duration_unit', 'hours|minutes|seconds|days')}."
        )
    remarks.note(
        f"{table.name}: {column} names no unit. It was read in {fitting[0]}, which makes the median stay "
        f"{typical * _UNIT_S[fitting[0]] / 3600:.3g} hours. If that is wrong, use {flag('duration_unit')}."
    )
    return amounts * _UNIT_S[fitting[0]]
