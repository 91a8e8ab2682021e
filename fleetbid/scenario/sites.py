"""From the sites that an aggregator lists to what its node is started with: their load, solar and fees by slot."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np

from fleetbid.importers.series.options import SeriesOptions
from fleetbid.importers.series.series import LOAD_NODE, Series
from fleetbid.scenario.import_keys import series_options
from fleetbid.scenario.operator import not_covered
from fleetbid.scenario.read_context import Problems, ReadContext, input_paths
from fleetbid.scenario.site_keys import FILE_KEYS
from fleetbid.scenario.site_list import ListedSite, refuse_first
from fleetbid_aggregator.sites.site import Site
from fleetbid_common.arrays import Floats
from fleetbid_common.clock import Clock, zone
from fleetbid_common.errors import InputError, counted

_QUANTITIES = {"import": "load", "solar_import": "solar power", "fee_import": "fee"}
_STANDBY_SHARE = 0.05
"""At night an inverter draws a little, which its export shows as solar power below zero."""


def read_sites(listed: Sequence[ListedSite], clock: Clock, context: ReadContext) -> tuple[Site, ...]:
    """One InputError holds the problems of all their files."""
    problems, sites = Problems(), []
    for site in listed:
        by_slot = {}
        for key in filter(site.table.files, FILE_KEYS):
            with problems.gathered(f"{site.where} {key}: "):
                by_slot[key] = _by_slot(site, key, clock, context)
        sites.append(site_of(site, by_slot, clock))
        if np.any(by_slot.get("load", 0) < 0) and (site.table.solar or site.table.solar_kwp):
            context.warn(
                f"{site.where} load: falls below zero, so it may hold the solar power already, which would then count "
                "twice. Give what the buildings draw, or leave the solar out."
            )
    refuse_first(problems.found)
    return tuple(sites)


def site_of(site: ListedSite, by_slot: Mapping[str, Floats], clock: Clock) -> Site:
    """`by_slot` has the content of the site's files, by key."""
    table, fee = site.table, site.table.import_fee
    if isinstance(fee, dict):
        fee_per_kwh: float | Floats = _daily(fee, clock)
    else:
        fee_per_kwh = fee if isinstance(fee, float) else by_slot.get("import_fee", 0.0)
    return Site(
        table.name,
        table.parent,
        import_limit_kw=math.inf if table.import_limit_kw is None else table.import_limit_kw,
        export_limit_kw=table.export_limit_kw,
        load_kw=_daily(table.load, clock) if isinstance(table.load, dict) else by_slot.get("load", 0.0),
        solar_kw=by_slot.get("solar", 0.0),
        load_forecast_kw=by_slot.get("load_forecast"),
        solar_forecast_kw=by_slot.get("solar_forecast"),
        solar_kwp=table.solar_kwp or 0.0,
        battery_kwh=table.battery_kwh or 0.0,
        battery_kw=table.battery_kw or 0.0,
        import_fee_per_kwh=fee_per_kwh,
        demand_charge_per_kw=table.demand_charge,
        peak_so_far_kw=table.peak_so_far_kw,
    )


def site_paths(site: ListedSite, key: str) -> tuple[Path, ...]:
    """The files that one of `FILE_KEYS` names."""
    return input_paths(site.table.files(key), site.folder, "")


def site_series(site: ListedSite, key: str, timezone: str, context: ReadContext) -> Series:
    """All that the files under one of `FILE_KEYS` hold, in kW or per kWh."""
    table_name, paths = FILE_KEYS[key], site_paths(site, key)
    options = series_options(getattr(site.table, "import_" if table_name == "import" else table_name))
    return context.read_once((table_name, paths, options), lambda: _read(paths, options, table_name, timezone))


def _read(paths: Sequence[Path], options: SeriesOptions, table_name: str, timezone: str) -> Series:
    from fleetbid.importers.series.read import read_fees, read_power  # with pandas, which is slow to import

    def for_a_site(messages: Sequence[str]) -> tuple[str, ...]:
        return tuple(text.replace("the `import` table", f"[aggregator.site.{table_name}]") for text in messages)

    try:
        if table_name == "fee_import":
            series = read_fees(paths, options, timezone)
        else:
            series = read_power(paths, options, timezone, "load" if table_name == "import" else "solar")
    except InputError as error:
        raise InputError(*for_a_site(error.problems)) from None
    return replace(series, notes=for_a_site(series.notes), warnings=for_a_site(series.warnings))


def _by_slot(site: ListedSite, key: str, clock: Clock, context: ReadContext) -> Floats:
    series, quantity = site_series(site, key, clock.timezone, context), _QUANTITIES[FILE_KEYS[key]]
    values = series.on_slots(LOAD_NODE, clock)
    if np.isnan(values).any():
        raise InputError(not_covered(series, [LOAD_NODE], np.isnan(values), quantity, clock))
    if quantity == "load" or not (values < 0).any():
        return values
    least = -_STANDBY_SHARE * series.maximum(LOAD_NODE) if quantity == "solar power" else 0.0
    if values.min() < least:
        raise InputError(
            f"{series.source}: the {quantity} is {values.min():g} at {clock.label(int(values.argmin()))}. "
            "Give values of zero or more."
        )
    slots = counted(int(np.count_nonzero(values < 0)), "slot")
    context.note(f"{series.source}: the solar power is just under zero in {slots}, and counts as zero there.")
    return np.maximum(values, 0.0)


def _daily(values: Mapping[str, float], clock: Clock) -> Floats:
    """Each slot's mean of values that hold from their time on the wall clock until the next one's, past midnight."""
    firsts = [60 * int(time[:2]) + int(time[3:]) for time in values]
    by_minute = np.array(list(values.values()))[np.searchsorted(firsts, np.arange(24 * 60), side="right") - 1]
    tz = zone(clock.timezone)
    starts = [datetime.fromtimestamp(start_s, tz) for start_s in clock.starts_s().tolist()]
    first_minute = np.array([60 * start.hour + start.minute for start in starts], dtype=np.int64)
    minutes = first_minute[:, None] + np.arange(max(clock.slot_s // 60, 1))
    means: Floats = by_minute[minutes % by_minute.size].mean(axis=1)
    return means.round(12)
