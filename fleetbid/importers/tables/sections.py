"""Delimited text that holds several tables, one below the other."""

import re
from dataclasses import dataclass
from functools import partial
from itertools import islice, pairwise

from fleetbid.importers.remarks import Remarks
from fleetbid.importers.tables import limits
from fleetbid.importers.tables.cells import looks_like_date, looks_like_number, printable
from fleetbid.importers.tables.delimited import read_delimited
from fleetbid.importers.tables.limits import check_limit
from fleetbid.importers.tables.table import Choice, Part, Table

_AEMO_HEADER = re.compile(rb"^I,\w+,(\w*),.*", re.MULTILINE)
_AEMO_REGIONAL = re.compile(rb",(RRP|TOTALDEMAND)\b")
_AEMO_END = re.compile(rb'\nC,"?END OF REPORT[^\n]*\s*$')
_OMIE_HEADER = b"year;month;day;period;Portugal (EUR/MWh);Spain (EUR/MWh)"
_AFTER_EMPTY_ROW = re.compile(rb'\n[,;\t ]*+\n(?=[,;\t "]*+[^\d\n])')
_MOST_BYTES_SEARCHED = 32 * 1024**2
_BYTES_JUDGED = 4000


@dataclass(frozen=True)
class _Section:
    start: int
    label: str
    header: bytes
    is_rival: bool = True


def text_choices(name: str, content: bytes, remarks: Remarks) -> list[Choice]:
    """The tables of a file by their header, the likeliest first. Most files have one."""
    if content.startswith(b"MARGINALPDBC;"):  # OMIE's daily file has this word for a header, and ends with a star.
        content = _OMIE_HEADER + content.removeprefix(b"MARGINALPDBC;").rstrip(b"*\n")
    if content.startswith((b"C,", b"I,")) and _AEMO_HEADER.search(content):
        content = _AEMO_END.sub(b"\n", content)
        found = islice(_AEMO_HEADER.finditer(content), limits.MAX_TABLES + 1)
        sections = [_Section(own.start(), own[1].decode(), own[0], is_rival=False) for own in found]
    else:
        sections = _stacked(content) if len(content) < _MOST_BYTES_SEARCHED else []
    check_limit(name, len(sections), limits.MAX_TABLES, "tables")
    if len(sections) < 2:
        return [Choice([(Part(name), partial(read_delimited, content, 0, remarks))])]
    parts: dict[bytes, list[tuple[Part, partial[Table]]]] = {}
    sizes = dict.fromkeys((section.header for section in sections), 0)
    rows_before = content.count(b"\n", 0, sections[0].start)
    for number, (section, following) in enumerate(pairwise([*sections, _Section(len(content), "", b"")]), 1):
        text, label = content[section.start : following.start], section.label or f"table {number}"
        read = partial(read_delimited, text, rows_before, remarks)
        parts.setdefault(section.header, []).append((Part(f"{name} > {label}", section.label), read))
        sizes[section.header] += len(text)
        rows_before += text.count(b"\n")
    headers = sorted(parts, key=lambda header: (0, 0) if _AEMO_REGIONAL.search(header) else (1, -sizes[header]))
    return [Choice(parts[header], sections[0].is_rival) for header in headers]


def _stacked(content: bytes) -> list[_Section]:
    """A table starts after an empty row, with a header that is another or has a title of its own."""
    starts = [0, *(found.end() for found in islice(_AFTER_EMPTY_ROW.finditer(content), 4 * limits.MAX_TABLES))]
    sections: list[_Section] = []
    passed = 0
    for start in starts if len(starts) > 1 else []:
        opening = _opening(content, start) if start >= passed else None
        if opening is None:
            continue
        passed = content.index(opening.header, start) + 1
        if not sections:
            sections.append(_Section(0, opening.label, opening.header))
        elif opening.label or opening.header != sections[-1].header:
            sections.append(opening)
    return sections


def _opening(content: bytes, start: int) -> _Section | None:
    """Up to three lines of title, a header, and two rows with dates."""
    lines = [line for line in content[start : start + _BYTES_JUDGED].split(b"\n", 12)[:12] if line.strip(b",;\t ")]
    rows = [_cells(line) for line in lines[:6]]
    header = next((i for i, row in enumerate(rows[:4]) if len(row) > 1), None)
    if header is None or any(looks_like_date(cell) or looks_like_number(cell) for cell in rows[header]):
        return None
    if sum(any(map(looks_like_date, row)) for row in rows[header + 1 : header + 3]) < 2:
        return None
    titles = [row[0] for row in rows[:header] if row]
    return _Section(start, printable(titles[-1]) if titles else "", lines[header])


def _cells(line: bytes) -> list[str]:
    cells = (cell.strip(' "') for cell in re.split("[,;\t|]", line.decode(errors="ignore"))[:60])
    return [cell for cell in cells if cell]
