"""HiGHS's simplex method, run so that an answer depends only on the program and the starting basis."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import highspy
import numpy as np

from fleetbid_common.arrays import Bools, Floats, Ints
from fleetbid_common.errors import SolverError
from fleetbid_common.highs import run_serially
from fleetbid_so.grid.optimality import optimality_error
from fleetbid_so.grid.program import Program, Solution

Basis = Any
"""A `highspy.HighsBasis`."""

_ALWAYS = {"output_flag": False}
_TIGHT = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}
_WARM = _TIGHT | {
    # HiGHS's least. A limit passed by this much goes unpriced, which at the default overload price is 1e-6 an hour.
    "primal_feasibility_tolerance": 1e-10,
    # Devex. The default would first work out exact edge weights, which takes longer than the few steps that follow.
    "simplex_dual_edge_weight_strategy": 1,
    "simplex_scale_strategy": 0,  # off: the program is scaled already, and the tolerances then are in MW
}
_COLD: tuple[dict[str, Any], ...] = (_TIGHT, {"presolve": "off"}, {"solver": "ipm"})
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
        self._warm = _new_highs(_WARM)
        self._factored: Any = None

    def solve(self, program: Program, start: Basis | None) -> Vertex:
        best: tuple[float, Vertex, Any] | None = None
        for highs in self._attempts(program, start or self._uncongested_basis(program)):
            if vertex := _optimal_vertex(highs):
                error = optimality_error(program, vertex.solution)
                if error < (best[0] if best else _LAST_RESORT_ERROR):
                    best = error, vertex, highs
                if error <= 1:
                    break
        if best is None:
            status = highs.modelStatusToString(highs.getModelStatus())
            raise SolverError(f"HiGHS reached no accurate optimum, and ended with the status '{status}'")
        error, vertex, highs = best
        self._factored = highs if error <= 1 else None
        return vertex

    def basis_solve(self, right_side: Floats) -> Floats | None:
        """B⁻¹ times the right side, for the latest vertex's basis B. None if that cannot be had accurately."""
        if self._factored is None:
            return None
        status, solved = self._factored.getBasisSolve(right_side)
        return np.asarray(solved) if status == highspy.HighsStatus.kOk else None

    def _attempts(self, program: Program, start: Basis) -> Iterator[Any]:
        """Ever slower and safer ways to solve. Each runs only when it is asked for."""
        yield _run(self._warm, program, start)
        # Updated factors drift over many steps. Starting again from the last basis factors it afresh.
        if (basis := self._warm.getBasis()).valid:
            yield _run(self._warm, program, basis)
        yield _run(_new_highs(_TIGHT), program, start)
        for options in _COLD:
            yield _run(_new_highs(options), program, None)

    def _uncongested_basis(self, program: Program) -> Basis:
        """The merit order's. From there the steps are about as many as the limits that bind, not as the buses."""
        is_limit = np.zeros(program.rows, dtype=bool)
        is_limit[program.buses : program.buses + program.limited.size] = True
        unlimited = replace(
            program,
            row_lower=np.where(is_limit, -np.inf, program.row_lower),
            row_upper=np.where(is_limit, np.inf, program.row_upper),
        )
        shedding = _shedding_basis(program, is_limit)
        vertex = _optimal_vertex(_run(self._warm, unlimited, shedding))
        return vertex.basis if vertex else shedding


def _new_highs(options: dict[str, Any]) -> Any:
    highs = highspy.Highs()
    for name, value in (_ALWAYS | options).items():
        highs.setOptionValue(name, value)
    return highs


def _run(highs: Any, program: Program, start: Basis | None) -> Any:
    _load(highs, program, start)
    run_serially(highs)
    return highs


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


def _shedding_basis(program: Program, is_limit: Bools) -> Basis:
    """Angles and flows are basic, and each reference bus sheds what is missing."""
    basic = np.isneginf(program.lower) & np.isposinf(program.upper)
    basic[: program.slacks.stop] = False
    basic[program.slacks.start + program.reference_index] = True
    basis = highspy.HighsBasis()
    statuses = {True: highspy.HighsBasisStatus.kBasic, False: highspy.HighsBasisStatus.kNonbasic}
    basis.col_status = [statuses[flag] for flag in basic.tolist()]
    basis.row_status = [statuses[flag] for flag in is_limit.tolist()]
    return basis
