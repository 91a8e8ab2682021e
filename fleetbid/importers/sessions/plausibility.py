"""Whether sessions, once read, are like those of cars. What is not gets a warning with its rows."""

from dataclasses import replace

import numpy as np

from fleetbid.importers.remarks import Remarks
from fleetbid.importers.sessions.amounts import LARGEST_BATTERY_KWH, LARGEST_CAR_KWH
from fleetbid.importers.sessions.layout import OF_READINGS, Layout
from fleetbid.importers.sessions.neighbours import Neighbours
from fleetbid.importers.sessions.options import LogOptions
from fleetbid.importers.tables.dates import DAY_S
from fleetbid.importers.tables.options import flag
from fleetbid.importers.tables.table import Column, Table
from fleetbid_aggregator.sessions import Sessions
from fleetbid_common.arrays import Bools, Floats, Ints

_SMALLEST_BATTERY_KWH = 5.0
_FASTEST_AC_KW, _FASTEST_CHARGER_KW = 50.0, 3000.0
_ROWS_JUDGED = 20_000


def _usual(values: Floats) -> float:
    some = values[:: max(1, len(values) // _ROWS_JUDGED)]
    return float(np.median(some[some > 0])) if (some > 0).any() else np.nan


class Judge:
    """Looks at the sound rows of one table. `rows` are their places in it."""

    def __init__(self, table: Table, rows: Ints, layout: Layout, options: LogOptions, remarks: Remarks) -> None:
        self._table, self._rows, self._layout, self._options, self._remarks = table, rows, layout, options, remarks

    def judged(self, sessions: Sessions, energy_kwh: Floats, durations_s: Floats | None) -> Sessions:
        """The sessions, less what a log says of batteries that cannot be. No session is left out."""
        layout = self._layout
        stays_s = (sessions.actual_departure_s - sessions.arrival_s).astype(np.float64)
        self._long_stays(stays_s)
        sessions = self._with_plausible_chargers(sessions)
        if layout.is_plain:
            huge = sessions.capacity_kwh > LARGEST_BATTERY_KWH
            self._warn(huge, "no vehicle has such a battery. Check that it is in kWh.", layout.capacity)
            return sessions
        self._stray_dates(sessions.arrival_s)
        if durations_s is not None and layout.departure:
            self._durations(np.abs(durations_s[self._rows] - stays_s))
        sessions = self._with_plausible_batteries(sessions, energy_kwh * self._options.efficiency)
        if layout.energy:
            self._energies(sessions, energy_kwh, stays_s)
        return sessions

    def _warn(self, found: Bools, text: str, *shown: Column | None) -> None:
        if found.any():
            self._remarks.warn(f"{self._table.place(self._rows[found], *filter(None, shown))}: {text}")

    def _with_plausible_chargers(self, sessions: Sessions) -> Sessions:
        huge = sessions.max_charge_kw > max(_FASTEST_CHARGER_KW, self._options.charger_kw)
        fate = "" if self._layout.is_plain else ", so it was set aside"
        self._warn(huge, f"no charger has such a power{fate}. Check that it is in kW.", self._layout.charge_power)
        if self._layout.is_plain or not huge.any():
            return sessions
        return replace(sessions, max_charge_kw=np.where(huge, np.nan, sessions.max_charge_kw))

    def _long_stays(self, stays_s: Floats) -> None:
        usual_s = _usual(stays_s)
        limit_s = np.fmax(2 * DAY_S, 100 * usual_s)
        limit_s = limit_s if self._layout.is_plain else min(limit_s, 14 * DAY_S)
        self._warn(
            stays_s > limit_s,
            f"the stay lasts up to {stays_s.max(initial=0) / DAY_S:,.0f} days, where {usual_s / 3600:,.1f} hours are "
            "usual. It was kept. Check that the session was closed, and that day and month are not swapped.",
            *self._layout.arrival[:1],
            *(self._layout.departure[:1] or [self._layout.duration]),
        )

    def _stray_dates(self, arrival_s: Ints) -> None:
        early_s, late_s = np.percentile(
            arrival_s[:: max(1, len(arrival_s) // _ROWS_JUDGED)], [33, 67], method="nearest"
        )
        margin_s = max(3 * 365 * DAY_S, 20 * (late_s - early_s))
        self._warn(
            (arrival_s < early_s - margin_s) | (arrival_s > late_s + margin_s),
            "the arrival is years away from the others. It was kept. Check that the charger's clock was set.",
            *self._layout.arrival,
        )

    def _durations(self, apart_s: Floats) -> None:
        """Only a duration that is mostly the stay can check it. Others are the time spent charging."""
        if np.mean(apart_s < 120) > 0.6:
            self._warn(
                apart_s > 3720,
                "the duration is not the time from arrival to departure, which was taken. "
                f"For the duration, use {flag('duration_column', str(self._layout.duration))}.",
                self._layout.duration,
                *self._layout.departure,
            )

    def _with_plausible_batteries(self, sessions: Sessions, stored_kwh: Floats) -> Sessions:
        """The meter is trusted over the car: chargers write 0, or the same SoC twice, where a car tells nothing."""
        layout = self._layout
        if not (layout.capacity or layout.arrival_soc or layout.required_soc):
            return sessions
        largest_kwh = max(LARGEST_BATTERY_KWH, self._options.capacity_kwh)
        odd = (sessions.capacity_kwh > largest_kwh) | (sessions.capacity_kwh < np.fmin(1, stored_kwh / 2))
        self._warn(odd, "no vehicle has such a battery, so it was set aside.", layout.capacity)
        capacity_kwh = np.where(odd, np.nan, sessions.capacity_kwh)
        arrival, required = sessions.arrival_soc, sessions.required_soc
        shown = (layout.arrival_soc, layout.required_soc, *layout.energy)
        no_room = (stored_kwh > 0) & ((required <= arrival) | (required < 0.001) | (arrival > 0.999))
        self._warn(no_room, "the SoCs leave no room for the energy, and were set aside.", *shown)
        # One SoC alone gives the least that the battery must hold.
        has_both = np.isfinite(arrival + required)
        rise = np.nan_to_num(required, nan=1.0) - np.nan_to_num(arrival)
        gives_battery = np.where(has_both, np.isnan(capacity_kwh), np.isfinite(np.fmax(arrival, required)))
        implied_kwh = stored_kwh / np.where(gives_battery & ~no_room & (rise > 0), rise, np.nan)
        # A small rise says little of the battery, so it is believed only for that of a car.
        most_kwh = np.where(rise < 0.25, max(LARGEST_CAR_KWH, 2 * self._options.capacity_kwh), largest_kwh)
        least_kwh = min(_SMALLEST_BATTERY_KWH, self._options.capacity_kwh / 2)
        unlikely = (implied_kwh > np.fmax(most_kwh, capacity_kwh)) | (has_both & (implied_kwh < least_kwh))
        sizes = ", ".join(f"{size:,.4g}" for size in implied_kwh[unlikely][:3])
        self._warn(unlikely, f"the SoCs would make a battery of {sizes} kWh, and were set aside.", *shown)
        arrival, required = (np.where(no_room | unlikely, np.nan, soc) for soc in (arrival, required))
        return replace(sessions, capacity_kwh=capacity_kwh, arrival_soc=arrival, required_soc=required)

    def _energies(self, sessions: Sessions, energy_kwh: Floats, stays_s: Floats) -> None:
        shown, options = self._layout.energy, self._options
        usual_kwh = _usual(energy_kwh)
        most_kwh = max(min(LARGEST_CAR_KWH, 8 * usual_kwh), 1.5 * options.capacity_kwh, LARGEST_CAR_KWH / 2)
        self._warn(
            energy_kwh > np.fmax(most_kwh, 1.5 * sessions.capacity_kwh),
            "hardly a car takes so much energy. It was kept. Check that it is no meter's reading and is in the right "
            f"unit. For larger vehicles, use {flag('capacity_kwh')}.",
            *shown,
        )
        self._counting_up(sessions.arrival_s, energy_kwh)
        power_kw = energy_kwh * 3600 / stays_s
        usual_kw = _usual(power_kw)
        unstated_kw = max(_FASTEST_AC_KW, 10 * usual_kw, options.charger_kw)
        limit_kw = np.where(np.isnan(sessions.max_charge_kw), unstated_kw, 1.5 * sessions.max_charge_kw + 1)
        neighbours = Neighbours(self._table, self._rows, sessions, energy_kwh)
        too_fast = (power_kw > limit_kw) | (neighbours.going_on() & (power_kw > max(3 * usual_kw, options.charger_kw)))
        self._warn(
            too_fast,
            f"the energy needs up to {power_kw[too_fast].max(initial=0):,.0f} kW, where {usual_kw:,.1f} kW are usual. "
            "It was kept. Check that the stay is right, and that the energy is no running total of earlier rows.",
            *shown,
        )
        self._warn(
            neighbours.repeats(),
            "another row seems to hold the same charge. Both were kept. If it is stored twice, remove one.",
            self._layout.session_id,
            *self._layout.arrival,
        )

    def _counting_up(self, arrival_s: Ints, energy_kwh: Floats) -> None:
        first, last = energy_kwh[[arrival_s.argmin(), arrival_s.argmax()]]
        if len(energy_kwh) < 5 or len(self._layout.energy) > 1 or last < energy_kwh.max():
            return
        column = self._layout.energy[0]
        is_large = column.says(OF_READINGS) or last > max(3 * first, self._options.capacity_kwh)
        if is_large and (np.diff(energy_kwh[np.argsort(arrival_s)]) > 0).all():
            self._remarks.warn(
                f"{self._table.name}: {column} rises from each session to the next, as a meter's readings do, but was "
                "read as the energy of each. If it is a running total, add a column with its differences."
            )
