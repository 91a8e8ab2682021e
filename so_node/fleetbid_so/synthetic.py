"""Made-up prices and load, with the shape and the scatter of ERCOT's in the week of 13 to 21 June 2015.

Every random draw is tied to the seed and to a calendar day or a node's key. So an hour has the same prices whatever
the run's start and length, and whichever other nodes there are.
"""

import zlib
from collections.abc import Sequence
from datetime import date, datetime
from typing import NamedTuple

import numpy as np

from fleetbid_common.arrays import Floats, Ints
from fleetbid_common.clock import Clock, zone

# fmt: off
HOURLY_DAY_AHEAD_PER_MWH = np.array([
    20.3, 18.7, 18.1, 17.3, 17.0, 18.2, 18.7, 19.6, 20.5, 22.0, 23.6, 26.7,
    29.2, 33.7, 38.1, 45.5, 45.7, 38.6, 32.1, 28.2, 26.7, 25.3, 22.3, 21.4,
])
HOURLY_LOAD = np.array([
    0.75, 0.71, 0.68, 0.66, 0.66, 0.67, 0.70, 0.72, 0.76, 0.80, 0.85, 0.90,
    0.93, 0.96, 0.98, 1.00, 1.00, 0.99, 0.97, 0.94, 0.92, 0.90, 0.86, 0.79,
])
# fmt: on
DAILY_PEAK_PER_MWH = (36.0, 53.0)
NODE_SIGMA = 0.11
"""Of the log price between nodes, as a root mean square over the day."""
REAL_TIME_MEAN, REAL_TIME_SIGMA, REAL_TIME_AUTOCORRELATION = -0.08, 0.19, 0.86
"""Of log(real time / day-ahead), hour by hour."""

_AFTERNOON = (HOURLY_DAY_AHEAD_PER_MWH - HOURLY_DAY_AHEAD_PER_MWH.min()) / np.ptp(HOURLY_DAY_AHEAD_PER_MWH)
"""From 0 in the cheapest hour to 1 at the peak: how far days and nodes differ in each hour."""
_MEMORY_HOURS = 120
"""A shock this old has faded to 1e-8 of its size."""
_QUARTER_S = 900
"""Every zone's hours start on a quarter hour of UTC."""
_EPOCH_DAY = date(1970, 1, 1).toordinal()
_PEAKS, _NODES, _SHOCKS = range(3)


class Scatter(NamedTuple):
    """How high synthetic prices are, and how they vary. The defaults are those of ERCOT's week."""

    level: float = 1.0
    """A factor on all prices."""
    node_spread: float = NODE_SIGMA
    volatility: float = REAL_TIME_SIGMA


class _Quarters:
    """The quarter hours that cover a run."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._first_s = clock.start_s // _QUARTER_S * _QUARTER_S
        starts_s = np.arange(self._first_s, clock.end_s, _QUARTER_S)
        tz = zone(clock.timezone)
        local = [datetime.fromtimestamp(start_s, tz) for start_s in starts_s.tolist()]
        self.day: Ints = np.array([time.toordinal() for time in local])
        self.hour_of_day: Ints = np.array([time.hour for time in local])
        # Counts real hours, so that the hour which a change of the clocks repeats is a new one.
        hour_starts_s = starts_s - 60 * np.array([time.minute for time in local])
        self.hour: Ints = hour_starts_s // 3600 + 24 * _EPOCH_DAY

    def by_slot(self, values: Floats) -> Floats:
        """Each slot's mean of values that hold for a quarter hour each."""
        edges_s = self._clock.start_s - self._first_s + self._clock.slot_s * np.arange(self._clock.slots + 1)
        integral = np.interp(edges_s / _QUARTER_S, np.arange(values.size + 1), np.append(0.0, values.cumsum()))
        means: Floats = np.diff(integral) * _QUARTER_S / self._clock.slot_s
        return means.round(6)


def synthetic_prices(
    clock: Clock, keys: Sequence[str], seed: int, scatter: Scatter | None = None
) -> tuple[Floats, Floats]:
    """Day-ahead and real-time prices per MWh, each by key and slot. Equal keys get equal prices."""
    quarters, scatter = _Quarters(clock), scatter or Scatter()
    afternoon = _AFTERNOON[quarters.hour_of_day]
    peak_ratio = _daily_peaks_per_mwh(quarters.day, seed) / HOURLY_DAY_AHEAD_PER_MWH.max()
    system_price = scatter.level * HOURLY_DAY_AHEAD_PER_MWH[quarters.hour_of_day] * peak_ratio**afternoon
    node_sigma = scatter.node_spread * afternoon / np.sqrt(np.mean(_AFTERNOON**2))
    real_time_ratio = np.exp(_real_time_log_ratio(quarters.hour, seed, scatter.volatility))
    day_ahead, real_time = np.empty((2, len(keys), clock.slots))
    for row, key in enumerate(keys):
        node_draw = _generator(seed, _NODES, zlib.crc32(key.encode())).standard_normal()
        price = system_price * np.exp(node_draw * node_sigma)
        day_ahead[row] = quarters.by_slot(price.round(2))
        real_time[row] = quarters.by_slot((price * real_time_ratio).round(2))
    return day_ahead, real_time


def synthetic_load(clock: Clock) -> Floats:
    """Each slot's load as a fraction of the day's peak."""
    quarters = _Quarters(clock)
    return quarters.by_slot(HOURLY_LOAD[quarters.hour_of_day])


def _generator(seed: int, stream: int, key: int) -> np.random.Generator:
    return np.random.default_rng([stream, key, seed])


def _daily_peaks_per_mwh(day: Ints, seed: int) -> Floats:
    days, position = np.unique(day, return_inverse=True)
    return np.array([_generator(seed, _PEAKS, each).uniform(*DAILY_PEAK_PER_MWH) for each in days.tolist()])[position]


def _real_time_log_ratio(hour: Ints, seed: int, sigma: float) -> Floats:
    """An AR(1) process, written as a sum of fading shocks so that it needs no starting value."""
    first_day, last_day = (int(hour.min()) - _MEMORY_HOURS) // 24, int(hour.max()) // 24
    days = range(first_day, last_day + 1)
    shocks = np.concatenate([_generator(seed, _SHOCKS, day).standard_normal(24) for day in days])
    fading = REAL_TIME_AUTOCORRELATION ** np.arange(_MEMORY_HOURS)
    process = np.convolve(shocks, fading / np.linalg.norm(fading))
    mean = REAL_TIME_MEAN - (sigma**2 - REAL_TIME_SIGMA**2) / 2  # So that the scatter does not move the mean price.
    return mean + sigma * process[hour - 24 * first_day]
