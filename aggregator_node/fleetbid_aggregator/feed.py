"""Turns a list of charging sessions into the events that a fleet sees. A live feed would stand in its place."""

import numpy as np

from fleetbid_aggregator.fleet import PluggedIn
from fleetbid_aggregator.planning import NO_SITE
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

    def __init__(self, sessions: Sessions, terms: Terms, clock: Clock, site: Ints | None = None) -> None:
        """`site` has the row of each session's site, if there are sites."""
        arrival_slot, departure_slot = clock.round_up(sessions.arrival_s), clock.round_down(sessions.departure_s)
        self.unplug_slot = np.maximum(clock.round_down(sessions.actual_departure_s), arrival_slot)
        self._arriving, self._leaving = _BySlot(arrival_slot), _BySlot(self.unplug_slot)
        arrival_kwh = sessions.capacity_kwh * sessions.arrival_soc
        required_kwh = sessions.capacity_kwh * sessions.required_soc
        minimum_kwh = sessions.capacity_kwh * np.where(np.isnan(sessions.min_soc), terms.min_soc, sessions.min_soc)
        if terms.raises_floors:
            required_kwh = np.maximum(required_kwh, minimum_kwh)
        full_power_kwh = clock.slot_hours * terms.charge_efficiency * sessions.max_charge_kw
        reachable_kwh = arrival_kwh + np.maximum(departure_slot - arrival_slot, 0) * full_power_kwh
        self.on_arrival = PluggedIn(
            number=np.arange(len(sessions), dtype=np.int64),
            session_id=sessions.session_id,
            site=np.full(len(sessions), NO_SITE) if site is None else site,
            arrival_slot=arrival_slot,
            departure_slot=departure_slot,
            energy_kwh=arrival_kwh.copy(),
            arrival_kwh=arrival_kwh,
            required_kwh=required_kwh,
            promised_kwh=np.minimum(required_kwh, reachable_kwh),
            minimum_kwh=minimum_kwh,
            ceiling_kwh=np.maximum(required_kwh, arrival_kwh),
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
