"""The sites' own batteries, which plans see as cars that never leave."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fleetbid_aggregator.planning import Cars
from fleetbid_aggregator.sites.site import Site
from fleetbid_common.arrays import Floats

START_SOC = 0.5


class Batteries:
    """One array a quantity, with an entry for each site that has a battery."""

    def __init__(self, sites: Sequence[Site]) -> None:
        self.site = np.flatnonzero([site.battery_kwh > 0 for site in sites])
        owners = [sites[row] for row in self.site.tolist()]
        self._name = np.array([f"battery of {site.name}" for site in owners], dtype=object)
        self._power_kw = np.array([site.battery_kw for site in owners], dtype=np.float64)
        self.capacity_kwh = np.array([site.battery_kwh for site in owners], dtype=np.float64)
        self.start_kwh = START_SOC * self.capacity_kwh
        self.energy_kwh = self.start_kwh.copy()

    def __len__(self) -> int:
        return len(self.site)

    def after(self, cars: Cars, slots_to_go: int) -> Cars:
        """`cars` with a row added for each battery, which is to be back at its start within so many slots."""
        if not len(self):
            return cars
        zeros, due_slots = np.zeros(len(self)), np.full(len(self), slots_to_go)
        reachable_kwh = self.energy_kwh + slots_to_go * cars.slot_hours * cars.charge_efficiency * self._power_kw
        own: dict[str, Any] = {
            "session_id": self._name,
            "energy_kwh": self.energy_kwh,
            "ceiling_kwh": self.capacity_kwh,
            "slots_left": np.maximum(due_slots, cars.slots_left.max(initial=0)),  # Rows go in order of departure.
            "max_charge_kw": self._power_kw,
            "max_discharge_kw": self._power_kw,
            "due_kwh": np.minimum(self.start_kwh, reachable_kwh),
            "due_slots": due_slots,
            "site": self.site,
            "is_battery": np.ones(len(self), np.bool_),
            **dict.fromkeys(("floor_kwh", "target_kwh", "minimum_kwh", "fee_per_kwh"), zeros),
        }
        for name, rows in own.items():
            own[name] = np.concatenate([_column(cars, name, rows), rows])
            own[name].flags.writeable = False
        return replace(cars, **own)

    def carry_out(self, cars: Cars, power_kw: Floats) -> float:
        """Run a slot at these net powers, with the efficiencies of `cars`. Returns the cost of the wear."""
        discharge_kw = np.maximum(-power_kw, 0.0)
        stored_kwh = cars.stored_kwh(np.maximum(power_kw, 0.0), discharge_kw)
        self.energy_kwh = np.clip(self.energy_kwh + stored_kwh, 0.0, self.capacity_kwh)  # Against rounding.
        return cars.wear_cost_per_kwh * cars.slot_hours * float(discharge_kw.sum())


def _column(cars: Cars, name: str, like: Any) -> Any:
    column = getattr(cars, name)
    if column is not None:
        return column
    return cars.slots_left if name == "due_slots" else np.zeros(len(cars), like.dtype)
