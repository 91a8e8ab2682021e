"""A quadratic program's stand-in: each rising marginal cost as a staircase, which makes it a linear program."""

from dataclasses import replace

import numpy as np

from fleetbid_common.arrays import Bools, Floats
from fleetbid_so.grid.program import Entries, Program
from fleetbid_so.grid.simplex import Vertex

_LADDER = np.array([-4, -1, -1 / 4, -1 / 16, 0, 1 / 16, 1 / 4, 1, 4])
"""Where the steps around a guess end, in units of its price error: narrow near the guess, and wide away from it."""


class Staircase:
    """A curved block's own column is its first step, and the other steps are new columns after all the rest.

    Every staircase of a program has the same columns, so the basis of one can start the next.
    """

    def __init__(self, program: Program, guesses: tuple[Floats, Floats], price_error: float) -> None:
        self._quadratic = program
        self._curved = curved = np.flatnonzero(program.curvature)
        price, rise = program.cost[curved, None], program.curvature[curved, None]
        # No LMP passes the overload price, so neither does a marginal cost. That bounds a block that has no bounds.
        reach_mw = (np.array([-2, 2]) * program.cost[program.slacks.start] - price) / rise
        range_mw = reach_mw.clip(program.lower[curved, None], program.upper[curved, None])
        inner_mw = np.hstack([x[curved, None] + _LADDER * price_error / rise for x in guesses])
        ends_mw = np.sort(np.hstack([range_mw, inner_mw.clip(range_mw[:, :1], range_mw[:, 1:])]))
        step_price = price + rise * (ends_mw[:, :-1] + ends_mw[:, 1:]) / 2

        self._owner = np.repeat(curved, inner_mw.shape[1])
        cost, lower, upper = program.cost.copy(), program.lower.copy(), program.upper.copy()
        cost[curved], lower[curved], upper[curved] = step_price[:, 0], ends_mw[:, 0], ends_mw[:, 1]
        steps = self._owner.size
        copies = program.matrix.of_columns(self._owner)
        new_entries = copies._replace(column=cost.size + copies.column)
        self.program = replace(
            program,
            matrix=Entries._make(map(np.append, program.matrix, new_entries)),
            cost=np.append(cost, step_price[:, 1:]),
            curvature=np.zeros(cost.size + steps),
            lower=np.append(lower, np.zeros(steps)),
            upper=np.append(upper, np.diff(ends_mw[:, 1:])),
        )

    def x(self, vertex: Vertex) -> Floats:
        """The quadratic program's columns, each block's steps added up."""
        columns = self._quadratic.cost.size
        return vertex.solution.x[:columns] + np.bincount(self._owner, vertex.solution.x[columns:], columns)

    def free_and_binding(self, vertex: Vertex) -> tuple[Bools, Bools]:
        """The columns that are off their bounds, and the rows that are on theirs.

        They hold a basis, and every other free column is curved, so their equations have one solution.
        """
        program, curved, basic = self._quadratic, self._curved, vertex.basic
        free, binding = np.zeros(program.cost.size, dtype=bool), np.ones(program.rows, dtype=bool)
        x = self.x(vertex)[curved]
        free[curved] = np.minimum(x - program.lower[curved], program.upper[curved] - x) > 1e-9
        free[np.append(np.arange(free.size), self._owner)[basic[basic >= 0]]] = True
        binding[-1 - basic[basic < 0]] = False
        return free, binding
