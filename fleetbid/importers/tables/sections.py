"""Delimited text that holds several tables, one below the other."""

import re
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice, pairwise

from fleetbid.importers.remarks import Remarks
from fleetbid.importers.tables import limits
from fleetbid.importers.tables.cells import dates_in, looks_like_date, looks_like_number, printable
from fleetbid.importers.tables.delimited import read_delimited
from fleetbid.importers.tables.limits import check_limit
from fleetbid.importers.tables.table import Choice, Part, Table

_AEMO_HEADER = re.compile(rb'^"?I"?[,;\t][ "]*\w+"?[,;\t][ "]*(\w*).*', re.MULTILINE)
_AEMO_DATA = re.compile(rb'\n"?D"?[,;\t]')
_AEMO_REGIONAL = re.compile(rb"\b(RRP|TOTALDEMAND)\b")
_AEMO_END = re.compile(rb'\n"?C\W{1,4}END OF REPORT[^\n]*')
_OMIE_HEADER = b"year;month;day;period;Portugal (EUR/MWh);Spain (EUR/MWh)"
_AFTER_ROWS = re.compile(rb'\n(?:[,;\t ]*+|"?\d.*+)(?=\n[,;\t "]*+[^\d\n])')
"""An empty row, or one that starts with a digit, before one that starts with a word."""
_MOST_BYTES_SEARCHED = 4 * 1024**2
_MOST_STARTS_JUDGED = 1000
_BYTES_JUDGED = 4000


@dataclass(frozen=True)
class _Section:
    start: int
    label: str
    header: bytes
    title: str = ""
    is_rival: bool = True


def text_choices(name: str, content: bytes, heading: str, remarks: Remarks) -> list[Choice]:
    """The tables of a file by their header, the likeliest first. Most files have one."""
    if content.startswith(b"MARGINALPDBC;"):  # OMIE's daily file has this word for a header, and ends with a star.
        content = _OMIE_HEADER + content.removeprefix(b"MARGINALPDBC;").rstrip(b"*\n")
    if _AEMO_HEADER.search(content, 0, _BYTES_JUDGED) and _AEMO_DATA.search(content, 0, 10 * _BYTES_JUDGED):
        content = _AEMO_END.sub(b"\n", content)
        found = islice(_AEMO_HEADER.finditer(content), limits.MAX_TABLES + 1)
        sections = [_Section(own.start(), own[1].decode(), own[0], is_rival=False) for own in found]
    else:
        sections = _stacked(content) if len(content) < _MOST_BYTES_SEARCHED else []
    check_limit(name, len(sections), limits.MAX_TABLES, "tables")
    if len(sections) < 2:
        return [Choice([(Part(name), partial(read_delimited, content, 0, heading, remarks))])]
    parts: dict[bytes, list[tuple[Part, partial[Table]]]] = {}
    sizes = dict.fromkeys((section.header for section in sections), 0)
    rows_before = content.count(b"\n", 0, sections[0].start)
    for number, (section, following) in enumerate(pairwise([*sections, _Section(len(content), "", b"")]), 1):
        text, label = content[section.start : following.start], section.label or f"table {number}"
        read = partial(read_delimited, text, rows_before, heading, remarks)
        parts.setdefault(section.header, []).append((Part(f"{name} > {label}", section.label, section.title), read))
        sizes[section.header] += len(text)
        rows_before += text.count(b"\n")
    headers = sorted(parts, key=lambda header: (0, 0) if _AEMO_REGIONAL.search(header) else (1, -sizes[header]))
    return [Choice(parts[header], sections[0].is_rival) for header in headers]


def _stacked(content: bytes) -> list[_Section]:
    """A table starts with a header that is another, or that has a title of its own."""
    starts = [found.end() + 1 for found in islice(_AFTER_ROWS.finditer(content), _MOST_STARTS_JUDGED)]
    sections: list[_Section] = []
    passed = 0
    for start in [0, *starts] if starts else []:
        opening = _opening(content, start, sections[-1].header if sections else b"") if start >= passed else None
        if opening is None:
            continue
        passed = content.index(opening.header, start) + 1
        if not sections:
            sections.append(_Section(0, opening.label, opening.header, " ".join(_cells(content[: passed - 1]))))
        elif opening.header != sections[-1].header:
            sections.append(opening)
        elif opening.label:
            # What the first title says of units and zones holds on, unless this one names a unit of its own.
            sections.append(opening if "wh" in opening.label.lower() else replace(opening, title=sections[-1].title))
    return sections


def _opening(content: bytes, start: int, header_before: bytes) -> _Section | None:
    """Up to three lines of title, a header, and two rows with dates, or with numbers if the title has the date."""
    lines = [line for line in content[start : start + _BYTES_JUDGED].split(b"\n", 12)[:12] if line.strip(b",;\t ")]
    rows = [_cells(line) for line in lines[:6]]
    header = next((i for i, row in enumerate(rows[:4]) if len(row) > 1), None)
    if header is None or any(looks_like_date(cell) or looks_like_number(cell) for cell in rows[header]):
        return None
    titles = [row[0] for row in rows[:header] if row]
    is_value = looks_like_number if any(any(dates_in(title)) for title in titles) else looks_like_date
    if sum(any(map(is_value, row)) or any(map(looks_like_date, row)) for row in rows[header + 1 : header + 3]) < 2:
        return None
    # A remark between the rows is no header.
    stands_apart = not content[max(0, start - 1000) : start - 1].rpartition(b"\n")[2].strip(b",;\t ")
    is_alike = not set(rows[header]).isdisjoint(_cells(header_before))
    if header_before and not is_alike and not (stands_apart and len(rows[header]) >= len(rows[header + 1])):
        return None
    return _Section(start, printable(titles[-1]) if titles else "", lines[header])


def _cells(line: bytes) -> list[str]:
    cells = (cell.strip(' "') for cell in re.split("[,;\t|\n]", line[:_BYTES_JUDGED].decode(errors="ignore"))[:60])
    return [cell for cell in cells if cell]
