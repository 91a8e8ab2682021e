"""JSON: lists of records, at the top or under keys, or a record a line. Rows count a list's records from 1."""

import json
import re
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from fleetbid.importers.remarks import NotTheTableError
from fleetbid.importers.tables import limits
from fleetbid.importers.tables.body import check_size, table_of
from fleetbid.importers.tables.cells import looks_like_date, printable
from fleetbid.importers.tables.header import Header
from fleetbid.importers.tables.limits import check_limit
from fleetbid.importers.tables.table import Choice, Column, Part, Table
from fleetbid.importers.tables.workbook import cell_text
from fleetbid_common.errors import InputError

_DEEPEST_FIELD = 3
_DEEPEST_LIST = 2
_RECORDS_JUDGED = 50
_OF_VALUES = ("price", "lmp", "value", "load")
_OF_TIME = re.compile("time|date|hour|period|start|unix", re.IGNORECASE)
_OF_TITLE = re.compile(
    "(price_?)?(units?|uom)|currency|time_?zone|(price_?|bidding_?)?(area|zone)|region|bzn|(delivery_?)?(date|day)",
    re.I,
)
_OF_DETAILS = re.compile("period|interval|detail|sample|meter|reading|segment|phase|slot|curve", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class _List:
    keys: tuple[str, ...]
    """Those that lead to it."""
    records: list[Any]
    title: str = ""
    outer: "_List | None" = None
    """The list inside whose records it lies."""
    is_detail: bool = False
    """Whether it cuts up a span of time that the record around it has."""

    @property
    def first(self) -> dict[str, Any]:
        return next(record for record in self.records if isinstance(record, dict))

    @property
    def has_values(self) -> bool:
        """Whether its records are rows of a series, whatever lists they hold."""
        own = self.first
        return any(map(_is_date, own.values())) and any(isinstance(own.get(key), int | float) for key in _OF_VALUES)

    @property
    def has_times(self) -> bool:
        return any(_OF_TIME.search(key) or _is_date(value) for key, value in self.first.items())


def is_json(content: bytes) -> bool:
    """Also true after a comment, so that the refusal names the right cause."""
    return re.match(rb'\s*(?:(?://|/\*).*\s*)?(\{\s*["}]|\[\s*[\[{\]])', content[:1000]) is not None


def json_choices(name: str, content: bytes, *, inner_first: bool) -> list[Choice]:
    """The lists by their fields, the longest first.

    A list inside a record holds the prices of a day or an area, but only the details of a charging session.
    `inner_first` is for the former. For the latter, the whole document may be one record.
    """
    check_limit(name, len(content), limits.MAX_TREE_BYTES, "bytes of JSON")
    document = _parsed(name, content)
    alike: dict[object, list[_List]] = {}
    for count, found in enumerate(_all_lists(document), 1):
        check_limit(name, count, limits.MAX_TABLES, "lists")
        alike.setdefault((found.outer is None, frozenset(found.first)), []).append(found)

    def is_view(lists: list[_List]) -> bool:
        outer = lists[0].outer
        return outer is not None and not (inner_first and lists[0].has_times and not outer.has_values)

    ranked = sorted(alike.values(), key=lambda lists: (is_view(lists), -sum(len(own.records) for own in lists)))
    # A list that only wraps the rows is no table of its own.
    wrappers = {own.outer for lists in ranked if not is_view(lists) for own in lists}
    ranked = [lists for lists in ranked if lists[0] not in wrappers]
    is_record = isinstance(document, dict) and bool(document) and not inner_first
    several = sum(len(lists) for lists in ranked if not is_view(lists)) > 1
    choices = [
        Choice(
            _parts(name, lists, named=several or is_view(lists)),
            is_rival=lists[0].has_times and not (is_record and ("id" in document or lists[0].is_detail)),
            is_view=is_view(lists),
        )
        for lists in ranked
    ]
    if is_record or not choices:
        is_one_session = is_record and any(lists[0].is_detail for lists in ranked[:1])
        whole = Choice([(Part(name), partial(_table, [document] * is_record))], is_view=bool(choices))
        choices.insert(0 if is_one_session else len(choices), whole)
    return choices


def _parts(name: str, lists: Sequence[_List], *, named: bool) -> list[tuple[Part, partial[Table]]]:
    """Lists that are alike are told apart by the keys that they do not share."""
    shared = set.intersection(*(set(own.keys) for own in lists))
    parts = []
    for own in lists:
        label = printable(" / ".join([key for key in own.keys if key not in shared] or own.keys[-1:]))
        part = Part(f"{name} > {label}" if named and label else name, label, own.title)
        parts.append((part, partial(_table, own.records)))
    return parts


def _table(items: list[Any], part: Part) -> Table:
    for number, item in enumerate(items, 1):
        if not isinstance(item, dict):
            raise NotTheTableError(f"{part.name}, row {number}: is not a record with named fields. Remove it.")
    records = list(map(_flat, items))
    keys = tuple(dict.fromkeys(key for record in records for key in record))
    if not keys:
        raise NotTheTableError(f"{part.name}: holds no list of records. Export dates that have data, or CSV.")
    check_size(part.name, len(records), len(keys))
    check_limit(part.name, len(records) * len(keys), max(10**6, 100 * sum(map(len, records))), "cells, most empty")
    cells = [Column.of(key, [record.get(key, "") for record in records]) for key in keys]
    return table_of(part, Header(keys, 0, 0, "", None), cells, "")


def _parsed(name: str, content: bytes) -> Any:
    try:
        try:
            return json.loads(content)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
        return json.loads(b"[" + re.sub(rb"\}(\s*\n\s*)\{", rb"},\1{", content) + b"]")
    except json.JSONDecodeError as error:
        raise InputError(
            f"{name}, line {error.lineno}: is not valid JSON ({error.msg}). Correct it, or download it again."
        ) from None
    except (RecursionError, ValueError):
        raise InputError(f"{name}: nests too deeply or holds an endless number. Give a list of records.") from None


def _is_date(value: object) -> bool:
    return isinstance(value, str) and looks_like_date(value)


def _all_lists(document: Any) -> Iterator[_List]:
    waiting = deque((found, 0) for found in _lists(document))
    while waiting:
        found, depth = waiting.popleft()
        yield found
        if depth < _DEEPEST_LIST:
            waiting.extend((inner, depth + 1) for inner in _inner_lists(found))


def _lists(document: Any) -> Iterator[_List]:
    """Those that lie in no other list. What stands beside one, such as a unit, is its title."""
    waiting: deque[tuple[tuple[str, ...], Any, str, bool]] = deque([((), document, "", False)])
    while waiting:
        keys, value, title, in_span = waiting.popleft()
        if isinstance(value, dict):
            said = (f"{key}: {own} " for key, own in value.items() if isinstance(own, str) and _OF_TITLE.fullmatch(key))
            title = _encodable(title + "".join(said))[:2000]
        records = _records(value)
        if records:
            yield _List(keys, records, title, is_detail=in_span and bool(_OF_DETAILS.search(keys[-1])))
        elif isinstance(value, dict):
            inner = [(key, own) for key, own in value.items() if isinstance(own, dict | list)]
            is_span = bool(inner) and sum(map(_is_date, value.values())) > 1
            waiting.extend(((*keys, key), own, title, is_span) for key, own in inner)


def _records(value: object) -> list[Any]:
    """The records of a table, in whichever shape it is written. Empty for anything else."""
    if isinstance(value, dict):
        return _from_rows(value) or _from_keys(value) or _from_arrays(value)
    if not isinstance(value, list):
        return []
    if all(isinstance(pair, list) and len(pair) == 2 for pair in value) and value and _is_time(str(value[0][0])):
        return [{"time": time, "value": own} for time, own in value]
    return value if any(isinstance(item, dict) for item in value) else []


def _is_time(text: str) -> bool:
    return looks_like_date(text) or re.fullmatch("1[0-9]{9}([0-9]{3})?", text) is not None


def _from_rows(value: dict[str, Any]) -> list[dict[str, Any]]:
    """From a list of the fields' names, and a list of values for each row."""
    names, rows = value.get("fields", value.get("columns")), value.get("data")
    if not (isinstance(names, list) and isinstance(rows, list) and all(isinstance(row, list) for row in rows)):
        return []
    names = [str(field.get("name") if isinstance(field, dict) else field) for field in names]
    return [dict(zip(names, row, strict=False)) for row in rows]


def _from_keys(value: dict[str, Any]) -> list[dict[str, Any]]:
    """From values or records under their times, or from records with times of their own under their ids."""
    items = value.values()
    if len(value) > 1 and all(map(_is_time, value)) and not any(isinstance(own, dict | list) for own in items):
        return [{"time": key, "value": own} for key, own in value.items()]
    if len(value) < 3 or not all(isinstance(own, dict) for own in items):
        return []
    first = next(iter(items))
    if any(isinstance(own, dict | list) for own in first.values()) or any(map(_is_time, first)):
        return []
    if any(map(_is_date, first.values())):
        are_alike = all(own.keys() == first.keys() for own in items)
        return [{"id": key} | own for key, own in value.items()] if are_alike else []
    return [{"time": key} | own for key, own in value.items()] if all(map(_is_time, value)) else []


def _from_arrays(value: dict[str, Any]) -> list[dict[str, Any]]:
    """From an array for each field. Beside that of the times, others may lie one step further in."""
    arrays = {key: own for key, own in value.items() if isinstance(own, list) and own}
    if not any(map(_OF_TIME.search, arrays)):
        return []
    if len(arrays) == 1:
        groups = (own for own in value.values() if isinstance(own, dict))
        arrays |= {key: own for group in groups for key, own in group.items() if isinstance(own, list) and own}
    if len(arrays) < 2 or len(set(map(len, arrays.values()))) > 1:
        return []
    if any(isinstance(own[0], dict | list) for own in arrays.values()):
        return []
    return [dict(zip(arrays, row, strict=True)) for row in zip(*arrays.values(), strict=True)]


def _inner_lists(outer: _List) -> list[_List]:
    """The records of each get the texts of the record around them: its area, say, or its date if they have none."""
    if not any(next(_lists(record), None) for record in outer.records[:_RECORDS_JUDGED] if isinstance(record, dict)):
        return []
    gathered: dict[tuple[str, ...], list[Any]] = {}
    for record in filter(lambda item: isinstance(item, dict), outer.records):
        texts = [(key, own) for key, own in record.items() if isinstance(own, str)][:_RECORDS_JUDGED]
        for inner in _lists(record):
            dated = any(map(_is_date, inner.first.values()))
            around = {key: own for key, own in texts if not (dated and _is_date(own))}
            records = (around | item if isinstance(item, dict) else item for item in inner.records)
            gathered.setdefault((*outer.keys, *inner.keys), []).extend(records)
    return [_List(keys, records, outer.title, outer) for keys, records in gathered.items()]


def _flat(record: dict[str, Any], prefix: str = "", depth: int = 0) -> dict[str, str]:
    """Inner fields get dotted names. An inner list of records is a history, whose last entry holds."""
    cells = {}
    for key, value in record.items():
        if isinstance(value, list):
            value = value[-1] if value and isinstance(value[-1], dict) else None
        if not isinstance(value, dict):
            cells[_encodable(prefix + key)] = _encodable(cell_text(value))
        elif depth < _DEEPEST_FIELD:
            cells.update(_flat(value, f"{prefix}{key}.", depth + 1))
    return cells


def _encodable(text: str) -> str:
    """JSON can spell a zero byte or half a surrogate pair, which no CSV can hold."""
    if text.isprintable():
        return text
    return text.encode(errors="replace").decode().replace("\0", "?").replace("\r\n", "\n").replace("\r", "\n")
