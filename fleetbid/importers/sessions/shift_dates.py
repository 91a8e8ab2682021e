"""Moving a log onto other dates. What the local clock showed at each arrival and departure stays the same."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from fleetbid.importers.remarks import Remarks
from fleetbid.importers.sessions.entries import Entries
from fleetbid.importers.sessions.options import LogOptions
from fleetbid.importers.tables.dates import DAY_S, EPOCH
from fleetbid.importers.tables.options import flag
from fleetbid.importers.tables.zones import both_instants
from fleetbid_common.arrays import Floats, Ints
from fleetbid_common.errors import InputError, counted


def moved(source: str, entries: Entries, to: date, timezone: str, options: LogOptions, remarks: Remarks) -> Entries:
    sessions = entries.sessions
    if not len(sessions) or entries.offsets_s is None:
        return replace(entries, timezone=timezone)
    before_s = np.array([sessions.arrival_s, sessions.departure_s, sessions.actual_departure_s])
    wall_s = before_s + entries.offsets_s
    days = wall_s[0] // DAY_S
    first = options.move_from or EPOCH + timedelta(days=float(days.min()))
    later = days - (first - EPOCH).days
    later = later % options.fold_days if options.fold_days else later
    kept = later >= 0
    if not kept.any():
        last = EPOCH + timedelta(days=float(days.max()))
        raise InputError(f"{source}: its last session is on {last}, before {first}. Correct {flag('move_from')}.")
    if not kept.all():
        remarks.warn(f"{source}: {counted(int((~kept).sum()), 'session')} left out, for arriving before {first}.")
    after_s = np.array([_instants_s(own_s + ((to - EPOCH).days + later - days) * DAY_S, timezone) for own_s in wall_s])
    # A stay that a change of the clocks would leave no time keeps its length.
    after_s = np.where(after_s > after_s[0], after_s, after_s[0] + before_s - before_s[0])
    folded = f", and all days folded onto {counted(options.fold_days, 'day')}" if options.fold_days else ""
    remarks.note(f"{source}: {first:%A} {first} was moved to {to:%A} {to} in {timezone}{folded}, keeping times of day.")
    sessions = replace(sessions, arrival_s=after_s[0], departure_s=after_s[1], actual_departure_s=after_s[2])
    return Entries(sessions[kept], entries.energy_kwh[kept], None, timezone)


def _instants_s(wall_s: Floats, timezone: str) -> Ints:
    """A time that the clocks skip becomes the one an hour later."""
    instants_s = both_instants(wall_s, timezone)[0]
    for hours in range(1, 25):  # Samoa once skipped a day.
        if not (skipped := np.isnan(instants_s)).any():
            break
        instants_s[skipped] = both_instants(wall_s[skipped] + 3600 * hours, timezone)[0]
    return instants_s.astype(np.int64)
