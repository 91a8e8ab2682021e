"""Reading charging sessions, from the plain layout or from a charging network's log."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from fleetbid.importers.remarks import Remarks
from fleetbid.importers.sessions.assumptions import completed
from fleetbid.importers.sessions.entries import Entries, entries_of
from fleetbid.importers.sessions.log import SessionLog
from fleetbid.importers.sessions.options import LogOptions
from fleetbid.importers.sessions.shift_dates import moved
from fleetbid.importers.tables.dates import FIRST_YEAR, LAST_YEAR
from fleetbid.importers.tables.options import check_range, flag
from fleetbid.importers.tables.read import read_tables
from fleetbid_aggregator.sessions import Sessions
from fleetbid_common.arrays import Texts
from fleetbid_common.clock import iso_time, zone
from fleetbid_common.errors import InputError, counted, some


def read_sessions(
    paths: Sequence[Path], options: LogOptions, default_timezone: str | None = None, sites: Sequence[str] = ()
) -> SessionLog:
    """`default_timezone` is the scenario's. It holds for local times if neither file nor options name a zone.

    With the names of `sites`, the column `site` is read too, and any other name in it is refused.
    """
    _check(options)
    source, remarks = some(paths, 2), Remarks()
    parts = read_tables(
        paths, options, remarks, lambda table: entries_of(table, options, default_timezone, sites, remarks)
    )
    entries = _joined(parts)
    if len(parts) > 1:
        _warn_of_shared_sessions(source, parts, remarks)
    entries = replace(entries, sessions=replace(entries.sessions, session_id=_own_ids(source, entries, remarks)))
    if options.move_to:
        timezone = options.move_timezone or default_timezone or entries.timezone
        entries = moved(source, entries, options.move_to, timezone, options, remarks)
    sessions = completed(source, entries.sessions, entries.energy_kwh, options, remarks)
    if len(sessions):
        first, last = (iso_time(int(s), entries.timezone) for s in (sessions.arrival_s.min(), sessions.arrival_s.max()))
        stored_kwh = sessions.capacity_kwh @ np.maximum(sessions.required_soc - sessions.arrival_soc, 0)
        remarks.note(
            f"{source}: {counted(len(sessions), 'charging session')} with {stored_kwh / options.efficiency:,.1f} kWh "
            f"at the meter, arriving from {first} to {last}."
        )
    return SessionLog(sessions, tuple(remarks.notes), tuple(remarks.warnings), entries.timezone)


def _check(options: LogOptions) -> None:
    check_range("capacity_kwh", options.capacity_kwh, 0.001, 10_000)
    check_range("charger_kw", options.charger_kw, 0.001, 10_000)
    check_range("required_soc", options.required_soc, 0.01, 1)
    check_range("efficiency", options.efficiency, 0.01, 1)
    check_range("two_way_share", options.two_way_share, 0, 1)
    check_range("fold_days", options.fold_days, 1, 3660)
    for field, day in (("move_to", options.move_to), ("move_from", options.move_from)):
        if day and not FIRST_YEAR <= day.year <= LAST_YEAR:
            raise InputError(f"{flag(field)} is {day}. Give a date in the years {FIRST_YEAR} to {LAST_YEAR}.")
    for field in ("move_from", "move_timezone", "fold_days"):
        if getattr(options, field) is not None and options.move_to is None:
            raise InputError(f"{flag(field)} has no effect alone. Give the new first day with {flag('move_to')}.")
    if options.move_timezone is not None:
        zone(options.move_timezone)


def _joined(parts: Sequence[Entries]) -> Entries:
    if len(parts) == 1:
        return parts[0]
    offsets_s = [part.offsets_s for part in parts if part.offsets_s is not None]
    every = [part.sessions for part in parts]
    if any(own.site is not None for own in every):
        every = [replace(own, site=np.full(len(own), "", object)) if own.site is None else own for own in every]
    return Entries(
        Sessions.joined(every),
        np.concatenate([part.energy_kwh for part in parts]),
        np.concatenate(offsets_s, axis=1) if offsets_s else None,
        parts[0].timezone,
    )


def _warn_of_shared_sessions(source: str, parts: Sequence[Entries], remarks: Remarks) -> None:
    """Within one table, the judge of its rows finds them."""
    facts = [
        pd.DataFrame({"in": own.sessions.arrival_s, "out": own.sessions.departure_s, "kwh": own.energy_kwh.round(2)})
        for own in parts
    ]
    count = int(pd.concat([own.dropna().drop_duplicates() for own in facts]).duplicated().sum())
    if count:
        remarks.warn(
            f"{source}: two tables share the times and energy of {counted(count, 'session')}. Both were kept. "
            f"If they are the same, leave out a file, or choose one table with {flag('sheet')}."
        )


def _own_ids(source: str, entries: Entries, remarks: Remarks) -> Texts:
    """A session with no id gets its number, and one whose id is taken gets its number after that."""
    ids = entries.sessions.session_id
    unnamed = ids == ""
    if unnamed.any():
        ids = ids.copy()
        ids[unnamed] = list(map(str, (np.flatnonzero(unnamed) + 1).tolist()))
        remarks.routine(source, f"numbered the {counted(int(unnamed.sum()), 'session')} with no id")
    taken = set(ids.tolist())
    if len(taken) == len(ids):
        return ids
    ids, again = ids.copy(), np.flatnonzero(pd.Index(ids, dtype=object).duplicated())
    for row in again.tolist():
        while ids[row] in taken:
            ids[row] += f"#{row + 1}"
        taken.add(ids[row])
    remarks.warn(f"{source}: {counted(len(again), 'session')} had an earlier one's id, and got a number after it.")
    return ids
