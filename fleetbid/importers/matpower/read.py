"""Reading a grid: a built-in one by its name, or a MATPOWER file."""

import json
import os
from pathlib import Path

import numpy as np

from fleetbid.importers.matpower.build import build_case
from fleetbid.importers.matpower.case_file import read_tables
from fleetbid.importers.matpower.tables import COLUMNS, CaseTable, CaseTables
from fleetbid.importers.remarks import Remarks
from fleetbid_common.errors import InputError, did_you_mean
from fleetbid_so.grid.case import Case

BUILT_IN = ("ieee118", "ieee118-congested")
BUILT_IN_FOLDER = Path(__file__).parent / "built_in"


def read_case(name_or_path: str | Path) -> Case:
    """The grid of that name, or else in that file. A `Path` is always a file."""
    remarks = Remarks()
    return build_case(tables_of(name_or_path, remarks), remarks)


def tables_of(name_or_path: str | Path, remarks: Remarks) -> CaseTables:
    if isinstance(name_or_path, str) and name_or_path in BUILT_IN:
        return _built_in_tables(name_or_path, remarks)
    if not os.path.lexists(name_or_path):
        hint = did_you_mean(Path(name_or_path).name, BUILT_IN)
        if os.path.lexists(f"{name_or_path}.m"):
            hint = f" Did you mean '{name_or_path}.m'?"
        raise InputError(
            f"{name_or_path}: no such file or built-in grid. Give a MATPOWER .m file, {' or '.join(BUILT_IN)}.{hint}"
        )
    return read_tables(Path(name_or_path), remarks)


def _built_in_tables(name: str, remarks: Remarks) -> CaseTables:
    stored = json.loads((BUILT_IN_FOLDER / f"{name}.json").read_text(encoding="utf-8"))
    remarks.notes.append(stored["credit"])

    def table(kind: str) -> CaseTable:
        places = [COLUMNS[kind][column] for column in stored[kind]]
        values = np.zeros((len(next(iter(stored[kind].values()))), max(places) + 1))
        values[:, places] = np.transpose(list(stored[kind].values()))
        return CaseTable(name, kind, values)

    gencost = CaseTable(
        name, "gencost", np.array([[2, 0, 0, 2, price, 0] for price in stored["gen_price"]], dtype=float)
    )
    return CaseTables(name, stored["base_mva"], table("bus"), table("gen"), table("branch"), gencost)
