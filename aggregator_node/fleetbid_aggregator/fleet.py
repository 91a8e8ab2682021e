"""The cars that are plugged in. A fleet learns of them only by events, and never sees an actual departure ahead."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fleetbid_aggregator.planning import Cars
from fleetbid_aggregator.terms import Terms
from fleetbid_common.arrays import Floats, Ints, Texts


@dataclass(frozen=True, eq=False)
class PluggedIn:
    """Cars at their chargers, as one array a quantity."""

    number: Ints
    """Tells a charging session apart from the run's others."""
    session_id: Texts
    departure_slot: Ints
    """As registered: the first slot in which the car is no longer planned."""
    energy_kwh: Floats
    required_kwh: Floats
    minimum_kwh: Floats
    ceiling_kwh: Floats
    max_charge_kw: Floats
    max_discharge_kw: Floats
    fee_per_kwh: Floats
    bill: Floats
    """What the owner owes so far."""

    def __getitem__(self, rows: Ints | slice) -> Self:
        return type(self)(*[column[rows] for column in vars(self).values()])

    def __add__(self, other: Self) -> Self:
        return type(self)(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))


@dataclass(frozen=True)
class Earnings:
    """What a slot earned from the owners, and cost in wear."""

    charging_income: float
    penalty_income: float
    wear_cost: float


class Fleet:
    """Keeps its cars in order of registered departure, so that the late ones come first and the planned ones after."""

    def __init__(self, terms: Terms, slot_hours: float, plugged_in: PluggedIn) -> None:
        self._terms = terms
        self._slot_hours = slot_hours
        self.plugged_in = plugged_in

    def plug_in(self, arrivals: PluggedIn) -> None:
        if len(arrivals.number):
            cars = self.plugged_in + arrivals
            self.plugged_in = cars[np.argsort(cars.departure_slot, kind="stable")]

    def unplug(self, numbers: Ints) -> PluggedIn:
        """Returns the cars that left."""
        if not len(numbers):
            return self.plugged_in[:0]
        leaving = np.isin(self.plugged_in.number, numbers, kind="table")
        left, self.plugged_in = self.plugged_in[np.flatnonzero(leaving)], self.plugged_in[np.flatnonzero(~leaving)]
        return left

    def _late_count(self, slot: int) -> int:
        return int(np.searchsorted(self.plugged_in.departure_slot, slot, side="right"))

    def planned_numbers(self, slot: int) -> Ints:
        return self.plugged_in.number[self._late_count(slot) :]

    def cars(self, slot: int) -> Cars:
        terms, planned = self._terms, self.plugged_in[self._late_count(slot) :]
        slots_left = planned.departure_slot - slot
        full_power_kwh = self._slot_hours * terms.charge_efficiency * planned.max_charge_kw
        arrays = {
            "session_id": planned.session_id,
            "energy_kwh": planned.energy_kwh.copy(),
            "floor_kwh": np.minimum(planned.minimum_kwh, planned.energy_kwh),
            "ceiling_kwh": planned.ceiling_kwh,
            "target_kwh": np.minimum(planned.required_kwh, planned.energy_kwh + slots_left * full_power_kwh),
            "slots_left": slots_left,
            "max_charge_kw": planned.max_charge_kw,
            "max_discharge_kw": planned.max_discharge_kw,
            "fee_per_kwh": planned.fee_per_kwh,
        }
        for array in arrays.values():
            array.flags.writeable = False  # A user's planner must not change the fleet by accident.
        return Cars(
            **arrays,
            slot_hours=self._slot_hours,
            charge_efficiency=terms.charge_efficiency,
            discharge_efficiency=terms.discharge_efficiency,
            wear_cost_per_kwh=terms.wear_cost,
        )

    def carry_out(self, slot: int, cars: Cars, power_kw: Floats) -> Earnings:
        """Run a slot at a net power for each of `cars`. Energy, fee and wear follow from that alone."""
        everyone, late = self.plugged_in, self._late_count(slot)
        discharge_kw = np.maximum(-power_kw, 0.0)
        stored_kwh = cars.stored_kwh(np.maximum(power_kw, 0.0), discharge_kw)
        fees = cars.fee_per_kwh * stored_kwh / cars.charge_efficiency
        penalty_hours = self._slot_hours if self._terms.late_penalty else 0.0
        penalties = everyone.max_charge_kw[:late] * penalty_hours * everyone.fee_per_kwh[:late]
        everyone.energy_kwh[late:] = np.clip(cars.energy_kwh + stored_kwh, 0.0, cars.ceiling_kwh)  # Against rounding.
        everyone.bill[late:] += fees
        everyone.bill[:late] += penalties
        wear_cost = cars.wear_cost_per_kwh * self._slot_hours * float(discharge_kw.sum())
        return Earnings(float(fees.sum()), float(penalties.sum()), wear_cost)
