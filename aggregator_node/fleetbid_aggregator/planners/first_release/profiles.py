"""Runs the pass over a fleet, and sums it up as a power profile."""

from concurrent.futures import Executor

import numpy as np

from fleetbid_aggregator.planners import kernel
from fleetbid_aggregator.planners.first_release.kernel import plan_blocks
from fleetbid_aggregator.planners.kernel import LANES
from fleetbid_aggregator.planners.profiles import Profile
from fleetbid_aggregator.planning import Cars
from fleetbid_common.arrays import Bools, Floats, Ints

_BLOCKS_A_TASK = 128
"""What a thread takes at a time. The split, and so the order of every sum, is the same for any number of threads."""


class PackedFleet:
    """Cars laid out for the kernel."""

    def __init__(self, cars: Cars, may_discharge: Bools, pool: Executor | None = None) -> None:
        self._cars, self._may_discharge, self._pool = cars, may_discharge, pool
        self._order = _alike_together(cars)
        self._blocks = _pack(cars, self._order)
        self._tasks = range(-(-len(self._blocks) // _BLOCKS_A_TASK))
        # These have an entry for each kind of segment: "discharge less", then "charge".
        meter_per_stored = np.array([cars.discharge_efficiency, 1 / cars.charge_efficiency])
        self._kw_per_kwh = meter_per_stored / cars.slot_hours
        self._mwh_per_kwh = meter_per_stored / 1000
        self._wear_per_kwh = np.array([cars.wear_cost_per_kwh * cars.discharge_efficiency, 0.0])

    def profile(self, price_per_mwh: Floats) -> Profile:
        slope = (price_per_mwh[:, None] * self._mwh_per_kwh - self._wear_per_kwh).ravel()
        now_kw, totals = np.empty((len(self._blocks), LANES)), np.empty((len(self._tasks), len(slope) + 1))

        def plan(task: int) -> None:
            part = slice(task * _BLOCKS_A_TASK, (task + 1) * _BLOCKS_A_TASK)
            plan_blocks(self._blocks[part], slope, self._may_discharge, self._kw_per_kwh, now_kw[part], totals[task])

        list(self._pool.map(plan, self._tasks) if self._pool and len(self._tasks) > 1 else map(plan, self._tasks))
        total = totals.sum(axis=0)
        discharged_kwh, charged_kwh, fees = total[:-1:2], total[1::2], total[-1]
        power_kw = discharged_kwh * self._kw_per_kwh[0] + charged_kwh * self._kw_per_kwh[1]
        own_cost = float(-self._wear_per_kwh[0] * discharged_kwh.sum() - fees)
        return Profile(price_per_mwh, float((total[:-1] * slope).sum() - fees), power_kw, own_cost, now_kw)

    def car_power_kw(self, profiles: list[Profile], weights: Floats) -> Floats:
        """Each car's net power in the current slot, for a mix of profiles."""
        now_kw = np.zeros_like(profiles[0].now_kw)
        for used in np.flatnonzero(weights).tolist():
            now_kw += weights[used] * profiles[used].now_kw
        power_kw = np.empty(len(self._order))
        power_kw[self._order] = now_kw.ravel()[: len(power_kw)]
        return power_kw


def _alike_together(cars: Cars) -> Ints:
    """A block works until its last lane is done, so it is quickest if its cars are alike.

    They come in order of departure. Part them further into one-way cars, slow two-way ones and fast two-way ones.
    """
    kind = (cars.max_discharge_kw > 0).astype(np.int8) + (cars.max_discharge_kw > cars.max_discharge_kw.max() / 2)
    return np.argsort(kind, kind="stable")


def _pack(cars: Cars, order: Ints) -> Floats:
    """The last block is filled up with cars of all zeros, which do nothing."""
    kwh_per_kw = cars.slot_hours * cars.charge_efficiency
    quantities = {
        kernel.ENERGY: cars.energy_kwh,
        kernel.FLOOR: cars.floor_kwh,
        kernel.CEILING: cars.ceiling_kwh,
        kernel.TARGET: cars.target_kwh,
        kernel.SLOTS_LEFT: cars.slots_left,
        kernel.UP: cars.max_charge_kw * kwh_per_kw,
        kernel.UP_NOW: cars.max_charge_now_kw * kwh_per_kw,
        kernel.DOWN: cars.max_discharge_kw * (cars.slot_hours / cars.discharge_efficiency),
        kernel.VALUE_PER_KWH: cars.fee_per_kwh / cars.charge_efficiency,
    }
    table = np.zeros((kernel.QUANTITIES, -(-len(cars) // LANES) * LANES))
    for row, values in quantities.items():
        table[row, : len(cars)] = values[order]
    return np.ascontiguousarray(table.reshape(kernel.QUANTITIES, -1, LANES).transpose(1, 0, 2))
