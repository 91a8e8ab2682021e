"""Whether a solution is optimal, judged from the program alone.

No solver's word is taken for it: a warm-started HiGHS has been reported to call a wrong answer optimal, and an
active set is only a guess until it passes here.
"""

import numpy as np

from fleetbid_common.arrays import Floats, Ints
from fleetbid_so.grid.program import Program, Solution, sums_by

TOLERANCE_MW = 1e-8
TOLERANCE_PRICE = 1e-7
_ROUNDING = 1e-12
"""The share of its terms' sizes by which a sum may be off."""
_ROUNDING_MW_A_BUS = 1e-10
"""Solving for the angles piles up rounding across the grid, which no second try at the same basis removes."""


def optimality_error(program: Program, solution: Solution) -> float:
    """The worst breach of the Karush-Kuhn-Tucker conditions, in tolerances: up to 1 is optimal, and NaN is not."""
    row, column, value = program.matrix
    x, row_price = solution
    activity, activity_rounding = _sums(row, value * x[column], program.rows)
    activity_rounding += _ROUNDING_MW_A_BUS * program.buses
    worth, worth_rounding = _sums(column, value * row_price[row], x.size)
    reduced_cost = program.cost + program.curvature * x - worth
    errors = (
        _error(activity, program.row_lower, program.row_upper, activity_rounding, row_price, TOLERANCE_PRICE),
        _error(
            x, program.lower, program.upper, activity_rounding.max(), reduced_cost, TOLERANCE_PRICE + worth_rounding
        ),
    )
    return float(np.max(errors))


def _sums(group: Ints, terms: Floats, groups: int) -> tuple[Floats, Floats]:
    return sums_by(group, terms, groups), _ROUNDING * sums_by(group, np.abs(terms), groups)


def _error(
    value: Floats, lower: Floats, upper: Floats, rounding_mw: Floats, price: Floats, price_tolerance: Floats | float
) -> float:
    """A value lies within its bounds, and has a price only at the bound that the price presses it to."""
    tolerance_mw = TOLERANCE_MW + rounding_mw
    above, below = (value - lower) / tolerance_mw, (upper - value) / tolerance_mw
    loose = np.minimum(np.where(price > 0, above, below), np.abs(price) / price_tolerance)
    return float(np.maximum(loose, -np.minimum(above, below)).max())
