"""Day first or month first: decided from all the evidence in a table, and never guessed."""

import re
from collections.abc import Callable, Mapping, Sequence
from datetime import timedelta

import numpy as np

from fleetbid.importers.remarks import Remarks
from fleetbid.importers.tables.dates import DAY_S, EPOCH, WEEKDAY_BY_NAME, day_s, has_padded_year
from fleetbid.importers.tables.options import DateOrder, flag
from fleetbid.importers.tables.stamps import Stamps
from fleetbid.importers.tables.table import Table
from fleetbid_common.arrays import Floats
from fleetbid_common.errors import InputError, quoted

Test = Callable[[DateOrder], bool]
"""Whether the table makes sense in an order. A test is evidence if just one order passes it."""
Verdict = tuple[DateOrder, str]

_IN_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_BOTH: tuple[DateOrder, DateOrder] = ("dmy", "mdy")
_REMEDY = f"Say which with {flag('date_order', 'dmy|mdy')}."


def settle_date_order(
    table: Table,
    stamps: Sequence[Stamps],
    given: DateOrder | None,
    remarks: Remarks,
    *,
    tests: Mapping[str, Test],
    custom: Verdict | None = None,
) -> DateOrder:
    """`tests` are the caller's own, by the reason each gives. `custom` is the publisher's, if one is known."""
    texts = np.unique(np.concatenate([own.dates.texts for own in stamps])).tolist()
    if padded := next(filter(has_padded_year, texts), None):
        remarks.routine(table.name, f"years such as that of {quoted(padded.strip())} were read as 2000 and later")
    days = {order: np.array([day_s(text, order) for text in texts]) for order in (*_BOTH, "ymd")}
    if all(np.array_equal(days["dmy"], own, equal_nan=True) for own in days.values()):
        return given or "dmy"
    verdict = (given, "as given") if given else _year_first(days) or _by_validity(table, stamps, days)
    if verdict is None and np.array_equal(days["dmy"], days["mdy"], equal_nan=True):
        return "dmy"
    order, reason = verdict or _by_sense(table, stamps[0], tests) or _by_custom(table, stamps[0], days, custom)
    remarks.routine(table.name, f"dates are {_IN_WORDS[order]} ({reason})")
    return order


def _year_first(days: Mapping[DateOrder, Floats]) -> Verdict | None:
    """24-01-31 is rare enough to need proof."""
    readable = {order: np.isfinite(own).sum() for order, own in days.items()}
    if readable["ymd"] < max(readable.values()):
        return None
    if all(readable[order] < readable["ymd"] for order in _BOTH):
        return "ymd", "no other order gives dates"
    # Taking days for years scatters a file over decades.
    spans_s = {order: np.ptp(own[np.isfinite(own)]) if readable[order] else 0 for order, own in days.items()}
    if all(readable[order] < readable["ymd"] or 4 * spans_s["ymd"] + 300 * DAY_S < spans_s[order] for order in _BOTH):
        return "ymd", "the days then lie close together"
    return None


def _by_validity(table: Table, stamps: Sequence[Stamps], days: Mapping[DateOrder, Floats]) -> Verdict | None:
    only = {order: np.isfinite(days[order]) & np.isnan(days[other]) for order, other in (_BOTH, _BOTH[::-1])}
    if only["dmy"].any() and only["mdy"].any():
        raise InputError(
            f"{_example(table, stamps, 'dmy', 'mdy')} has the day first, but {_example(table, stamps, 'mdy', 'dmy')} "
            f"has the month first. Write all dates in one order, or name the right one with {flag('date_order')}."
        )
    return next(((order, "a day is over 12") for order in _BOTH if only[order].any()), None)


def _example(table: Table, stamps: Sequence[Stamps], order: DateOrder, other: DateOrder) -> str:
    rows = ((own, np.flatnonzero(np.isfinite(own.days_s(order)) & np.isnan(own.days_s(other)))) for own in stamps)
    return next(table.place(found[:1], own.source[0]) for own, found in rows if len(found))


def _by_sense(table: Table, stamps: Stamps, tests: Mapping[str, Test]) -> Verdict | None:
    every: dict[str, Test] = {
        "the weekdays agree": lambda order: _weekdays_agree(table, stamps, order),
        **tests,
        "the file's name has such a date": lambda order: _named_in_file(table, stamps, order),
    }
    for reason, test in every.items():
        passing = [order for order in _BOTH if test(order)]
        if len(passing) == 1:
            return passing[0], reason
    return None


def _weekdays_agree(table: Table, stamps: Stamps, order: DateOrder) -> bool:
    def weekday(text: str) -> float:
        return WEEKDAY_BY_NAME.get(re.split(r"[ ,.]", text.casefold())[0], np.nan)

    actual = (stamps.days_s(order) / DAY_S + EPOCH.weekday()) % 7
    named = [column for column in (stamps.dates, *table.columns) if column.mostly(lambda text: weekday(text) >= 0)]
    return any(np.mean(column.floats(weekday) == actual) > 0.9 for column in named)


def _named_in_file(table: Table, stamps: Stamps, order: DateOrder) -> bool:
    days_s = stamps.days_s(order)
    first = EPOCH + timedelta(seconds=float(np.nanmin(days_s))) if np.isfinite(days_s).any() else EPOCH
    names = (re.split(r"[/\\]", part.name)[-1] for part in table.parts)
    return any(re.search(f"{first:%Y[-_]?%m[-_]?%d}", name) for name in names)


def _by_custom(table: Table, stamps: Stamps, days: Mapping[DateOrder, Floats], custom: Verdict | None) -> Verdict:
    open_rows = np.flatnonzero(np.abs(stamps.days_s("dmy") - stamps.days_s("mdy")) > 0)
    example = open_rows[:1] if len(open_rows) else np.zeros(1, np.int64)
    if re.search(r"\d\. ?\d\d?\.", stamps.dates.cell(int(example[0]))):
        return "dmy", "as always with points between the numbers"
    # Bare dates that follow each other one way are the firsts of months the other way, and either is a likely series.
    timed = bool(np.any(stamps.clock_s > 0)) or len(stamps.source) > 1
    closer = [order for order, other in (_BOTH, _BOTH[::-1]) if timed and _is_closer(days[order], days[other])]
    if custom and closer in ([], [custom[0]]):
        return custom
    if closer and not custom:
        return closer[0], "the days then follow each other"
    raise InputError(
        f"{table.place(example, stamps.source[0])}: may have the day or the month first, and nothing in the file "
        f"settles it. {_REMEDY}"
    )


def _is_closer(days_s: Floats, other_s: Floats) -> bool:
    """Whether the days lie next to each other, but weeks apart in the other order."""
    steps, other_steps = (np.diff(np.unique(own[np.isfinite(own)])) / DAY_S for own in (days_s, other_s))
    if not len(steps) or not len(other_steps):
        return False
    return bool(np.median(steps) <= (3 if len(steps) > 1 else 1) and np.median(other_steps) >= 28)
