"""Whether sessions, once read, are like those of cars. What is not gets a warning with its rows."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fleetbid.importers.remarks import Remarks
from fleetbid.importers.sessions.layout import Layout
from fleetbid.importers.sessions.options import LogOptions
from fleetbid.importers.tables.dates import DAY_S
from fleetbid.importers.tables.options import flag
from fleetbid.importers.tables.table import Column, Table
from fleetbid_aggregator.sessions import Sessions
from fleetbid_common.arrays import Bools, Floats, Ints

LARGEST_BATTERY_KWH = 1000.0
"""That of a lorry."""

_SMALLEST_BATTERY_KWH, _LARGEST_CAR_KWH = 5.0, 250.0
_FASTEST_AC_KW = 50.0
_ROWS_JUDGED = 20_000
_OF_ONE_CAR = "^(vehicleid|carid|evid|vin)$|plate"
_OF_CAR_OR_CHARGER = (
    "vehicle|fahrzeug|^vin$|plate|^(car|ev|user|driver|cp)(id|name)?$|rfid|idtag|connector|evse|outlet|^port"
    "|^(charger|station|chargepoint|chargingpoint|chargebox|ladepunkt|loadpoint|wallbox)(id|name|no|number)?$"
)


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
        huge = sessions.capacity_kwh > largest_kwh
        self._warn(huge, "no vehicle has such a battery, so it was set aside.", layout.capacity)
        capacity_kwh = np.where(huge, np.nan, sessions.capacity_kwh)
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
        most_kwh = np.where(rise < 0.25, max(_LARGEST_CAR_KWH, 2 * self._options.capacity_kwh), largest_kwh)
        least_kwh = min(_SMALLEST_BATTERY_KWH, self._options.capacity_kwh / 2)
        unlikely = (implied_kwh > np.fmax(most_kwh, capacity_kwh)) | (has_both & (implied_kwh < least_kwh))
        sizes = ", ".join(f"{size:,.4g}" for size in implied_kwh[unlikely][:3])
        self._warn(unlikely, f"the SoCs would make a battery of {sizes} kWh, and were set aside.", *shown)
        arrival, required = (np.where(no_room | unlikely, np.nan, soc) for soc in (arrival, required))
        return replace(sessions, capacity_kwh=capacity_kwh, arrival_soc=arrival, required_soc=required)

    def _energies(self, sessions: Sessions, energy_kwh: Floats, stays_s: Floats) -> None:
        shown, options = self._layout.energy, self._options
        too_much = energy_kwh > np.fmax(max(_LARGEST_CAR_KWH, 1.5 * options.capacity_kwh), 1.5 * sessions.capacity_kwh)
        self._warn(
            too_much,
            "no car takes so much energy. It was kept. Check that it is no meter's reading and is in the right unit. "
            f"For larger vehicles, use {flag('capacity_kwh')}.",
            *shown,
        )
        power_kw = energy_kwh * 3600 / stays_s
        usual_kw = _usual(power_kw)
        unstated_kw = max(_FASTEST_AC_KW, 10 * usual_kw, options.charger_kw)
        limit_kw = np.where(np.isnan(sessions.max_charge_kw), unstated_kw, 1.5 * sessions.max_charge_kw + 1)
        again, goes_on = self._repeats(sessions, energy_kwh)
        too_fast = (power_kw > limit_kw) | (goes_on & (power_kw > max(3 * usual_kw, options.charger_kw)))
        self._warn(
            too_fast,
            f"the energy needs up to {power_kw[too_fast].max(initial=0):,.0f} kW, where {usual_kw:,.1f} kW are usual. "
            "It was kept. Check that the stay is right, and that the energy is no running total of earlier rows.",
            *shown,
        )
        self._warn(
            again,
            "another row seems to hold the same charge. Both were kept. If it is stored twice, remove one.",
            self._layout.session_id,
            *self._layout.arrival,
        )

    def _repeats(self, sessions: Sessions, energy_kwh: Floats) -> tuple[Bools, Bools]:
        """Rows that repeat another of the same car and charger, and rows that go on from one with its energy."""
        who = np.zeros(len(sessions), np.int64)
        columns = self._table.saying(_OF_CAR_OR_CHARGER)[:6]
        for column in columns:
            who = pd.factorize(who * len(column.texts) + column.codes[self._rows])[0].astype(np.int64)
        order = np.argsort((who << 34) + sessions.arrival_s)
        who, kwh = who[order], energy_kwh[order]
        came_s, left_s = sessions.arrival_s[order], sessions.actual_departure_s[order]
        again, goes_on = np.zeros(len(sessions), bool), np.zeros(len(sessions), bool)
        for back in range(1, 4):
            near = np.flatnonzero(came_s[back:] - came_s[:-back] <= 60)
            near = near[np.abs(kwh[near + back] - kwh[near]) < 0.0051] if not columns else near
            later = near + back
            alike = (np.abs(left_s[later] - left_s[near]) <= 60) & (np.abs(kwh[later] - kwh[near]) <= 0.01 * kwh[near])
            same = (who[later] == who[near]) & (alike | (bool(columns) & (came_s[later] == came_s[near])))
            again[np.maximum(order[later], order[near])[same]] = True
        pause_s = came_s[1:] - left_s[:-1]
        if any(column.says(_OF_ONE_CAR) for column in columns):
            again[np.maximum(order[1:], order[:-1])[(who[1:] == who[:-1]) & (pause_s < -600)]] = True
        goes_on[order[1:]] = (
            (who[1:] == who[:-1]) & (pause_s >= 0) & (pause_s < 600) & (kwh[1:] >= kwh[:-1]) & (kwh[1:] < 2 * kwh[:-1])
        )
        return again, goes_on
