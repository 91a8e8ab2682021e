"""MATPOWER's tables as a file gives them, before any convention is applied."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from fleetbid_common.arrays import Bools, Floats, Ints
from fleetbid_common.errors import InputError, some

COLUMNS = {
    "bus": {"bus_i": 0, "type": 1, "Pd": 2, "Gs": 4, "Va": 8},
    "gen": {"bus": 0, "status": 7, "Pmax": 8, "Pmin": 9},
    "branch": {"fbus": 0, "tbus": 1, "x": 3, "rateA": 5, "ratio": 8, "angle": 9, "status": 10}
    | {"angmin": 11, "angmax": 12},
    "gencost": {"model": 0, "n": 3},
    "dcline": {"fbus": 0, "tbus": 1, "status": 2, "Pmin": 9, "Pmax": 10, "loss0": 15, "loss1": 16},
    "dclinecost": {"model": 0, "n": 3},
    "if.map": {"ifnum": 0, "branch": 1},
    "if.lims": {"ifnum": 0, "lower": 1, "upper": 2},
}
"""The columns that a DC optimal power flow reads, by the names in MATPOWER's own headers."""

FIRST_COST_COLUMN = 4
LARGEST_NUMBER = 1e12
"""Solvers take larger numbers for infinity, or lose the small ones beside them."""


@dataclass(frozen=True, eq=False)
class CaseTable:
    """One table, which can name its own rows in a message."""

    source: str
    name: str
    values: Floats
    lines: Ints | None = None
    """The line of the file that each row is on, where that is known."""

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, column: str) -> Floats:
        place = COLUMNS[self.name][column]
        # The angle limits came with version 2 of the format. Without them there is no limit, which is written 0.
        return self.values[:, place] if place < self.values.shape[1] else np.zeros(len(self))

    def place(self, row: int) -> str:
        line = "" if self.lines is None else f", line {self.lines[row]}"
        return f"{self.source}{line}: mpc.{self.name} row {row + 1}"

    def rows_text(self, chosen: Bools) -> str:
        rows = np.flatnonzero(chosen) + 1
        return f"mpc.{self.name} row{'s' * (rows.size > 1)} {some(rows.tolist())}"

    def faults(self, bad: Bools, column: str, cause_and_remedy: str) -> list[str]:
        """One message for all the `bad` rows, which shows the first one's value; or none."""
        rows = np.flatnonzero(bad)
        if not rows.size:
            return []
        more = f" The same goes for {self.rows_text(bad & (np.arange(len(self)) > rows[0]))}." if rows.size > 1 else ""
        return [f"{self.place(rows[0])} has {column} = {self[column][rows[0]]:.15g}, {cause_and_remedy}{more}"]

    def unusable_numbers(self, used: Bools, *columns: str) -> list[str]:
        cause = f"which is not a number within ±{LARGEST_NUMBER:g}. Give its real value."
        return [
            fault
            for column in columns
            for fault in self.faults(used & ~(np.abs(self[column]) <= LARGEST_NUMBER), column, cause)
        ]


@dataclass(frozen=True, eq=False)
class CaseTables:
    source: str
    base_mva: float
    bus: CaseTable
    gen: CaseTable
    branch: CaseTable
    gencost: CaseTable
    optional: Mapping[str, CaseTable] = field(default_factory=dict)
    """Those of DC lines and interfaces that the case has, by name."""


def refuse(problems: list[str]) -> None:
    if problems:
        raise InputError(*problems)
