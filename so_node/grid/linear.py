"""Linear costs: HiGHS's simplex method."""

import highspy
import numpy as np

from common.arrays import Floats
from common.errors import SolverError
from so_node.grid.program import Program, Solution


def solve(program: Program, demand_mw: Floats) -> Solution:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)
    model = highspy.HighsModel()
    lp, size = model.lp_, program.cost.size
    lp.num_col_, lp.num_row_ = size, program.rows
    lp.col_cost_, lp.col_lower_, lp.col_upper_ = program.cost, program.lower, program.upper
    lp.row_lower_, lp.row_upper_ = program.row_bounds(demand_mw)
    lp.a_matrix_.start_ = np.searchsorted(program.matrix.column, np.arange(size + 1))
    lp.a_matrix_.index_, lp.a_matrix_.value_ = program.matrix.row, program.matrix.value
    if program.curvature.any():
        curved = np.flatnonzero(program.curvature)
        model.hessian_.dim_, model.hessian_.start_ = size, np.searchsorted(curved, np.arange(size + 1))
        model.hessian_.index_, model.hessian_.value_ = curved, program.curvature[curved]
    highs.passModel(model)
    highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        raise SolverError(f"HiGHS ended with status '{highs.modelStatusToString(highs.getModelStatus())}'.")
    solution = highs.getSolution()
    return Solution(np.array(solution.col_value), np.array(solution.row_dual))
