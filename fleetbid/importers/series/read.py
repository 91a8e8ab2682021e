"""Reading prices and load, from the plain layouts or from a publisher's export."""

import re
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np

from fleetbid.importers.remarks import Remarks
from fleetbid.importers.series.merging import Merger, describe
from fleetbid.importers.series.naming import ByNode, by_node
from fleetbid.importers.series.options import SeriesOptions
from fleetbid.importers.series.plausibility import judge_load
from fleetbid.importers.series.publishers import publisher_of
from fleetbid.importers.series.quantities import FEE, LOAD, PRICE, SITE_LOAD, SOLAR, Quantity
from fleetbid.importers.series.readings import readings_of
from fleetbid.importers.series.series import LOAD_NODE, Series, Steps
from fleetbid.importers.tables.cells import key_of
from fleetbid.importers.tables.options import Expected, check_range, flag
from fleetbid.importers.tables.read import read_tables
from fleetbid_common.clock import iso_time
from fleetbid_common.errors import InputError, counted, quoted, some
from fleetbid_common.output import DECIMALS

_UNNAMED_NODE = "price"
_WHOLE_GRID = re.compile(
    r"((actual|system|grand)?total|system|sum|gesamt\w*|rto(combined)?|(pjm|ercot|nyiso|caiso)(rto|total|tac)?|nyca)?"
    r"(actual)?(load|demand)?"
)


def read_prices(paths: Sequence[Path], options: SeriesOptions, default_timezone: str | None = None) -> Series:
    """Prices per MWh by node. `default_timezone` holds for local times if neither file nor options name a zone."""
    if options.sum_zones:
        raise InputError(f"Prices cannot be added up. Leave out {flag('sum_zones')}.")
    source, remarks = some(paths, 2), Remarks()
    nodes = _read(paths, PRICE, options, default_timezone, remarks)
    steps = {node or _UNNAMED_NODE: own for node, own in _merged(source, nodes, remarks).items()}
    return _series(source, steps, nodes, PRICE, remarks)


def read_load(paths: Sequence[Path], options: SeriesOptions, default_timezone: str | None = None) -> Series:
    """Load in MW: that of one zone, the file's own total, or the sum of its zones."""
    return _read_one(paths, LOAD, options, default_timezone)


def read_power(
    paths: Sequence[Path],
    options: SeriesOptions,
    default_timezone: str | None = None,
    kind: Literal["load", "solar"] = "load",
) -> Series:
    """A site's own load or its solar power in kW, from `time,power_kw` or from the export of a meter or inverter."""
    return _read_one(paths, SOLAR if kind == "solar" else SITE_LOAD, options, default_timezone)


def read_fees(paths: Sequence[Path], options: SeriesOptions, default_timezone: str | None = None) -> Series:
    """A tariff per kWh, from `time,fee`. Where the file gives no ends, each fee holds until the next."""
    return _read_one(paths, FEE, options, default_timezone)


def _read_one(
    paths: Sequence[Path], quantity: Quantity, options: SeriesOptions, default_timezone: str | None
) -> Series:
    source, remarks = some(paths, 2), Remarks()
    zones = _zones_to_add(source, _read(paths, quantity, options, default_timezone, remarks), options, remarks)
    total = _sum(list(_merged(source, zones, remarks).values()))
    if not len(total.values):
        raise InputError(f"{source}: at no time do all its zones have a load. Name one with {flag('node')}.")
    if quantity in (LOAD, SITE_LOAD):
        judge_load(source, total, quantity, next(iter(zones.values()))[0].timezone, remarks)
    return _series(source, {LOAD_NODE: total}, zones, quantity, remarks)


def _read(
    paths: Sequence[Path], quantity: Quantity, options: SeriesOptions, default_timezone: str | None, remarks: Remarks
) -> ByNode:
    check_range("step_minutes", options.step_minutes, 1 / 60, 366 * 1440)
    source = some(paths, 2)
    understand = partial(
        readings_of, quantity=quantity, options=options, default_timezone=default_timezone, remarks=remarks
    )
    tables = read_tables(paths, options, remarks, understand, Expected(inner_first=True, label=options.node or ""))
    nodes = by_node(source, [readings for found in tables for readings in found], options.node, remarks)
    valued = {node: own for node, own in sorted(nodes.items()) if any(np.isfinite(p.values).any() for p in own)}
    if not valued:
        raise InputError(f"{source}: no row has a {quantity.name}. Export it again, for dates that have data.")
    if empty := [node for node in nodes if node not in valued]:
        remarks.warn(f"{source}: left out {some(map(quoted, empty))}, with no {quantity.name} in any row.")
    return valued


def _merged(source: str, nodes: ByNode, remarks: Remarks) -> dict[str, Steps]:
    merger = Merger()
    steps = {node: merger.merged(parts) for node, parts in nodes.items()}
    if merger.repeats:
        remarks.routine(source, f"left out {counted(merger.repeats, 'value')} that another row has too")
    if merger.superseded:
        remarks.note(f"{source}: left out {counted(merger.superseded, 'value')} that a later version replaces.")
    return steps


def _series(source: str, steps: Mapping[str, Steps], nodes: ByNode, quantity: Quantity, remarks: Remarks) -> Series:
    parts = [part for own in nodes.values() for part in own]
    timezone = parts[0].timezone
    describe(source, steps, quantity.name, timezone, remarks)
    first_s, last_s = min(own.start_s[0] for own in steps.values()), max(own.end_s[-1] for own in steps.values())
    for side, edge_s, empty in (
        ("before", first_s, any(part.start_s.min() < first_s for part in parts)),
        ("from", last_s, any(part.end_s.max() > last_s for part in parts)),
    ):
        if empty:
            remarks.warn(f"{source}: the rows {side} {iso_time(int(edge_s), timezone)} have no {quantity.name}.")
    return Series(steps, source, tuple(remarks.notes), tuple(remarks.warnings), timezone)


def _zones_to_add(source: str, zones: ByNode, options: SeriesOptions, remarks: Remarks) -> ByNode:
    if len(zones) == 1:
        return zones
    totals = [zone for zone in zones if key_of(zone) and _WHOLE_GRID.fullmatch(key_of(zone))]
    if len(totals) == 1 and not options.sum_zones:
        remarks.note(f"{source}: the load is that of {quoted(totals[0])}. For one zone's, use {flag('node')}.")
        return {totals[0]: zones[totals[0]]}
    publisher = publisher_of(next(iter(zones.values()))[0].table)
    parts = {zone: own for zone, own in zones.items() if zone not in totals}
    apart = publisher and publisher.zones_add_up and not any("region" in key_of(zone) for zone in parts)
    if not parts or not (options.sum_zones or apart):
        raise InputError(
            f"{source}: has the load of {some(map(quoted, zones), 12)}. Name one with {flag('node')}, "
            f"or add them up with {flag('sum_zones')}."
        )
    remarks.note(f"{source}: the load is the sum of {some(map(quoted, parts), 12)}.")
    return parts


def _sum(zones: Sequence[Steps]) -> Steps:
    """Where any zone has no value, the sum has none."""
    if len(zones) == 1:
        return zones[0]
    edges_s = np.unique(np.concatenate([edges for zone in zones for edges in (zone.start_s, zone.end_s)]))
    total = sum((zone.means(edges_s) for zone in zones), np.zeros(len(edges_s) - 1))
    known = np.isfinite(total)
    return Steps(edges_s[:-1][known], edges_s[1:][known], total[known].round(DECIMALS))
