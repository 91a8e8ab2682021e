"""From an aggregator's table to what its node is started with."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from fleetbid.scenario.import_keys import log_options
from fleetbid.scenario.limits import MAX_EVS, MAX_SITE_SLOTS, MAX_SITES
from fleetbid.scenario.read_context import Problems, ReadContext, input_paths, no_such_file
from fleetbid.scenario.site_list import listed_sites
from fleetbid.scenario.sites import read_sites
from fleetbid.scenario.tables import AggregatorTable
from fleetbid_aggregator.planners.choose import planner_file
from fleetbid_aggregator.sessions import Sessions
from fleetbid_aggregator.setup import AggregatorSetup, GeneratedFleet, PlannerChoice
from fleetbid_common.clock import Clock, iso_time
from fleetbid_common.errors import InputError, counted, quoted, some


def aggregator_setup(
    table: AggregatorTable, clock: Clock, folder: Path, context: ReadContext, *, schedule: bool = False
) -> AggregatorSetup:
    """A generated fleet stays a recipe, which its own node carries out."""
    where = f"{context.source}: [[aggregator]] {quoted(table.name)}"
    problems, names = Problems(), []
    with problems.gathered():
        listed = listed_sites(table, folder, context)
        names = [site.table.name for site in listed]
        _check_site_count(len(listed) or -(-(table.evs or 0) // (table.cars_per_site or MAX_EVS)), clock, where)
        sites = read_sites(listed, clock, context)
    with problems.gathered():
        fleet = _read(table, names, clock, folder, context, where) if table.sessions else _generated(table)
    if table.evs == 0 and not names:
        context.warn(f"{where}: has no cars, so it will bid nothing. Raise evs.")
    planner = planner_choice(table, folder)
    if (file := planner_file(planner)) and not os.path.lexists(file):
        problems.found.append(f"{where} planner: {no_such_file(file)}")
    problems.raise_any()
    if not table.owns_cars and table.stay_discount > min(table.two_way_fee, table.one_way_fee):
        context.warn(f"{where}: stay_discount ({table.stay_discount:g}) is over a fee, so long stays pay less than 0.")
    setup = AggregatorSetup(table.name, table.bus, clock, fleet, table.terms(), planner, sites=sites)
    return replace(setup, write_schedule=schedule, share_plans=table.share_plans is not False)


def planner_choice(table: AggregatorTable, folder: Path) -> PlannerChoice:
    return PlannerChoice(table.planner, table.planner_options, folder.absolute())


def _check_site_count(sites: int, clock: Clock, where: str) -> None:
    for size, limit, what in ((sites, MAX_SITES, "sites"), (sites * clock.slots, MAX_SITE_SLOTS, "sites times slots")):
        if size > limit:
            raise InputError(f"{where}: has {size:,} {what}, and the limit is {limit:,}. Give it fewer, larger sites.")


def _generated(table: AggregatorTable) -> GeneratedFleet:
    return GeneratedFleet(table.evs or 0, table.fleet_seed, table.mix(), table.cars_per_site, table.site_kw_per_car)


def _parked(sessions: Sessions, sites: Sequence[str], files: str, context: ReadContext, where: str) -> Sessions:
    """A car at no site is held to no limit, so that must not come about unseen."""
    if len(sites) == 1:
        return replace(sessions, site=np.full(len(sessions), sites[0], dtype=object))
    if sessions.site is None and len(sessions):
        raise InputError(
            f"{where} sessions: {files} has no column 'site', so a car may be at any of {some(map(quoted, sites))}. "
            "Add that column, or name the one that has the sites with site_column under [aggregator.import]."
        )
    homeless = [] if sessions.site is None else sessions.session_id[sessions.site == ""].tolist()
    if homeless:
        context.warn(
            f"{files}: no site is named for {counted(len(homeless), 'charging session')} "
            f"({some(map(quoted, homeless), 3)}), so no limit holds for them. Fill in their sites if one should."
        )
    return sessions


def _read(
    table: AggregatorTable, sites: Sequence[str], clock: Clock, folder: Path, context: ReadContext, where: str
) -> Sessions:
    from fleetbid.importers.sessions.read import read_sessions  # with pandas, which is slow to import

    paths, options = input_paths(table.sessions, folder, f"{where} sessions"), log_options(table.import_)
    key = ("sessions", tuple(path.resolve() for path in paths), options, tuple(sites))
    logged = context.read_once(key, lambda: read_sessions(paths, options, clock.timezone, sites)).sessions
    sessions = logged.of_run(clock)
    files, window = some(paths, 3), f"from {clock.label(0)} to {clock.label(clock.arrival_slots)}"
    if not len(logged):
        context.warn(f"{where}: {files} has no charging sessions, so it will bid nothing.")
    elif not len(sessions):
        first, last = (iso_time(int(s), clock.timezone) for s in (logged.arrival_s.min(), logged.arrival_s.max()))
        day = clock.label(0)[:10]
        move = "" if first[:10] <= day <= last[:10] else f", or set move_to = {day} under [aggregator.import]"
        context.warn(
            f"{where}: no charging session of {files} arrives {window}, so it will bid nothing. They arrive from "
            f"{first} to {last}. Change start or hours{move}."
        )
    elif len(sessions) < len(logged):
        context.note(
            f"{files}: of its {counted(len(logged), 'charging session')}, the run takes the {len(sessions):,} "
            f"that arrive {window}."
        )
    return _parked(sessions, sites, files, context, where) if sites else sessions
