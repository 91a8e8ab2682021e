"""A warm price call beside PYPOWER's `rundcopf`, on the same added loads.

python scripts/benchmarks/price_call.py ieee118 20
"""

import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
from pypower.api import ppoption, rundcopf
from pypower.idx_bus import BUS_I, LAM_P, PD, VMAX, VMIN

from common.arrays import Floats
from so_node.grid.case import Case
from so_node.grid.opf import DcOpf, Dispatch
from so_node.grid.read import read_case, tables_of
from so_node.grid.tables import Remarks, Table

BUSES = 10
MOST_ADDED_MW = 40.0


def measure(case: Path | str, calls: int) -> tuple[float, float]:
    """Seconds a call, ours and PYPOWER's. No two calls have the same load, so none is answered from memory."""
    grid, pypower_case = read_case(case), _pypower_case(case)
    loads_mw = _added_loads_mw(grid, calls)
    opf = DcOpf(grid)
    opf.dispatch(1.0)
    _rundcopf(pypower_case, grid, 0 * loads_mw[0])  # its first call pays for imports

    started = time.perf_counter()
    ours = [opf.dispatch(1.0, added_mw) for added_mw in loads_mw]
    between = time.perf_counter()
    theirs = [_rundcopf(pypower_case, grid, added_mw) for added_mw in loads_mw]
    ended = time.perf_counter()

    for dispatch, result in zip(ours, theirs, strict=True):
        _check_agreement(grid, dispatch, result)
    return (between - started) / calls, (ended - between) / calls


def _added_loads_mw(grid: Case, calls: int) -> list[Floats]:
    """Up to 40 MW at each of ten buses with large loads. A draw is halved until the grid carries it, as PYPOWER needs."""
    random = np.random.default_rng(0)
    buses = random.choice(
        np.argsort(-grid.load_mw, kind="stable")[: 4 * BUSES], BUSES, replace=grid.load_mw.size < BUSES
    )
    opf = DcOpf(grid)
    if opf.dispatch(1.0).overload_mw:
        raise RuntimeError(f"{grid.source} is overloaded at its own load, which PYPOWER cannot price.")
    loads_mw = [np.bincount(buses, random.uniform(0, MOST_ADDED_MW, BUSES), grid.load_mw.size) for _ in range(calls)]
    for added_mw in loads_mw:
        while opf.dispatch(1.0, added_mw).overload_mw:
            added_mw /= 2
    return loads_mw


def _pypower_case(case: Path | str) -> dict[str, Any]:
    def widened(table: Table, columns: int) -> Floats:
        return np.pad(table.values, ((0, 0), (0, max(columns - table.values.shape[1], 0))))

    tables = tables_of(case, Remarks())
    bus = widened(tables.bus, 13)
    bus[:, [VMAX, VMIN]] = 1.1, 0.9
    # With fewer than 21 generator columns PYPOWER takes the case for version 1, and drops its angle limits.
    others = {"gen": widened(tables.gen, 21), "branch": widened(tables.branch, 13), "gencost": tables.gencost.values}
    return {"version": "2", "baseMVA": tables.base_mva, "bus": bus, **others}


def _rundcopf(pypower_case: dict[str, Any], grid: Case, added_mw: Floats) -> dict[str, Any]:
    bus = pypower_case["bus"].copy()
    bus[np.isin(bus[:, BUS_I], grid.bus_ids), PD] += added_mw
    result: dict[str, Any] = rundcopf({**pypower_case, "bus": bus}, ppoption(VERBOSE=0, OUT_ALL=0))
    return result


def _check_agreement(grid: Case, ours: Dispatch, theirs: dict[str, Any]) -> None:
    """To the accuracy of PYPOWER's interior-point method."""
    if not theirs["success"]:
        raise RuntimeError(f"PYPOWER did not solve {grid.source}, so there is nothing to compare with.")
    lmp = theirs["bus"][np.isin(theirs["bus"][:, BUS_I], grid.bus_ids), LAM_P]
    cost_gap, price_gap = abs(ours.cost_per_hour / theirs["f"] - 1), np.abs(ours.lmp - lmp).max()
    if not (cost_gap <= 1e-6 and price_gap <= 0.01):
        raise RuntimeError(
            f"{grid.source}: the costs differ by {cost_gap:.2g} of theirs, the prices by {price_gap:.2g}."
        )


if __name__ == "__main__":
    ours_s, pypower_s = measure(sys.argv[1], int(sys.argv[2]))
    print(
        f"{ours_s * 1e3:.3f} ms a call, against PYPOWER's {pypower_s * 1e3:.0f} ms: {pypower_s / ours_s:.0f} times faster"
    )
