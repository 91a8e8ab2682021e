"""Runs the per-car pass over a fleet, and gives its result as a power profile for each group of cars."""

from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from aggregator_node.planners import kernel
from aggregator_node.planners.kernel import LANES
from aggregator_node.planning import Cars
from common.arrays import Bools, Floats, Ints

GROUPS = 8

# Under this many blocks, handing groups to other threads costs more than it saves.
_BLOCKS_WORTH_THREADS = 200


@dataclass(frozen=True, eq=False)
class Profiles:
    """What the cars do at one set of linear prices."""

    price_per_mwh: Floats
    cost: float
    """The whole fleet's, at these prices."""
    group_power_kw: Floats
    """By group and slot."""
    own_cost: Floats
    """Wear less fees, by group."""
    now_kwh: Floats
    """By car: the energy stored in the current slot by discharging (row 0, negative) and by charging (row 1)."""


class PackedFleet:
    """Cars laid out for the kernel. They come in order of departure, so a group's cars leave at about the same time."""

    def __init__(self, cars: Cars, may_discharge: Bools, pool: Executor | None = None) -> None:
        self._cars = cars
        self._pool = pool
        self._may_discharge = may_discharge
        self._blocks = _pack(cars)
        groups = min(GROUPS, len(self._blocks))
        self._bounds = np.arange(groups + 1) * len(self._blocks) // groups
        # What a kWh stored by each kind of segment is at the meter, in kW over a slot.
        self._kw_per_kwh = np.array([cars.discharge_efficiency, 1 / cars.charge_efficiency]) / cars.slot_hours

    @property
    def groups(self) -> int:
        return len(self._bounds) - 1

    def profiles(self, price_per_mwh: Floats) -> Profiles:
        cars, slots = self._cars, len(price_per_mwh)
        slope = np.empty((slots, 2))
        slope[:, 0] = (price_per_mwh / 1000 - cars.wear_cost_per_kwh) * cars.discharge_efficiency
        slope[:, 1] = price_per_mwh / 1000 / cars.charge_efficiency
        now_kwh = np.empty((2, len(self._blocks), LANES))
        total_kwh, fees = np.empty((self.groups, 2 * slots)), np.empty(self.groups)
        shared = (slope.ravel(), _ranks(slope), self._may_discharge, now_kwh)

        def plan(first: int, end: int) -> None:
            kernel.plan_blocks(self._blocks, self._bounds[first : end + 1], *shared, total_kwh[first:], fees[first:])

        if self._pool is None or len(self._blocks) < _BLOCKS_WORTH_THREADS:
            plan(0, self.groups)
        else:  # The last groups stay longest and so take longest. They start first.
            list(self._pool.map(lambda group: plan(group, group + 1), reversed(range(self.groups))))
        discharge_kw = total_kwh[:, 0::2] * -self._kw_per_kwh[0]
        wear = cars.wear_cost_per_kwh * cars.slot_hours * discharge_kw.sum(axis=1)
        power_kw, own_cost = total_kwh[:, 1::2] * self._kw_per_kwh[1] - discharge_kw, wear - fees
        cost = float((power_kw * price_per_mwh).sum() * cars.slot_hours / 1000 + own_cost.sum())
        return Profiles(price_per_mwh, cost, power_kw, own_cost, now_kwh.reshape(2, -1))

    def car_power_kw(self, passes: list[Profiles], weights: Floats) -> Floats:
        """Each car's net power in the current slot, when its group mixes the passes by `weights` (pass, group)."""
        now_kwh = np.zeros_like(passes[0].now_kwh)
        for number, group in zip(*np.nonzero(weights), strict=True):
            cars = slice(self._bounds[group] * LANES, self._bounds[group + 1] * LANES)
            now_kwh[:, cars] += weights[number, group] * passes[number].now_kwh[:, cars]
        power_kw: Floats = now_kwh[0] * self._kw_per_kwh[0] + now_kwh[1] * self._kw_per_kwh[1]
        return power_kw[: len(self._cars)]


def _pack(cars: Cars) -> Floats:
    """The last block is filled up with cars of all zeros, which do nothing."""
    table = np.zeros((kernel.QUANTITIES, -(-len(cars) // LANES) * LANES))
    rows = table[:, : len(cars)]
    rows[kernel.ENERGY] = cars.energy_kwh
    rows[kernel.FLOOR] = cars.floor_kwh
    rows[kernel.CEILING] = cars.ceiling_kwh
    rows[kernel.TARGET] = cars.target_kwh
    rows[kernel.SLOTS_LEFT] = cars.slots_left
    rows[kernel.UP] = cars.max_charge_kw * (cars.slot_hours * cars.charge_efficiency)
    rows[kernel.UP_NOW] = cars.max_charge_now_kw * (cars.slot_hours * cars.charge_efficiency)
    rows[kernel.DOWN] = cars.max_discharge_kw * (cars.slot_hours / cars.discharge_efficiency)
    rows[kernel.FEE_PER_KWH_STORED] = cars.fee_per_kwh / cars.charge_efficiency
    return np.ascontiguousarray(table.reshape(kernel.QUANTITIES, -1, LANES).transpose(1, 0, 2))


def _ranks(slope: Floats) -> Ints:
    """Each segment's place. On equal slopes "discharge less" comes first, and then the earlier slot."""
    slots = len(slope)
    rank = np.empty(2 * slots, np.int64)
    rank[np.argsort(slope.T.ravel(), kind="stable")] = np.arange(2 * slots)
    return rank.reshape(2, slots).T.ravel()
