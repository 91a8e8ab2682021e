"""A planner that gives up a little saving for a flatter load, which is kinder to transformers and batteries.

Copy this file beside a scenario, and name it there:

    [[aggregator]]
    planner = "smooth_load.py:SmoothLoad"
    planner_options = { kw_per_price_step = 2 }

It needs no code for sites: their limits are among the model's constraints.
"""

import cvxpy as cp

from fleetbid import Problem, Schedule, fleet_model


class SmoothLoad:
    """The fleet draws `kw_per_price_step` more in a slot for each 1 per MWh by which that slot is cheaper."""

    def __init__(self, kw_per_price_step: float) -> None:
        if not kw_per_price_step > 0:
            raise ValueError(f"kw_per_price_step must be over 0, not {kw_per_price_step}")
        self.kw_per_price_step = kw_per_price_step

    def plan(self, problem: Problem) -> Schedule:
        model = fleet_model(problem)
        mwh_per_kw = problem.cars.slot_hours / 1000
        unevenness_cost = mwh_per_kw * cp.sum_squares(model.fleet_power_kw) / (2 * self.kw_per_price_step)
        return model.solve(extra_cost=unevenness_cost)
