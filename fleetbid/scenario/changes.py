"""Changing a scenario's tables, as plain data. The result is checked as a whole afterwards."""

from collections.abc import Mapping, Sequence
from typing import Any

from fleetbid.scenario.limits import MAX_EVS
from fleetbid.scenario.tables import MarketTable
from fleetbid.scenario.validation import shown, validated
from fleetbid.scenario.values import as_whole
from fleetbid_common.errors import InputError, did_you_mean, some

Keys = Mapping[str, Any]


def merged(table: Keys, changes: Keys) -> dict[str, Any]:
    """`table` with the changes, down into the tables within it. None takes a key out."""
    result = dict(table)
    for key, value in changes.items():
        if value is None and key in result:
            del result[key]
        elif isinstance(value, Mapping) and isinstance(result.get(key), Mapping):
            result[key] = merged(result[key], value)
        else:
            result[key] = value
    return result


def change_market(market: Any, **flags: object) -> Any:
    """A flag's problem names the flag, as the file is not at fault."""
    given = {key: value for key, value in flags.items() if value is not None}
    if not given or not isinstance(market, Mapping):
        return market
    market = merged(market, given)
    try:
        validated(MarketTable, market, "")
    except InputError as error:
        problems = (problem.removeprefix(": ") for problem in error.problems)
        if of_flags := [f"--{problem}" for problem in problems if problem.partition(":")[0] in given]:
            raise InputError(*of_flags) from None
    return market


def change_aggregators(
    tables: Sequence[Keys], every: Keys | None, by_name: Mapping[str, Keys | None] | None, source: str
) -> list[Keys]:
    every = _as_keys(every, "every_aggregator", '{"wear_cost": 0.02}')
    changed: dict[str, Keys] = {table["name"]: merged(table, every) for table in tables}
    for name, keys in _as_keys(by_name, "aggregators", '{"north": {"wear_cost": 0.02}}').items():
        own = _as_keys(keys, f"aggregators[{name!r}]", '{"wear_cost": 0.02}')
        has_fleet = bool(own.keys() & {"evs", "sessions"})
        can_stand_alone = "bus" in own or (has_fleet and not any("bus" in table for table in tables))
        if name not in changed and not can_stand_alone:
            raise InputError(
                f"{source}: has no aggregator {shown(name)}. Name one of {some(changed, 10)}, or give a bus and a "
                f"fleet to add it.{did_you_mean(str(name), changed)}"
            )
        if keys is None:
            del changed[name]
        else:
            changed[name] = merged(changed.get(name, {"name": name, **every}), own)
    return list(changed.values())


def _as_keys(value: Keys | None, argument: str, example: str) -> Keys:
    if value is not None and not isinstance(value, Mapping):
        raise InputError(f"{argument}: {shown(value)} cannot be used. Give a dict, such as {example}.")
    return value or {}


def share_evs(tables: Sequence[Keys], evs: object, source: str) -> Sequence[Keys]:
    """`evs` cars in all, pro rata over the generated fleets."""
    if evs is None:
        return tables
    if type(total := as_whole(evs)) is not int or not 1 <= total <= MAX_EVS:
        raise InputError(f"--evs: {shown(total)} is out of range. Give a whole number from 1 to {MAX_EVS:,}.")
    weights = {index: as_whole(table["evs"]) for index, table in enumerate(tables) if table.get("evs") is not None}
    if not weights:
        raise InputError(f"--evs: {source} has no generated fleet, as every aggregator reads a file. Leave --evs out.")
    if any(type(weight) is not int or weight < 0 for weight in weights.values()):
        return tables  # Their own check says what is wrong.
    shares = dict(zip(weights, pro_rata(total, list(weights.values())), strict=True))
    return [{**table, "evs": shares[index]} if index in shares else table for index, table in enumerate(tables)]


def pro_rata(total: int, weights: Sequence[int]) -> list[int]:
    """Whole shares that sum to `total`. What rounding down leaves goes to the largest remainders."""
    weights = weights if any(weights) else [1] * len(weights)
    weight_sum = sum(weights)
    shares = [total * weight // weight_sum for weight in weights]
    by_remainder = sorted(range(len(weights)), key=lambda index: -(total * weights[index] % weight_sum))
    for index in by_remainder[: total - sum(shares)]:
        shares[index] += 1
    return shares
