"""A user's planner, written against the first release. It charges as late as the limits allow."""

import os

import numpy as np

from fleetbid import Schedule


class LastMinute:
    def plan(self, problem):
        cars = problem.cars
        if os.environ.get("STOP_PART_WAY") and cars.slots_left[cars.session_id == "first"].min(initial=99) <= 31:
            raise RuntimeError("stopped part-way")
        energy_kwh = np.maximum(problem.min_energy_kwh, cars.energy_kwh[:, None])
        stored_kwh = np.diff(energy_kwh, prepend=cars.energy_kwh[:, None])
        charge_kw = stored_kwh / (cars.slot_hours * cars.charge_efficiency)
        return Schedule(charge_kw, np.zeros_like(charge_kw))
