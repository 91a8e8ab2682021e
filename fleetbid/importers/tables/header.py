"""Finding the header among a table's first rows: titles may stand above it, and units below."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

from fleetbid.importers.tables.cells import key_of, looks_like_date, looks_like_number

ROWS_SEARCHED = 100

Row = Sequence[str]

_CELLS_JUDGED = 60
_UNIT = re.compile(
    r"[\[(].*[\])]|.{0,12}/ ?[kmg]?whr?|[kmg]?wh?|[%$€£-]|eur|usd|gbp|h|he|hours?|min(utes)?|s(ec(onds)?)?"
    r"|utc|gmt|ces?t|[dmyhs]{1,4}([-/.: t][dmyhs]{1,4})+|date(time)?|time"
    r"|string|text|number|float|int(eger)?|fraction|percent|units?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Header:
    names: tuple[str, ...]
    row: int
    first_data_row: int
    title: str
    date_position: int | None
    """Of a column in which rows of data have a date."""
    is_of_list: bool = False
    """Whether a row of data may hold no more than a name, so that none can be taken for a footer."""


def find_header(rows: Sequence[Row], heading: str = "") -> Header | None:
    """The row with the most labels above the first row that is shaped like most others.

    A row that has `heading` goes first.
    """
    rows = [[" ".join(cell.split()) for cell in row] for row in rows[:ROWS_SEARCHED]]
    if headed := [i for i, row in enumerate(rows) if heading and key_of(heading) in map(key_of, row[:_CELLS_JUDGED])]:
        row = next((i for i in headed if _filled(rows[i]) > 1), headed[0])
        has_units = any(map(_is_units, rows[row + 1 : row + 2]))
        names, first_data_row = _names(rows, row) if has_units else (tuple(rows[row]), row + 1)
        return Header(names, row, first_data_row, _title(rows[:row]), None, is_of_list=True)
    dates = [_positions(row, looks_like_date) for row in rows]
    hours = next((i for i, row in enumerate(rows) if _counts_a_day(row)), None)
    if hours is not None and not any(dates[hours:]):
        return Header(tuple(rows[hours]), hours, hours + 1, _title(rows[:hours]), None)
    numbers = [_positions(row, looks_like_number) for row in rows]
    if _are_in_title(dates, numbers):
        days = max(range(len(rows)), key=lambda i: len(dates[i]))
        if len(dates[days]) >= max(2, _filled(rows[days]) - 1) and numbers[days + 1]:  # A column for each day.
            return Header(tuple(rows[days]), days, days + 1, _title(rows[:days]), None)
        dates = [()] * len(rows)
    shapes = [own and (*own, bool(more)) for own, more in zip(dates, numbers, strict=True)] if any(dates) else numbers
    # Later rows win a tie: details of the export stand above the data.
    usual = Counter(filter(None, reversed(shapes))).most_common(1)
    first_data = shapes.index(usual[0][0]) if usual else len(rows)
    width = _filled(rows[first_data]) if usual else 0
    fitting = [i for i, row in enumerate(rows) if not dates[i] and _labels(row) and _filled(row) >= max(2, width / 2)]
    above = [i for i in fitting if i < first_data]
    if not above and first_data == 1 and len(rows[0]) > 1 and not rows[0][0]:
        above = [0]  # A data frame's own numbers for its columns.
    if not above and not (fitting and _labels(rows[fitting[0]]) > width):
        return None
    # With no values to go by, nothing tells the header from the rows below it but that it comes first.
    nearness = 1 if usual else -1
    row = max(above or fitting[:1], key=lambda i: (not _is_units(rows[i]), _labels(rows[i]), nearness * i))
    names, first_data_row = _names(rows, row)
    date_position = dates[first_data][0] if above and any(dates) else None
    return Header(names, row, first_data_row, _title(rows[:row]), date_position)


def _title(rows: Sequence[Row]) -> str:
    return " ".join(cell for row in rows for cell in row if cell)[:2000]


def _counts_a_day(row: Row) -> bool:
    """Whether a row ends in the hours or periods of a day, such as 1 to 24, or H1Q1 to H24Q4."""
    numbers = [tuple(map(int, re.findall("[0-9]{1,3}", cell))) for cell in row[:320] if len(cell) < 16]
    numbers = [own for own in numbers if own]
    if len(numbers) < 23 or numbers[0][0] > 1 or any(re.search(r"\d[.,]\d", cell) for cell in row[:320]):
        return False
    return all(one < later and later[0] - one[0] <= 1 for one, later in pairwise(numbers[:23]))


def _are_in_title(dates: Sequence[tuple[int, ...]], numbers: Sequence[tuple[int, ...]]) -> bool:
    """Whether all dates stand in or above a row of names, below which many rows have numbers."""
    last = max((i for i, own in enumerate(dates) if own), default=len(dates))
    below = numbers[last + 1 :]
    return (
        sum(map(bool, dates)) <= 3
        and sum(map(bool, below)) >= 12
        and (not all(below[:3]) or (len(dates[last]) > 1 and not numbers[last]))
    )


def _positions(row: Row, test: Callable[[str], bool]) -> tuple[int, ...]:
    return tuple(i for i, cell in enumerate(row[:_CELLS_JUDGED]) if test(cell))


def _filled(row: Row) -> int:
    return sum(map(bool, row))


def _labels(row: Row) -> int:
    return len({cell for cell in row if cell and not looks_like_number(cell)})


def _is_units(row: Row) -> bool:
    cells = [cell for cell in row if cell]
    return 3 * sum(bool(_UNIT.fullmatch(cell[:40])) for cell in cells) > 2 * len(cells)


def _continues_header(row: Row) -> bool:
    if not any(row) or any(looks_like_date(cell) or looks_like_number(cell) for cell in row):
        return False
    return _is_units(row) or not row[0]


def _names(rows: Sequence[Row], row: int) -> tuple[tuple[str, ...], int]:
    names = list(rows[row])
    if row and _needs_groups(names, rows[row - 1]):
        names = _under_groups(names, rows[row - 1])
    below = row + 1
    if below < len(rows) and _continues_header(rows[below]):
        extras = [*rows[below], *[""] * len(names)]
        names = [_with_unit(name, extra) for name, extra in zip(names, extras, strict=False)]
        below += 1
    return tuple(names), below


def _with_unit(name: str, unit: str) -> str:
    """Only a unit that tells something joins the name, so that a plain heading stays plain."""
    unit = unit.strip("[]()")
    says_nothing = re.fullmatch(r"-?|string|text|number|float|int(eger)?|date(time)?|time|units?", unit, re.IGNORECASE)
    if says_nothing or name.casefold().endswith(unit.casefold()):
        return name
    return f"{name} [{unit}]" if name else unit


def _needs_groups(names: Row, above: Row) -> bool:
    """Whether the row above has what the header lacks: a name for its first column, or what tells twins apart."""
    given = [name for name in names if name]
    return _filled(above) > 1 and (len(set(given)) < len(given) or bool(above[0] and not names[0]))


def _under_groups(names: Row, groups: Row) -> list[str]:
    joined, group = [], ""
    for name, own_group in zip(names, [*groups, *[""] * len(names)], strict=False):
        group = own_group or (group if name else "")
        joined.append(f"{group} {name}".strip())
    return joined
