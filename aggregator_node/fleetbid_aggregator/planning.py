"""What a planner is given, and what it returns."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from fleetbid_common.arrays import Bools, Floats, Ints, Texts


@dataclass(frozen=True, eq=False)
class Cars:
    """The cars that can be planned now, as one read-only array a quantity, in order of registered departure."""

    session_id: Texts
    energy_kwh: Floats
    """Stored now."""
    floor_kwh: Floats
    """The least that may be stored: the car's minimum, or what it holds now if that is less."""
    ceiling_kwh: Floats
    """The most that may be stored: the required energy, or the energy on arrival if that is more."""
    target_kwh: Floats
    """To be stored at departure: the required energy, or all that full power can reach if that is less."""
    slots_left: Ints
    """Until the registered departure, the current slot included. At least 1."""
    max_charge_kw: Floats
    max_discharge_kw: Floats
    fee_per_kwh: Floats
    slot_hours: float
    charge_efficiency: float
    discharge_efficiency: float
    wear_cost_per_kwh: float

    def __len__(self) -> int:
        return len(self.energy_kwh)

    @cached_property
    def max_charge_now_kw(self) -> Floats:
        """The charger's limit, capped by the room in the battery. The cap keeps every net power feasible."""
        room_kw = (self.ceiling_kwh - self.energy_kwh) / (self.slot_hours * self.charge_efficiency)
        limit_kw = np.minimum(np.maximum(room_kw, 0.0), self.max_charge_kw)
        limit_kw.flags.writeable = False
        return limit_kw

    def stored_kwh(self, charge_kw: Floats, discharge_kw: Floats) -> Floats:
        """What a slot at these powers adds to the batteries: Δ (η_ch c − d / η_dch)."""
        return self.slot_hours * (self.charge_efficiency * charge_kw - discharge_kw / self.discharge_efficiency)


@dataclass(frozen=True, eq=False)
class Plan:
    """All that a node keeps of a plan."""

    car_power_kw: Floats
    """Each car's net power in the current slot."""
    fleet_power_kw: Floats
    """The fleet's net power in each slot of the horizon."""
    own_cost: float
    """Wear less fees, over the horizon."""


@dataclass(frozen=True, eq=False)
class Schedule:
    """A plan in full. Both arrays have a row a car and a column a slot, are measured at the meter, and are ≥ 0."""

    charge_kw: Floats
    discharge_kw: Floats


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise Σ_t Δ max(buy_t P_t, sell_t P_t) + wear − fees, where P_t is the fleet's net power in slot t.

    Prices have an entry for each slot of the horizon, and slot 0 is the current one. The limits have a row a car and a
    column a slot, and are the same whatever the buying and selling prices.
    """

    cars: Cars
    market_price_per_mwh: Floats
    buy_price_per_mwh: Floats
    sell_price_per_mwh: Floats
    start: Plan | None = None
    """Internal: the plan for the same cars at market prices. Only a planner that sets `uses_start` is given it."""

    @property
    def slots(self) -> int:
        return len(self.market_price_per_mwh)

    @property
    def may_discharge(self) -> Bools:
        """For each slot: no car discharges at a market price of zero or below."""
        return self.market_price_per_mwh > 0

    @property
    def charge_limit_kw(self) -> Floats:
        limit = self._plugged_in * self.cars.max_charge_kw[:, None]
        limit[:, 0] = self.cars.max_charge_now_kw
        return limit

    @property
    def discharge_limit_kw(self) -> Floats:
        return self._plugged_in * self.may_discharge * self.cars.max_discharge_kw[:, None]

    @property
    def min_energy_kwh(self) -> Floats:
        """At the end of each slot: the floor, or the least from which full power still reaches the target."""
        cars = self.cars
        slots_after = np.maximum(cars.slots_left[:, None] - 1 - np.arange(self.slots), 0)
        full_power_kwh = cars.slot_hours * cars.charge_efficiency * cars.max_charge_kw[:, None]
        least_kwh: Floats = np.maximum(cars.floor_kwh[:, None], cars.target_kwh[:, None] - slots_after * full_power_kwh)
        return least_kwh

    @property
    def max_energy_kwh(self) -> Floats:
        return np.repeat(self.cars.ceiling_kwh[:, None], self.slots, axis=1)

    @property
    def _plugged_in(self) -> Bools:
        return np.arange(self.slots) < self.cars.slots_left[:, None]

    def energy_bill(self, fleet_power_kw: Floats) -> float:
        per_hour = np.maximum(self.buy_price_per_mwh * fleet_power_kw, self.sell_price_per_mwh * fleet_power_kw)
        return float(per_hour.sum()) * self.cars.slot_hours / 1000

    def cost(self, plan: Plan) -> float:
        """The objective: the negative of the profit over the horizon."""
        return self.energy_bill(plan.fleet_power_kw) + plan.own_cost


class Planner(Protocol):
    """Plans a fleet. The same problem must always give the same plan, whatever was asked before."""

    def plan(self, problem: Problem) -> Schedule | Plan: ...
