"""The way in: paths become tables, and each table is handed to a reader that knows what it should hold."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TypeVar

from fleetbid.importers.remarks import NotTheTableError, Remarks
from fleetbid.importers.tables import limits
from fleetbid.importers.tables.cells import printable
from fleetbid.importers.tables.encoding import as_utf8
from fleetbid.importers.tables.entsoe_xml import is_xml, read_market_document
from fleetbid.importers.tables.limits import check_limit
from fleetbid.importers.tables.options import Expected, TableOptions, flag
from fleetbid.importers.tables.records import is_json, json_choices
from fleetbid.importers.tables.sections import text_choices
from fleetbid.importers.tables.table import Choice, Part, Table
from fleetbid.importers.tables.unpack import File, Unpacker
from fleetbid.importers.tables.workbook import read_sheet, sheets
from fleetbid_common.clock import zone
from fleetbid_common.errors import InputError, did_you_mean, quoted, some

Result = TypeVar("Result")

_MOST_CHOICES_TRIED = 20
_ANY_TABLE = Expected()


@dataclass(eq=False)
class _Source:
    """A sheet or a file of text, and how far its reading has come."""

    path: Path
    waiting: list[Choice]
    tried: list[Choice] = field(default_factory=list)
    refusals: list[str] = field(default_factory=list)
    earlier_refusals: int = 0
    """How many of them are of choices before the last one tried."""
    is_read: bool = False

    @property
    def passed_over(self) -> list[str]:
        return self.refusals[self.earlier_refusals :] if self.is_read else self.refusals[:1]

    def keep_only(self, sheet: str) -> bool:
        """Whether any part has that name, or the file has no parts with names."""

        def is_wanted(part: Part) -> bool:
            return sheet.casefold() in map(str.casefold, _inner_names(self.path, part))

        narrowed = [replace(own, parts=[pair for pair in own.parts if is_wanted(pair[0])]) for own in self.waiting]
        if any(own.parts for own in narrowed):
            self.waiting = [own for own in narrowed if own.parts]
            return True
        return not _inner_names(self.path, self.waiting[0].parts[0][0])

    def next_tables(self) -> Iterator[Table]:
        choice = self.waiting.pop(0)
        self.earlier_refusals = len(self.refusals)
        # Only the names are kept, so that a large file's bytes are freed.
        self.tried.append(replace(choice, parts=[(part, partial(_refuse, "")) for part, _ in choice.parts]))
        for part, read in choice.parts:
            try:
                yield read(part)
            except NotTheTableError as refusal:
                self.refusals.append(str(refusal))


@dataclass
class _Group:
    """Parts with the same header. They are read as one table, so that each lends its evidence to the others."""

    tables: list[Table] = field(default_factory=list)
    sources: set[_Source] = field(default_factory=set)


def read_tables(
    paths: Sequence[Path],
    options: TableOptions,
    remarks: Remarks,
    understand: Callable[[Table], Result],
    expected: Expected = _ANY_TABLE,
) -> list[Result]:
    """`understand` each table. A sheet or packed file of another kind is passed over, if its file has one."""
    if not paths:
        raise InputError("No file is named. Name at least one.")
    if options.timezone is not None:
        zone(options.timezone)
    sources: list[_Source] = []
    results = []
    unread: Iterable[_Source] = _sources(paths, options, remarks, sources, expected)
    for _ in range(_MOST_CHOICES_TRIED):
        for group in _groups(unread):
            table = Table.joined(group.tables)
            group.tables.clear()
            try:
                results.append(understand(_selected(table, options.where, remarks)))
                for source in group.sources:
                    source.is_read = True
            except NotTheTableError as refusal:
                for source in group.sources:
                    source.refusals.append(str(refusal))
        unread = [source for source in sources if source.waiting and not source.is_read]
    _account_for(paths, sources, remarks)
    return results


def _account_for(paths: Sequence[Path], sources: Sequence[_Source], remarks: Remarks) -> None:
    """Refuses a path that gave nothing, and names whatever else was not read."""
    understood = {source.path for source in sources if source.is_read}
    problems = []
    for path in (path for path in paths if path not in understood):
        refusals = [source.refusals[0] for source in sources if source.path == path]
        problems += refusals[:5] or [f"{path}: is empty. Export it again."]
    if problems:
        raise InputError(*dict.fromkeys(problems))
    for text in [text for source in sources for text in source.passed_over][:20]:
        remarks.warn(f"Passed over {text}")
    others = [own for source in sources if source.is_read for own in (*source.tried[:-1], *source.waiting)]
    for is_rival in (False, True):
        parts = (part for own in others if own.is_rival == is_rival and not own.is_view for part, _ in own.parts)
        names = some(dict.fromkeys(quoted(part.name.split(" > ")[-1]) for part in parts), 12)
        if names and is_rival:
            remarks.warn(f"{some(paths, 2)}: did not read {names}. If the data is there, use {flag('sheet')}.")
        elif names:
            remarks.note(f"{some(paths, 2)}: also holds {names}, which was not read.")


def _groups(sources: Iterable[_Source]) -> list[_Group]:
    """Of each source's next choice."""
    groups: dict[object, _Group] = {}
    rows = 0
    for source in sources:
        for table in source.next_tables():
            rows += len(table)
            check_limit(table.name, rows, limits.MAX_ROWS, "rows, with the files before it")
            # Titles may name a unit or a zone, so they must agree too, but for the dates in them.
            alike = (tuple(column.key for column in table.columns), table.separator, re.sub(r"\d", "", table.title))
            group = groups.setdefault(alike, _Group())
            group.tables.append(table)
            group.sources.add(source)
    return list(groups.values())


def _sources(
    paths: Sequence[Path], options: TableOptions, remarks: Remarks, seen: list[_Source], expected: Expected
) -> Iterator[_Source]:
    """One at a time, so that only one file's bytes are in memory. Each is added to `seen`."""
    unpacker = Unpacker()
    for path in dict.fromkeys(paths):
        names: list[str] = []
        before = len(seen)
        for file in unpacker.files(path):
            for source in _sources_in(path, file, options, remarks, expected):
                names += (name for own in source.waiting for part, _ in own.parts for name in _inner_names(path, part))
                if options.sheet is None or source.keep_only(options.sheet):
                    seen.append(source)
                    yield source
        if names and options.sheet is not None and len(seen) == before:
            raise InputError(
                f"{path}: has no sheet or file {quoted(options.sheet)}, only {some(dict.fromkeys(names), 12)}. "
                f"Correct {flag('sheet')}.{did_you_mean(options.sheet, names)}"
            )


def _inner_names(path: Path, part: Part) -> list[str]:
    return part.name.removeprefix(str(path)).split(" > ")[1:]


def _sources_in(
    path: Path, file: File, options: TableOptions, remarks: Remarks, expected: Expected
) -> Iterator[_Source]:
    if file.is_workbook:
        for sheet, rows in sheets(file.name, file.content):
            part = Part(f"{file.name} > {printable(sheet)}", printable(sheet))
            yield _Source(path, [Choice([(part, partial(read_sheet, rows, expected.heading, remarks))])])
    else:
        choices = _text_choices(file, options, remarks, expected)
        if expected.label:
            choices.sort(key=lambda own: not any(_same_text(part.label, expected.label) for part, _ in own.parts))
        yield _Source(path, choices)


def _text_choices(file: File, options: TableOptions, remarks: Remarks, expected: Expected) -> list[Choice]:
    try:
        content = as_utf8(file.name, file.content, options.encoding, remarks)
    except NotTheTableError as refusal:
        return [Choice([(Part(file.name), partial(_refuse, str(refusal)))])]
    content = _without_fence(content)
    if is_json(content):
        return json_choices(file.name, content, inner_first=expected.inner_first)
    if is_xml(content):
        return [Choice([(Part(file.name), partial(read_market_document, content))])]
    return text_choices(file.name, content, expected.heading, remarks)


def _without_fence(content: bytes) -> bytes:
    """Text that was copied from Markdown comes between two lines of backticks. They count as empty rows."""
    return re.sub(rb"(?m)^```\w*$", b"", content) if content.startswith(b"```") else content


def _refuse(message: str, _: Part) -> Table:
    raise NotTheTableError(message)


def _selected(table: Table, where: str | None, remarks: Remarks) -> Table:
    for condition in filter(str.strip, (where or "").split(";")):
        name, equals, value = condition.partition("=")
        if not equals:
            raise InputError(f"{quoted(condition)} is not COLUMN=VALUE. Correct {flag('where')}.")
        column = table.named(name, "where")
        matching = column.where(partial(_same_text, value.strip()))
        if not matching.any():
            raise NotTheTableError(
                f"{table.name}: no row has {quoted(value)} under {column}, only {some(map(quoted, column.texts))}. "
                f"Correct {flag('where')}."
            )
        remarks.routine(table.name, f"kept the {matching.sum():,} of {len(table):,} rows with {condition.strip()}")
        table = table[matching]
    return table


def _same_text(one: str, other: str) -> bool:
    return one.casefold() == other.casefold()
