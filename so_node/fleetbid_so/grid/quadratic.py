"""Quadratic costs: find which bounds bind, then solve exactly for them.

OSQP gives the first estimate. It stops short of the accuracy that cutting planes need, and its own polishing often
fails on grids. So a staircase around the estimate goes to the simplex method, whose basis names the binding bounds.
If their exact solution is not optimal, a finer staircase follows. Later loads start from an earlier optimum.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import osqp
from scipy import sparse

from fleetbid_common.arrays import Floats
from fleetbid_common.errors import SolverError
from fleetbid_so.grid.active_set import ActiveSet
from fleetbid_so.grid.optimality import optimality_error
from fleetbid_so.grid.program import Program, Solution, sums_by
from fleetbid_so.grid.simplex import Basis, Simplex
from fleetbid_so.grid.staircase import Staircase

_MOST_STAIRCASES = 60
_FIRST_PRICE_ERROR = 1.0
"""Per MWh: how far off the prices of a start are taken to be. It matters only for speed."""
_OSQP_UNIT_MW = 100.0
_OSQP_SETTINGS = {
    "verbose": False,
    "eps_abs": 1e-5,
    "eps_rel": 1e-5,
    "max_iter": 1000,
    "adaptive_rho_interval": 50,  # by count, where 0 would go by the clock and differ from run to run
}


@dataclass(frozen=True, eq=False)
class _Optimum:
    solution: Solution
    active_set: ActiveSet
    basis: Basis


class QuadraticSolver:
    def __init__(self, program: Program, own_load_mw: Floats) -> None:
        self._program = program
        self._own_load_mw = own_load_mw
        self._simplex = Simplex()

    @cached_property
    def _own_optimum(self) -> _Optimum:
        program = self._program.serving(self._own_load_mw)
        estimate = _estimate(program)
        return _refine(self._simplex, program, (estimate, estimate), None)

    def base_case(self, load_mw: Floats) -> "QuadraticBaseCase":
        return QuadraticBaseCase(self._program.serving(load_mw), self._own_optimum, self._simplex)


class QuadraticBaseCase:
    def __init__(self, program: Program, start: _Optimum, simplex: Simplex) -> None:
        self._program, self._simplex = program, simplex
        self._optimum = _solve(simplex, program, start)
        self.solution = self._optimum.solution

    def with_added(self, added_mw: Floats) -> Solution:
        return _solve(self._simplex, self._program.serving(added_mw), self._optimum).solution


def _estimate(program: Program) -> Floats:
    """Only a place to start, so an estimate that has not converged will do."""
    row, column, value = program.matrix
    rows = sparse.csc_matrix((value, (row, column)), shape=(program.rows, program.cost.size))
    solver = osqp.OSQP()
    solver.setup(
        sparse.diags(program.curvature * _OSQP_UNIT_MW, format="csc"),
        program.cost,
        sparse.vstack([rows, sparse.identity(program.cost.size)], format="csc"),
        np.append(program.row_lower, program.lower) / _OSQP_UNIT_MW,
        np.append(program.row_upper, program.upper) / _OSQP_UNIT_MW,
        **_OSQP_SETTINGS,
    )
    x: Floats = solver.solve(raise_error=False).x * _OSQP_UNIT_MW
    return np.nan_to_num(x)


def _solve(simplex: Simplex, program: Program, start: _Optimum) -> _Optimum:
    guess = start.active_set.solve(program)
    if guess and optimality_error(program, guess) <= 1:
        return _Optimum(guess, start.active_set, start.basis)
    return _refine(simplex, program, (start.solution.x, (guess or start.solution).x), start.basis)


def _refine(simplex: Simplex, program: Program, guesses: tuple[Floats, Floats], basis: Basis | None) -> _Optimum:
    """Each staircase has a corner at the last one's optimum, so the true cost never rises from one to the next."""
    price_error = _FIRST_PRICE_ERROR
    for _ in range(_MOST_STAIRCASES):
        staircase = Staircase(program, guesses, price_error)
        vertex = simplex.solve(staircase.program, basis)
        stepped, basis = Solution(staircase.x(vertex), vertex.solution.row_price), vertex.basis
        active_set = ActiveSet(program, *staircase.free_and_binding(vertex), stepped.x)
        exact = active_set.solve(program) or stepped
        for solution in (exact, stepped):
            if optimality_error(program, solution) <= 1:
                return _Optimum(solution, active_set, basis)
        guesses, price_error = (stepped.x, exact.x), _price_error(program, stepped)
    raise SolverError(f"prices were still off by {price_error:.3g} per MWh after {_MOST_STAIRCASES} refinements")


def _price_error(program: Program, solution: Solution) -> float:
    """The most by which a curved block's marginal cost would move if the block answered its bus's price."""
    curved = np.flatnonzero(program.curvature)
    row, block, value = program.matrix.of_columns(curved)
    rise, lmp = program.curvature[curved], sums_by(block, value * solution.row_price[row], curved.size)
    answer_mw = ((lmp - program.cost[curved]) / rise).clip(program.lower[curved], program.upper[curved])
    return float((rise * np.abs(answer_mw - solution.x[curved])).max())
