"""From MATPOWER's tables to a case: checks, and MATPOWER's conventions for a DC model."""

from dataclasses import replace

import numpy as np

from fleetbid.importers.matpower.costs import POLYNOMIAL, supply_of
from fleetbid.importers.matpower.extensions import dc_lines_of, interfaces_of
from fleetbid.importers.matpower.tables import LARGEST_NUMBER, CaseTable, CaseTables, refuse
from fleetbid.importers.remarks import Remarks
from fleetbid_common.arrays import Bools, Floats, Ints
from fleetbid_common.errors import InputError, some
from fleetbid_so.grid.case import Case, DcLines

MAX_BUSES = 30_000
MAX_ROWS = 100_000
"""Of generators, and of branches."""

REFERENCE, ISOLATED = 3, 4
_SMALLEST_REACTANCE = 1e-9
"""Per unit. A branch with less is a closed switch: one over its reactance would swamp every other branch."""
_LARGEST_REACTANCE = 1e6


def build_case(tables: CaseTables, remarks: Remarks) -> Case:
    bus, gen, branch = tables.bus, tables.gen, tables.branch
    _check_size(tables)
    refuse(_bus_faults(bus))
    refuse(_unknown_buses(bus, gen, "bus") + _unknown_buses(bus, branch, "fbus", "tbus"))
    live = bus["type"] != ISOLATED
    gen_index, from_index, to_index = (_indices(bus, live, ids) for ids in (gen["bus"], branch["fbus"], branch["tbus"]))
    running = _in_service(gen, gen["status"] > 0, gen_index >= 0, remarks)
    closed = _in_service(branch, branch["status"] != 0, (from_index >= 0) & (to_index >= 0), remarks)
    refuse(_generator_faults(gen, running) + _branch_faults(branch, closed))

    island = _islands(int(live.sum()), from_index[closed], to_index[closed])
    reference_index, reference_angle_rad = _references(bus, live, island, remarks)
    rad_per_mw = _reactance(branch, closed, remarks) / tables.base_mva
    limit_mw, min_mw, max_mw = _flow_limits(branch, closed, rad_per_mw)
    supply = supply_of(tables, running, gen_index, remarks)
    case = Case(
        source=tables.source,
        bus_ids=bus["bus_i"][live].astype(np.int64),
        load_mw=bus["Pd"][live],
        shunt_mw=bus["Gs"][live],
        island=island,
        isolated_bus_ids=bus["bus_i"][~live].astype(np.int64),
        reference_index=reference_index,
        reference_angle_rad=reference_angle_rad,
        branch_row=np.flatnonzero(closed) + 1,
        branch_from_index=from_index[closed],
        branch_to_index=to_index[closed],
        branch_rad_per_mw=rad_per_mw,
        branch_shift_rad=np.radians(branch["angle"][closed]),
        branch_limit_mw=limit_mw,
        branch_min_mw=min_mw,
        branch_max_mw=max_mw,
        supply=supply,
        notes=(),
        warnings=(),
        dc_lines=_dc_lines(tables, live, remarks),
        interfaces=interfaces_of(tables, closed, remarks),
    )
    _remark_on_buses(bus, live, case, remarks)
    notes = (_summary(tables, live, running, closed), *remarks.notes)
    return replace(case, notes=notes, warnings=tuple(remarks.warnings))


def _dc_lines(tables: CaseTables, live: Bools, remarks: Remarks) -> DcLines | None:
    line = tables.optional.get("dcline")
    if line is None:
        return None
    refuse(_unknown_buses(tables.bus, line, "fbus", "tbus"))
    from_index, to_index = (_indices(tables.bus, live, line[end]) for end in ("fbus", "tbus"))
    running = _in_service(line, line["status"] > 0, (from_index >= 0) & (to_index >= 0), remarks)
    if not running.any():
        return None
    return dc_lines_of(tables, running, (from_index, to_index), int(live.sum()), remarks)


def _check_size(tables: CaseTables) -> None:
    for table, most in ((tables.bus, MAX_BUSES), (tables.gen, MAX_ROWS), (tables.branch, MAX_ROWS)):
        if len(table) > most:
            raise InputError(
                f"{tables.source}: mpc.{table.name} has {len(table):,} rows, over the limit of {most:,}. "
                "Reduce the grid to the region that you study."
            )


def _bus_faults(bus: CaseTable) -> list[str]:
    ids, live = bus["bus_i"], bus["type"] != ISOLATED
    if not live.any():
        return [f"{bus.source}: mpc.bus has no bus in service. Give at least one whose type is 1, 2 or 3."]
    whole = (ids >= 0) & (ids <= LARGEST_NUMBER) & (ids == np.floor(ids))
    repeated = np.ones(len(bus), dtype=bool)
    repeated[np.unique(ids, return_index=True)[1]] = False
    return [
        *bus.faults(~whole, "bus_i", "which is no bus number. Give a whole number above 0."),
        *bus.faults(whole & repeated, "bus_i", "as an earlier row has. Give each bus a number of its own."),
        *bus.faults(~np.isin(bus["type"], (1, 2, 3, 4)), "type", "but a bus's type is 1, 2, 3 or 4. Correct it."),
        *bus.unusable_numbers(live, "Pd", "Gs"),
        *bus.unusable_numbers(bus["type"] == REFERENCE, "Va"),
    ]


def _unknown_buses(bus: CaseTable, table: CaseTable, *columns: str) -> list[str]:
    cause = "which is not in mpc.bus. Correct the number, or add the bus."
    faults = [table.faults(~np.isin(table[column], bus["bus_i"]), column, cause) for column in columns]
    return [fault for some_faults in faults for fault in some_faults]


def _indices(bus: CaseTable, live: Bools, ids: Floats) -> Ints:
    """Each bus number's place among the live buses; -1 for an isolated one."""
    order = np.argsort(bus["bus_i"])
    rows = order[np.searchsorted(bus["bus_i"], ids, sorter=order)]
    return np.where(live, np.cumsum(live) - 1, -1)[rows]


def _in_service(table: CaseTable, switched_on: Bools, at_live_buses: Bools, remarks: Remarks) -> Bools:
    refuse(table.faults(np.isnan(table["status"]), "status", "which is no status. Give 1 (in service) or 0."))
    if not switched_on.all():
        remarks.notes.append(f"Out of service, and left out: {table.rows_text(~switched_on)}.")
    if (stranded := switched_on & ~at_live_buses).any():
        remarks.warnings.append(
            f"{table.source}: in service but at an isolated bus (type 4), and left out: {table.rows_text(stranded)}."
        )
    return switched_on & at_live_buses


def _generator_faults(gen: CaseTable, running: Bools) -> list[str]:
    return [
        *gen.unusable_numbers(running & ~np.isposinf(gen["Pmax"]), "Pmax"),
        *gen.unusable_numbers(running & ~np.isneginf(gen["Pmin"]), "Pmin"),
        *gen.faults(running & (gen["Pmin"] > gen["Pmax"]), "Pmin", "above its Pmax. Correct one, or set status to 0."),
    ]


def _branch_faults(branch: CaseTable, closed: Bools) -> list[str]:
    no_limit = "which is no limit on an angle. Give degrees within ±360, or -360 and 360 for none."
    loops = closed & (branch["fbus"] == branch["tbus"])
    return [
        *branch.unusable_numbers(closed, "x", "ratio"),
        *branch.faults(closed & ~(np.abs(branch["angle"]) <= 360), "angle", "but a shift is within ±360°. Correct it."),
        *branch.faults(closed & ~(branch["rateA"] >= 0), "rateA", "which is no rating. Give MVA, or 0 for no limit."),
        *branch.faults(closed & ~(branch["angmin"] <= 360), "angmin", no_limit),
        *branch.faults(closed & ~(branch["angmax"] >= -360), "angmax", no_limit),
        *branch.faults(loops, "tbus", "the same as its fbus. Correct one, or set status to 0."),
    ]


def _islands(buses: int, from_index: Ints, to_index: Ints) -> Ints:
    """Union-find, because importing scipy for its version would double the time that a node takes to start."""
    parent = list(range(buses))

    def root(bus: int) -> int:
        while parent[bus] != bus:
            parent[bus] = parent[parent[bus]]
            bus = parent[bus]
        return bus

    for one, other in zip(from_index.tolist(), to_index.tolist(), strict=True):
        low, high = sorted((root(one), root(other)))
        parent[high] = low
    return np.unique([root(bus) for bus in range(buses)], return_inverse=True)[1]


def _references(bus: CaseTable, live: Bools, island: Ints, remarks: Remarks) -> tuple[Ints, Floats]:
    """The buses of type 3, and the first bus of each island with none. Angles count from an island's first one."""
    marked = bus["type"][live] == REFERENCE
    count = np.bincount(island, marked)
    if (several := marked & (count[island] > 1)).any():
        ids = bus["bus_i"][live][several].astype(np.int64).tolist()
        remarks.warnings.append(
            f"{bus.source}: buses {some(ids)} are reference buses (type 3) that share an island. As in MATPOWER, "
            "each keeps its angle Va, which binds the flows between them. If that is not meant, keep type 3 on one."
        )
    index = np.concatenate([np.flatnonzero(marked), np.unique(island, return_index=True)[1][count == 0]])
    angle_rad = np.radians(np.where(marked, bus["Va"][live], 0.0))[index]
    first = np.unique(island[index], return_index=True)[1]
    return index, angle_rad - angle_rad[first][island[index]]


def _reactance(branch: CaseTable, closed: Bools, remarks: Remarks) -> Floats:
    """Per unit, times the tap, of the closed branches."""
    reactance = np.ones(len(branch))
    reactance[closed] = branch["x"][closed] * np.where(branch["ratio"] == 0, 1.0, branch["ratio"])[closed]
    cause = f"which times its tap is over {_LARGEST_REACTANCE:g}. Give it per unit, or set status to 0."
    refuse(branch.faults(np.abs(reactance) > _LARGEST_REACTANCE, "x", cause))
    if (switches := np.abs(reactance) < _SMALLEST_REACTANCE).any():
        cause = "but no reactance. Give the phase shifter its x."
        refuse(branch.faults(switches & (branch["angle"] != 0), "angle", cause))
        remarks.warnings.append(
            f"{branch.source}: no reactance, so taken as a closed switch with one angle at both ends: "
            f"{branch.rows_text(switches)}."
        )
    return np.where(switches, 0.0, reactance)[closed]


def _angle_limits_rad(branch: CaseTable, closed: Bools) -> tuple[Floats, Floats]:
    """As MATPOWER's makeAang: 0 and 0, or ±360 and beyond, mean no limit. A single 0 is a limit."""
    low, high = branch["angmin"][closed], branch["angmax"][closed]
    limited = ((low != 0) & (low > -360)) | ((high != 0) & (high < 360)) | ((low == 0) != (high == 0))
    return (
        np.where(limited & (low >= -360), np.radians(low), -np.inf),
        np.where(limited & (high <= 360), np.radians(high), np.inf),
    )


def _flow_limits(branch: CaseTable, closed: Bools, rad_per_mw: Floats) -> tuple[Floats, Floats, Floats]:
    """The rating, and the least and greatest flow. In a DC model, a limit on the angle is one on the flow."""
    rating = branch["rateA"][closed]
    limit_mw = np.where((rating == 0) | (rating >= 1e10), np.inf, rating)  # MATPOWER's own threshold
    low_rad, high_rad = _angle_limits_rad(branch, closed)
    switch = rad_per_mw == 0
    ends_mw = (np.array([low_rad, high_rad]) - np.radians(branch["angle"][closed])) / np.where(switch, 1.0, rad_per_mw)
    min_mw = np.maximum(-limit_mw, np.where(switch, -np.inf, ends_mw.min(axis=0)))
    max_mw = np.minimum(limit_mw, np.where(switch, np.inf, ends_mw.max(axis=0)))
    empty = np.zeros(len(branch), dtype=bool)
    empty[closed] = (low_rad > high_rad) | (min_mw > max_mw)
    refuse(branch.faults(empty, "angmin", "which with its angmax and rateA allows no flow at all. Widen the limits."))
    return limit_mw, min_mw, max_mw


def _remark_on_buses(bus: CaseTable, live: Bools, case: Case, remarks: Remarks) -> None:
    ids, island = bus["bus_i"].astype(np.int64), case.island
    if not live.all():
        remarks.warnings.append(
            f"{bus.source}: isolated buses (type 4) are left out, with their load of "
            f"{sum(bus['Pd'][~live].tolist()):,.6g} MW, and have no price: {some(ids[~live].tolist())}."
        )
    if island.max() > 0:
        sizes = some(np.bincount(island).tolist())
        remarks.notes.append(f"{island.max() + 1:,} islands, with no branch between them. Their buses: {sizes}.")
    if (dark := ~case.is_supplied).any():
        remarks.warnings.append(
            f"{bus.source}: no running generator is connected to these buses, so load there is overload: "
            f"{some(ids[live][dark].tolist())}."
        )


def _summary(tables: CaseTables, live: Bools, running: Bools, closed: Bools) -> str:
    polynomial = int((tables.gencost["model"][: running.size][running] == POLYNOMIAL).sum())
    kinds = {"polynomial": polynomial, "piecewise-linear": int(running.sum()) - polynomial}
    costs = " and ".join(f"{count:,} {kind}" for kind, count in kinds.items() if count) or "no"
    return (
        f"{live.sum():,} buses with {tables.bus['Pd'][live].sum():,.1f} MW of load, {closed.sum():,} branches, and "
        f"{running.sum():,} generators of {tables.gen['Pmax'][running].sum():,.1f} MW in all, with {costs} costs."
    )
