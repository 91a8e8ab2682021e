"""The `scenario.toml` in a run's folder: how the run was made, in a form that runs again."""

from collections.abc import Container, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic.fields import FieldInfo

from fleetbid.scenario.model import Scenario, tables_of
from fleetbid.scenario.tables import AggregatorTable, GridTable
from fleetbid.scenario.toml_text import toml_lines, toml_value
from fleetbid.scenario.validation import SettingsTable, inner_table
from fleetbid_common.errors import quoted
from fleetbid_common.input_files import as_the_user_has_it, file_hashes
from fleetbid_common.version import VERSION

_HEAD = "# How the run in this folder was made, with every default spelt out."
_NO_SETTINGS = {"format_version", "role", "record", "name", "address", "listen", "tls"}
"""Keys that say who or where, and so are no news among what differs from the defaults."""
_SECRETS = {"password"}


def record_text(
    settings: SettingsTable,
    folder: Path,
    hashes: Mapping[str, str],
    overload_price: float | None = None,
    market_keys: Container[str] | None = None,
) -> str:
    """`settings` are a scenario's or a party's, whose paths start at `folder`. `hashes` are of the files it read.

    Of [market], a node has only `market_keys`, as the coordinator sets the others.
    """
    facts: dict[str, Any] = {"fleetbid_version": VERSION}
    if hashes:
        facts |= {"folder": str(as_the_user_has_it(folder)), "sha256": dict(hashes)}
    facts["not_default"] = _folded(_not_default(settings, "", ""))
    tables = _spelt_out(settings, overload_price) | {"record": facts}
    if market_keys is not None:
        tables["market"] = {key: value for key, value in tables["market"].items() if key in market_keys}
    return "\n".join([_HEAD, *toml_lines(tables), ""])


def changes_since_the_record(scenario: Scenario, files: Iterable[Path]) -> Iterator[str]:
    """Warnings for a scenario from a run's folder that may no longer give that run."""
    record = tables_of(scenario).record
    if record is None:
        return
    if record.fleetbid_version != VERSION:
        yield f"{scenario.source}: is from fleetbid {quoted(record.fleetbid_version)}, and this is {VERSION}."
    for name, digest in file_hashes(files, scenario.folder).items():
        if record.sha256.get(name, digest) != digest:
            yield f"{name}: has changed since the run that {scenario.source} records, so the results may differ."


def _spelt_out(table: SettingsTable, overload_price: float | None) -> dict[str, Any]:
    """All its keys that have a value, but for defaults that would clash with what was given."""
    keys = {}
    for name, field in type(table).model_fields.items():
        key, value, kind = field.alias or name, getattr(table, name), inner_table(field.annotation)
        if value is None and key == "import" and kind:
            value = kind()
        if key not in {"record", *_SECRETS}:
            keys[key] = _plain(value, overload_price)
    if isinstance(table, AggregatorTable) and table.evs is not None:
        keys["seed"] = table.fleet_seed
    if isinstance(table, GridTable):
        keys["overload_price"] = table.overload_price or overload_price
    keys = {key: value for key, value in keys.items() if value not in (None, [], {})}
    clashing = {place[0] for place, _ in table.conflicts(keys) if place} - table.as_dict().keys()
    return {key: value for key, value in keys.items() if key not in clashing}


def _plain(value: Any, overload_price: float | None) -> Any:
    if isinstance(value, SettingsTable):
        return _spelt_out(value, overload_price)
    if isinstance(value, Mapping):
        return {str(key): _plain(item, overload_price) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [_plain(item, overload_price) for item in value]
    if value is None or isinstance(value, str | int | float) or hasattr(value, "isoformat"):
        return value
    return f"{type(value).__module__}:{type(value).__qualname__}"  # An object from Python, such as a planner.


def _not_default(table: SettingsTable, kind: str, place: str) -> Iterator[tuple[str, str, str]]:
    """Each key that differs from its default: without and with the names that lead to it, and its value."""
    for name, field in type(table).model_fields.items():
        key, value = field.alias or name, getattr(table, name)
        if key in _NO_SETTINGS | _SECRETS or name not in table.model_fields_set:
            continue
        if isinstance(value, SettingsTable):
            yield from _not_default(value, f"{kind}{key}.", f"{place}{key}.")
        elif isinstance(value, tuple) and inner_table(field.annotation):
            for number, each in enumerate(value, start=1):
                yield from _not_default(each, f"{kind}{key}.", f"{place}{key}.{getattr(each, 'name', number)}.")
        elif value != _default(field, table):
            yield kind + key, place + key, toml_value(_plain(value, None))


def _default(field: FieldInfo, table: SettingsTable) -> Any:
    return field.get_default(call_default_factory=True, validated_data=dict(table))


def _folded(differences: Iterator[tuple[str, str, str]]) -> dict[str, str]:
    """A key that many tables set takes one line."""
    by_kind: dict[str, dict[str, str]] = {}
    for kind, place, value in differences:
        by_kind.setdefault(kind, {})[place] = value
    lines: dict[str, Any] = {}
    for kind, values in by_kind.items():
        distinct = list(dict.fromkeys(values.values()))
        if len(values) <= 3:
            lines |= values
        else:
            lines[kind] = f"{', '.join(distinct[:3])}{', …' * (len(distinct) > 3)} (in {len(values):,} tables)"
    return lines
