"""Time stamps taken apart into a date, a time of day and a zone. Few of each are distinct, so few are parsed."""

import math
import re
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from typing import Self

import numpy as np

from fleetbid.importers.tables.cells import LONGEST_VALUE, is_no_value, looks_like_date
from fleetbid.importers.tables.dates import DAY_S, day_s, is_beyond_years
from fleetbid.importers.tables.options import DateOrder
from fleetbid.importers.tables.table import Column
from fleetbid.importers.tables.whole_hours import in_whole_hours
from fleetbid_common.arrays import Bools, Floats

_CLOCK = re.compile(
    r"(?P<h>\d\d?)(?:[:.h](?P<m>\d\d)(?:[:.](?P<s>\d\d)(?:[.,:](?P<part>\d+))?)?)? ?(?:(?P<half>[ap])\.? ?m\b\.?|uhr)?"
    r" ?(?P<zone>[-+−(\[*a-z].*)?",
    re.IGNORECASE,
)
_CLOCK_START = re.compile(
    r"(?:[ ,T_]|(?<=\d{4})[:-])(?=\d\d?(?::\d\d|h\d\d| ?[ap]m\b))|(?<=\d\d)[ T](?=\d\d?(?:\.\d\d){0,2}[Z*]?$)", re.I
)
_COMPACT = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)(?:[T _]?(\d\d):?(\d\d)?:?(\d\d)?(\D.*)?)?")
_RANGE_MARK = re.compile(r" (?:-|–|—|to|bis) |(?<=[\dZ])/(?=\d{4}-)")
_CLOCK_RANGE = re.compile(r"(.*\b\d\d?:\d\d|\d\d?)\s?[-–]\s?(\d\d?:\d\d|\d\d?)")
_ISO_DAY = re.compile(r"\d{4}-\d\d-\d\d[T ]")
_WHOLE_DATE = re.compile(r"\d\D+\d+\D+\d|[^\W\d]{3}.*\d\D+\d|\d\D{3,}\d")
_YEAR_LAST = re.compile(r"([a-zA-Z ]+\d\d?) (\d\d:\d\d:\d\d(?: \S+)?) (\d{4})")
_EXCEL_EPOCH = datetime(1899, 12, 30)


@dataclass(frozen=True, eq=False)
class Stamps:
    source: tuple[Column, ...]
    """The columns as the file has them, for messages."""
    dates: Column
    clock_s: Floats
    """Seconds after midnight; NaN where the time of day cannot be read."""
    zones: Column
    """What stands after the time of day: an offset, an abbreviation, or ''."""

    def __str__(self) -> str:
        return " + ".join(map(str, self.source))

    def days_s(self, order: DateOrder) -> Floats:
        return self.dates.floats(lambda text: day_s(text, order))

    def wall_s(self, order: DateOrder) -> Floats:
        """What a clock on the wall showed, in seconds since 1970 as if that were UTC."""
        return self.days_s(order) + self.clock_s

    def beyond_years(self) -> Bools:
        """The rows whose date would be one, but for its year."""
        return self.dates.where(is_beyond_years)

    def absent(self) -> Bools:
        return np.asarray(np.any([column.where(is_no_value) for column in self.source], axis=0))

    def at(self, clocks: Column) -> Self:
        """These dates at the times of day in another column."""
        # Among times such as 805 and 1730, a 5 is five past midnight.
        padded = (
            clocks.changed(lambda text: text.zfill(4) if text else text) if clocks.mostly(is_bare_clock) else clocks
        )
        clock_s, zones = _read_clocks(padded.changed(_time_of_day), when_empty=math.nan)
        return replace(self, source=(*self.source, clocks), clock_s=clock_s, zones=zones)


def read_stamps(column: Column) -> Stamps:
    hours, rest_s = in_whole_hours(column)
    texts = hours.texts.tolist()
    dates = Column.of("", [text[:11] for text in texts])
    if all(_ISO_DAY.fullmatch(text) or not text for text in dates.texts.tolist()):
        clocks = Column.of("", [text[11:] for text in texts])
    else:
        pairs = list(map(_date_and_clock, texts))
        dates, clocks = Column.of("", [pair[0] for pair in pairs]), Column.of("", [pair[1] for pair in pairs])
    clock_s, zones = _read_clocks(clocks, when_empty=0.0)
    clock_s = clock_s[hours.codes] + rest_s
    return Stamps(
        (column,),
        replace(dates, codes=dates.codes[hours.codes]),
        np.where(clock_s <= DAY_S, clock_s, np.nan),
        replace(zones, codes=zones.codes[hours.codes]),
    )


def _read_clocks(clocks: Column, when_empty: float) -> tuple[Floats, Column]:
    pairs = [parse_clock(text) if text else (when_empty, "") for text in clocks.texts.tolist()]
    zones = Column.of("", [pair[1] for pair in pairs])
    seconds = np.array([pair[0] for pair in pairs], np.float64)
    return seconds[clocks.codes], replace(zones, codes=zones.codes[clocks.codes])


def parse_clock(text: str) -> tuple[float, str]:
    """Seconds after midnight (24:00 is allowed), and whatever follows."""
    found = _CLOCK.fullmatch(text[:LONGEST_VALUE].strip())
    if found is None:
        return math.nan, ""
    hour, minute, second = int(found["h"]), int(found["m"] or 0), int(found["s"] or 0)
    if found["half"] and hour <= 12:
        hour = hour % 12 + (12 if found["half"] in "pP" else 0)
    seconds = hour * 3600 + minute * 60 + second
    if minute > 59 or second > 60 or seconds > DAY_S:
        return math.nan, ""
    # Fractions are cut off, but for what a spreadsheet leaves of a whole minute.
    nearly_whole = second == 59 and (found["part"] or "").startswith("99")
    return float(seconds + nearly_whole), (found["zone"] or "").strip()


def _date_and_clock(text: str) -> tuple[str, str]:
    text = " ".join(text[:LONGEST_VALUE].split())
    if text[:5].isdigit():
        text = _from_digits(text)
    elif found := _YEAR_LAST.fullmatch(text):
        return f"{found[1]} {found[3]}", found[2]
    start = _CLOCK_START.search(text)
    if start is None or start.start() < 6 or not _WHOLE_DATE.search(text[: start.start()]):
        return text, ""
    return text[: start.start()], text[start.end() :]


def _from_digits(text: str) -> str:
    """20240131 and 202401311500, Unix seconds or milliseconds, and Excel's count of days, as ISO 8601."""
    if found := _COMPACT.fullmatch(text):
        year, month, day, hour, minute, second, zone = found.groups("")
        return f"{year}-{month}-{day}" + (f"T{hour}:{minute or '00'}:{second or '00'}{zone}" if hour else "")
    if re.fullmatch(r"[1-3]\d{9}(\d{3})?(\.\d+)?", text):
        return datetime.fromtimestamp(int(text[:10]), UTC).isoformat()
    if re.fullmatch(r"[3-6]\d{4}([.,]\d+)?", text):
        return (_EXCEL_EPOCH + timedelta(seconds=round(float(text.replace(",", ".")) * DAY_S))).isoformat()
    return text


def _time_of_day(text: str) -> str:
    """A cell of a column of times, as a spreadsheet may have left it: on a dummy date, or as a fraction of a day."""
    if re.fullmatch(r"0[.,]\d{3,20}", text):
        return str(timedelta(seconds=min(round(float(text.replace(",", ".")) * DAY_S), DAY_S - 1)))
    if re.fullmatch(r"\d{3,4}", text):
        return f"{text[:-2]}:{text[-2:]}"
    return _date_and_clock(text)[1] if looks_like_date(text) else text


def is_stamp(text: str, *, digits_too: bool = False) -> bool:
    """Whether a cell begins with a date. Bare digits count only where the heading has already said so."""
    return looks_like_date(_from_digits(text[:LONGEST_VALUE]) if digits_too else text)


def is_clock(text: str) -> bool:
    """Whether a cell is a time of day with no date, or none but Excel's day zero."""
    if text.startswith(("1899-12-3", "1900-01-0", "1970-01-01")) or re.fullmatch(r"0[.,]\d{5,20}", text):
        text = _time_of_day(text)
    return bool(re.search(r"\d[:h]\d|[ap]\.?m", text[:8], re.I)) and not math.isnan(parse_clock(text)[0])


def is_bare_clock(text: str) -> bool:
    return re.fullmatch(r"[0-2]?\d[0-5]\d", text) is not None


def has_clock(column: Column) -> bool:
    """Whether a column of dates has times too. Midnight throughout is how workbooks and databases show a bare date."""
    return bool(np.any(read_stamps(Column.of("", column.sample + column.texts[:50].tolist())).clock_s > 0))


def split_range(text: str) -> tuple[str, str]:
    """The two ends of an interval in one cell. The second is '' if it is none."""
    text = " ".join(text[:LONGEST_VALUE].split())
    mark = _RANGE_MARK.search(text)
    if mark and (
        is_clock(text[: mark.start()]) or _date_and_clock(text[: mark.start()])[1] or is_stamp(text[mark.end() :])
    ):
        return text[: mark.start()], text[mark.end() :]
    found = _CLOCK_RANGE.fullmatch(text)
    # After a date, 00:00-01:00 may be a UTC offset. Only a caller that sees the whole column can tell.
    return (found[1], found[2]) if found and not looks_like_date(text) else (text, "")


def split_tight_range(text: str) -> tuple[str, str]:
    """Like `split_range`, taking what follows a hyphen for the end and not for a UTC offset."""
    found = _CLOCK_RANGE.fullmatch(text[:LONGEST_VALUE])
    return (found[1], found[2]) if found else (text, "")
