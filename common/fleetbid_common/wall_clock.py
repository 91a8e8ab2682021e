"""The time of a live market. Trials and tests put another clock in the place of the system's."""

import json
import os
import time
from contextlib import suppress
from pathlib import Path

from fleetbid_common.errors import InputError

DAY_S = 86_400
CLOCK_VARIABLE = "FLEETBID_TRIAL_CLOCK"
"""Names a file that sets the clock of every process that reads it. See `FileClock`."""


class WallClock:
    """The system's clock, which may step either way at any moment."""

    speed = 1.0
    """How many of its seconds pass in a real one."""

    def now_s(self) -> float:
        """Unix seconds."""
        return time.time()

    def real_s(self, seconds: float) -> float:
        """How long to sleep for `seconds` to pass on this clock."""
        return seconds / (self.speed or 1.0)  # A trial may stop its clock.


class FastClock(WallClock):
    """Starts at `start_s`, and runs `speed` times as fast as real time."""

    def __init__(self, start_s: float, speed: float) -> None:
        self.speed = speed
        self._start_s = start_s
        self._began = time.monotonic()

    def now_s(self) -> float:
        return self._start_s + self.speed * (time.monotonic() - self._began)


class ManualClock(WallClock):
    """Moves only when `time_s` is set."""

    def __init__(self, time_s: float) -> None:
        self.time_s = time_s

    def now_s(self) -> float:
        return self.time_s


class FileClock(WallClock):
    """Set by a JSON file: at the system's time `real_s` it shows `shown_s`, and it runs at `speed`.

    Writing the file anew steps the clock.
    """

    _LOOK_EVERY_S = 0.02

    def __init__(self, path: Path) -> None:
        self._path = path
        self._read()

    def _read(self) -> None:
        self._read_at = time.monotonic()
        try:
            setting = json.loads(self._path.read_bytes())
            self._setting = float(setting["real_s"]), float(setting["shown_s"]), float(setting["speed"])
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"{self._path}: is named by {CLOCK_VARIABLE}, but sets no clock ({error}). "
                "Write JSON with the numbers real_s, shown_s and speed, or unset the variable."
            ) from None
        self.speed = self._setting[2]

    def now_s(self) -> float:
        if time.monotonic() > self._read_at + self._LOOK_EVERY_S:
            with suppress(InputError):  # It is being written.
                self._read()
        real_s, shown_s, speed = self._setting
        return shown_s + speed * (time.time() - real_s)


def process_clock() -> WallClock:
    """The system's clock, unless the environment names a trial's."""
    path = os.environ.get(CLOCK_VARIABLE)
    return FileClock(Path(path)) if path else WallClock()
