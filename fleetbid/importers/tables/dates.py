"""The date in a stamp, under each order of day, month and year."""

import math
import re
from datetime import date, datetime
from functools import lru_cache

from fleetbid.importers.tables.cells import words_of
from fleetbid.importers.tables.options import DateOrder

DAY_S = 86_400
EPOCH = date(1970, 1, 1)
FIRST_YEAR, LAST_YEAR = 1971, 2199
"""Years outside are placeholders (1900, 1970, 9999) or slips."""
BEYOND_YEARS = f"is not in the years {FIRST_YEAR} to {LAST_YEAR}, which are the limit"

_MONTHS = (
    "jan ene gen, feb fev, mar mrz mae, apr avr abr, may mai mei maj mag, jun juin giu, jul juil lug, aug aou ago, "
    "sep set, oct okt ott out, nov, dec dez dic"
)
_WEEKDAYS = (
    "mon mo monday montag, tue tu di tuesday tues dienstag, wed we mi wednesday mittwoch, "
    "thu th do thursday thur thurs donnerstag, fri fr friday freitag, sat sa saturday samstag, sun su so sunday sonntag"
)
_MONTH_BY_START = {start: str(n) for n, starts in enumerate(_MONTHS.split(","), 1) for start in starts.split()}
WEEKDAY_BY_NAME = {name: n for n, names in enumerate(_WEEKDAYS.split(",")) for name in names.split()}
_FILLERS = frozenset({"st", "nd", "rd", "th", "of", "at", "um", "de", "t"})
_FORMATS: dict[DateOrder, str] = {"dmy": "%d %m {year}", "mdy": "%m %d {year}", "ymd": "{year} %m %d"}


@lru_cache(maxsize=1 << 16)
def day_s(text: str, order: DateOrder) -> float:
    """Midnight of a date, in seconds since 1970 on its own clock. NaN if it is no date in this order."""
    fields = [word for word in words_of(re.sub("[年月日]", " ", text)) if word not in _FILLERS]
    if len(fields) == 4:
        fields = [word for word in fields if word not in WEEKDAY_BY_NAME]
    if len(fields) != 3:
        return math.nan
    # A long year in front, or a month's name, fixes the order whatever the rest of the file does.
    if len(fields[0]) == 4 and fields[0].isdigit():
        order = "ymd"
    elif fields[0].isalpha():
        order = "mdy"
    elif fields[1].isalpha() and (order == "mdy" or len(fields[2]) == 4):
        order = "dmy"
    month = 0 if order == "mdy" else 1
    fields[month] = _MONTH_BY_START.get(fields[month][:4]) or _MONTH_BY_START.get(fields[month][:3], fields[month])
    year = "%Y" if len(fields[0 if order == "ymd" else 2]) == 4 else "%y"
    try:
        day = datetime.strptime(" ".join(fields), _FORMATS[order].format(year=year)).date()
        day = day.replace(year=day.year + 2000) if 1 < day.year < 100 else day
    except ValueError:
        return math.nan
    return float((day - EPOCH).days * DAY_S) if FIRST_YEAR <= day.year <= LAST_YEAR else math.nan


def has_padded_year(text: str) -> bool:
    """True of 0014-11-18, which is what a two-digit year becomes in a program that expects four."""
    return re.search(r"(?<!\d)00\d\d(?!\d)", text) is not None


def is_beyond_years(text: str) -> bool:
    found = re.search(r"(?<![0-9])[1-9][0-9]{3}(?![0-9])", text)
    return found is not None and not FIRST_YEAR <= int(found[0]) <= LAST_YEAR
