"""Rows that cannot be used. In a plain file they are errors; in a log they are left out, and counted by reason."""

import numpy as np

from fleetbid.importers.remarks import Remarks
from fleetbid.importers.tables.table import Column, Problems, Table
from fleetbid_common.arrays import Bools
from fleetbid_common.errors import InputError, counted


class Faults:
    def __init__(self, table: Table, *, refuse: bool) -> None:
        self._table, self._refuse = table, refuse
        self._problems = Problems(table)
        self._left_out: list[str] = []
        self._set_aside: list[str] = []
        self.sound = np.ones(len(table), bool)

    def add(self, rows: Bools, cause: str, remedy: str, *shown: Column) -> None:
        """A log's row counts under its first fault only."""
        if self._refuse:
            self._problems.add(rows, f"{cause}. {remedy}", *shown)
        elif (new := rows & self.sound).any():
            count = counted(int(new.sum()), "row")
            self._left_out.append(f"{self._table.place(new, *shown)}: {count} left out, as {cause}.")
        self.sound &= ~rows

    def set_aside(self, rows: Bools, cause: str, remedy: str, column: Column) -> None:
        """For a cell that a log's row can do without."""
        if self._refuse:
            self.add(rows, cause, remedy, column)
        elif rows.any():
            self._set_aside.append(f"{self._table.place(rows, column)}: {cause}, and was set aside. {remedy}")

    def settle(self, remarks: Remarks) -> None:
        self._problems.refuse()
        if self._left_out and not self.sound.any():
            raise InputError(
                *self._set_aside,
                *self._left_out,
                f"{self._table.name}: no row is left. Correct them, or name the right columns with the options of "
                "`fleetbid import sessions`.",
            )
        for text in (*self._set_aside, *self._left_out):
            remarks.warn(text)
