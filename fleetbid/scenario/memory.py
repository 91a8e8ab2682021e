"""Whether a local run fits in memory. The coefficients come from `scripts/benchmarks/memory.py`."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from pathlib import Path, PurePosixPath
from statistics import NormalDist

import numpy as np
import psutil

from fleetbid.local.children import CAN_FORK
from fleetbid.scenario.inputs import Inputs
from fleetbid_aggregator.generate import FleetMix
from fleetbid_aggregator.setup import AggregatorSetup, GeneratedFleet
from fleetbid_common.clock import Clock, zone
from fleetbid_common.errors import InputError, counted, quoted

GB = 10**9
MEMORY_VARIABLE = "FLEETBID_MEMORY_GB"

_INTERPRETER_BYTES = 100e6
"""With its libraries: the launcher's, the system operator's, and the one that aggregators are forked from."""
_AGGREGATOR_PROCESS_BYTES = 12e6 if CAN_FORK else 70e6
_AGGREGATOR_BYTES = 0.6e6
_CVXPY_BYTES = 60e6
_SESSION_BYTES = 350
_PLUGGED_IN_CAR_BYTES = 500
_LP_BYTES_PER_CAR_SLOT = 2500
_CENTRAL_BYTES_PER_CAR_SLOT = 9000
_MARKET_ROW_BYTES = 400
_GRID_ELEMENT_BYTES = 5000
_BUS_SLOT_BYTES = 100
_SITE_SLOT_BYTES = 300
"""A site's series, its books, and its row of sites.csv as that is written and read."""
_PARKED_CAR_SLOT_BYTES = 200
"""The planner's working arrays, for a car at a site."""
_SITE_MATRIX_CELL_BYTES = 8

# Version 2 of Linux's control groups, then version 1: the folder, the limit, the use, and the cache that can be freed.
_CGROUP_FILES = {
    "": ("sys/fs/cgroup", "memory.max", "memory.current", "inactive_file"),
    "memory": ("sys/fs/cgroup/memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}


def check_memory(inputs: Inputs, *, in_process: bool) -> None:
    """Refuse a local run that cannot fit, before it starts anything."""
    if inputs.market.rules.mode == "foresight":
        from fleetbid.foresight.size import check_size  # It builds on this module.

        check_size(inputs)
        return
    needed, (free, why) = needed_bytes(inputs, in_process=in_process), free_bytes()
    if needed <= free:
        return
    remedy = "Lower --evs or --hours, or spread the nodes over several machines with `fleetbid provision`."
    if (together := needed_bytes(inputs, in_process=True)) <= free:
        remedy = f"Add --in-process, which needs about {gigabytes(together)}."
    sessions = sum(fleet_size(setup)[0] for setup in inputs.aggregators)
    raise InputError(
        f"This run of {counted(sessions, 'charging session')} at {counted(len(inputs.aggregators), 'aggregator')} "
        f"needs about {gigabytes(needed)} of memory, but {gigabytes(free)} is {why}. {remedy} "
        f"To try all the same, set {MEMORY_VARIABLE}={math.ceil(needed / GB)}."
    )


def gigabytes(size_bytes: float) -> str:
    return f"{size_bytes / GB:,.{1 if size_bytes >= 0.995 * GB else 2}f} GB"


def needed_bytes(inputs: Inputs, *, in_process: bool) -> int:
    """An estimate of the peak, over all of a local run's processes."""
    slots, case, rules = inputs.market.clock.slots, inputs.operator.case, inputs.market.rules
    central, sizes = rules.mode == "central", [fleet_size(setup) for setup in inputs.aggregators]
    cars_bytes = _PLUGGED_IN_CAR_BYTES * sum(plugged_in for _, plugged_in in sizes)
    total = _INTERPRETER_BYTES + cars_bytes + _SESSION_BYTES * sum(sessions for sessions, _ in sizes)
    total += _MARKET_ROW_BYTES * slots * len(sizes) + _BUS_SLOT_BYTES * slots * case.bus_ids.size
    total += _AGGREGATOR_BYTES * len(sizes) + _GRID_ELEMENT_BYTES * (case.bus_ids.size + case.branch_row.size)
    total += _SITE_SLOT_BYTES * slots * sum(len(setup.all_sites()) for setup in inputs.aggregators)
    at_sites = [
        _site_plan_bytes(setup, plugged_in, min(rules.horizon_slots, slots))
        for setup, (_, plugged_in) in zip(inputs.aggregators, sizes, strict=True)
    ]
    total += max(at_sites) if in_process or central else sum(at_sites)
    models = [
        (_CENTRAL_BYTES_PER_CAR_SLOT if central else _LP_BYTES_PER_CAR_SLOT)
        * plugged_in
        * min(rules.horizon_slots, slots)
        for setup, (_, plugged_in) in zip(inputs.aggregators, sizes, strict=True)
        if central or (setup.planner.planner == "reference" and rules.mode != "greedy")
    ]
    if not (in_process or central):  # All nodes plan at once, so they cannot share their working memory.
        total += 2 * _INTERPRETER_BYTES + _AGGREGATOR_PROCESS_BYTES * len(sizes)
        total += cars_bytes + sum(models) + _CVXPY_BYTES * len(models)
    elif models:  # Aggregators plan in turn, but the central model holds them all.
        total += _CVXPY_BYTES + (sum(models) if central else max(models))
    return round(total)


def _site_plan_bytes(setup: AggregatorSetup, plugged_in: int, horizon_slots: int) -> int:
    """A plan within limits holds each car's slots, and for each site a matrix of slots by slots."""
    sites = len(setup.all_sites())
    if not sites:
        return 0
    return horizon_slots * (_PARKED_CAR_SLOT_BYTES * plugged_in + _SITE_MATRIX_CELL_BYTES * sites * horizon_slots)


def fleet_size(setup: AggregatorSetup) -> tuple[int, int]:
    """Its charging sessions, and the most cars that are plugged in at once. A generated fleet is not generated."""
    fleet, clock = setup.fleet, setup.clock
    if isinstance(fleet, GeneratedFleet):
        sessions = round(fleet.evs * _arrivals_a_car(fleet.mix, clock))
        return sessions, min(sessions, round(fleet.evs * max(fleet.mix.home_share, 1 - fleet.mix.home_share)))
    gone = np.searchsorted(np.sort(fleet.actual_departure_s), np.sort(fleet.arrival_s), side="right")
    return len(fleet), int((np.arange(1, len(fleet) + 1) - gone).max(initial=0))


def _arrivals_a_car(mix: FleetMix, clock: Clock) -> float:
    """One in each whole day, and the chance of one in the hours left over."""
    days, rest_hours = divmod(clock.arrival_slots * clock.slot_hours, 24)
    start = datetime.fromtimestamp(clock.start_s, zone(clock.timezone))
    firsts = [start.hour + start.minute / 60 + 24 * day for day in (-2, -1, 0, 1)]

    def chance(mean_hour: float, sd_hours: float) -> float:
        hour = NormalDist(mean_hour, sd_hours or 0.01)
        return sum(hour.cdf(first + rest_hours) - hour.cdf(first) for first in firsts)

    at_home = chance(mix.home_arrival_hour, mix.home_arrival_sd_hours)
    return (
        days
        + mix.home_share * at_home
        + (1 - mix.home_share) * chance(mix.work_arrival_hour, mix.work_arrival_sd_hours)
    )


def free_bytes(root: Path = Path("/")) -> tuple[float, str]:
    """What a run may take, and words that say what sets it."""
    if given := os.environ.get(MEMORY_VARIABLE):
        with suppress(ValueError):
            if float(given) > 0:
                return float(given) * GB, f"allowed by {MEMORY_VARIABLE}"
        raise InputError(
            f"{MEMORY_VARIABLE}: {quoted(given)} cannot be used. Give a number of GB above 0, or unset it."
        )
    limits = [(room, "left under this container's or job's limit") for room in _cgroup_room_bytes(root)]
    return min([(psutil.virtual_memory().available, "free"), *limits, *_ulimit_room_bytes()])


def _ulimit_room_bytes() -> Iterator[tuple[int, str]]:
    """Such a limit is on each process. It is held against the whole run, as threads reserve far more than they use."""
    process = psutil.Process()
    if hasattr(process, "rlimit"):
        held = process.memory_info()
        for limit, held_bytes, flag in ((psutil.RLIMIT_AS, held.vms, "-v"), (psutil.RLIMIT_DATA, held.data, "-d")):
            most_bytes, _ = process.rlimit(limit)
            if most_bytes != psutil.RLIM_INFINITY:
                yield max(most_bytes - held_bytes, 0), f"left under `ulimit {flag}`"


def _cgroup_room_bytes(root: Path) -> Iterator[int]:
    """The room in this process's control group and in each one above it. Other systems than Linux have none."""
    try:
        groups = [line.split(":", 2) for line in (root / "proc/self/cgroup").read_text().splitlines()]
    except OSError:
        return
    for _, controllers, group in groups:
        for controller in _CGROUP_FILES.keys() & controllers.split(","):
            mount, limit, use, cache = _CGROUP_FILES[controller]
            own = PurePosixPath(group.lstrip("/"))
            for folder in (root / mount / level for level in (own, *own.parents)):
                with suppress(OSError, ValueError):  # A container hides the levels above it, and no limit reads "max".
                    stats = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
                    held = int((folder / use).read_text()) - int(stats.get(cache, 0))
                    yield max(int((folder / limit).read_text()) - held, 0)
