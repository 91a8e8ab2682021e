"""A planner for a fleet behind one grid connection, whose power is limited in both directions.

Copy this file beside a scenario, and name it there:

    [[aggregator]]
    planner = "site_limit.py:SiteLimit"
    planner_options = { limit_kw = 60 }
"""

import cvxpy as cp

from fleetbid import Problem, Schedule, fleet_model

OVERRUN_COST_PER_KW = 100.0
"""Far above any price, so the limit gives way only where a car would otherwise miss its target."""


class SiteLimit:
    def __init__(self, limit_kw: float) -> None:
        if not limit_kw >= 0:
            raise ValueError(f"limit_kw must be 0 or more, not {limit_kw}")
        self.limit_kw = limit_kw

    def plan(self, problem: Problem) -> Schedule:
        model = fleet_model(problem)
        overrun_kw = cp.Variable(problem.slots, nonneg=True)
        within_limit = cp.abs(model.fleet_power_kw) <= self.limit_kw + overrun_kw
        return model.solve(within_limit, extra_cost=OVERRUN_COST_PER_KW * cp.sum(overrun_kw))
