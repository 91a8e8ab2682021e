"""The DC optimal power flow: what serving a load costs, and the prices that follow."""

from dataclasses import dataclass
from functools import lru_cache
from threading import Lock
from typing import Protocol

import numpy as np

from fleetbid_common.arrays import Floats
from fleetbid_common.errors import InputError, SolverError
from fleetbid_so.grid.case import MOST_OVERLOAD_PRICE, Case
from fleetbid_so.grid.linear import LinearSolver
from fleetbid_so.grid.program import Program, Solution, formulate

_MOST_LOAD_SCALE = 1e4
_MOST_ADDED_MW = 1e8
_ANSWERS_KEPT = 16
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


class _BaseCase(Protocol):
    solution: Solution

    def with_added(self, added_mw: Floats) -> Solution: ...


class _Solver(Protocol):
    def base_case(self, load_mw: Floats) -> _BaseCase: ...


class DcOpf:
    """Prices one grid at many loads. Threads may share it.

    An answer depends on its arguments alone, bit for bit, although prices often tie and every solve is warm:
    a base case starts from the optimum at the case's own load, and added load from its base case's optimum.
    """

    def __init__(self, case: Case, overload_price: float | None = None) -> None:
        if overload_price is None:
            overload_price = case.default_overload_price
        if not 0 < overload_price <= MOST_OVERLOAD_PRICE:
            raise InputError(
                f"An overload price of {overload_price:g} cannot be used. Give one above 0 and up to "
                f"{MOST_OVERLOAD_PRICE:,.0f} per MWh; the default is {case.default_overload_price:,.0f}."
            )
        self.case = case
        self.overload_price = overload_price
        self._program = formulate(case, overload_price)
        self._solver = _solver_for(self._program, case.load_mw)
        self._base: tuple[float, _BaseCase] | None = None
        self._answer = lru_cache(_ANSWERS_KEPT)(self._solve)
        self._lock = Lock()

    def dispatch(self, load_scale: float, added_mw: Floats | None = None) -> Dispatch:
        """Serve the case's loads times `load_scale`, plus `added_mw` at each bus index."""
        if not 0 <= load_scale <= _MOST_LOAD_SCALE:
            raise InputError(
                f"{self.case.source}: its loads cannot be scaled by {load_scale:g}. "
                f"Give a factor from 0 to {_MOST_LOAD_SCALE:,.0f}."
            )
        # Adding zero turns -0.0 into 0.0, so that equal loads have equal bytes.
        added = b"" if added_mw is None or not np.any(added_mw) else (self._checked(added_mw) + 0.0).tobytes()
        with self._lock:
            try:
                return self._answer(float(load_scale) + 0.0, added)
            except SolverError as error:
                raise SolverError(f"{self.case.source} has no prices at {load_scale:g} of its load: {error}.") from None

    def _checked(self, added_mw: Floats) -> Floats:
        added_mw = np.asarray(added_mw, dtype=float)
        if added_mw.shape != self.case.bus_ids.shape:
            raise ValueError(f"added_mw has shape {added_mw.shape}, but the grid has {self.case.bus_ids.size} buses")
        if not (usable := np.abs(added_mw) <= _MOST_ADDED_MW).all():
            raise InputError(
                f"{self.case.source}: {added_mw[~usable][0]:g} MW cannot be added at bus "
                f"{self.case.bus_ids[~usable][0]}. Give a power within ±{_MOST_ADDED_MW:,.0f} MW."
            )
        return added_mw

    def _solve(self, load_scale: float, added: bytes) -> Dispatch:
        if self._base is None or self._base[0] != load_scale:
            self._base = None  # the next solve ends the old base case, even if it fails
            self._base = load_scale, self._solver.base_case(self.case.load_mw * load_scale)
        base = self._base[1]
        return self._dispatch_of(base.with_added(np.frombuffer(added)) if added else base.solution)

    def _dispatch_of(self, solution: Solution) -> Dispatch:
        program, x = self._program, solution.x
        blocks, branches = slice(program.slacks.start), slice(self.case.branch_row.size)
        running_cost = ((program.cost[blocks] + program.curvature[blocks] / 2 * x[blocks]) * x[blocks]).sum()
        generation_cost = program.fixed_cost_per_hour + float(running_cost)
        slack_mw = x[program.slacks]
        overload_mw = float(slack_mw[slack_mw > _NO_OVERLOAD_MW].sum())
        lmp = solution.row_price[: program.buses] + 0.0  # a copy, and without -0.0
        flow_mw = program.flows.times(x, program.shifted_flow_mw.size) + program.shifted_flow_mw
        branch_price = np.zeros(flow_mw.size)
        branch_price[program.limited] = np.abs(solution.row_price[program.buses :][: program.limited.size])
        for shared in (lmp, flow_mw, branch_price):
            shared.flags.writeable = False
        cost = generation_cost + self.overload_price * float(slack_mw.sum())
        return Dispatch(cost, generation_cost, overload_mw, lmp, flow_mw[branches], branch_price[branches])


def _solver_for(program: Program, own_load_mw: Floats) -> _Solver:
    if not program.curvature.any():
        return LinearSolver(program, own_load_mw)
    from fleetbid_so.grid.quadratic import QuadraticSolver  # with scipy and OSQP, which are slow to import

    return QuadraticSolver(program, own_load_mw)


def congestion_part(case: Case, lmp: Floats) -> Floats:
    """Each LMP less the load-weighted mean LMP of its island.

    A negative load is generation and weighs nothing. In an island with no load, all buses weigh the same.
    """
    weight = np.maximum(case.load_mw, 0.0)
    weight[np.bincount(case.island, weight)[case.island] == 0] = 1.0
    mean_lmp = np.bincount(case.island, weight * lmp) / np.bincount(case.island, weight)
    return lmp - mean_lmp[case.island]
