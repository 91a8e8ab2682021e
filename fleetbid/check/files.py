"""The problems in a scenario's files, when some of its keys are wrong. One typo then hides no other fault."""

import difflib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from fleetbid.scenario.fleets import aggregator_setup
from fleetbid.scenario.inputs import market_clock
from fleetbid.scenario.limits import MAX_AGGREGATORS
from fleetbid.scenario.operator import Connection, connected_case, load_scale, market_prices
from fleetbid.scenario.read_context import Problems, ReadContext
from fleetbid.scenario.tables import AggregatorTable, GridTable, MarketTable, PricesTable
from fleetbid.scenario.validation import SettingsTable
from fleetbid_common.clock import Clock

Part = TypeVar("Part", bound=SettingsTable)


def file_problems(tables: Mapping[str, Any], folder: Path, source: str) -> list[str]:
    """Each file is read if the keys that say how to read it are sound, so that no fault is made up."""
    context, problems = ReadContext(source=source), Problems()
    entries = tables.get("aggregator")
    entries = entries[:MAX_AGGREGATORS] if isinstance(entries, list) else []
    if grid := _sound(GridTable, _table(tables, "grid"), "case", "scale"):
        with problems.gathered():
            connected_case(grid, _connections(entries, "bus"), folder, context)
    if (clock := _clock(tables.get("market"))) is None:
        return problems.found
    if (prices := _sound(PricesTable, _table(tables, "prices"), *PricesTable.known_keys())) and prices.day_ahead:
        with problems.gathered():
            market_prices(clock, prices, _connections(entries, "price_node"), folder, context)
    if (grid := _sound(GridTable, _table(tables, "grid"), "load", "import")) and grid.load:
        with problems.gathered():
            load_scale(clock, grid, folder, context)
    for entry in entries:
        keys = ("name", "sessions", "import", "planner")
        no_fleet = {} if isinstance(entry, Mapping) and "sessions" in entry else {"evs": 1}
        fleet = _sound(AggregatorTable, entry, *keys, "site", "sites", **no_fleet) or _sound(
            AggregatorTable, entry, *keys
        )
        if fleet:
            with problems.gathered():
                aggregator_setup(fleet, clock, folder, context)
    return list(dict.fromkeys(problems.found))


def _table(tables: Mapping[str, Any], name: str) -> Any:
    """An empty one if it is left out, but None if its heading may be misspelt."""
    return tables.get(name, None if difflib.get_close_matches(name, [key.casefold() for key in tables]) else {})


def _sound(model: type[Part], table: Any, *keys: str, **stand_ins: object) -> Part | None:
    """The table with only `keys`, unless one of them is wrong or may be misspelt."""
    if not isinstance(table, Mapping):
        return None
    known = model.known_keys()
    meant = {near for key in table if key not in known for near in difflib.get_close_matches(key.casefold(), known, 1)}
    if meant.intersection(keys):
        return None
    try:
        return model.model_validate(stand_ins | {key: table[key] for key in keys if key in table})
    except ValidationError:
        return None


def _connections(entries: list[Any], key: str) -> list[Connection]:
    tables = (_sound(AggregatorTable, entry, "name", key, evs=0) for entry in entries)
    given = (table for table in tables if table and (key != "bus" or key in table.model_fields_set))
    return [Connection(table.name, table.bus, table.price_node) for table in given]


def _clock(market: Any) -> Clock | None:
    """With only the zone known, a clock of no slots: files are read, but need cover no time."""
    if table := _sound(MarketTable, market, "timezone", "start", "slot_minutes", "hours", "tail_hours"):
        return market_clock(table)
    table = _sound(MarketTable, market, "timezone", start="2000-01-01T00:00:00Z")
    return Clock(table.start_s, 60, 0, 0, table.timezone) if table else None
