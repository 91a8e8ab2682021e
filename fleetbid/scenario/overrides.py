"""A scenario with other values for some keys, as `--set` and `--vary` name them, or with other random draws."""

import hashlib
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from fleetbid.scenario.changes import merged
from fleetbid.scenario.fleet_keys import MIX_KEYS
from fleetbid.scenario.model import Scenario
from fleetbid.scenario.site_keys import SiteKeys
from fleetbid.scenario.tables import AggregatorTable, GridTable, MarketTable, PricesTable
from fleetbid.scenario.validation import SettingsTable, inner_table, shown
from fleetbid_common.errors import InputError, did_you_mean, quoted

FLAG_KEYS = ("evs", "hours", "mode")
"""These mean what the flags of their names do."""

_TABLES: dict[str, type[SettingsTable]] = {"market": MarketTable, "prices": PricesTable, "grid": GridTable}
_OF_GENERATED_FLEETS = {"evs", "seed", "cars_per_site", "site_kw_per_car", *MIX_KEYS}
_OPEN_TABLE = "planner_options"
"""Its keys are the user's own."""


def parse_setting(text: str, flag: str) -> tuple[str, str]:
    """The key and the text after it, from KEY=VALUE."""
    key, _, value = (part.strip() for part in text.partition("="))
    if not key or not value:
        raise InputError(f"{flag} {quoted(text)}: this is not KEY=VALUE. Write it as in: {flag} market.sell_ratio=0.5")
    return key, value


def parse_value(text: str) -> Any:
    """As in a scenario file, but text needs no quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text


def with_settings(scenario: Scenario, settings: Mapping[str, Any]) -> Scenario:
    """A copy with these values. A key is `evs`, `market.sell_ratio`, `aggregator.north.wear_cost` or the like."""
    if not settings:
        return scenario
    tables = scenario.as_dict()
    # What names one aggregator goes after what is for all, in whichever order they were given.
    for key in sorted(settings.keys() - FLAG_KEYS, key=lambda key: (key.count("."), key)):
        _set(tables, key, settings[key])
    changed = Scenario.from_dict(tables, scenario.folder, source=scenario.source)
    return changed.with_changes(**{key: settings[key] for key in FLAG_KEYS if key in settings})


def _set(tables: dict[str, Any], key: str, value: Any) -> None:
    heading, _, rest = key.partition(".")
    if heading in _TABLES and _is_key_of(_TABLES[heading], rest):
        tables[heading] = merged(tables.get(heading, {}), _nested(rest, value))
    elif heading != "aggregator" or not _set_in_list(tables["aggregator"], AggregatorTable, rest, value):
        raise InputError(
            f"{quoted(key)} is no key of this scenario. Give one such as evs, market.sell_ratio, aggregator.wear_cost "
            f"or aggregator.NAME.wear_cost.{_nearest(key, tables)}"
        )


def _set_in_list(tables: list[dict[str, Any]], kind: type[SettingsTable], key: str, value: Any) -> bool:
    """Set a key in all the tables, or in the one whose name it starts with. False if it fits none."""
    named = [table for table in tables if key.startswith(f"{table['name']}.")]
    for chosen, rest in [*(([table], key.removeprefix(f"{table['name']}.")) for table in named), (tables, key)]:
        if kind is AggregatorTable and rest.startswith("site."):
            sites = [site for table in chosen for site in table.get("site", ())]
            if sites and _set_in_list(sites, SiteKeys, rest.removeprefix("site."), value):
                return True
        elif _is_key_of(kind, rest):
            for table in _able_to_take(rest, chosen):
                changed = merged(table, _nested(rest, value))
                table.clear()
                table.update(changed)
            return True
    return False


def _able_to_take(key: str, tables: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """A key of generated fleets passes over those from files. If all are, the scenario's own check says so."""
    generated = [table for table in tables if "evs" in table]
    return generated if key in _OF_GENERATED_FLEETS and generated else tables


def _is_key_of(kind: type[SettingsTable], key: str) -> bool:
    return key in _dotted_keys(kind) or (kind is AggregatorTable and key.startswith(f"{_OPEN_TABLE}."))


def _dotted_keys(kind: type[SettingsTable]) -> Iterator[str]:
    for name, field in kind.model_fields.items():
        key, inner = field.alias or name, inner_table(field.annotation)
        yield from (f"{key}.{each}" for each in _dotted_keys(inner)) if inner else [key]


def _nested(key: str, value: Any) -> dict[str, Any]:
    first, _, rest = key.partition(".")
    return {first: _nested(rest, value) if rest else value}


def _nearest(key: str, tables: Mapping[str, Any]) -> str:
    names = [table["name"] for table in tables["aggregator"]]
    meant = [name for name in names if did_you_mean(key.removeprefix("aggregator.").partition(".")[0], [name])]
    kinds = _TABLES | dict.fromkeys(["aggregator", *(f"aggregator.{name}" for name in meant[:20])], AggregatorTable)
    known = [f"{heading}.{own}" for heading, kind in kinds.items() for own in _dotted_keys(kind)]
    in_other_table = [each for each in known if each.endswith(f".{key.rpartition('.')[2]}")]
    if in_other_table and key.count(".") < 2:
        return f" Did you mean '{in_other_table[0]}'?"
    return did_you_mean(key, [*FLAG_KEYS, *known])


def draws_anything(scenario: Scenario) -> bool:
    """Whether it has generated cars or synthetic prices, which a seed would change."""
    return scenario.evs > 0 or not scenario.prices.day_ahead


def with_seed(scenario: Scenario, seed: int) -> Scenario:
    """A copy whose generated inputs are all drawn anew. Seed 0 is the scenario as written."""
    if isinstance(seed, bool) or not isinstance(seed, int) or seed < 0:
        raise InputError(f"--seed: {shown(seed)} cannot be used. Give a whole number of 0 or more.")
    if seed == 0:
        return scenario
    if not draws_anything(scenario):
        raise InputError(
            f"{scenario.source}: its cars and prices all come from files, so no seed changes anything. Leave it out."
        )
    fleets = {
        table.name: {"seed": _mixed(seed, table.name, table.fleet_seed)}
        for table in scenario.aggregators
        if table.evs is not None
    }
    prices = None if scenario.prices.day_ahead else {"seed": _mixed(seed, scenario.prices.seed)}
    return scenario.with_changes(prices=prices, aggregators=fleets)


def _mixed(*parts: object) -> int:
    """Adding the seed would give one fleet the cars that its neighbour had with the seed before."""
    return int.from_bytes(hashlib.sha256(repr(parts).encode()).digest()[:6])


def settings_from_flags(texts: Sequence[str] | None) -> dict[str, Any]:
    """From the values of `--set`."""
    settings: dict[str, Any] = {}
    for key, value in (parse_setting(text, "--set") for text in texts or ()):
        if key in settings:
            raise InputError(f"--set: {quoted(key)} is given twice. Give it once.")
        settings[key] = parse_value(value)
    return settings
