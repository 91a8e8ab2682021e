"""The DC optimal power flow: what serving a load costs, and the prices that follow."""

from dataclasses import dataclass

import numpy as np

from common.arrays import Floats
from so_node.grid.case import Case
from so_node.grid.linear import solve
from so_node.grid.program import Solution, formulate

OVERLOAD_PRICE = 10_000.0
_NO_OVERLOAD_MW = 1e-7
"""Less than this is a solver's rounding."""


@dataclass(frozen=True, eq=False)
class Dispatch:
    """The cheapest way to serve one load. Its arrays are read-only, because a repeated call shares them."""

    cost_per_hour: float
    """With the overload's cost."""
    generation_cost_per_hour: float
    overload_mw: float
    """Power shed or spilled at buses, plus flow beyond branches' limits. Exactly 0 if the grid carries the load."""
    lmp: Floats
    """Per MWh at each bus: a subgradient of `cost_per_hour` in that bus's load."""
    flow_mw: Floats
    """Positive from a branch's from-bus to its to-bus."""
    branch_price: Floats
    """What one MW more of each branch's limit would save, per MWh. Never negative."""


class DcOpf:
    def __init__(self, case: Case, overload_price: float = OVERLOAD_PRICE) -> None:
        self.case = case
        self.overload_price = overload_price
        self._program = formulate(case, overload_price)

    def dispatch(self, load_scale: float, added_mw: Floats | None = None) -> Dispatch:
        demand_mw = self.case.load_mw * load_scale + (0 if added_mw is None else added_mw)
        return self._dispatch_of(solve(self._program, demand_mw))

    def _dispatch_of(self, solution: Solution) -> Dispatch:
        program, supply, x = self._program, self.case.supply, solution.x
        output_mw = x[program.blocks]
        running_cost = ((supply.price + supply.price_rise / 2 * output_mw) * output_mw).sum()
        generation_cost = supply.fixed_cost_per_hour + float(running_cost)
        slack_mw = x[program.slacks]
        overload_mw = float(slack_mw[slack_mw > _NO_OVERLOAD_MW].sum())
        lmp = solution.row_price[: program.buses] + 0.0  # a copy, and without -0.0
        flow_mw = program.flows.times(x, program.shifted_flow_mw.size) + program.shifted_flow_mw
        branch_price = np.zeros(flow_mw.size)
        branch_price[program.limited] = np.abs(solution.row_price[program.buses :][: program.limited.size])
        for shared in (lmp, flow_mw, branch_price):
            shared.flags.writeable = False
        cost = generation_cost + self.overload_price * overload_mw
        return Dispatch(cost, generation_cost, overload_mw, lmp, flow_mw, branch_price)


def congestion_part(case: Case, lmp: Floats) -> Floats:
    """Each LMP less the load-weighted mean LMP of its island.

    A negative load is generation and weighs nothing. In an island with no load, all buses weigh the same.
    """
    weight = np.maximum(case.load_mw, 0.0)
    weight[np.bincount(case.island, weight)[case.island] == 0] = 1.0
    mean_lmp = np.bincount(case.island, weight * lmp) / np.bincount(case.island, weight)
    return lmp - mean_lmp[case.island]
