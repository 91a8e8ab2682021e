"""The prices that a live party has been told, and what stands in for those that it has not."""

from collections.abc import Iterable, Mapping
from datetime import datetime, timedelta
from statistics import fmean

import numpy as np

from fleetbid_common.arrays import Floats
from fleetbid_common.clock import zone
from fleetbid_common.wall_clock import DAY_S

_KEPT_DAYS = 2


class PriceMemory:
    """Prices per MWh by slot. For a slot that has none, the same local time of the latest day stands in."""

    def __init__(self, slot_s: int, timezone: str, stored: Iterable[tuple[int, float]] = ()) -> None:
        self._slot_s = slot_s
        self._zone = zone(timezone)
        self._known = dict(stored)
        self._stand_ins: dict[int, float] = {}

    def __bool__(self) -> bool:
        return bool(self._known)

    def stored(self) -> list[tuple[int, float]]:
        """What restores it."""
        return list(self._known.items())

    def learn(self, prices_per_mwh: Mapping[int, float], now_slot: int) -> None:
        """Take prices by slot, and forget the oldest."""
        known = {**self._known, **prices_per_mwh}
        day_slots = DAY_S // self._slot_s
        newest = max(now_slot + _KEPT_DAYS * day_slots, *prices_per_mwh, 0)  # Any later came from a wrong clock.
        oldest = min(now_slot, max(known, default=0)) - _KEPT_DAYS * day_slots
        self._known = {slot: price for slot, price in known.items() if oldest <= slot <= newest}
        self._stand_ins = {}

    def known_until_s(self, slot: int) -> int:
        """The end of the unbroken run of prices from `slot` on. With none for `slot`, the end of the last before it."""
        if slot not in self._known:
            return (max((each for each in self._known if each < slot), default=slot - 1) + 1) * self._slot_s
        while slot in self._known:
            slot += 1
        return slot * self._slot_s

    def at(self, slot: int) -> float:
        """0 if no price is known at all."""
        if slot in self._known:
            return self._known[slot]
        if slot not in self._stand_ins:
            self._stand_ins[slot] = self._stand_in(slot)
        return self._stand_ins[slot]

    def curve(self, first_slot: int, slots: int) -> Floats:
        """The prices of some slots in a row."""
        return np.array([self.at(slot) for slot in range(first_slot, first_slot + slots)], dtype=np.float64)

    def _stand_in(self, slot: int) -> float:
        if not self._known:
            return 0.0
        moment = datetime.fromtimestamp(slot * self._slot_s, self._zone)
        days_behind = (slot - max(self._known)) * self._slot_s // DAY_S
        for days in range(days_behind, days_behind + 8):
            earlier = int((moment - timedelta(days=days)).timestamp()) // self._slot_s
            if earlier in self._known:
                return self._known[earlier]
        return fmean(self._known.values())
