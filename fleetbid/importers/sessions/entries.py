"""From one table to its sound rows, with what the table says of each and NaN for what it does not."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fleetbid.importers.remarks import NotTheTableError, Remarks
from fleetbid.importers.sessions.amounts import MOST_KW, AmountReader
from fleetbid.importers.sessions.durations import inferred_durations_s, stated_durations_s
from fleetbid.importers.sessions.faults import Faults
from fleetbid.importers.sessions.layout import Layout, layout_of
from fleetbid.importers.sessions.meter import checked_by_readings, finest_energy
from fleetbid.importers.sessions.options import LogOptions
from fleetbid.importers.sessions.plausibility import Judge
from fleetbid.importers.sessions.sites import sites_of
from fleetbid.importers.sessions.stays import StayReader, Stays
from fleetbid.importers.tables.cells import NO_VALUE, is_no_value
from fleetbid.importers.tables.table import Table
from fleetbid_aggregator.sessions import Sessions
from fleetbid_common.arrays import Floats, Texts
from fleetbid_common.errors import counted
from fleetbid_common.output import unguard_text


@dataclass(frozen=True, eq=False)
class Entries:
    sessions: Sessions
    """An id may be empty or repeated, and any amount NaN."""
    energy_kwh: Floats
    offsets_s: Floats | None
    """Of the local clock, a row each for arrivals, registered departures and actual ones. Only for moving."""
    timezone: str


def entries_of(
    table: Table, options: LogOptions, default_timezone: str | None, sites: Sequence[str], remarks: Remarks
) -> Entries:
    if not len(table) and not all(map(table.find, ("arrival", "departure", "arrival_soc", "required_soc"))):
        raise NotTheTableError(f"{table.name}: has no rows of data. Export it again, for dates that have some.")
    layout = layout_of(table, options)
    faults = Faults(table, refuse=layout.is_plain)
    amounts = AmountReader(table, options, faults, remarks, is_plain=layout.is_plain)
    layout = finest_energy(table, layout, amounts.numbers, remarks)
    remarks.note(f"{table.name}: {'the plain layout' if layout.is_plain else layout}.")
    metered, kwh_per_unit = amounts.energy(layout.energy, may_lack=bool(layout.readings))
    durations_s = _durations_s(table, layout, options, amounts, metered * (kwh_per_unit or np.nan), remarks)
    stays = StayReader(table, options, default_timezone, faults, remarks).read(layout, durations_s)
    energy_kwh = amounts.energy_kwh(layout.energy, metered, kwh_per_unit, stays.departure_s - stays.arrival_s)
    energy_kwh = checked_by_readings(table, layout, energy_kwh, amounts.numbers, remarks)
    charge_kw = amounts.power_kw(layout.charge_power)
    if not layout.is_plain:
        stays = _metered_stays(layout, stays, energy_kwh, np.fmax(charge_kw, max(MOST_KW, options.charger_kw)), faults)
    arrival_s, registered_s, actual_s = (
        np.nan_to_num(own_s).astype(np.int64) for own_s in (stays.arrival_s, stays.registered_s, stays.departure_s)
    )
    arrival_soc, required_soc, min_soc = amounts.socs([layout.arrival_soc, layout.required_soc, layout.min_soc])
    if not (layout.is_plain or layout.energy):
        faults.add(np.isnan(arrival_soc + required_soc), "there is neither an energy nor both SoCs", "Fill them in.")
    sessions = Sessions(
        session_id=_ids(table, layout, stays, energy_kwh, faults),
        arrival_s=arrival_s,
        departure_s=registered_s,
        actual_departure_s=actual_s,
        capacity_kwh=amounts.capacity_kwh(layout.capacity),
        arrival_soc=arrival_soc,
        required_soc=required_soc,
        min_soc=min_soc,
        max_charge_kw=charge_kw,
        max_discharge_kw=amounts.power_kw(layout.discharge_power, discharging=True),
    )
    faults.settle(remarks)
    sound = faults.sound
    if layout.is_plain:
        _warn_of_missing_columns(table, layout, remarks)
    else:
        remarks.routine(table.name, f"kept {sound.sum():,} of {counted(len(table), 'row')}")
    if not sound.all():
        sessions, energy_kwh = sessions[sound], energy_kwh[sound]
    sessions = replace(sessions, site=sites_of(table, sound, options.site_column, sites))
    sessions = Judge(table, np.flatnonzero(sound), layout, options, remarks).judged(sessions, energy_kwh, durations_s)
    offsets_s = None if stays.offsets_s is None else stays.offsets_s[[0, 2, 1]][:, sound]
    return Entries(sessions, energy_kwh, offsets_s, stays.timezone)


def _durations_s(
    table: Table, layout: Layout, options: LogOptions, amounts: AmountReader, energy_kwh: Floats, remarks: Remarks
) -> Floats | None:
    """Beside departures, a duration is only a help, and one with no unit is not worth a guess."""
    if layout.duration is None:
        return None
    stated_s = stated_durations_s(layout.duration, options.duration_unit, amounts.numbers)
    if stated_s is not None or layout.departure:
        return stated_s
    return inferred_durations_s(
        table, layout.duration, amounts.numbers.read(layout.duration).values, energy_kwh, remarks
    )


def _metered_stays(layout: Layout, stays: Stays, energy_kwh: Floats, most_kw: Floats, faults: Faults) -> Stays:
    """Finds the rows whose energy cannot be. A registered departure too early for it gives way to the real one."""
    shown = (*layout.arrival, *(layout.departure or filter(None, [layout.duration])))
    if layout.readings:
        faults.add(np.isnan(energy_kwh), f"{layout.energy[0]} has no value", "")
    faults.add(energy_kwh <= 0, "no energy was charged", "", *layout.energy)
    faults.add(stays.departure_s == stays.arrival_s, "the stay has no length", "", *shown)
    shortest_s = energy_kwh / most_kw * 3600
    too_short = stays.departure_s - stays.arrival_s < shortest_s
    faults.add(too_short, f"the energy would take over {MOST_KW:g} kW", "", *shown, *layout.energy)
    hasty = stays.registered_s - stays.arrival_s < shortest_s
    return replace(stays, registered_s=np.where(hasty, stays.departure_s, stays.registered_s))


def _ids(table: Table, layout: Layout, stays: Stays, energy_kwh: Floats, faults: Faults) -> Texts:
    if layout.session_id is None:
        return np.full(len(table), "", object)
    ids = layout.session_id
    if "'" in "".join(ids.texts.tolist()):
        ids = ids.changed(unguard_text)
    if not layout.is_plain and not NO_VALUE.isdisjoint(map(str.casefold, ids.texts.tolist())):
        ids = ids.changed(lambda text: "" if is_no_value(text) else text)
    if len(ids.texts) < len(table):
        facts = {} if layout.is_plain else {"in": stays.arrival_s, "out": stays.departure_s, "energy": energy_kwh}
        again = pd.DataFrame({"id": ids.codes, **facts}).duplicated().to_numpy() & ids.where(bool)
        same = "session_id" if layout.is_plain else "id, times and energy"
        faults.add(again, f"an earlier row has the same {same}", "Give each session an id of its own.", ids)
    return ids.cells()


def _warn_of_missing_columns(table: Table, layout: Layout, remarks: Remarks) -> None:
    needed = {"capacity_kwh": layout.capacity, "max_charge_kw": layout.charge_power}
    for name, column in (needed | {"max_discharge_kw": layout.discharge_power}).items():
        if column is None:
            remarks.warn(
                f"{table.name}: has no column '{name}', so the default was assumed. Its columns are {table.headings}."
            )
