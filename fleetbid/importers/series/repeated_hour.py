"""The hour that is repeated in autumn: which rows belong to its second pass."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fleetbid.importers.remarks import Remarks
from fleetbid.importers.tables.cells import is_true
from fleetbid.importers.tables.dates import DAY_S
from fleetbid.importers.tables.instants import Instants
from fleetbid.importers.tables.table import Table
from fleetbid_common.arrays import Bools, Floats
from fleetbid_common.errors import InputError


def settle_passes(
    table: Table, wall_s: Floats, instants: Instants, nodes: NDArray[np.int32], remarks: Remarks
) -> Floats:
    """Each row's one instant. A flag decides where the file has one, and else the order of a node's rows."""
    if not instants.twofold.any():
        return instants.early_s
    second = _by_flag(table, instants.twofold)
    if second is None:
        second = _by_order(table, wall_s, instants.twofold, nodes, remarks)
        if second.any():
            remarks.routine(table.name, "the order of the rows tells the two passes of the repeated hour apart")
    return np.where(second, instants.late_s, instants.early_s)


def _by_flag(table: Table, twofold: Bools) -> Bools | None:
    for column in table.saying("dstflag|repeat|isdst|^dst$|daylight|summertime"):
        marked = column.where(is_true)
        if marked[twofold].any() and not marked[twofold].all():
            # A flag that is set at other times too says "summer time", which is the first pass.
            return ~marked if marked[~twofold].any() or column.says("isdst|daylight|summer") else marked
        if marked[twofold].all() and column.says("repeat|dstflag") and not marked[~twofold].any():
            return marked
    return None


def _by_order(table: Table, wall_s: Floats, twofold: Bools, nodes: NDArray[np.int32], remarks: Remarks) -> Bools:
    days = np.floor(wall_s / DAY_S)
    near = np.flatnonzero(np.isin(days, np.unique(days[twofold])))
    second, alone = np.zeros(len(wall_s), bool), np.zeros(len(wall_s), bool)
    for positions in pd.Series(near).groupby([table.part[near], nodes[near], days[near]]).indices.values():
        day = near[positions]
        steps = np.diff(wall_s[day])
        forward, back = int((steps > 0).sum()), int((steps < 0).sum())
        rows = day[twofold[day]][:: -1 if back > forward else 1]
        if not len(rows):
            continue
        if min(forward, back) <= 1:
            second[rows] = _after_the_turn(wall_s[rows])
        elif len(np.unique(wall_s[rows])) < len(rows):
            raise InputError(
                f"{table.place(np.sort(rows))}: these fall in the hour that is repeated when the clocks go back, and "
                "the rows are not in the order of time, so nothing tells which came first. Put them in order, or "
                "export times with UTC offsets."
            )
        others_s = wall_s[day[~twofold[day]]]
        if (
            not second[rows].any()
            and (others_s > wall_s[rows].max()).any()
            and not np.isin(wall_s[rows], others_s).any()
        ):
            # A file that opens in the repeated hour and runs on without a turn opens in its second pass.
            second[rows] = others_s.min() > wall_s[rows].max() and np.ptp(wall_s[rows]) < 3600
            alone[rows] = ~second[rows]
    if alone.any():
        remarks.warn(
            f"{table.place(alone)}: the clocks showed this time twice, but the file has it once. "
            "It was taken for the first pass."
        )
    return second


def _after_the_turn(wall_s: Floats) -> Bools:
    turns = np.diff(wall_s, prepend=-np.inf) <= 0
    if turns.sum() <= 1:
        return np.logical_or.accumulate(turns)
    # Sorted by local time, the two passes take turns.
    return np.asarray(pd.Series(wall_s).groupby(wall_s).cumcount() % 2 == 1)
