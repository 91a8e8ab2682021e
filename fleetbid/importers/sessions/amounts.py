"""A log's energies, powers and states of charge, in kWh, kW and fractions."""

import re
from collections.abc import Sequence

import numpy as np

from fleetbid.importers.remarks import Remarks
from fleetbid.importers.sessions.faults import Faults
from fleetbid.importers.sessions.options import LogOptions
from fleetbid.importers.tables.numbers import NumberReader, UnitScale, unit_in_cells
from fleetbid.importers.tables.options import flag
from fleetbid.importers.tables.table import Column, Table
from fleetbid_common.arrays import Floats
from fleetbid_common.errors import InputError

MOST_KW = 500.0
"""A row that implies more than this, and more than its charger's stated power, is a fault of the log."""
LARGEST_CAR_KWH, LARGEST_BATTERY_KWH = 250.0, 1000.0
"""The batteries of a car and of a lorry."""

_KWH = {"kwh": 1.0, "wh": 0.001, "mwh": 1000.0}
_KW = {"kw": 1.0, "w": 0.001, "mw": 1000.0}
_MOST_USUAL_KWH = 1000.0


def as_written(numbers: NumberReader, column: Column) -> Floats:
    """In whatever unit. A column that is only a check refuses no file."""
    try:
        return numbers.read(column, lambda _: 1.0).values
    except InputError:
        return np.full(len(column.codes), np.nan)


def _median(values: Floats) -> float:
    """Of those above zero; NaN if there is none."""
    positive = values[np.isfinite(values) & (values > 0)]
    return float(np.median(positive)) if len(positive) else np.nan


def _stated(column: Column, units: dict[str, float]) -> float | None:
    """The factor of the unit in a column's cells or heading. A heading all in one case hides where its words part."""
    run_together = re.findall(r"[km]wh|kw|(?<![km])wh$", column.key)
    named = [unit_in_cells(column).casefold(), *column.words, *run_together]
    return next((units[unit] for unit in named if unit in units), None)


def _relative_to(factor: float, units: dict[str, float]) -> UnitScale:
    return lambda written: units.get(written.casefold(), 0) / factor if written else 1.0


class AmountReader:
    def __init__(self, table: Table, options: LogOptions, faults: Faults, remarks: Remarks, *, is_plain: bool) -> None:
        self._table, self._options, self._faults, self._remarks = table, options, faults, remarks
        self._is_plain = is_plain
        self.numbers = NumberReader(table, options.decimal, remarks)

    def _read(self, column: Column | None, scale: UnitScale, *, needed: bool, may_lack: bool = False) -> Floats:
        if column is None:
            return np.full(len(self._table), np.nan)
        numbers = self.numbers.read(column, scale)
        add = self._faults.add if needed else self._faults.set_aside
        add(numbers.unreadable, f"{column} is not a number", "Correct it.", column)
        if needed and not may_lack:
            self._faults.add(numbers.absent, f"{column} has no value", "Fill it in.")
        return numbers.values

    def energy(self, columns: Sequence[Column], *, may_lack: bool) -> tuple[Floats, float | None]:
        """In the file's unit, and the kWh in that unit if the file or the user names it."""
        if not columns:
            return np.full(len(self._table), np.nan), 1.0
        given = self._options.energy_unit
        factor = _KWH[given.casefold()] if given else _stated(columns[0], _KWH)
        first = self._read(columns[0], _relative_to(factor or 1.0, _KWH), needed=True, may_lack=may_lack)
        if len(columns) == 1:
            return first, factor
        own = (None if given or factor is None else _stated(columns[1], _KWH)) or factor or 1.0
        rise = self._read(columns[1], _relative_to(own, _KWH), needed=True) * (own / (factor or 1.0)) - first
        # Headings in an unknown language do not tell which reading is the later one.
        return rise if (rise > 0).any() else -rise, factor

    def energy_kwh(self, columns: Sequence[Column], amounts: Floats, factor: float | None, stays_s: Floats) -> Floats:
        power = _median(amounts * 3600 / np.where(stays_s > 0, stays_s, np.nan))
        name = self._table.name
        if factor is None:
            factor = 0.001 if power > MOST_KW or _median(amounts) > _MOST_USUAL_KWH else 1.0
            self._remarks.note(
                f"{name}: {columns[-1]} names no unit. It was read in {'kWh' if factor == 1 else 'Wh'}, which makes "
                f"the median power {power * factor:.3g} kW. If that is wrong, use {flag('energy_unit')}."
            )
        if power * factor > max(MOST_KW, self._options.charger_kw):
            raise InputError(
                f"{name}: {columns[-1]} makes the median power {power * factor:,.0f} kW. Give the right unit with "
                f"{flag('energy_unit', 'kWh|Wh|MWh')}, or the chargers' power with {flag('charger_kw')}."
            )
        if power * factor < 0.02:
            self._remarks.warn(
                f"{name}: {columns[-1]} makes the median power only {power * factor:.2g} kW. "
                f"If its unit is wrong, use {flag('energy_unit')}."
            )
        return amounts * factor

    def capacity_kwh(self, column: Column | None) -> Floats:
        return self._size(column, _KWH, "Wh", may_be_zero=False)

    def power_kw(self, column: Column | None, *, discharging: bool = False) -> Floats:
        power_kw = self._size(column, _KW, "W", may_be_zero=True, needed=not discharging)
        return power_kw if self._is_plain or discharging else np.where(power_kw > 0, power_kw, np.nan)

    def _size(
        self, column: Column | None, units: dict[str, float], small: str, *, may_be_zero: bool, needed: bool = True
    ) -> Floats:
        factor = _stated(column, units) if column else 1.0
        values = self._read(column, _relative_to(factor or 1.0, units), needed=needed and self._is_plain)
        if factor is None:
            factor = 0.001 if _median(values) > 1000 else 1.0
            self._remarks.routine(self._table.name, f"{column} names no unit, and is in {'k' * (factor == 1)}{small}")
        values = values * factor
        too_low = values < (0 if may_be_zero else 1e-6)
        if column and self._is_plain:
            least = "0 or more" if may_be_zero else "more than 0"
            self._faults.add(too_low, f"{column} is too low", f"Give {least}.", column)
        # In a log, a size of nothing stands for one that is not known.
        return np.where(too_low, np.nan, values)

    def socs(self, columns: Sequence[Column | None]) -> list[Floats]:
        """On arrival, required and least. Columns that do not say whether they are percentages are judged together."""
        read = [
            self._read(column, lambda written: 1.0 if written in ("", "%") else None, needed=self._is_plain and i < 2)
            for i, column in enumerate(columns)
        ]
        marked = [bool(c and (c.says("percent|pct|prozent", "%") or unit_in_cells(c) == "%")) for c in columns]
        unmarked = np.concatenate([np.zeros(0), *(own for own, says in zip(read, marked, strict=True) if not says)])
        given = self._options.soc_unit
        by_size = 2 * (unmarked > 2).sum() > (unmarked > 0).sum()
        if by_size and not given:
            self._remarks.note(f"{self._table.name}: SoCs were read as percentages. If not, use {flag('soc_unit')}.")
        socs = []
        for column, values, says in zip(columns, read, marked, strict=True):
            in_percent = given == "percent" if given else says or by_size
            socs.append(values / 100 if in_percent else values)
            if column:
                cause = f"{column} is not between 0 and {100 if in_percent else 1}"
                remedy = f"Correct it, or if all SoCs are percentages, use {flag('soc_unit', 'percent')}."
                outside = (socs[-1] < 0) | (socs[-1] > 1)
                self._faults.set_aside(outside, cause, "Correct it." if in_percent else remedy, column)
                socs[-1] = np.where(outside, np.nan, socs[-1])
        return socs
