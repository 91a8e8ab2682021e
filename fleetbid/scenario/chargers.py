"""From the chargers and tags that an aggregator lists to what its central system is started with."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from fleetbid.scenario.charger_keys import ChargerTable, TagTable, phases_of
from fleetbid.scenario.read_context import Problems, ReadContext, input_paths
from fleetbid.scenario.site_list import listed_sites, refuse_first
from fleetbid.scenario.tables import AggregatorTable, SiteTable
from fleetbid.scenario.validation import validated
from fleetbid_aggregator.live.ocpp.defaults import SiteRoom, default_amps
from fleetbid_aggregator.live.ocpp.setup import ChargerSetup, OcppSetup, TagSetup
from fleetbid_common.errors import InputError, counted, did_you_mean, quoted, some
from fleetbid_common.rpc.address import parse_address

_NUMBER_KEYS = ("max_kw", "phases", "volts", "min_amps", "connectors")
_SWITCH_KEYS = ("remote_start", "log_frames")
_SWITCHES = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


class ListedCharger(NamedTuple):
    """A charger's keys, and its heading or its row, for messages."""

    table: ChargerTable
    where: str


def ocpp_setup(table: AggregatorTable, folder: Path, context: ReadContext) -> OcppSetup | None:
    """None if the aggregator has no `ocpp`. It warns of defaults that are zero, and of chargers with no password."""
    where = f"{context.source}: [[aggregator]] {quoted(table.name)}"
    listed = listed_chargers(table, folder, context)
    keys = table.live
    if keys is None or keys.ocpp is None:
        if listed or (keys and keys.tags):
            raise InputError(
                f"{where} live ocpp: is missing, so no charger can connect. Add it under [aggregator.live], as in: "
                'ocpp = "127.0.0.1:9000"'
            )
        return None
    sites = [site.table for site in listed_sites(table, folder, context)] or [SiteTable(name=table.name)]
    refuse_first(list(_faults(listed, [site.name for site in sites])))
    setup = OcppSetup(
        parse_address(keys.ocpp),
        tuple(_charger_setup(charger.table, sites[0].name) for charger in listed),
        _read_tags(input_paths([keys.tags], folder, f"{where} live tags"), context) if keys.tags else None,
    )
    context.warnings += (f"{where}: {warning}" for warning in _warnings(setup, sites))
    return setup


def listed_chargers(table: AggregatorTable, folder: Path, context: ReadContext) -> list[ListedCharger]:
    """The chargers in the aggregator's own table, and then those of its files."""
    where = f"{context.source}: [[aggregator]] {quoted(table.name)}"
    listed = [ListedCharger(charger, f"{where} charger {quoted(charger.id)}") for charger in table.charger_tables]
    text_keys = [key for key in ChargerTable.known_keys() if key not in _NUMBER_KEYS]
    problems = Problems()
    for path in input_paths(table.chargers, folder, f"{where} chargers"):
        for place, keys in _rows(path, "charger", text_keys, _NUMBER_KEYS, context):
            switches = {key: _SWITCHES.get(str(keys[key]).lower(), keys[key]) for key in _SWITCH_KEYS if key in keys}
            with problems.gathered():
                listed.append(ListedCharger(validated(ChargerTable, {**keys, **switches}, place), f"{place}:"))
    refuse_first(problems.found)
    return listed


def _rows(
    path: Path, noun: str, text_keys: Sequence[str], number_keys: Sequence[str], context: ReadContext
) -> Sequence[tuple[str, Mapping[str, Any]]]:
    from fleetbid.importers.key_list import read_key_list  # with pandas, which is slow to import

    return context.read_once((noun, path.resolve()), partial(read_key_list, path, noun, text_keys, number_keys)).rows


def _faults(listed: Sequence[ListedCharger], site_names: Sequence[str]) -> Iterator[str]:
    seen, known = set(), set(site_names)
    choices = f"Name one of {some(map(quoted, site_names))}."
    for table, where in listed:
        if table.id in seen:
            yield f"{where} id: {quoted(table.id)} is repeated. Give each charger an id of its own."
        seen.add(table.id)
        if table.site is None and len(site_names) > 1:
            yield f"{where} site: is missing. {choices}"
        if table.site is not None and table.site not in known:
            hint = did_you_mean(table.site, site_names[:1000])
            yield f"{where} site: the aggregator has no site {quoted(table.site)}. {choices}{hint}"
        charger = _charger_setup(table, "")
        if charger.max_amps < max(charger.least_amps, 0.1):
            yield (
                f"{where} max_kw: {table.max_kw:g} kW on {counted(table.phases, 'phase')} is {charger.max_amps:g} A, "
                f"under its min_amps of {table.min_amps:g}. If it has one phase, add phases = 1."
            )


def _charger_setup(table: ChargerTable, only_site: str) -> ChargerSetup:
    rotation = phases_of(table.rotation) if table.rotation else None
    keys: dict[str, Any] = dict(table) | {"site": table.site or only_site, "rotation": rotation}
    return ChargerSetup(**keys)


def _read_tags(paths: Sequence[Path], context: ReadContext) -> dict[str, TagSetup]:
    tags: dict[str, TagSetup] = {}
    problems = Problems()
    for path in paths:
        for place, keys in _rows(path, "tag", ["tag"], ["default_kwh", "default_hours"], context):
            with problems.gathered():
                table = validated(TagTable, keys, place)
                if table.tag.upper() in tags:
                    raise InputError(f"{place}: tag: {quoted(table.tag)} is repeated. Keep one of its rows.")
                tags[table.tag.upper()] = TagSetup(table.default_kwh, table.default_hours)
    refuse_first(problems.found)
    return tags


def _warnings(setup: OcppSetup, sites: Sequence[SiteTable]) -> Iterator[str]:
    if not setup.chargers:
        yield "has `ocpp` but lists no charger, so all are refused. Add an [[aggregator.charger]] for each."
    open_ids = [charger.id for charger in setup.chargers if charger.password is None]
    if open_ids and not setup.address.is_loopback:
        yield f"anyone on the network can pose as {some(map(quoted, open_ids))}. Give each charger a password."
    yield from _zero_defaults(setup.chargers, sites)


def _zero_defaults(chargers: Sequence[ChargerSetup], sites: Sequence[SiteTable]) -> Iterator[str]:
    rooms = {
        site.name: SiteRoom(site.parent, _limit(site.import_limit_kw), _limit(site.max_amps), site.max_load_kw or 0)
        for site in sites
    }
    connectors = [(charger, number) for charger in chargers for number in range(1, charger.connectors + 1)]
    shares = default_amps(rooms, [charger for charger, _ in connectors], {})
    names = [
        quoted(charger.id) + (f" connector {number}" if charger.connectors > 1 else "")
        for (charger, number), amps in zip(connectors, shares, strict=True)
        if amps == 0
    ]
    if names:
        yield (
            f"the minimum currents of its chargers do not all fit, so the default limit is zero at {some(names, 10)}. "
            "A car there charges only while fleetbid runs. List first the chargers that matter most."
        )


def _limit(limit: float | None) -> float:
    """No limit is an infinite one."""
    return float("inf") if limit is None else limit
