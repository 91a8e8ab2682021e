"""What a log does not say of batteries and chargers.

Each session is completed so that capacity × (required SoC − arrival SoC) / efficiency is the metered energy, and so
that its charger can deliver that in its stay.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from fleetbid.importers.remarks import Remarks
from fleetbid.importers.sessions.options import LogOptions
from fleetbid_aggregator.sessions import Sessions
from fleetbid_common.arrays import Bools, Floats
from fleetbid_common.errors import counted
from fleetbid_common.output import DECIMALS


@dataclass
class _Assumed:
    """The clauses of two notes: the defaults that were taken, and what was changed to fit the meter."""

    defaults: list[str] = field(default_factory=list)
    changes: list[str] = field(default_factory=list)

    def default(self, rows: Bools, what: str, option: str) -> None:
        if rows.any():
            whose = "" if rows.all() else f" for {counted(int(rows.sum()), 'session')}"
            self.defaults.append(f"{what}{whose} ({option})")

    def change(self, rows: Bools, template: str) -> None:
        if rows.any():
            self.changes.append(template.format(counted(int(rows.sum()), "session")))


def completed(source: str, sessions: Sessions, energy_kwh: Floats, options: LogOptions, remarks: Remarks) -> Sessions:
    """Rounded as `import` writes them, so that a log gives the same result before and after it."""
    stored_kwh = energy_kwh * options.efficiency
    assumed = _Assumed()
    sessions = _with_batteries(_fitted_to_meter(sessions, stored_kwh, assumed), stored_kwh, options, assumed)
    sessions = _with_chargers(sessions, np.isfinite(energy_kwh), options, assumed)
    for opening, clauses in (("assumed ", assumed.defaults), ("", assumed.changes)):
        if clauses:
            remarks.note(f"{source}: {opening}{'; '.join(clauses)}.")
    return replace(sessions, min_soc=_rounded(sessions.min_soc))


def _rounded(values: Floats) -> Floats:
    return values.round(DECIMALS) + 0.0


def _up_to_tenths(values: Floats) -> Floats:
    return np.ceil(values * 10) / 10


def _fitted_to_meter(sessions: Sessions, stored_kwh: Floats, assumed: _Assumed) -> Sessions:
    arrival = sessions.arrival_soc
    differs = np.abs(sessions.capacity_kwh * (sessions.required_soc - arrival) - stored_kwh) > 1e-4
    assumed.change(differs, "the arrival SoC of {} was changed to fit the metered energy")
    return replace(sessions, arrival_soc=np.where(differs, np.nan, arrival))


def _with_batteries(sessions: Sessions, stored_kwh: Floats, options: LogOptions, assumed: _Assumed) -> Sessions:
    arrival, required, stated_kwh = sessions.arrival_soc, sessions.required_soc, sessions.capacity_kwh
    no_soc = np.isnan(arrival) & np.isnan(required)
    implied_kwh = stored_kwh / np.where(required > arrival, required - arrival, np.nan)
    derived, unknown = np.isnan(stated_kwh) & np.isfinite(implied_kwh), np.isnan(stated_kwh) & np.isnan(implied_kwh)
    capacity_kwh = np.where(derived, implied_kwh, np.where(unknown, options.capacity_kwh, stated_kwh))
    # A battery whose size is known is filled further before it is made larger.
    fuller = np.where(unknown, 0.0, np.minimum(stored_kwh / capacity_kwh, 1.0))
    required = np.where(no_soc, np.fmax(options.required_soc, fuller), required)
    room = np.where(np.isnan(arrival), required, np.where(np.isnan(required), 1 - arrival, np.nan))
    raised = stored_kwh > capacity_kwh * room * (1 + 1e-9)
    capacity_kwh = np.where(raised, _up_to_tenths(stored_kwh / np.where(raised, room, 1.0)), capacity_kwh)
    capacity_kwh = np.maximum(_rounded(capacity_kwh), 10.0**-DECIMALS)
    required = _rounded(np.where(np.isnan(required), np.minimum(arrival + stored_kwh / capacity_kwh, 1), required))
    arrival = _rounded(np.where(np.isnan(arrival), np.maximum(required - stored_kwh / capacity_kwh, 0), arrival))
    assumed.default(unknown, f"a battery of {options.capacity_kwh:g} kWh", "--capacity-kwh")
    assumed.default(no_soc, f"a required SoC of {options.required_soc:g}", "--required-soc")
    assumed.default(np.isfinite(stored_kwh), f"an efficiency of {options.efficiency:g}", "--efficiency")
    assumed.change(derived, "the battery's size follows from the energy and the SoCs for {}")
    assumed.change(raised, "the battery was made large enough for the energy in {}")
    return replace(sessions, capacity_kwh=capacity_kwh, arrival_soc=arrival, required_soc=required)


def _with_chargers(sessions: Sessions, metered: Bools, options: LogOptions, assumed: _Assumed) -> Sessions:
    unknown = np.isnan(sessions.max_charge_kw)
    charge_kw = _rounded(np.where(unknown, options.charger_kw, sessions.max_charge_kw))
    # A car draws nothing after its registered departure.
    stay_s = np.minimum(sessions.departure_s, sessions.actual_departure_s) - sessions.arrival_s
    energy_kwh = sessions.capacity_kwh * (sessions.required_soc - sessions.arrival_soc) / options.efficiency
    needed_kw = energy_kwh * 3600 / np.where(stay_s > 0, stay_s, np.inf)
    raised = (metered | unknown) & (needed_kw > charge_kw)
    charge_kw = np.where(raised, _up_to_tenths(needed_kw), charge_kw)
    unsaid = np.isnan(sessions.max_discharge_kw)
    two_way = unsaid & (np.diff(np.floor(np.cumsum(unsaid) * options.two_way_share + 1e-9), prepend=0) > 0)
    assumed.default(unknown, f"a charger of {options.charger_kw:g} kW", "--charger-kw")
    assumed.default(
        unsaid, f"two-way charging in {two_way.sum():,}" if two_way.any() else "one-way charging", "--two-way-share"
    )
    most_kw = charge_kw[raised].max(initial=0)
    assumed.change(
        raised, f"the power of {{}} was raised to what the energy needs in the stay, at most to {most_kw:g} kW"
    )
    discharge_kw = _rounded(np.where(unsaid, charge_kw * two_way, sessions.max_discharge_kw))
    return replace(sessions, max_charge_kw=charge_kw, max_discharge_kw=discharge_kw)
