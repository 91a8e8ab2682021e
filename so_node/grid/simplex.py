"""HiGHS's simplex method, run so that an answer depends only on the program and the starting basis."""

from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np

from common.arrays import Floats, Ints
from common.errors import SolverError
from so_node.grid.optimality import optimality_error
from so_node.grid.program import Program, Solution

Basis = Any
"""A `highspy.HighsBasis`."""

_ALWAYS = {"output_flag": False, "threads": 1}
_WARM = {
    # Devex. The default would first work out exact edge weights, which takes longer than the few steps that follow.
    "simplex_dual_edge_weight_strategy": 1,
    "simplex_scale_strategy": 0,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
}
_FALLBACKS: tuple[dict[str, Any], ...] = ({}, {"presolve": "off"}, {"solver": "ipm"})
_LAST_RESORT_ERROR = 1e3
"""In tolerances: what is accepted of a grid so ill-conditioned that no attempt does better."""


@dataclass(frozen=True, eq=False)
class Vertex:
    solution: Solution
    basis: Basis
    basic: Ints
    """As HiGHS lists the basis: column j as j, and row i as −1 − i."""


class Simplex:
    """Ignores a program's curvature. It holds the factors of its latest basis, for `basis_solve`."""

    def __init__(self) -> None:
        self._warm = self._latest = _new_highs(_WARM)

    def solve(self, program: Program, start: Basis | None) -> Vertex:
        highs = self._warm
        best: tuple[float, Vertex, Any] | None = None
        for options in (None, *_FALLBACKS):
            if options is None:
                _run(highs, program, start or _uncongested_basis(program))
            else:
                _run(highs := _new_highs(options), program, None)
            if vertex := _optimal_vertex(highs):
                error = optimality_error(program, vertex.solution)
                if error < (best[0] if best else _LAST_RESORT_ERROR):
                    best = error, vertex, highs
                if error <= 1:
                    break
        if best is None:
            raise SolverError(f"HiGHS found no accurate optimum ({highs.modelStatusToString(highs.getModelStatus())})")
        _, vertex, self._latest = best
        return vertex

    def basis_solve(self, right_side: Floats) -> Floats | None:
        status, solved = self._latest.getBasisSolve(right_side)
        return np.asarray(solved) if status == highspy.HighsStatus.kOk else None


def _new_highs(options: dict[str, Any]) -> Any:
    highs = highspy.Highs()
    for name, value in (_ALWAYS | options).items():
        highs.setOptionValue(name, value)
    return highs


def _run(highs: Any, program: Program, start: Basis | None) -> None:
    _load(highs, program, start)
    if highs.run() == highspy.HighsStatus.kError and highs.getModelStatus() == highspy.HighsModelStatus.kNotset:
        # HiGHS refuses one thread if other code has already started its pool with more. Zero joins that pool,
        # and the simplex method stays serial.
        highs.setOptionValue("threads", 0)
        _load(highs, program, start)
        highs.run()


def _load(highs: Any, program: Program, start: Basis | None) -> None:
    """Passing the whole model again, not only its new bounds, is what makes HiGHS forget its earlier solves."""
    row, column, value = program.matrix
    columns = program.cost.size
    # A bound on cycling that, unlike a time limit, is the same on every machine.
    highs.setOptionValue("simplex_iteration_limit", 1000 + 10 * (program.rows + columns))
    highs.passModel(
        *(columns, program.rows, value.size, int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize), 0.0),
        *(program.cost, program.lower, program.upper, program.row_lower, program.row_upper),
        *(np.append(0, np.bincount(column, minlength=columns).cumsum()), row, value, np.zeros(columns, np.int32)),
    )
    if start is not None:
        highs.setBasis(start)


def _optimal_vertex(highs: Any) -> Vertex | None:
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return None
    found = highs.getSolution()
    status, basic = highs.getBasicVariables()
    if status != highspy.HighsStatus.kOk:
        return None
    return Vertex(
        Solution(np.array(found.col_value), np.array(found.row_dual)), highs.getBasis(), basic.astype(np.int64)
    )


def _uncongested_basis(program: Program) -> Basis:
    """No limit binds, and each reference bus sheds what is missing.

    That is dual feasible, so the steps that remain are about as many as the limits that bind, not as the buses.
    """
    basic = np.isneginf(program.lower) & np.isposinf(program.upper)
    basic[: program.slacks.stop] = False
    basic[program.slacks.start + program.reference_index] = True
    basic_row = np.zeros(program.rows, dtype=bool)
    basic_row[program.buses : program.buses + program.limited.size] = True
    basis = highspy.HighsBasis()
    statuses = {True: highspy.HighsBasisStatus.kBasic, False: highspy.HighsBasisStatus.kNonbasic}
    basis.col_status = [statuses[flag] for flag in basic.tolist()]
    basis.row_status = [statuses[flag] for flag in basic_row.tolist()]
    return basis
