"""What sites cost beyond their energy: import fees, and demand charges on each calendar month's highest slot."""

from datetime import datetime

import numpy as np

from fleetbid_common.arrays import Floats, Ints
from fleetbid_common.clock import Clock, zone

MONTHS_A_YEAR = 12


def months_of(times_s: Ints, timezone: str) -> Ints:
    """The calendar month that each instant lies in, counted from January of the year 0."""
    tz = zone(timezone)
    times = (datetime.fromtimestamp(time_s, tz) for time_s in times_s.tolist())
    return np.array([time.year * MONTHS_A_YEAR + time.month - 1 for time in times], dtype=np.int64)


def shares_of_months(clock: Clock) -> dict[int, float]:
    """For each month in which a slot starts, the share of its hours that those slots take."""
    tz = zone(clock.timezone)

    def start_s(month: int) -> float:
        return datetime(month // MONTHS_A_YEAR, month % MONTHS_A_YEAR + 1, 1, tzinfo=tz).timestamp()

    months, slots = np.unique(months_of(clock.starts_s(), clock.timezone), return_counts=True)
    return {
        month: min(count * clock.slot_s / (start_s(month + 1) - start_s(month)), 1.0)
        for month, count in zip(months.tolist(), slots.tolist(), strict=True)
    }


class Peaks:
    """Each site's highest slot so far in the current month."""

    def __init__(self, month: int, peak_kw: Floats) -> None:
        self.month, self.peak_kw = month, peak_kw

    def by_month(self, months: Ints) -> Floats:
        """The peaks so far, by site and each of `months`."""
        return np.where(months == self.month, self.peak_kw[:, None], 0.0)

    def raise_to(self, month: int, power_kw: Floats) -> Floats:
        """Take in a slot's net imports. Returns by how much they raise each site's peak."""
        before_kw = self.peak_kw if month == self.month else np.zeros_like(self.peak_kw)
        self.month, self.peak_kw = month, np.maximum(before_kw, power_kw)
        return self.peak_kw - before_kw


def excess_kw(power_kw: Floats, import_limit_kw: Floats, export_limit_kw: Floats) -> Floats:
    """How far a net import lies beyond either limit."""
    return np.maximum(np.maximum(power_kw - import_limit_kw, -power_kw - export_limit_kw), 0.0)
