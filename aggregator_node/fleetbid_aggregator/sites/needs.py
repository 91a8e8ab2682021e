"""What the cars and batteries at a node's sites must be given within a window of slots."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fleetbid_aggregator.planning import Cars, battery_rows, site_rows
from fleetbid_common.arrays import Bools, Floats, Ints

_LEAST_NEED_KWH = 0.01


@dataclass(frozen=True, eq=False)
class Needs:
    """One array a quantity. After the window, a car is taken to have its charger's full power."""

    site: Ints
    is_battery: Bools
    slots_left: Ints
    max_charge_kw: Floats
    max_discharge_kw: Floats
    energy_kwh: Floats
    floor_kwh: Floats
    ceiling_kwh: Floats
    goal_kwh: Floats
    """The least to be stored when the car leaves or the window ends."""
    urgent_kwh: Floats
    """What it lacks of its minimum."""
    lost_kwh: Floats
    """The part of its need that full power can no longer make up."""
    need_kwh: Floats
    """Of its whole stay. Fairness goes by the share of this that is missing."""

    @classmethod
    def of(cls, cars: Cars, slots: int, arrival_kwh: Floats, promised_kwh: Floats) -> Self:
        """`promised_kwh` is the target that each car had when it arrived with `arrival_kwh`."""
        full_kwh = cars.slot_hours * cars.charge_efficiency * cars.max_charge_kw
        goal_kwh = np.maximum(cars.floor_kwh, cars.target_kwh - np.maximum(cars.slots_left - slots, 0) * full_kwh)
        if cars.due_kwh is not None and cars.due_slots is not None:
            goal_kwh = np.maximum(goal_kwh, cars.due_kwh - np.maximum(cars.due_slots - slots, 0) * full_kwh)
        urgent_kwh = np.zeros(len(cars))
        if cars.minimum_kwh is not None:
            reachable_kwh = cars.energy_kwh + np.minimum(cars.slots_left, slots) * full_kwh
            minimum_kwh = np.minimum(cars.minimum_kwh, reachable_kwh)
            goal_kwh, urgent_kwh = np.maximum(goal_kwh, minimum_kwh), np.maximum(minimum_kwh - cars.energy_kwh, 0.0)
        return cls(
            site=site_rows(cars),
            is_battery=battery_rows(cars),
            slots_left=cars.slots_left,
            max_charge_kw=cars.max_charge_kw,
            max_discharge_kw=cars.max_discharge_kw,
            energy_kwh=cars.energy_kwh,
            floor_kwh=cars.floor_kwh,
            ceiling_kwh=cars.ceiling_kwh,
            goal_kwh=goal_kwh,
            urgent_kwh=urgent_kwh,
            lost_kwh=np.maximum(promised_kwh - cars.target_kwh, 0.0),
            need_kwh=np.maximum(promised_kwh - arrival_kwh, _LEAST_NEED_KWH),
        )

    def __getitem__(self, rows: Ints | Bools) -> Self:
        return type(self)(*[column[rows] for column in vars(self).values()])

    @property
    def wanted_kwh(self) -> Floats:
        """What each car must gain. A battery only gets what the cars leave, so it wants nothing here."""
        return np.where(self.is_battery, 0.0, np.maximum(self.goal_kwh - self.energy_kwh, 0.0))
