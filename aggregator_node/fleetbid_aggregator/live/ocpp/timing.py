"""The central system's spans of time, which all follow from the slot's length, and its watch for a clock that steps."""

import asyncio
from collections.abc import Callable

from fleetbid_common.wall_clock import WallClock


class Timing:
    """All spans are in seconds of the market's clock."""

    def __init__(self, clock: WallClock, slot_s: int, on_step: Callable[[float], None]) -> None:
        self.clock = clock
        self.delay_s = 3 * slot_s
        """A default gives a new transaction nothing for this long."""
        self.lease_s = 2.5 * slot_s
        """Plans are made to last this long. So a charger that was idle half a slot ago cannot draw before they end."""
        self.renew_s = 1.0 * slot_s
        """They are renewed when this much is left."""
        self.margin_s = min(slot_s / 8, max(30.0, clock.speed))
        """By how much a charger's clock may differ from what we take it to show."""
        self.tolerance_s = min(self.margin_s / 2, max(3.0, clock.speed / 2))
        """A message that is dated this close to that estimate agrees with it."""
        self.meter_s = 60
        self.heartbeat_s = min(slot_s // 3, 300)
        self.ping_s = min(slot_s / 4, max(60.0, 2 * clock.speed))
        """Silence after which a charger is pinged."""
        self.dead_s = max(3 * self.heartbeat_s + 60.0, 10 * clock.speed)
        """Silence after which its connection counts as lost."""
        self.sweep_s = min(slot_s / 6, 10.0 * max(clock.speed / 10, 1.0))
        self.doubt_until_s = 0.0
        """After our clock has stepped, chargers follow it one by one, and their clocks are not trusted until then."""
        self._on_step = on_step
        self._loop = asyncio.get_running_loop()
        self._last = self._loop.time(), clock.now_s()

    def now_s(self) -> float:
        """The market's time. If it has stepped, `on_step` is first told by how much."""
        steady, now_s = self._loop.time(), self.clock.now_s()
        step_s = now_s - self._last[1] - (steady - self._last[0]) * self.clock.speed
        self._last = steady, now_s
        if abs(step_s) > 2 + self.clock.speed:
            self.doubt_until_s = now_s + self.heartbeat_s + 3 * self.meter_s
            self._on_step(step_s)
        return now_s
