"""An event loop that skips ahead whenever it has nothing to do, so days of real traffic on loopback take seconds."""

import asyncio
import selectors

from fleetbid_common.wall_clock import WallClock

START_S = 1_780_272_000.0  # Midnight on 1 June 2026, in UTC.


class _Selector(selectors.DefaultSelector):
    time = 0.0

    def is_thread_busy(self):
        return False

    def select(self, timeout=None):
        events = super().select(0)
        if not events and timeout != 0 and self.is_thread_busy():
            return super().select(0.05)
        if not events and timeout != 0:
            assert timeout is not None, "Everything waits, and no timer is set."
            self.time += timeout
        return events


class VirtualLoop(asyncio.SelectorEventLoop):
    def __init__(self):
        self._virtual = _Selector()
        super().__init__(self._virtual)

    def time(self):
        return self._virtual.time

    def stand_still_while(self, is_thread_busy):
        self._virtual.is_thread_busy = is_thread_busy

    def run_in_executor(self, executor, func, *args):
        """At once, or time would run on while a thread works."""
        future = self.create_future()
        try:
            future.set_result(func(*args))
        except Exception as error:
            future.set_exception(error)
        return future


class LoopClock(WallClock):
    def __init__(self):
        self.offset_s = START_S
        self._loop = asyncio.get_running_loop()

    def now_s(self):
        return self.offset_s + self._loop.time()


def run(coroutine):
    with asyncio.Runner(loop_factory=VirtualLoop) as runner:
        return runner.run(coroutine)
