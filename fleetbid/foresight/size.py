"""What mode `foresight` will need, worked out before it starts. The coefficients are in the performance page."""

import math
import os
from dataclasses import dataclass

import numpy as np

from fleetbid.scenario.inputs import Inputs
from fleetbid.scenario.memory import GB, MEMORY_VARIABLE, fleet_size, free_bytes, gigabytes, needed_bytes
from fleetbid_aggregator.setup import AggregatorSetup, GeneratedFleet
from fleetbid_common.errors import InputError

MOST_SECONDS = 600.0
MOST_BYTES = 4 * GB

_BYTES_PER_CELL = 3000
_MEASURED_CELLS, _MEASURED_SECONDS, _GROWTH = 400_000, 300.0, 1.8
"""The simplex method's time grows with about this power of the size."""


@dataclass(frozen=True)
class Estimate:
    """A cell is one slot of one car's stay, or of a battery or a site."""

    cells: int
    seconds: float
    bytes: float

    def __str__(self) -> str:
        minutes = self.seconds / 60
        time = "a minute at most" if minutes <= 1 else f"{minutes:,.0f} minutes"
        return f"about {gigabytes(self.bytes)} and {time}"


def estimate(inputs: Inputs) -> Estimate:
    """A generated fleet is not generated for this."""
    cells = sum(map(_cells, inputs.aggregators))
    seconds = _MEASURED_SECONDS * (cells / _MEASURED_CELLS) ** _GROWTH
    return Estimate(cells, seconds, needed_bytes(inputs, in_process=True) + _BYTES_PER_CELL * cells)


def check_size(inputs: Inputs) -> None:
    """Refuse a run that would take too long or not fit, before it starts anything."""
    needs = estimate(inputs)
    most_seconds = max(inputs.market.rules.time_limit_s or 0.0, MOST_SECONDS)
    free, _ = free_bytes()
    most_bytes = free if os.environ.get(MEMORY_VARIABLE) else min(free, MOST_BYTES)
    settings = []
    if needs.seconds > most_seconds:
        settings.append(f"time_limit_seconds = {math.ceil(needs.seconds)} in [market]")
    if needs.bytes > most_bytes:
        settings.append(f"{MEMORY_VARIABLE}={math.ceil(needs.bytes / GB)}")
    if settings:
        raise InputError(
            f"Mode foresight would plan {needs.cells:,} slots of cars and sites at once, which needs {needs}. Its "
            f"limits are {gigabytes(most_bytes)} and {most_seconds / 60:,.0f} minutes. Lower --evs or --hours: 3,000 "
            f"cars over 72 hours fit. To try all the same, set {' and '.join(settings)}."
        )


def _cells(setup: AggregatorSetup) -> int:
    clock, fleet, sites = setup.clock, setup.fleet, setup.all_sites()
    fixed = clock.slots * (len(sites) + sum(site.battery_kwh > 0 for site in sites))
    if isinstance(fleet, GeneratedFleet):
        mix = fleet.mix
        at_home = (mix.home_departure_hour - mix.home_arrival_hour) % 24 or 24
        at_work = (mix.work_departure_hour - mix.work_arrival_hour) % 24 or 24
        stay_slots = (mix.home_share * at_home + (1 - mix.home_share) * at_work) / clock.slot_hours
        return fixed + round(fleet_size(setup)[0] * min(stay_slots, clock.slots))
    leaves_s = np.minimum(np.minimum(fleet.departure_s, fleet.actual_departure_s), clock.end_s)
    return fixed + int(np.maximum(leaves_s - fleet.arrival_s, 0).sum() // clock.slot_s)
