"""Reading the tables of a MATPOWER case file."""

import re
from pathlib import Path

import numpy as np

from common.errors import InputError
from so_node.grid.tables import Remarks, Table, Tables


def read_tables(path: Path, remarks: Remarks) -> Tables:
    try:
        text = re.sub("%.*", "", path.read_text(encoding="latin-1"))
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    if re.search(r"mpc\.\w+\(", text):
        raise InputError(f"{path}: has statements that change its tables. Write the final values into them.")
    tables = {
        name: Table(str(path), name, np.array([row.split() for row in body.split(";") if row.strip()], dtype=float))
        for name, body in re.findall(r"mpc\.(bus|gen|branch|gencost) = \[([^]]*)\]", text.replace("\n", ";"))
    }
    return Tables(str(path), float(re.findall(r"mpc.baseMVA = ([\d.]+)", text)[0]), **tables)
