"""Linear and piecewise-linear costs: a linear program, and no solve at all while its basis stays optimal."""

from functools import cached_property

import numpy as np

from fleetbid_common.arrays import Floats
from fleetbid_so.grid.program import Program, Solution
from fleetbid_so.grid.simplex import Basis, Simplex


class LinearSolver:
    def __init__(self, program: Program, own_load_mw: Floats) -> None:
        self._program = program
        self._own_load_mw = own_load_mw
        self._for_base_cases, self._for_added_loads = Simplex(), Simplex()

    @cached_property
    def _own_basis(self) -> Basis:
        return self._for_base_cases.solve(self._program.serving(self._own_load_mw), None).basis

    def base_case(self, load_mw: Floats) -> "LinearBaseCase":
        """Valid until the next one is asked for, which takes over its factors."""
        program = self._program.serving(load_mw)
        return LinearBaseCase(program, self._own_basis, self._for_base_cases, self._for_added_loads)


class LinearBaseCase:
    def __init__(self, program: Program, start: Basis, own: Simplex, spare: Simplex) -> None:
        self._program, self._own, self._spare = program, own, spare
        self._vertex = own.solve(program, start)
        self.solution = self._vertex.solution
        # How far each basic variable may move. HiGHS's variable for a row is minus the row's activity.
        x, basic = self.solution.x, self._vertex.basic
        activity = program.matrix.times(x, program.rows)
        place = np.where(basic >= 0, basic, x.size - 1 - basic)
        self._fall = np.minimum(np.append(program.lower - x, activity - program.row_upper)[place], 0.0) - 1e-10
        self._rise = np.maximum(np.append(program.upper - x, activity - program.row_lower)[place], 0.0) + 1e-10

    def with_added(self, added_mw: Floats) -> Solution:
        if solution := self._on_same_basis(added_mw):
            return solution
        return self._spare.solve(self._program.serving(added_mw), self._vertex.basis).solution

    def _on_same_basis(self, added_mw: Floats) -> Solution | None:
        """Load moves no dual, so the basis stays optimal if its variables can take the load within their bounds."""
        move = self._own.basis_solve(np.append(added_mw, np.zeros(self._program.rows - added_mw.size)))
        if move is None or not ((move >= self._fall) & (move <= self._rise)).all():
            return None
        x, basic = self.solution.x.copy(), self._vertex.basic
        x[basic[basic >= 0]] += move[basic >= 0]
        return Solution(x, self.solution.row_price)
