"""What a user can say about a charging log, and what is assumed where the log is silent."""

from dataclasses import dataclass, field
from datetime import date
from typing import Literal

from fleetbid.importers.tables.options import TableOptions, described

EnergyUnit = Literal["kWh", "Wh", "MWh"]
DurationUnit = Literal["hours", "minutes", "seconds", "days"]
SocUnit = Literal["fraction", "percent"]


@dataclass(frozen=True, kw_only=True)
class LogOptions(TableOptions):
    id_column: str | None = field(default=None, metadata=described("The column of session ids.", "NAME"))
    arrival_column: str | None = field(
        default=None, metadata=described("The column of arrivals, or two as DATE+TIME.", "NAME")
    )
    departure_column: str | None = field(
        default=None, metadata=described("The column of departures, or two as DATE+TIME.", "NAME")
    )
    duration_column: str | None = field(default=None, metadata=described("The column of lengths of stay.", "NAME"))
    energy_column: str | None = field(
        default=None, metadata=described("The column of metered energy, or two of readings as BEFORE+AFTER.", "NAME")
    )
    power_column: str | None = field(default=None, metadata=described("The column of the chargers' power.", "NAME"))
    energy_unit: EnergyUnit | None = field(default=None, metadata=described("The unit of the energy."))
    duration_unit: DurationUnit | None = field(default=None, metadata=described("The unit of the lengths of stay."))
    soc_unit: SocUnit | None = field(default=None, metadata=described("How states of charge are written."))

    capacity_kwh: float = field(default=60.0, metadata=described("The battery, raised where the energy would not fit."))
    charger_kw: float = field(default=7.2, metadata=described("The charger, raised where the stay would be too short."))
    required_soc: float = field(default=0.9, metadata=described("The state of charge at departure."))
    efficiency: float = field(default=0.9, metadata=described("The share of metered energy that reaches the battery."))
    two_way_share: float = field(default=0.0, metadata=described("The share of sessions that may discharge."))

    move_to: date | None = field(
        default=None, metadata=described("Move the log's first day to this one. Times of day are kept.", "YYYY-MM-DD")
    )
    move_from: date | None = field(
        default=None, metadata=described("Take this day for the first, and leave out earlier ones.", "YYYY-MM-DD")
    )
    move_timezone: str | None = field(
        default=None, metadata=described("The zone to move into, if not the log's own.", "ZONE")
    )
    fold_days: int | None = field(default=None, metadata=described("Lay the whole log over this many days."))

    site_column: str | None = field(default=None, metadata=described("The column that names each site.", "NAME"))
