"""From an aggregator's table to what its node is started with."""

import os
from pathlib import Path

from fleetbid.scenario.import_keys import log_options
from fleetbid.scenario.read_context import Problems, ReadContext, input_paths, no_such_file
from fleetbid.scenario.tables import AggregatorTable
from fleetbid_aggregator.planners.choose import planner_file
from fleetbid_aggregator.sessions import Sessions
from fleetbid_aggregator.setup import AggregatorSetup, GeneratedFleet, PlannerChoice
from fleetbid_common.clock import Clock, iso_time
from fleetbid_common.errors import counted, quoted, some


def aggregator_setup(
    table: AggregatorTable, clock: Clock, folder: Path, context: ReadContext, *, schedule: bool = False
) -> AggregatorSetup:
    """A generated fleet stays a recipe, which its own node carries out."""
    where = f"{context.source}: [[aggregator]] {quoted(table.name)}"
    problems = Problems()
    with problems.gathered():
        fleet = _read(table, clock, folder, context, where) if table.sessions else _generated(table, context, where)
    planner = planner_choice(table, folder)
    if (file := planner_file(planner)) and not os.path.lexists(file):
        problems.found.append(f"{where} planner: {no_such_file(file)}")
    problems.raise_any()
    if table.stay_discount > min(table.two_way_fee, table.one_way_fee):
        context.warn(f"{where}: stay_discount ({table.stay_discount:g}) is over a fee, so long stays pay less than 0.")
    return AggregatorSetup(table.name, table.bus, clock, fleet, table.terms(), planner, write_schedule=schedule)


def planner_choice(table: AggregatorTable, folder: Path) -> PlannerChoice:
    return PlannerChoice(table.planner, table.planner_options, folder.absolute())


def _generated(table: AggregatorTable, context: ReadContext, where: str) -> GeneratedFleet:
    if not table.evs:
        context.warn(f"{where}: has no cars, so it will bid nothing. Raise evs.")
    return GeneratedFleet(table.evs or 0, table.fleet_seed, table.mix())


def _read(table: AggregatorTable, clock: Clock, folder: Path, context: ReadContext, where: str) -> Sessions:
    from fleetbid.importers.sessions.read import read_sessions  # with pandas, which is slow to import

    paths, options = input_paths(table.sessions, folder, f"{where} sessions"), log_options(table.import_)
    key = ("sessions", tuple(path.resolve() for path in paths), options)
    logged = context.read_once(key, lambda: read_sessions(paths, options, clock.timezone)).sessions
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
    return sessions
