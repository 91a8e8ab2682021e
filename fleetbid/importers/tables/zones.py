"""Time zones as files name them: offsets, abbreviations and words."""

import math
import re
from dataclasses import dataclass
from datetime import datetime
from functools import cache, lru_cache

import numpy as np
import pandas as pd

from fleetbid.importers.tables.cells import words_of
from fleetbid_common.arrays import Floats
from fleetbid_common.clock import instants_showing, utc_offsets_s, zone, zone_names

_HOUR_S = 3600
_LAST_HOUR = 1000 * 365 * 24
"""Since 1970. Later times are in rows at fault, and only have to stay within the calendar."""

# A region's zone, the abbreviations of its winter and summer time, and the words that mean whichever is in force.
_REGIONS = (
    ("America/New_York", "est", "edt", "ept|et|eastern (prevailing )?time|us eastern"),
    ("America/Chicago", "cst", "cdt", "cpt|ct|central (prevailing )?time|us central"),
    ("America/Denver", "mst", "mdt", "mpt|mountain (prevailing )?time|us mountain"),
    ("America/Los_Angeles", "pst", "pdt", "ppt|pt|pacific( prevailing)?( time)?"),
    ("America/Anchorage", "akst", "akdt", "alaska time"),
    ("Pacific/Honolulu", "hst", "", "hawaii time"),
    ("Europe/Berlin", "cet", "cest", "central european time"),
    ("Europe/Berlin", "mez", "mesz", "mitteleuropaische zeit"),
    ("Europe/Helsinki", "eet", "eest", "eastern european time"),
    ("Europe/Lisbon", "wet", "west", "western european time"),
    ("Europe/London", "gmt", "bst", "uk time"),
    ("Australia/Sydney", "aest", "aedt", "aet"),
    ("Australia/Perth", "awst", "", "awt"),
    ("Pacific/Auckland", "nzst", "nzdt", "nzt"),
    ("Asia/Tokyo", "jst", "", "japan time"),
)
_OFF_THE_HOUR = ("Asia/Kolkata", "Australia/Adelaide", "Australia/Darwin", "America/St_Johns", "Asia/Kathmandu")
_OFFSET = re.compile(r"(?:utc|gmt)? ?([-+−]) ?(\d\d?)(?::?([0-5]\d))?(?::00)?(?: ?[(\[a-z].*)?")
_UTC = frozenset({"z", "utc", "gmt", "ut", "etc/utc"})


@dataclass(frozen=True)
class ZoneLabel:
    """What a label says: an offset, a region, or both, as EDT does."""

    offset_s: float = math.nan
    region: str | None = None
    is_summer: bool = False


def fixed_zone(offset_s: float) -> str | None:
    hours, rest = divmod(offset_s, _HOUR_S)
    if rest or not -12 <= hours <= 14:
        return None
    return f"Etc/GMT{-int(hours):+d}" if hours else "UTC"


def _seasons(region: str) -> list[datetime]:
    """A day in winter and one in summer."""
    days = [datetime(2024, month, 15, tzinfo=zone(region)) for month in (1, 7)]
    return sorted(days, key=_offset_s)


def _offset_s(moment: datetime) -> float:
    offset = moment.utcoffset()
    return offset.total_seconds() if offset else 0.0


def standard_offset_s(region: str) -> float:
    return _offset_s(_seasons(region)[0])


@cache
def _iana_names() -> dict[str, str]:
    return {name.casefold(): name for name in zone_names()}


@lru_cache(maxsize=1024)
def read_label(text: str, own_zone: str | None = None) -> ZoneLabel | None:
    """None for a label that is not known. The user's zone goes first, since CST and IST each mean several."""
    text = text.casefold().strip("()[] ")
    if text in _UTC:
        return ZoneLabel(0.0)
    if found := _OFFSET.fullmatch(text):
        seconds = int(found[2]) * _HOUR_S + int(found[3] or 0) * 60
        return ZoneLabel(seconds if found[1] == "+" else -seconds) if seconds <= 14 * _HOUR_S else None
    for is_summer, day in enumerate(_seasons(own_zone) if own_zone else []):
        if text == (day.tzname() or "").casefold():
            return ZoneLabel(_offset_s(day), own_zone, bool(is_summer))
    for region, winter, summer, either in _REGIONS:
        if text and text in (winter, summer):
            return ZoneLabel(standard_offset_s(region) + _HOUR_S * (text == summer), region, text == summer)
        if text == f"{winter}/{summer}" or re.fullmatch(either, text):
            return ZoneLabel(region=region)
    return ZoneLabel(region=_iana_names()[text]) if "/" in text and text in _iana_names() else None


def zone_in_heading(heading: str) -> ZoneLabel | None:
    """The zone that a column's heading names: 'MTU (CET/CEST)', 'datetime_beginning_ept', 'UTCTransactionStart'."""
    folded, words = heading.casefold(), " ".join(words_of(heading))
    for name in re.findall(r"[a-z]+/[a-z_]+(?:/[a-z_]+)?", folded):
        if name.startswith(("america", "europe", "asia", "africa", "australia", "pacific", "us/")) and (
            label := read_label(name)
        ):
            return label
    for region, winter, summer, either in _REGIONS:
        # 'ct' is also a cent and 'pt' a point, so two letters count only at the end.
        if re.search(rf"\b({either})\b(?<!\b..)|\b({either})$|\b{winter} {summer or winter}\b", words):
            return ZoneLabel(region=region)
    for _, winter, summer, _ in _REGIONS:
        found = re.search(rf"\b({winter}|{summer or winter})\b(?<!gmt)(?<!west)(?<!^est)", words)
        if found:
            return read_label(found[0])
    if found := re.search(r"(?:utc|gmt) ?[-+−] ?\d\d?(?::?\d\d)?", folded):
        return read_label(found[0])
    return ZoneLabel(0.0) if re.search(r"\b(utc|gmt)|(utc|gmt)\b", words) else None


def zone_in_title(title: str) -> ZoneLabel | None:
    """A title has times of its own, such as that of the export, so only a statement about the zone counts."""
    if found := re.search(r"(?:times|hours)[- \w]{0,12}? are \w+ standard time \((\w+)\)", title, re.IGNORECASE):
        winter = read_label(found[1])
        return winter and ZoneLabel(winter.offset_s)
    found = re.search(r"(?:time ?zone|zeitzone|(?:times?|hours?)[- \w]{0,12}? in)\b[\W]*(.{2,40})", title, re.I)
    return zone_in_heading(found[1]) if found else None


def both_instants(wall_s: Floats, region: str) -> tuple[Floats, Floats]:
    """The earlier and later instants at which a region's clocks showed each time. NaN for a time they skipped."""
    codes, hours = pd.factorize(np.floor(wall_s / _HOUR_S), use_na_sentinel=False)
    starts_s = np.nan_to_num(hours).clip(0, _LAST_HOUR).astype(np.int64) * _HOUR_S
    # Nearly every hour has one offset throughout, so only the others' times are looked up one by one.
    first_s, last_s = (own_s - instants_showing(own_s, region) for own_s in (starts_s, starts_s + _HOUR_S - 1))
    instants_s = wall_s - first_s[:, codes]
    changing = np.any(first_s != last_s, axis=0)[codes] & np.isfinite(wall_s)
    instants_s[:, changing] = instants_showing(wall_s[changing].astype(np.int64), region)
    return instants_s[0], instants_s[1]


def offsets_s(instants_s: Floats, region: str) -> Floats:
    """The region's UTC offset at each instant."""
    whole_s = np.nan_to_num(instants_s).clip(0, _LAST_HOUR * _HOUR_S).astype(np.int64)
    return utc_offsets_s(whole_s, region).astype(np.float64)


def zone_that_shows(wall_s: Floats, instants_s: Floats) -> str | None:
    """A zone whose clocks showed these times at these instants."""
    rows = np.flatnonzero(np.isfinite(wall_s - instants_s))
    rows = rows[:: max(1, len(rows) // 2000)]
    written_s = wall_s[rows] - instants_s[rows]
    if not len(rows):
        return None
    if len(np.unique(written_s)) == 1 and (fixed := fixed_zone(float(written_s[0]))):
        return fixed
    regions = (*(region for region, *_ in _REGIONS), *_OFF_THE_HOUR)
    return next((region for region in regions if np.array_equal(offsets_s(instants_s[rows], region), written_s)), None)
