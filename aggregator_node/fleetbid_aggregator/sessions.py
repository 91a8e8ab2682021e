"""Charging sessions, as one array a column."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from fleetbid_common.arrays import Bools, Floats, Ints, Texts
from fleetbid_common.clock import Clock, iso_times
from fleetbid_common.fingerprint import added_later
from fleetbid_common.output import Columns


@dataclass(frozen=True, eq=False)
class Sessions:
    session_id: Texts
    arrival_s: Ints
    departure_s: Ints
    """The departure that the driver registered."""
    actual_departure_s: Ints
    capacity_kwh: Floats
    arrival_soc: Floats
    required_soc: Floats
    min_soc: Floats
    """NaN where the session gives none, so that the aggregator's own `min_soc` holds."""
    max_charge_kw: Floats
    max_discharge_kw: Floats
    site: Texts | None = added_later(None)
    """The name of each session's site, or "" for none. None if the sessions name no sites."""

    def __len__(self) -> int:
        return len(self.session_id)

    def __getitem__(self, rows: Ints | Bools | slice) -> Self:
        return type(self)(**{name: column[rows] for name, column in self._columns().items()})

    def _columns(self) -> dict[str, Any]:
        return {name: column for name, column in vars(self).items() if column is not None}

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(**{name: np.concatenate([getattr(part, name) for part in parts]) for name in parts[0]._columns()})

    def of_run(self, clock: Clock) -> Self:
        """The sessions that arrive while the run takes arrivals, in their own order."""
        return self[clock.takes_arrivals(self.arrival_s)]

    def plain_columns(self, timezone: str) -> Columns:
        return {
            "session_id": self.session_id,
            "arrival": iso_times(self.arrival_s, timezone),
            "departure": iso_times(self.departure_s, timezone),
            "capacity_kwh": self.capacity_kwh,
            "arrival_soc": self.arrival_soc,
            "required_soc": self.required_soc,
            "max_charge_kw": self.max_charge_kw,
            "max_discharge_kw": self.max_discharge_kw,
            "actual_departure": iso_times(self.actual_departure_s, timezone),
            "min_soc": self.min_soc,
            **({} if self.site is None else {"site": self.site}),
        }
