"""The cars that are plugged in. A fleet learns of them only by events, and never sees an actual departure ahead."""

from dataclasses import dataclass
from typing import Any, Self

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
    site: Ints
    """The row of its site, or -1."""
    arrival_slot: Ints
    departure_slot: Ints
    """As registered: the first slot in which the car is no longer planned."""
    energy_kwh: Floats
    arrival_kwh: Floats
    required_kwh: Floats
    promised_kwh: Floats
    """The required energy, or all that full power in its whole stay can reach if that is less."""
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
    network_cost: float = 0.0
    """The sites' import fees and demand charges."""


class Fleet:
    """Keeps its cars in order of registered departure, so that the late ones come first and the planned ones after."""

    def __init__(self, terms: Terms, slot_hours: float, plugged_in: PluggedIn, end_slot: int | None = None) -> None:
        """`end_slot` is the first slot after the run, if it has an end."""
        self._end_slot = end_slot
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

    def planned(self, slot: int) -> PluggedIn:
        """The cars that are not past their registered departure."""
        return self.plugged_in[self._late_count(slot) :]

    def cars(self, slot: int, *, at_sites: bool = False) -> Cars:
        """The planned cars, as a planner sees them."""
        terms, planned = self._terms, self.planned(slot)
        slots_left = planned.departure_slot - slot
        full_power_kwh = self._slot_hours * terms.charge_efficiency * planned.max_charge_kw
        arrays: dict[str, Any] = {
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
        if at_sites:
            arrays["site"] = planned.site
        if terms.raises_floors:
            arrays |= self._raised_floors(slot, planned, full_power_kwh)
        for array in arrays.values():
            array.flags.writeable = False  # A user's planner must not change the fleet by accident.
        return Cars(
            **arrays,
            slot_hours=self._slot_hours,
            charge_efficiency=terms.charge_efficiency,
            discharge_efficiency=terms.discharge_efficiency,
            wear_cost_per_kwh=terms.wear_cost,
        )

    def _raised_floors(self, slot: int, planned: PluggedIn, full_power_kwh: Floats) -> dict[str, Any]:
        """A car under its minimum charges at once, and one that outlasts the run ends it with what it came with."""
        floors: dict[str, Any] = {"minimum_kwh": planned.minimum_kwh}
        if self._end_slot is None or planned.departure_slot.max(initial=0) <= self._end_slot:
            return floors
        due_slots = np.minimum(planned.departure_slot, self._end_slot) - slot
        due_kwh = np.minimum(planned.arrival_kwh, planned.energy_kwh + due_slots * full_power_kwh)
        return floors | {"due_kwh": due_kwh * (planned.departure_slot > self._end_slot), "due_slots": due_slots}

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
