"""A log that gives the energy twice: rounded and exact, or beside the meter's readings. One checks the other."""

from dataclasses import replace

import numpy as np

from fleetbid.importers.remarks import Remarks
from fleetbid.importers.sessions.layout import Layout
from fleetbid.importers.sessions.plausibility import LARGEST_BATTERY_KWH
from fleetbid.importers.tables.numbers import NumberReader
from fleetbid.importers.tables.options import flag
from fleetbid.importers.tables.table import Column, Table
from fleetbid_common.arrays import Floats
from fleetbid_common.errors import InputError, some

_SCALES = (1.0, 0.001, 1000.0)


def _as_written(numbers: NumberReader, column: Column) -> Floats:
    """In whatever unit. A column that is only a check refuses no file."""
    try:
        return numbers.read(column, lambda _: 1.0).values
    except InputError:
        return np.full(len(column.codes), np.nan)


def finest_energy(table: Table, layout: Layout, numbers: NumberReader, remarks: Remarks) -> Layout:
    """The layout with the column of which its energy is only the rounding, if there is one. Any others are named."""
    if not layout.other_energies:
        return layout
    chosen = layout.energy[0]
    coarse = _as_written(numbers, chosen)
    known = coarse[np.isfinite(coarse)]
    step = next((step for step in (1.0, 0.1) if np.allclose(known / step, np.round(known / step))), 0.0)
    for other in layout.other_energies if len(layout.energy) == 1 else ():
        fine = _as_written(numbers, other)
        for apart in (np.abs(fine * scale - coarse) for scale in _SCALES[:2]):
            if np.mean(apart < step) > 0.9 and (apart > 1e-9).any():
                remarks.routine(table.name, f"did not read {chosen}, which is only {other} rounded")
                return replace(layout, energy=(other,))
    remarks.note(f"{table.name}: did not read {some(layout.other_energies)}. To read one, use {flag('energy_column')}.")
    return layout


def checked_by_readings(
    table: Table, layout: Layout, energy_kwh: Floats, numbers: NumberReader, remarks: Remarks
) -> Floats:
    """Where the two disagree, the readings hold: a backend's sum goes wrong more easily than a meter."""
    if not layout.readings:
        return energy_kwh
    before, after = (_as_written(numbers, column) for column in layout.readings)
    # Chargers write 0 for a reading that they do not have.
    rise = np.where((before > 0) & (after > 0), after - before, np.nan)
    both = (rise > 0) & (energy_kwh > 0)
    if not both.any():
        return energy_kwh
    scale = min(_SCALES, key=lambda own: np.abs(np.log(rise[both] * own / energy_kwh[both])).min())
    rise_kwh = rise * scale
    rounding_kwh = scale if np.array_equal(rise[both], np.round(rise[both])) else 0.0
    disagree = np.abs(rise_kwh - energy_kwh) > np.maximum(0.05 * energy_kwh, max(0.25, rounding_kwh))
    sound = (rise_kwh > 0) & (rise_kwh < LARGEST_BATTERY_KWH / 4 + energy_kwh)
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
