"""What a user can say about a charging log, and what is assumed where the log is silent."""

from dataclasses import dataclass
from datetime import date
from typing import Literal

from common.tables.options import TableOptions

EnergyUnit = Literal["kWh", "Wh", "MWh"]
DurationUnit = Literal["hours", "minutes", "seconds", "days"]
SocUnit = Literal["fraction", "percent"]


@dataclass(frozen=True, kw_only=True)
class LogOptions(TableOptions):
    id_column: str | None = None
    arrival_column: str | None = None
    """One column, or a date's and a time's joined by a plus sign. Likewise `departure_column`."""
    departure_column: str | None = None
    duration_column: str | None = None
    energy_column: str | None = None
    energy_unit: EnergyUnit | None = None
    duration_unit: DurationUnit | None = None
    soc_unit: SocUnit | None = None

    capacity_kwh: float = 60.0
    """Raised for a session whose energy would not fit."""
    charger_kw: float = 7.2
    """Raised for a session whose energy could not be drawn in its stay."""
    required_soc: float = 0.9
    efficiency: float = 0.9
    """The share of the metered energy that reaches the battery."""
    two_way_share: float = 0.0
    """The share of sessions that may discharge, at their charging power."""

    move_to: date | None = None
    """The local date on which the log's first day, or `move_from`, falls after moving. Times of day are kept."""
    move_from: date | None = None
    """The day of the log that lands on `move_to`. Earlier sessions are left out, unless the log is folded."""
    fold_days: int | None = None
    """Lay the whole log over this many days from `move_to`."""
