"""The DC optimal power flow of a case, written as arrays that any solver can take.

    minimise    cost · x + ½ curvature · x²
    subject to  row_lower ≤ A x ≤ row_upper,   lower ≤ x ≤ upper

Columns: blocks of supply; the slacks that make balance and limits elastic; bus angles; closed switches' flows.
Rows: each bus's balance, whose dual is its LMP; each limited branch's flow; each closed switch's equal angles.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fleetbid_common.arrays import Floats, Ints
from fleetbid_so.grid.case import Case


def sums_by(group: Ints, terms: Floats, groups: int) -> Floats:
    return np.bincount(group, terms, groups).astype(float, copy=False)  # with no terms, it would count in integers


class Entries(NamedTuple):
    """A sparse matrix as triplets. It needs no scipy, which a grid with linear costs never imports."""

    row: Ints
    column: Ints
    value: Floats

    def times(self, x: Floats, rows: int) -> Floats:
        return sums_by(self.row, self.value * x[self.column], rows)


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
    block_bus_index: Ints
    slacks: slice
    """The columns after the blocks: power shed at each bus, spilled at each bus, and over and under each limit."""
    limited: Ints
    """The branches that have a row, which follow the buses' rows in this order."""
    flows: Entries
    shifted_flow_mw: Floats
    """A branch's flow is `flows` times x, plus this."""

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


def _matrix(case: Case, column_bus: Ints, limited: Ints, flows: Entries) -> Entries:
    buses, blocks = case.bus_ids.size, case.supply.price.size
    switch = np.flatnonzero(case.branch_rad_per_mw == 0)
    first_angle = column_bus.size + 2 * limited.size
    limit_rows, switch_rows = buses + np.arange(limited.size), buses + limited.size + np.arange(switch.size)
    has_row = np.isin(flows.row, limited)
    return _entries(
        (column_bus, np.arange(column_bus.size), np.repeat([1.0, -1.0], [blocks + buses, buses])),
        (case.branch_from_index[flows.row], flows.column, -flows.value),
        (case.branch_to_index[flows.row], flows.column, flows.value),
        (buses + np.searchsorted(limited, flows.row[has_row]), flows.column[has_row], flows.value[has_row]),
        (limit_rows, column_bus.size + np.arange(limited.size), -1.0),
        (limit_rows, column_bus.size + limited.size + np.arange(limited.size), 1.0),
        (switch_rows, first_angle + case.branch_from_index[switch], 1.0),
        (switch_rows, first_angle + case.branch_to_index[switch], -1.0),
    )


def formulate(case: Case, overload_price: float) -> Program:
    supply, buses = case.supply, case.bus_ids.size
    limited = np.flatnonzero(np.isfinite(case.branch_min_mw) | np.isfinite(case.branch_max_mw))
    column_bus = np.concatenate([supply.bus_index, np.arange(buses), np.arange(buses)])
    reactances = np.abs(case.branch_rad_per_mw[case.branch_rad_per_mw != 0])
    switches = case.branch_row.size - reactances.size
    slacks = slice(supply.price.size, column_bus.size + 2 * limited.size)
    # One unit of angle drives one MW through a typical branch, which keeps the matrix's entries near 1.
    rad_per_unit = float(np.exp(np.log(reactances).mean())) if reactances.size else 1.0
    flows, shifted_mw = _flows(case, slacks.stop, rad_per_unit)

    def columns(of_blocks: Floats, of_slacks: float, of_network: float) -> Floats:
        return np.append(of_blocks, np.repeat([of_slacks, of_network], [slacks.stop - slacks.start, buses + switches]))

    lower, upper = columns(supply.min_mw, 0.0, -np.inf), columns(supply.max_mw, np.inf, np.inf)
    references = slacks.stop + case.reference_index
    lower[references] = upper[references] = case.reference_angle_rad / rad_per_unit
    outflow_mw = np.bincount(case.branch_from_index, shifted_mw, buses)
    fixed_mw = case.shunt_mw + outflow_mw - np.bincount(case.branch_to_index, shifted_mw, buses)
    return Program(
        matrix=_matrix(case, column_bus, limited, flows),
        cost=columns(supply.price, overload_price, 0.0),
        curvature=columns(supply.price_rise, 0.0, 0.0),
        lower=lower,
        upper=upper,
        row_lower=np.concatenate([fixed_mw, (case.branch_min_mw - shifted_mw)[limited], np.zeros(switches)]),
        row_upper=np.concatenate([fixed_mw, (case.branch_max_mw - shifted_mw)[limited], np.zeros(switches)]),
        buses=buses,
        reference_index=case.reference_index,
        block_bus_index=supply.bus_index,
        slacks=slacks,
        limited=limited,
        flows=flows,
        shifted_flow_mw=shifted_mw,
    )
