"""JSON: a list of records, at the top or under a key, or a record a line. Rows count the records from 1."""

import json
import re
from collections import deque
from typing import Any

from fleetbid.importers.remarks import NotTheTableError
from fleetbid.importers.tables import limits
from fleetbid.importers.tables.body import check_size, table_of
from fleetbid.importers.tables.header import Header
from fleetbid.importers.tables.limits import check_limit
from fleetbid.importers.tables.table import Column, Table
from fleetbid.importers.tables.workbook import cell_text
from fleetbid_common.errors import InputError

_DEEPEST_FIELD = 3


def is_json(content: bytes) -> bool:
    return re.match(rb'\s*(\{\s*["}]|\[\s*[\[{\]])', content[:1000]) is not None


def read_records(name: str, content: bytes) -> Table:
    check_limit(name, len(content), limits.MAX_TREE_BYTES, "bytes of JSON")
    records = [_flat(record) for record in _records(name, _parsed(name, content))]
    keys = tuple(dict.fromkeys(key for record in records for key in record))
    if not keys:
        raise NotTheTableError(f"{name}: holds no list of records. Export it again, for dates that have data.")
    check_size(name, len(records), len(keys))
    cells = [Column.of(key, [record.get(key, "") for record in records]) for key in keys]
    return table_of(name, Header(keys, 0, 0, "", None), cells, "")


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
            f"{name}, line {error.lineno}: is not valid JSON ({error.msg}). If the download was cut short, repeat it."
        ) from None
    except (RecursionError, ValueError):
        raise InputError(f"{name}: nests too deeply or holds an endless number. Give a list of records.") from None


def _records(name: str, document: Any) -> list[dict[str, Any]]:
    """The longest list of records, or of rows that a list of field names goes with."""
    lists: list[list[Any]] = []
    waiting = deque([document])
    while waiting:
        value = waiting.popleft()
        if isinstance(value, dict):
            names, rows = value.get("fields", value.get("columns")), value.get("data")
            if isinstance(names, list) and isinstance(rows, list) and all(isinstance(row, list) for row in rows):
                names = [str(field.get("name") if isinstance(field, dict) else field) for field in names]
                return [dict(zip(names, row, strict=False)) for row in rows]
            waiting.extend(value.values())
        elif isinstance(value, list) and any(isinstance(item, dict) for item in value):
            lists.append(value)
    longest = max(lists, key=len, default=[])
    for number, item in enumerate(longest, 1):
        if not isinstance(item, dict):
            raise InputError(f"{name}, row {number}: is not a record with named fields. Remove it.")
    return longest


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
