"""The exact optimum of a quadratic program, given which of its bounds bind: one sparse linear system."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from fleetbid_common.arrays import Bools, Floats
from fleetbid_so.grid.program import Program, Solution


class ActiveSet:
    """The `free` columns move, and the others stay as in `x`. The `binding` rows stay at the bound that `x` is at.

    The optimality conditions are then equations, which are factored once for any load:

        [ curvature  Aᵀ ] [  x     ]   [ −cost  ]
        [ A          0  ] [ −price ] = [ bounds ]
    """

    def __init__(self, program: Program, free: Bools, binding: Bools, x: Floats) -> None:
        self._free, self._binding = free, binding
        self._held = np.where(free, 0.0, x)
        self._held_activity = program.matrix.times(self._held, program.rows)
        activity = program.matrix.times(x, program.rows)
        self._at_upper = program.row_upper - activity < activity - program.row_lower
        self._system = _system(program, free, binding)
        try:
            self._factors = splu(self._system)
        except RuntimeError:  # singular, so these bounds are not the ones that bind
            self._factors = None

    def solve(self, program: Program) -> Solution | None:
        """For `program`, which differs from the first only in its load. The caller checks that it is optimal."""
        if self._factors is None:
            return None
        bounds = np.where(self._at_upper, program.row_upper, program.row_lower) - self._held_activity
        right_side = np.append(-program.cost[self._free], bounds[self._binding])
        solved = self._factors.solve(right_side)
        solved += self._factors.solve(right_side - self._system @ solved)  # wins back the digits lost in pivoting
        if not np.isfinite(solved).all():
            return None
        x, row_price = self._held.copy(), np.zeros(program.rows)
        x[self._free], row_price[self._binding] = solved[: self._free.sum()], -solved[self._free.sum() :]
        return Solution(x, row_price)


def _system(program: Program, free: Bools, binding: Bools) -> sparse.csc_array:
    row, column, value = program.matrix
    kept = binding[row] & free[column]
    unknown = (free.cumsum() - 1)[column[kept]]
    equation = (free.sum() + binding.cumsum() - 1)[row[kept]]
    curved = np.flatnonzero(program.curvature[free])
    values = np.concatenate([program.curvature[free][curved], value[kept], value[kept]])
    places = np.concatenate([curved, unknown, equation]), np.concatenate([curved, equation, unknown])
    size = free.sum() + binding.sum()
    return sparse.csc_array((values, np.array(places, dtype=np.int32)), shape=(size, size))
