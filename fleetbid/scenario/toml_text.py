"""Plain data as TOML. tomlkit alone would take seconds over the tables of a thousand aggregators."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import tomlkit


def toml_key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else toml_value(key)


def toml_value(value: Any) -> str:
    """Tables are written inline, so that the keys after them stay in the table above."""
    if isinstance(value, Mapping):
        pairs = (f"{toml_key(key)} = {toml_value(item)}" for key, item in value.items())
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml_value, value))}]"
    if type(value) in (int, float):
        return repr(value)
    return str(tomlkit.item(value).as_string())


def toml_lines(table: Mapping[str, Any], path: str = "") -> Iterator[str]:
    """A table's own keys, and then the tables within it, each under its heading."""
    inner = {key: value for key, value in table.items() if _holds_tables(value)}
    yield from (f"{toml_key(key)} = {toml_value(value)}" for key, value in table.items() if key not in inner)
    for key, value in inner.items():
        name = path + toml_key(key)
        heading = f"\n[{name}]" if isinstance(value, Mapping) else f"\n[[{name}]]"
        for each in [value] if isinstance(value, Mapping) else value:
            yield heading
            yield from toml_lines(each, f"{name}.")


def _holds_tables(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return bool(value) and all(isinstance(item, Mapping) for item in value)
    return isinstance(value, Mapping)
