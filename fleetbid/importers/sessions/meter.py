"""A log that gives the energy twice: rounded and exact, or beside the meter's readings. One checks the other."""

import re
from dataclasses import replace

import numpy as np

from fleetbid.importers.remarks import Remarks
from fleetbid.importers.sessions.amounts import LARGEST_CAR_KWH, as_written
from fleetbid.importers.sessions.layout import Layout
from fleetbid.importers.tables.numbers import NumberReader
from fleetbid.importers.tables.options import flag
from fleetbid.importers.tables.table import Table
from fleetbid_common.arrays import Floats
from fleetbid_common.errors import some

_SCALES = (1.0, 0.001, 1000.0)


def finest_energy(table: Table, layout: Layout, numbers: NumberReader, remarks: Remarks) -> Layout:
    """The layout with the column of which its energy is only the rounding, if there is one. Any others are named."""
    if not layout.energy:
        return layout
    chosen = layout.energy[0]
    # Whole kWh are coarse enough to look for the exact energy under any heading.
    is_whole = len(chosen.texts) >= 3 and not any(re.search(r"[.,]\d*[1-9]", text) for text in chosen.sample)
    others = dict.fromkeys([*layout.other_energies, *(layout.unknown_numbers if is_whole else ())])
    for other in (column for column in others if column is not chosen and len(layout.energy) == 1):
        if _is_rounding(as_written(numbers, chosen), as_written(numbers, other), named=other in layout.other_energies):
            remarks.routine(table.name, f"did not read {chosen}, which is only {other} rounded")
            return replace(layout, energy=(other,))
    _name_others(table, layout, numbers, remarks)
    return layout


def _is_rounding(coarse: Floats, fine: Floats, *, named: bool) -> bool:
    """A column that is not `named` an energy must round to the other in every row."""
    known = coarse[np.isfinite(coarse)]
    step = next((step for step in (1.0, 0.1) if np.allclose(known / step, np.round(known / step))), 0.0)
    for apart in (np.abs(fine * scale - coarse) for scale in _SCALES[:2]):
        fits = np.mean(apart < step) > 0.9 if named else (apart <= step / 2).all()
        if fits and (apart > 1e-9).any():
            return True
    return False


def _name_others(table: Table, layout: Layout, numbers: NumberReader, remarks: Remarks) -> None:
    """Another energy that is somewhat larger may be the whole, of which the one that was read is a part."""
    if not layout.other_energies:
        return
    total = np.nansum(as_written(numbers, layout.energy[0]))
    larger = any(1.01 * total < np.nansum(as_written(numbers, c)) < 20 * total for c in layout.other_energies)
    say = remarks.warn if larger else remarks.note
    say(f"{table.name}: did not read {some(layout.other_energies)}. To read one, use {flag('energy_column')}.")


def checked_by_readings(
    table: Table, layout: Layout, energy_kwh: Floats, numbers: NumberReader, remarks: Remarks
) -> Floats:
    """Where the two disagree, the readings hold: a backend's sum goes wrong more easily than a meter."""
    if not layout.readings:
        return energy_kwh
    before, after = (as_written(numbers, column) for column in layout.readings)
    # Chargers write 0 for a reading that they do not have. A true 0 is followed by the lowest of the others.
    is_first = (before == 0) & (after == np.min(before, initial=np.inf, where=before > 0))
    rise = np.where(((before > 0) | is_first) & (after > 0), after - before, np.nan)
    both = (rise > 0) & (energy_kwh > 0)
    if not both.any():
        return energy_kwh
    scale = min(_SCALES, key=lambda own: np.abs(np.log(rise[both] * own / energy_kwh[both])).min())
    rise_kwh = rise * scale
    rounding_kwh = scale if np.array_equal(rise[both], np.round(rise[both])) else 0.0
    disagree = np.abs(rise_kwh - energy_kwh) > np.maximum(0.05 * energy_kwh, max(0.25, rounding_kwh))
    sound = (rise_kwh > 0) & (rise_kwh < LARGEST_CAR_KWH + np.nan_to_num(energy_kwh))
    disagree |= np.isnan(energy_kwh) & sound
    column = layout.energy[0]
    for rows, verdict in (
        (disagree & sound, f"The readings were taken. For the column, use {flag('energy_column', str(column))}."),
        (disagree & ~sound, "The readings cannot be those of a charge, so the column was taken."),
    ):
        if rows.any():
            remarks.warn(
                f"{table.place(rows, column, *layout.readings)}: {column} is not the rise from "
                f"{' to '.join(map(str, layout.readings))}. {verdict}"
            )
    return np.where(disagree & sound, rise_kwh, energy_kwh)
