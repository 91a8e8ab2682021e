"""The DC optimal power flow of a case, written as arrays that any solver can take.

    minimise    cost · x + ½ curvature · x²
    subject to  row_lower ≤ A x ≤ row_upper,   lower ≤ x ≤ upper

Columns: blocks of supply and of DC lines; the slacks that make balance and limits elastic; bus angles; closed
switches' flows.
Rows: each bus's balance, whose dual is its LMP; each limited branch's or interface's flow; each closed switch's equal
angles.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fleetbid_common.arrays import Floats, Ints
from fleetbid_so.grid.case import Case, Supply


def sums_by(group: Ints, terms: Floats, groups: int) -> Floats:
    return np.bincount(group, terms, groups).astype(float, copy=False)  # with no terms, it would count in integers


class Entries(NamedTuple):
    """A sparse matrix as triplets. It needs no scipy, which a grid with linear costs never imports."""

    row: Ints
    column: Ints
    value: Floats

    def times(self, x: Floats, rows: int) -> Floats:
        return sums_by(self.row, self.value * x[self.column], rows)

    def of_columns(self, columns: Ints) -> "Entries":
        """The matrix of just these columns, which may repeat. This one must be sorted by column."""
        first, end = np.searchsorted(self.column, columns), np.searchsorted(self.column, columns, side="right")
        new_column = np.repeat(np.arange(columns.size), end - first)
        taken = first[new_column] + np.arange(new_column.size) - np.searchsorted(new_column, new_column)
        return Entries(self.row[taken], new_column, self.value[taken])


class Solution(NamedTuple):
    x: Floats
    row_price: Floats
    """How the cost rises with each row's bounds."""


@dataclass(frozen=True, eq=False)
class Program:
    matrix: Entries
    """Sorted by column, with no entry repeated."""
    cost: Floats
    curvature: Floats
    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats
    buses: int
    reference_index: Ints
    fixed_cost_per_hour: float
    slacks: slice
    """The columns after the blocks: power shed at each bus, spilled at each bus, and over and under each limit."""
    limited: Ints
    """The flows that have a row, which follow the buses' rows in this order."""
    flows: Entries
    shifted_flow_mw: Floats
    """A flow is `flows` times x, plus this. The branches' come first, and then the interfaces'."""

    @property
    def rows(self) -> int:
        return self.row_lower.size

    def serving(self, load_mw: Floats) -> "Program":
        """The same program with that much more load at each bus. `formulate` gives it with none but the shunts."""
        more = np.append(load_mw, np.zeros(self.rows - self.buses))
        return replace(self, row_lower=self.row_lower + more, row_upper=self.row_upper + more)


def _entries(*parts: tuple[ArrayLike, ArrayLike, ArrayLike]) -> Entries:
    """Triplets joined, sorted by column and row, and summed where they meet."""
    row, column, value = (np.concatenate(axis) for axis in zip(*(np.broadcast_arrays(*p) for p in parts), strict=True))
    height = row.max(initial=0) + 1
    places, place = np.unique(column * height + row, return_inverse=True)
    summed = sums_by(place, value, places.size)
    places, summed = places[summed != 0], summed[summed != 0]
    return Entries(places % height, places // height, summed)


def _flows(case: Case, first_angle: int, rad_per_unit: float) -> tuple[Entries, Floats]:
    line, switch = np.flatnonzero(case.branch_rad_per_mw), np.flatnonzero(case.branch_rad_per_mw == 0)
    mw_per_rad = 1 / case.branch_rad_per_mw[line]
    shifted_flow_mw = np.zeros(case.branch_row.size)
    shifted_flow_mw[line] = -mw_per_rad * case.branch_shift_rad[line]
    flows = _entries(
        (line, first_angle + case.branch_from_index[line], mw_per_rad * rad_per_unit),
        (line, first_angle + case.branch_to_index[line], -mw_per_rad * rad_per_unit),
        (switch, first_angle + case.bus_ids.size + np.arange(switch.size), 1.0),
    )
    return flows, shifted_flow_mw


def _with_interfaces(case: Case, flows: Entries, shifted_mw: Floats) -> tuple[Entries, Floats]:
    """The flows through interfaces, after those of the branches."""
    if (interfaces := case.interfaces) is None:
        return flows, shifted_mw
    by_branch = _entries((flows.column, flows.row, flows.value))
    column, member, value = by_branch.of_columns(interfaces.branch_index)
    through = shifted_mw.size + interfaces.interface_index[member], column, value * interfaces.direction[member]
    shifts_mw = interfaces.direction * shifted_mw[interfaces.branch_index]
    summed_mw = sums_by(interfaces.interface_index, shifts_mw, interfaces.min_mw.size)
    return _entries(flows, through), np.append(shifted_mw, summed_mw)


def _flow_limits_mw(case: Case) -> tuple[Floats, Floats]:
    if (interfaces := case.interfaces) is None:
        return case.branch_min_mw, case.branch_max_mw
    return np.append(case.branch_min_mw, interfaces.min_mw), np.append(case.branch_max_mw, interfaces.max_mw)


def _blocks(case: Case) -> tuple[Supply, Entries]:
    """The generators' blocks and then the DC lines', and what a MW of each adds to the buses."""
    supply, own = case.supply, np.arange(case.supply.price.size)
    if (lines := case.dc_lines) is None:
        return supply, _entries((supply.bus_index, own, 1.0))
    carried = own.size + np.arange(lines.from_index.size)
    arrays = ("bus_index", "min_mw", "max_mw", "price", "price_rise")
    both = Supply(
        **{name: np.append(getattr(supply, name), getattr(lines.blocks, name)) for name in arrays},
        fixed_cost_per_hour=supply.fixed_cost_per_hour + lines.blocks.fixed_cost_per_hour,
    )
    given, delivered = (lines.from_index, carried, -1.0), (lines.blocks.bus_index, carried, lines.delivered_share)
    return both, _entries((supply.bus_index, own, 1.0), given, delivered)


def _matrix(case: Case, injections: Entries, slacks: slice, limited: Ints, flows: Entries) -> Entries:
    buses, first_angle = case.bus_ids.size, slacks.stop
    switch = np.flatnonzero(case.branch_rad_per_mw == 0)
    limit_rows, switch_rows = buses + np.arange(limited.size), buses + limited.size + np.arange(switch.size)
    shed, over = slacks.start + np.arange(buses), slacks.start + 2 * buses + np.arange(limited.size)
    has_row = np.isin(flows.row, limited)
    of_branch = flows.row < case.branch_row.size
    branch, column, value = flows.row[of_branch], flows.column[of_branch], flows.value[of_branch]
    return _entries(
        injections,
        (np.arange(buses), shed, 1.0),
        (np.arange(buses), shed + buses, -1.0),
        (case.branch_from_index[branch], column, -value),
        (case.branch_to_index[branch], column, value),
        (buses + np.searchsorted(limited, flows.row[has_row]), flows.column[has_row], flows.value[has_row]),
        (limit_rows, over, -1.0),
        (limit_rows, over + limited.size, 1.0),
        (switch_rows, first_angle + case.branch_from_index[switch], 1.0),
        (switch_rows, first_angle + case.branch_to_index[switch], -1.0),
    )


def _fixed_load_mw(case: Case, shifted_mw: Floats) -> Floats:
    """What leaves each bus whatever is dispatched: by shunts, phase shifts and the losses of DC lines."""
    buses = case.bus_ids.size
    outflow_mw = np.bincount(case.branch_from_index, shifted_mw, buses)
    fixed_mw = case.shunt_mw + outflow_mw - np.bincount(case.branch_to_index, shifted_mw, buses)
    return fixed_mw + case.dc_lines.fixed_loss_mw if case.dc_lines else fixed_mw


def formulate(case: Case, overload_price: float) -> Program:
    """The program with no load but the fixed one. Limits give way at `overload_price`."""
    (supply, injections), buses = _blocks(case), case.bus_ids.size
    min_mw, max_mw = _flow_limits_mw(case)
    limited = np.flatnonzero(np.isfinite(min_mw) | np.isfinite(max_mw))
    reactances = np.abs(case.branch_rad_per_mw[case.branch_rad_per_mw != 0])
    switches = case.branch_row.size - reactances.size
    slacks = slice(supply.price.size, supply.price.size + 2 * buses + 2 * limited.size)
    # One unit of angle drives one MW through a typical branch, which keeps the matrix's entries near 1.
    rad_per_unit = float(np.exp(np.log(reactances).mean())) if reactances.size else 1.0
    flows, shifted_mw = _flows(case, slacks.stop, rad_per_unit)
    fixed_mw = _fixed_load_mw(case, shifted_mw)
    flows, shifted_mw = _with_interfaces(case, flows, shifted_mw)

    def columns(of_blocks: Floats, of_slacks: float, of_network: float) -> Floats:
        return np.append(of_blocks, np.repeat([of_slacks, of_network], [slacks.stop - slacks.start, buses + switches]))

    lower, upper = columns(supply.min_mw, 0.0, -np.inf), columns(supply.max_mw, np.inf, np.inf)
    references = slacks.stop + case.reference_index
    lower[references] = upper[references] = case.reference_angle_rad / rad_per_unit
    return Program(
        matrix=_matrix(case, injections, slacks, limited, flows),
        cost=columns(supply.price, overload_price, 0.0),
        curvature=columns(supply.price_rise, 0.0, 0.0),
        lower=lower,
        upper=upper,
        row_lower=np.concatenate([fixed_mw, (min_mw - shifted_mw)[limited], np.zeros(switches)]),
        row_upper=np.concatenate([fixed_mw, (max_mw - shifted_mw)[limited], np.zeros(switches)]),
        buses=buses,
        reference_index=case.reference_index,
        fixed_cost_per_hour=supply.fixed_cost_per_hour,
        slacks=slacks,
        limited=limited,
        flows=flows,
        shifted_flow_mw=shifted_mw,
    )
