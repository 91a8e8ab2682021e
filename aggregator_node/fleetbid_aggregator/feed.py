"""Turns a list of charging sessions into the events that a fleet sees. A live feed would stand in its place."""

import numpy as np

from fleetbid_aggregator.fleet import PluggedIn
from fleetbid_aggregator.sessions import Sessions
from fleetbid_aggregator.terms import Terms
from fleetbid_common.arrays import Ints
from fleetbid_common.clock import Clock


class _BySlot:
    """The rows that belong to each slot, found without a scan."""

    def __init__(self, slot_of_row: Ints) -> None:
        self._rows = np.argsort(slot_of_row, kind="stable")
        self._slots = slot_of_row[self._rows]

    def __getitem__(self, slot: int) -> Ints:
        first, end = np.searchsorted(self._slots, [slot, slot + 1])
        return self._rows[first:end]


class SessionFeed:
    """An arrival rounds up to a slot boundary and a departure down, but never to before the arrival."""

    def __init__(self, sessions: Sessions, terms: Terms, clock: Clock) -> None:
        arrival_slot = clock.round_up(sessions.arrival_s)
        self.unplug_slot = np.maximum(clock.round_down(sessions.actual_departure_s), arrival_slot)
        self._arriving, self._leaving = _BySlot(arrival_slot), _BySlot(self.unplug_slot)
        capacity_kwh = sessions.capacity_kwh
        self.on_arrival = PluggedIn(
            number=np.arange(len(sessions), dtype=np.int64),
            session_id=sessions.session_id,
            departure_slot=clock.round_down(sessions.departure_s),
            energy_kwh=capacity_kwh * sessions.arrival_soc,
            required_kwh=capacity_kwh * sessions.required_soc,
            minimum_kwh=capacity_kwh * np.where(np.isnan(sessions.min_soc), terms.min_soc, sessions.min_soc),
            ceiling_kwh=capacity_kwh * np.maximum(sessions.required_soc, sessions.arrival_soc),
            max_charge_kw=sessions.max_charge_kw,
            max_discharge_kw=sessions.max_discharge_kw,
            fee_per_kwh=terms.fees_per_kwh(sessions),
            bill=np.zeros(len(sessions)),
        )

    def plug_ins(self, slot: int) -> PluggedIn:
        return self.on_arrival[self._arriving[slot]]

    def unplugs(self, slot: int) -> Ints:
        """The numbers of the cars that are gone when the slot starts. One may have been plugged in just now."""
        return self._leaving[slot]
