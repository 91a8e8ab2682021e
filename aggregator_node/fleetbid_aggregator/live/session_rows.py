"""Ended sessions as rows of sessions.csv, which a replay can read."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fleetbid_aggregator.live.session import Session
from fleetbid_aggregator.terms import Terms
from fleetbid_common.clock import iso_time
from fleetbid_common.output import Columns

_SMALLEST_KWH = 0.001


class Battery(NamedTuple):
    """A car's battery in kWh stored. Where its size is not known, it is taken to come empty and to hold the need."""

    capacity_kwh: float
    arrival_kwh: float
    required_kwh: float
    minimum_kwh: float

    @classmethod
    def of(cls, session: Session, terms: Terms, energy_kwh: float) -> "Battery":
        """For a need of `energy_kwh` at the meter."""
        need = session.need
        gain_kwh = energy_kwh * terms.charge_efficiency
        if need.capacity_kwh is None or need.arrival_soc is None:
            return cls(max(gain_kwh, session.gained_kwh, _SMALLEST_KWH), 0.0, gain_kwh, 0.0)
        arrival_kwh = need.capacity_kwh * need.arrival_soc
        minimum_kwh = need.capacity_kwh * (terms.min_soc if need.min_soc is None else need.min_soc)
        capacity_kwh = max(need.capacity_kwh, arrival_kwh + max(gain_kwh, session.gained_kwh))
        return cls(capacity_kwh, arrival_kwh, arrival_kwh + gain_kwh, min(minimum_kwh, arrival_kwh + gain_kwh))


def session_columns(sessions: Sequence[Session], terms: Terms, timezone: str) -> Columns:
    """Where a need was only assumed, the row has what the car did in fact."""
    rows = [_row(session, terms, timezone) for session in sessions]
    columns = {name: [row[name] for row in rows] for name in rows[0]}
    return {name: np.array(values, object if isinstance(values[0], str) else float) for name, values in columns.items()}


def _row(session: Session, terms: Terms, timezone: str) -> dict[str, Any]:
    need = session.need
    taken_kwh = max(session.gained_kwh, 0.0) / terms.charge_efficiency
    battery = Battery.of(session, terms, taken_kwh if need.energy_assumed else need.energy_kwh)
    arrival_s = math.floor(session.arrival_s)
    left_s = max(math.ceil(session.left_s or 0.0), arrival_s + 1)
    departure_s = left_s if need.departure_assumed else max(math.ceil(need.departure_s), arrival_s + 1)
    missing_kwh = 0.0 if need.energy_assumed else session.missing_kwh(terms.charge_efficiency)
    return {
        "session_id": session.id,
        "arrival": iso_time(arrival_s, timezone),
        "departure": iso_time(departure_s, timezone),
        "capacity_kwh": battery.capacity_kwh,
        "arrival_soc": battery.arrival_kwh / battery.capacity_kwh,
        "required_soc": battery.required_kwh / battery.capacity_kwh,
        "max_charge_kw": need.max_charge_kw,
        "max_discharge_kw": need.max_discharge_kw,
        "actual_departure": iso_time(left_s, timezone),
        "min_soc": battery.minimum_kwh / battery.capacity_kwh,
        "final_soc": (battery.arrival_kwh + session.gained_kwh) / battery.capacity_kwh,
        "shortfall_kwh": missing_kwh * terms.charge_efficiency,
        "bill": session.bill,
        "site": session.site,
        "delivered_kwh": session.delivered_kwh,
    }
