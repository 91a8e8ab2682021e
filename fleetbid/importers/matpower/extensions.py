"""DC lines and interface limits, as MATPOWER's `toggle_dcline` and `toggle_iflims` model them."""

import numpy as np

from fleetbid.importers.matpower.costs import POLYNOMIAL, blocks_of
from fleetbid.importers.matpower.tables import CaseTable, CaseTables, refuse
from fleetbid.importers.remarks import Remarks
from fleetbid_common.arrays import Bools, Floats, Ints
from fleetbid_common.errors import InputError, counted
from fleetbid_so.grid.case import DcLines, Interfaces


def dc_lines_of(tables: CaseTables, running: Bools, ends: tuple[Ints, Ints], buses: int, remarks: Remarks) -> DcLines:
    """A line takes P from its from-bus, and gives P − loss0 − loss1 P to its to-bus. `ends` are bus indices."""
    line, (from_index, to_index) = tables.optional["dcline"], ends
    refuse(_line_faults(line, running))
    delivered_share = 1 - line["loss1"]
    blocks, rows = blocks_of(_line_costs(tables), _limits_mw(line, running), running, to_index, remarks)
    remarks.note(f"{counted(int(running.sum()), 'DC line')}, dispatched at least cost.")
    if (gaining := running & (line["Pmin"] < 0) & (line["loss1"] != 0)).any():
        remarks.warn(
            f"{line.source}: as in MATPOWER, loss1 turns into a gain when a DC line flows backwards: "
            f"{line.rows_text(gaining)}. To avoid that, give a line for each direction, with Pmin = 0."
        )
    fixed_loss_mw = np.bincount(to_index[running], line["loss0"][running], buses).astype(np.float64)
    return DcLines(blocks, from_index[rows], delivered_share[rows], fixed_loss_mw)


def _line_faults(line: CaseTable, running: Bools) -> list[str]:
    no_share = running & ~((line["loss1"] >= 0) & (line["loss1"] < 1))
    return [
        *line.unusable_numbers(running & ~np.isposinf(line["Pmax"]), "Pmax"),
        *line.unusable_numbers(running & ~np.isneginf(line["Pmin"]), "Pmin"),
        *line.unusable_numbers(running, "loss0"),
        *line.faults(no_share, "loss1", "but it is the share of the flow that is lost. Give 0.05 for 5%."),
        *line.faults(running & (line["Pmin"] > line["Pmax"]), "Pmin", "above its Pmax. Correct one."),
        *line.faults(running & (line["fbus"] == line["tbus"]), "tbus", "the same as its fbus. Correct one."),
    ]


def _limits_mw(line: CaseTable, running: Bools) -> Floats:
    """The least and most that the from-bus gives. A limit on a backward flow holds at the to-bus, which sends it."""
    limits_mw = np.column_stack([line["Pmin"], line["Pmax"]])
    loss0, loss1 = (np.where(running, line[column], 0.0)[:, None] for column in ("loss0", "loss1"))
    return np.where(limits_mw < 0, (limits_mw + loss0) / (1 - loss1), limits_mw)


def _line_costs(tables: CaseTables) -> CaseTable:
    lines = len(tables.optional["dcline"])
    free = CaseTable(tables.source, "dclinecost", np.tile([POLYNOMIAL, 0.0, 0.0, 0.0], (lines, 1)))
    costs = tables.optional.get("dclinecost", free)
    if len(costs) != lines:
        raise InputError(
            f"{tables.source}: mpc.dclinecost has {len(costs):,} rows for the {lines:,} of mpc.dcline. "
            "Give one cost row a line, in the same order."
        )
    return costs


def interfaces_of(tables: CaseTables, closed: Bools, remarks: Remarks) -> Interfaces | None:
    """`closed` marks the branches in service. In `if.map`, a minus sign turns a branch's direction."""
    members, limits = tables.optional.get("if.map"), tables.optional.get("if.lims")
    if members is None and limits is None:
        return None
    if members is None or limits is None:
        missing = "map" if members is None else "lims"
        raise InputError(f"{tables.source}: there is no mpc.if.{missing}. Give both if.map and if.lims, or neither.")
    refuse(_interface_faults(members, limits, closed.size))
    if (unlimited := ~np.isin(members["ifnum"], limits["ifnum"])).any():
        remarks.warn(f"{tables.source}: mpc.if.lims has no limit for {members.rows_text(unlimited)}.")
    branch_row = np.abs(members["branch"]).astype(np.int64) - 1
    kept = closed[branch_row] & ~unlimited
    order = np.argsort(limits["ifnum"])
    remarks.note(f"{counted(len(limits), 'interface')} with a limit on the sum of its branches' flows.")
    return Interfaces(
        interface_index=order[np.searchsorted(limits["ifnum"], members["ifnum"][kept], sorter=order)],
        branch_index=(np.cumsum(closed) - 1)[branch_row[kept]],
        direction=np.sign(members["branch"][kept]),
        min_mw=limits["lower"],
        max_mw=limits["upper"],
    )


def _interface_faults(members: CaseTable, limits: CaseTable, branches: int) -> list[str]:
    repeated = np.ones(len(limits), dtype=bool)
    repeated[np.unique(limits["ifnum"], return_index=True)[1]] = False
    no_branch = ~np.isin(np.abs(members["branch"]), np.arange(1, branches + 1))
    return [
        *members.faults(no_branch, "branch", f"which is no row of mpc.branch. Give 1 to {branches:,}, or minus that."),
        *limits.faults(repeated, "ifnum", "as an earlier row has. Give each interface one row."),
        *limits.faults(~np.isin(limits["ifnum"], members["ifnum"]), "ifnum", "which mpc.if.map lacks. Add it there."),
        *limits.unusable_numbers(~np.isneginf(limits["lower"]), "lower"),
        *limits.unusable_numbers(~np.isposinf(limits["upper"]), "upper"),
        *limits.faults(limits["lower"] > limits["upper"], "lower", "above its upper limit. Correct one."),
    ]
