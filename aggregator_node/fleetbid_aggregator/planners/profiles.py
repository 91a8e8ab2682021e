"""Runs the per-car pass over a fleet, and sums it up as a power profile."""

from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from fleetbid_aggregator.planners import kernel
from fleetbid_aggregator.planners.kernel import LANES
from fleetbid_aggregator.planning import Cars, Schedule
from fleetbid_common.arrays import Bools, Floats, Ints

_BLOCKS_A_TASK = 128
"""What a thread takes at a time. The split, and so the order of every sum, is the same for any number of threads."""
_ROUNDING = 1e-12
_NOT_WANTED = np.zeros((0, 0, LANES))


class Profile(NamedTuple):
    """What the cars do at one set of linear prices."""

    price_per_mwh: Floats
    cost: float
    """At these prices."""
    power_kw: Floats
    """The fleet's, by slot."""
    own_cost: float
    """Wear less the end value."""
    now_kw: Floats
    """Each car's net power in the current slot, by block and lane."""


class PackedFleet:
    """Cars laid out for the kernel."""

    def __init__(self, cars: Cars, may_discharge: Bools, pool: Executor | None = None) -> None:
        self._cars, self._may_discharge, self._pool = cars, may_discharge, pool
        self._order = _alike_together(cars)
        self._blocks = _pack(cars, self._order)
        self._tasks = range(-(-len(self._blocks) // _BLOCKS_A_TASK))
        meter_per_stored = np.array([cars.discharge_efficiency, 1 / cars.charge_efficiency])
        self._kw_per_kwh = meter_per_stored / cars.slot_hours
        wear_per_kwh = [cars.wear_cost_per_kwh * cars.discharge_efficiency, 0.0]
        self._terms = np.array([self._kw_per_kwh, meter_per_stored / 1000, wear_per_kwh])

    def _run(self, price_per_mwh: Floats, each: Floats) -> tuple[Floats, Floats]:
        """The cars' current powers, and the kernel's totals."""
        price = np.array(price_per_mwh, np.float64)  # A read-only array would have the kernel compiled once more.
        now_kw, totals = np.empty((len(self._blocks), LANES)), np.empty((len(self._tasks), len(price) + 2))
        if len(totals) == 1:  # Most fleets. A search takes dozens of passes, each hardly longer than the lines below.
            kernel.plan_blocks(self._blocks, price, self._may_discharge, self._terms, now_kw, totals[0], each)
            return now_kw, totals[0]

        def plan(task: int) -> None:
            part = slice(task * _BLOCKS_A_TASK, (task + 1) * _BLOCKS_A_TASK)
            kernel.plan_blocks(
                self._blocks[part], price, self._may_discharge, self._terms, now_kw[part], totals[task], each[part]
            )

        list(self._pool.map(plan, self._tasks) if self._pool else map(plan, self._tasks))
        return now_kw, totals.sum(axis=0)

    def schedule(self, prices_per_mwh: list[Floats], weights: Floats) -> Schedule:
        """Every car's powers in every slot, for a mix of the passes at these prices."""
        shape = (len(self._blocks), 2 * len(self._may_discharge), LANES)
        mixed_kwh = np.zeros(shape)
        for price_per_mwh, weight in zip(prices_per_mwh, weights, strict=True):
            each = np.zeros(shape)
            self._run(price_per_mwh, each)
            mixed_kwh += weight * each
        stored_kwh = np.empty((len(self._order), shape[1]))
        stored_kwh[self._order] = mixed_kwh.transpose(0, 2, 1).reshape(-1, shape[1])[: len(self._order)]
        return Schedule(stored_kwh[:, 1::2] * self._kw_per_kwh[1], stored_kwh[:, ::2] * -self._kw_per_kwh[0])

    def profile(self, price_per_mwh: Floats) -> Profile:
        """One pass."""
        now_kw, total = self._run(price_per_mwh, _NOT_WANTED)
        power_kw = total[: kernel.OWN_COST]
        return Profile(price_per_mwh, total.item(kernel.COST), power_kw, total.item(kernel.OWN_COST), now_kw)

    def car_power_kw(self, profiles: list[Profile], weights: Floats) -> Floats:
        """Each car's net power in the current slot, for a mix of profiles."""
        now_kw = weights[0] * profiles[0].now_kw
        for weight, profile in zip(weights[1:].tolist(), profiles[1:], strict=True):
            now_kw += weight * profile.now_kw
        power_kw = np.empty(len(self._order))
        power_kw[self._order] = now_kw.ravel()[: len(power_kw)]
        return power_kw


def _alike_together(cars: Cars) -> Ints:
    """A block works until its last lane is done, so it is quickest if its cars are alike.

    They come in order of departure. Part them further into one-way cars, slow two-way ones and fast two-way ones.
    """
    kind = (cars.max_discharge_kw > 0).astype(np.int8) + (
        cars.max_discharge_kw > cars.max_discharge_kw.max(initial=0) / 2
    )
    return np.argsort(kind, kind="stable")


def _value_per_kwh_stored(cars: Cars) -> Floats:
    """An end value that equals a price but for rounding must count as more, for ties to go to charging."""
    if cars.end_value_per_kwh is None:
        return cars.fee_per_kwh / cars.charge_efficiency
    value = cars.end_value_per_kwh / cars.charge_efficiency
    return value + _ROUNDING * (np.abs(value) + _ROUNDING)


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
        kernel.VALUE_PER_KWH: _value_per_kwh_stored(cars),
    }
    if cars.minimum_kwh is not None:
        reach_kwh = cars.energy_kwh + cars.slots_left * quantities[kernel.UP]
        quantities[kernel.MINIMUM] = np.minimum(cars.minimum_kwh, reach_kwh)
    if cars.due_kwh is not None and cars.due_slots is not None:
        quantities |= {kernel.DUE: cars.due_kwh, kernel.DUE_SLOTS: cars.due_slots}
    table = np.zeros((kernel.QUANTITIES, -(-len(cars) // LANES) * LANES))
    for row, values in quantities.items():
        table[row, : len(cars)] = values[order]
    return np.ascontiguousarray(table.reshape(kernel.QUANTITIES, -1, LANES).transpose(1, 0, 2))
