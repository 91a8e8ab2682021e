"""A small linear program in HiGHS that grows between solves and stays warm."""

from dataclasses import dataclass

import highspy
import numpy as np

from fleetbid_common.arrays import Floats
from fleetbid_common.errors import SolverError
from fleetbid_common.highs import run_serially

INFINITY = float("inf")

_OPTIONS = {
    "output_flag": False,
    "presolve": "off",
    "solver": "simplex",
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
}


@dataclass(frozen=True, eq=False)
class Solution:
    objective: float
    values: Floats
    row_duals: Floats
    """What raising each row's bound by one adds to the objective."""


class GrowingLp:
    """Minimises. `name` says what it is for, in an error."""

    def __init__(self, name: str, row_lower: Floats, row_upper: Floats) -> None:
        self._name = name
        self._highs = highspy.Highs()
        for option, value in _OPTIONS.items():
            self._highs.setOptionValue(option, value)
        self.add_rows(row_lower, row_upper, np.zeros((len(row_lower), 0)))

    def add_columns(self, costs: Floats, entries: Floats, lower: float = 0.0) -> None:
        """`entries` has a row for each new column. Entries left out at the end are zero."""
        count = len(costs)
        self._check(
            self._highs.addCols(count, costs, np.full(count, lower), np.full(count, INFINITY), *_sparse(entries))
        )

    def add_rows(self, lower: Floats, upper: Floats, entries: Floats) -> None:
        self._check(self._highs.addRows(len(lower), lower, upper, *_sparse(entries)))

    def change_costs(self, costs: Floats, first: int = 0) -> None:
        """Give new costs to as many columns, from the one numbered `first` on."""
        columns = np.arange(first, first + len(costs), dtype=np.int32)
        self._check(self._highs.changeColsCost(len(costs), columns, costs))

    def change_lower_bounds(self, lower: Floats, first: int) -> None:
        """Give new bounds to as many rows that have no upper one, from the one numbered `first` on."""
        rows = np.arange(first, first + len(lower), dtype=np.int32)
        self._check(self._highs.changeRowsBounds(len(lower), rows, lower, np.full(len(lower), INFINITY)))

    def solve(self) -> Solution:
        highs = self._highs
        run_serially(highs)
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            self._solve_cold()
        solution = highs.getSolution()
        return Solution(highs.getObjectiveValue(), np.array(solution.col_value), np.array(solution.row_dual))

    def _solve_cold(self) -> None:
        """A warm basis can be ill-conditioned, and tight tolerances out of reach. Try HiGHS's own defaults."""
        highs = self._highs
        highs.clearSolver()
        highs.resetOptions()
        highs.setOptionValue("output_flag", False)
        run_serially(highs)
        if (status := highs.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
            raise SolverError(f"HiGHS ended {self._name} with the status '{highs.modelStatusToString(status)}'.")

    def _check(self, status: object) -> None:
        if status == highspy.HighsStatus.kError:
            raise SolverError(f"HiGHS refused the numbers of {self._name}.")


def _sparse(entries: Floats) -> tuple[int, object, object, Floats]:
    vectors, places = np.nonzero(entries)
    starts = np.searchsorted(vectors, np.arange(len(entries)))
    return len(places), starts.astype(np.int32), places.astype(np.int32), entries[vectors, places]
