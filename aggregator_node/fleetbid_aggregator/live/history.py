"""The arrivals and departures that the rule for cars yet to come goes by, kept across restarts."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from fleetbid_aggregator.live.durable import Durable
from fleetbid_aggregator.live.session import Session
from fleetbid_aggregator.live.setup import LiveSetup
from fleetbid_aggregator.sites.history import DAYS_REMEMBERED, SiteHistory
from fleetbid_common.wall_clock import DAY_S

_STAYS = "stays"


class LiveHistory:
    """It restores itself from `durable`."""

    def __init__(self, setup: LiveSetup, durable: Durable, slot: int) -> None:
        self._slot_s = setup.slot_s
        self._durable = durable
        self._row_of = {site.name: row for row, site in enumerate(setup.sites)}
        stored = {int(name): row for name, row in durable.load(_STAYS).items()}
        self._slots = set(stored)
        self._last_slot = max(stored, default=0)
        self.seen = SiteHistory(len(setup.sites), setup.slot_s / 3600, min([slot, *stored]))
        for each in sorted(stored):
            self._take(each, *stored[each])

    def enter(self, slot: int, sessions: Iterable[Session]) -> None:
        """Take in those that came or went in the slot before."""
        if slot <= self._last_slot:
            return
        self._last_slot = slot
        arrived, left = [], []
        for session in sessions:
            if session.arrival_s // self._slot_s == slot - 1:
                arrived.append(self._stay(session))
            if session.left_s is not None and session.left_s // self._slot_s == slot - 1:
                first = int(session.arrival_s // self._slot_s) + 1
                stated = int(session.need.departure_s // self._slot_s) - first
                left.append([session.site, stated, max(slot - 1 - first, 0)])
        if arrived or left:
            self._take(slot, arrived, left)
            self._durable.put(_STAYS, str(slot), [arrived, left])
            self._slots.add(slot)
        for old in [each for each in self._slots if each < slot - DAYS_REMEMBERED * DAY_S // self._slot_s]:
            self._slots.remove(old)
            self._durable.delete(_STAYS, str(old))

    def _stay(self, session: Session) -> list[Any]:
        need = session.need
        charging_s = min(3600 * need.energy_kwh / need.max_charge_kw, need.departure_s - session.arrival_s)
        return [session.site, need.max_charge_kw, round(max(charging_s, 0.0) / self._slot_s, 2)]

    def _take(self, slot: int, arrived: list[list[Any]], left: list[list[Any]]) -> None:
        site, max_charge_kw, charging_slots = self._columns(arrived, 3)
        self.seen.arrived(slot, site.astype(np.int64), max_charge_kw, charging_slots)
        self.seen.left(slot, *self._columns(left, 3).astype(np.int64))

    def _columns(self, stays: list[list[Any]], count: int) -> Any:
        rows = [[self._row_of[site], *figures] for site, *figures in stays if site in self._row_of]
        return np.array(rows, dtype=np.float64).reshape(-1, count).T
