"""The way in: paths become tables, and each table is handed to a reader that knows what it should hold."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TypeVar

from fleetbid.importers.remarks import NotTheTableError, Remarks
from fleetbid.importers.tables import limits
from fleetbid.importers.tables.delimited import read_delimited
from fleetbid.importers.tables.encoding import as_utf8
from fleetbid.importers.tables.limits import check_limit
from fleetbid.importers.tables.options import TableOptions, flag
from fleetbid.importers.tables.records import is_json, read_records
from fleetbid.importers.tables.table import Table
from fleetbid.importers.tables.unpack import File, Unpacker
from fleetbid.importers.tables.workbook import read_sheet, sheets
from fleetbid_common.clock import zone
from fleetbid_common.errors import InputError, did_you_mean, quoted, some

Result = TypeVar("Result")


@dataclass
class _Group:
    """Parts with the same header. They are read as one table, so that each lends its evidence to the others."""

    tables: list[Table] = field(default_factory=list)
    paths: set[Path] = field(default_factory=set)


def read_tables(
    paths: Sequence[Path], options: TableOptions, remarks: Remarks, understand: Callable[[Table], Result]
) -> list[Result]:
    """`understand` each table. A sheet or packed file of another kind is passed over, if its file has a right one."""
    if not paths:
        raise InputError("No file is named. Name at least one.")
    if options.timezone is not None:
        zone(options.timezone)
    refusals: dict[Path, list[str]] = {path: [] for path in paths}
    results, understood = [], set()
    for group in _groups(options, remarks, refusals):
        table = Table.joined(group.tables)
        group.tables.clear()
        try:
            results.append(understand(_selected(table, options.where, remarks)))
            understood |= group.paths
        except NotTheTableError as refusal:
            for path in group.paths:
                refusals[path].append(str(refusal))
    if failed := [path for path in refusals if path not in understood]:
        problems = (text for path in failed for text in refusals[path][:5] or [f"{path}: is empty. Export it again."])
        raise InputError(*dict.fromkeys(problems))
    for text in [text for texts in refusals.values() for text in texts][:20]:
        remarks.warn(f"Passed over {text}")
    return results


def _groups(options: TableOptions, remarks: Remarks, refusals: dict[Path, list[str]]) -> list[_Group]:
    groups: dict[object, _Group] = {}
    unpacker, rows = Unpacker(), 0
    for path in refusals:
        for read in _chosen_parts(path, unpacker, options, remarks):
            try:
                table = read()
            except NotTheTableError as refusal:
                refusals[path].append(str(refusal))
                continue
            rows += len(table)
            check_limit(table.name, rows, limits.MAX_ROWS, "rows, with the files before it")
            # Titles may name a unit or a zone, so they must agree too, but for the dates in them.
            alike = (tuple(column.key for column in table.columns), table.separator, re.sub(r"\d", "", table.title))
            group = groups.setdefault(alike, _Group())
            group.tables.append(table)
            group.paths.add(path)
    return list(groups.values())


def _chosen_parts(
    path: Path, unpacker: Unpacker, options: TableOptions, remarks: Remarks
) -> Iterator[Callable[[], Table]]:
    names, chosen = [], False
    for file in unpacker.files(path):
        for name, read in _parts(file, options, remarks):
            inner = name.removeprefix(str(path)).split(" > ")[1:]
            names += inner
            if not inner or options.sheet is None or options.sheet.casefold() in map(str.casefold, inner):
                chosen = True
                yield read
    if names and options.sheet is not None and not chosen:
        raise InputError(
            f"{path}: has no sheet or file {quoted(options.sheet)}, only {some(dict.fromkeys(names), 12)}. "
            f"Correct {flag('sheet')}.{did_you_mean(options.sheet, names)}"
        )


def _parts(file: File, options: TableOptions, remarks: Remarks) -> Iterator[tuple[str, Callable[[], Table]]]:
    if not file.is_workbook:
        yield file.name, partial(_read_text, file, options, remarks)
        return
    for sheet, rows in sheets(file.name, file.content):
        name = f"{file.name} > {sheet}"
        yield name, partial(read_sheet, name, rows, remarks)


def _read_text(file: File, options: TableOptions, remarks: Remarks) -> Table:
    content = as_utf8(file.name, file.content, options.encoding, remarks)
    return read_records(file.name, content) if is_json(content) else read_delimited(file.name, content, remarks)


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
        remarks.note(f"{table.name}: kept the {matching.sum():,} of {len(table):,} rows with {condition.strip()}.")
        table = table[matching]
    return table


def _same_text(one: str, other: str) -> bool:
    return one.casefold() == other.casefold()
