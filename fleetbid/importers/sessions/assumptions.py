"""What a log does not say of batteries and chargers.

Each session is completed so that capacity × (required SoC − arrival SoC) / efficiency is the metered energy, and so
that its charger can deliver that in its stay.
"""

from dataclasses import replace

import numpy as np

from fleetbid.importers.remarks import Remarks
from fleetbid.importers.sessions.options import LogOptions
from fleetbid_aggregator.sessions import Sessions
from fleetbid_common.arrays import Bools, Floats
from fleetbid_common.errors import counted
from fleetbid_common.output import DECIMALS


def completed(source: str, sessions: Sessions, energy_kwh: Floats, options: LogOptions, remarks: Remarks) -> Sessions:
    """Rounded as `import` writes them, so that a log gives the same result before and after it."""
    stored_kwh = energy_kwh * options.efficiency
    sessions = _with_batteries(
        source, _without_contradictions(source, sessions, stored_kwh, remarks), stored_kwh, options, remarks
    )
    sessions = _with_chargers(source, sessions, np.isfinite(energy_kwh), options, remarks)
    return replace(sessions, min_soc=_rounded(sessions.min_soc))


def _rounded(values: Floats) -> Floats:
    return values.round(DECIMALS) + 0.0


def _up_to_tenths(values: Floats) -> Floats:
    return np.ceil(values * 10) / 10


def _count(rows: Bools) -> str:
    return counted(int(rows.sum()), "session")


def _without_contradictions(source: str, sessions: Sessions, stored_kwh: Floats, remarks: Remarks) -> Sessions:
    """The meter is trusted over the car: chargers write 0, or the same SoC twice, where a car tells them nothing."""
    arrival, required = sessions.arrival_soc, sessions.required_soc
    no_room = (stored_kwh > 0) & ((required <= arrival) | (required < 0.001) | (arrival > 0.999))
    if no_room.any():
        remarks.warn(f"{source}: the SoCs of {_count(no_room)} leave no room for the energy, and were set aside.")
    arrival, required = (np.where(no_room, np.nan, soc) for soc in (arrival, required))
    differs = np.abs(sessions.capacity_kwh * (required - arrival) - stored_kwh) > 1e-4
    if differs.any():
        remarks.note(f"{source}: the arrival SoC of {_count(differs)} was changed to fit the metered energy.")
    return replace(sessions, arrival_soc=np.where(differs, np.nan, arrival), required_soc=required)


def _with_batteries(
    source: str, sessions: Sessions, stored_kwh: Floats, options: LogOptions, remarks: Remarks
) -> Sessions:
    arrival, required, stated_kwh = sessions.arrival_soc, sessions.required_soc, sessions.capacity_kwh
    no_soc = np.isnan(arrival) & np.isnan(required)
    implied_kwh = stored_kwh / np.where(required > arrival, required - arrival, np.nan)
    derived, assumed = np.isnan(stated_kwh) & np.isfinite(implied_kwh), np.isnan(stated_kwh) & np.isnan(implied_kwh)
    capacity_kwh = np.where(derived, implied_kwh, np.where(assumed, options.capacity_kwh, stated_kwh))
    # A battery whose size is known is filled further before it is made larger.
    fuller = np.where(assumed, 0.0, np.minimum(stored_kwh / capacity_kwh, 1.0))
    required = np.where(no_soc, np.fmax(options.required_soc, fuller), required)
    room = np.where(np.isnan(arrival), required, np.where(np.isnan(required), 1 - arrival, np.nan))
    raised = stored_kwh > capacity_kwh * room * (1 + 1e-9)
    capacity_kwh = np.where(raised, _up_to_tenths(stored_kwh / np.where(raised, room, 1.0)), capacity_kwh)
    capacity_kwh = np.maximum(_rounded(capacity_kwh), 10.0**-DECIMALS)
    required = _rounded(np.where(np.isnan(required), np.minimum(arrival + stored_kwh / capacity_kwh, 1), required))
    arrival = _rounded(np.where(np.isnan(arrival), np.maximum(required - stored_kwh / capacity_kwh, 0), arrival))
    for rows, text in (
        (assumed, f"a battery of {options.capacity_kwh:g} kWh was assumed for %s (--capacity-kwh)"),
        (derived, "the battery's size follows from the energy and the SoCs for %s"),
        (raised, "the battery was made large enough for the energy in %s"),
        (no_soc, f"a required SoC of {options.required_soc:g} was assumed for %s (--required-soc)"),
        (
            np.isfinite(stored_kwh),
            f"{options.efficiency:g} of the metered energy was taken to reach the battery in %s (--efficiency)",
        ),
    ):
        if rows.any():
            remarks.note(f"{source}: {text % _count(rows)}.")
    return replace(sessions, capacity_kwh=capacity_kwh, arrival_soc=arrival, required_soc=required)


def _with_chargers(source: str, sessions: Sessions, metered: Bools, options: LogOptions, remarks: Remarks) -> Sessions:
    assumed = np.isnan(sessions.max_charge_kw)
    charge_kw = _rounded(np.where(assumed, options.charger_kw, sessions.max_charge_kw))
    # A car draws nothing after its registered departure.
    stay_s = np.minimum(sessions.departure_s, sessions.actual_departure_s) - sessions.arrival_s
    energy_kwh = sessions.capacity_kwh * (sessions.required_soc - sessions.arrival_soc) / options.efficiency
    needed_kw = energy_kwh * 3600 / np.where(stay_s > 0, stay_s, np.inf)
    raised = (metered | assumed) & (needed_kw > charge_kw)
    charge_kw = np.where(raised, _up_to_tenths(needed_kw), charge_kw)
    unsaid = np.isnan(sessions.max_discharge_kw)
    two_way = unsaid & (np.diff(np.floor(np.cumsum(unsaid) * options.two_way_share + 1e-9), prepend=0) > 0)
    if assumed.any():
        remarks.note(
            f"{source}: a charger of {options.charger_kw:g} kW was assumed for {_count(assumed)} (--charger-kw)."
        )
    if raised.any():
        remarks.note(
            f"{source}: the power of {_count(raised)} was raised to what the energy needs in the stay, "
            f"at most to {charge_kw[raised].max():g} kW."
        )
    if unsaid.any():
        remarks.note(f"{source}: {two_way.sum():,} of {_count(unsaid)} were assumed to be two-way (--two-way-share).")
    discharge_kw = _rounded(np.where(unsaid, charge_kw * two_way, sessions.max_discharge_kw))
    return replace(sessions, max_charge_kw=charge_kw, max_discharge_kw=discharge_kw)
