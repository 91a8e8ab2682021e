"""A large sparse linear program, written down in blocks of columns and rows, and solved by HiGHS."""

from typing import NamedTuple

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from fleetbid_common.arrays import Floats, Ints
from fleetbid_common.errors import SolverError
from fleetbid_common.highs import run_serially


class Solved(NamedTuple):
    """An optimum."""

    objective: float
    values: Floats
    row_duals: Floats


class Program:
    """Minimises. Columns and rows go by their numbers, which come in the shape of their bounds.

    After the first solve it can be given new rows and bounds, and the next solve starts where the last one ended.
    """

    def __init__(self) -> None:
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("solver", "simplex")
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)  # Devex, whose steps stay sparse.
        self._row_bounds: list[Floats] = []
        self._entries: list[tuple[Ints, Ints, Floats]] = []
        self._columns = self._rows = 0

    def columns(self, lower: ArrayLike, upper: ArrayLike, cost: ArrayLike = 0.0) -> Ints:
        """New variables. The three are broadcast to one shape."""
        shape = np.broadcast(lower, upper, cost).shape
        cost, lower, upper = (_flat(each, shape) for each in (cost, lower, upper))
        nothing = np.zeros(0, np.int32)
        self._highs.addCols(len(cost), cost, lower, upper, 0, nothing, nothing, np.zeros(0))
        self._columns += len(cost)
        return np.arange(self._columns - len(cost), self._columns).reshape(shape)

    def rows(self, lower: ArrayLike, upper: ArrayLike = np.inf) -> Ints:
        """New constraints, which are empty until `add` fills them."""
        shape = np.broadcast(lower, upper).shape
        bounds = np.array([_flat(lower, shape), _flat(upper, shape)])
        self._row_bounds.append(bounds)
        self._rows += bounds.shape[1]
        return np.arange(self._rows - bounds.shape[1], self._rows).reshape(shape)

    def add(self, rows: ArrayLike, columns: ArrayLike, factors: ArrayLike) -> None:
        """Add terms to rows that are new since the last solve. The three are broadcast to one shape."""
        rows, columns, factors = (each.ravel() for each in np.broadcast_arrays(rows, columns, factors))
        self._entries.append((rows, columns, factors.astype(np.float64)))

    def hold_at_zero(self, columns: Ints) -> None:
        """Fix these variables."""
        zeros = np.zeros(len(columns))
        self._highs.changeColsBounds(len(columns), np.sort(columns).astype(np.int32), zeros, zeros)

    def change_lower_bounds(self, rows: Ints, lower: Floats) -> None:
        """For rows, in rising order, that have no upper bound."""
        self._highs.changeRowsBounds(len(rows), rows.astype(np.int32), lower, np.full(len(rows), np.inf))

    def solve(self) -> Solved:
        """Raises SolverError unless there is an optimum."""
        highs = self._highs
        self._pass_new_rows()
        run_serially(highs)
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:  # A warm basis can be ill-conditioned.
            highs.clearSolver()
            run_serially(highs)
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            status = highs.modelStatusToString(highs.getModelStatus())
            raise SolverError(f"HiGHS ended the model of mode foresight with the status '{status}'.")
        solution = highs.getSolution()
        return Solved(highs.getObjectiveValue(), np.array(solution.col_value), np.array(solution.row_dual))

    def _pass_new_rows(self) -> None:
        if not self._row_bounds:
            return
        lower, upper = np.hstack(self._row_bounds)
        rows, columns, factors = map(np.concatenate, zip(*self._entries, strict=True))
        self._row_bounds, self._entries = [], []
        matrix = sparse.csr_array((factors, (rows - (self._rows - len(lower)), columns)), (len(lower), self._columns))
        matrix.eliminate_zeros()
        starts, places = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
        if self._highs.addRows(len(lower), lower, upper, matrix.nnz, starts, places, matrix.data) == _ERROR:
            raise SolverError("HiGHS refused the numbers of the model of mode foresight.")


_ERROR = highspy.HighsStatus.kError


def _flat(values: ArrayLike, shape: tuple[int, ...]) -> Floats:
    return np.broadcast_to(np.asarray(values, np.float64), shape).flatten()
