"""A grid as a DC optimal power flow sees it: only what is in service, in MW and radians."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fleetbid_common.arrays import Bools, Floats, Ints
from fleetbid_common.errors import InputError
from fleetbid_common.fingerprint import added_later

MOST_OVERLOAD_PRICE = 1e7
_LEAST_DEFAULT_OVERLOAD_PRICE = 10_000.0


@dataclass(frozen=True, eq=False)
class Supply:
    """All generators' convex cost curves, cut into blocks that can be dispatched one by one.

    A block that gives `p` MW costs `price * p + price_rise / 2 * p**2` an hour. A polynomial cost is one block,
    a piecewise-linear cost is a block a piece, and a dispatchable load is a block whose power is negative.
    """

    bus_index: Ints
    min_mw: Floats
    max_mw: Floats
    price: Floats
    price_rise: Floats
    fixed_cost_per_hour: float

    @property
    def dearest_per_mwh(self) -> float:
        """The highest marginal cost, in size. A block with no upper end counts with its first MW."""
        most_mw = np.where(np.isfinite(self.max_mw), self.max_mw, 0.0)
        return float(np.abs(self.price + self.price_rise * most_mw).max(initial=0.0))

    def scaled(self, factor: float) -> "Supply":
        return replace(
            self,
            min_mw=self.min_mw * factor,
            max_mw=self.max_mw * factor,
            price_rise=self.price_rise / factor,
            fixed_cost_per_hour=self.fixed_cost_per_hour * factor,
        )


@dataclass(frozen=True, eq=False)
class DcLines:
    """Lines whose flow is chosen, as blocks like those of generators. A block's power is what its from-bus gives."""

    blocks: Supply
    """Their `bus_index` is the to-bus."""
    from_index: Ints
    delivered_share: Floats
    """Of each block's power, what reaches the to-bus."""
    fixed_loss_mw: Floats
    """By bus: what the lines that end there lose at any flow."""

    def scaled(self, factor: float) -> "DcLines":
        return replace(self, blocks=self.blocks.scaled(factor), fixed_loss_mw=self.fixed_loss_mw * factor)


@dataclass(frozen=True, eq=False)
class Interfaces:
    """Limits on sums of flows. The first three arrays have an entry for each branch of each interface."""

    interface_index: Ints
    branch_index: Ints
    direction: Floats
    """1 where the branch's flow counts as it is, and −1 where it counts the other way."""
    min_mw: Floats
    max_mw: Floats

    def scaled(self, factor: float) -> "Interfaces":
        return replace(self, min_mw=self.min_mw * factor, max_mw=self.max_mw * factor)


@dataclass(frozen=True, eq=False)
class Case:
    """Buses and branches keep the file's order. A bus *number* is the file's; a bus *index* is a place in `bus_ids`."""

    source: str
    bus_ids: Ints
    load_mw: Floats
    shunt_mw: Floats
    island: Ints
    """Each bus's island, counted from 0."""
    isolated_bus_ids: Ints
    """Buses of type 4, which are in no other array."""
    reference_index: Ints
    """The buses whose angles are fixed: at least one in each island."""
    reference_angle_rad: Floats
    branch_row: Ints
    """Each branch's row in the file's table, from 1."""
    branch_from_index: Ints
    branch_to_index: Ints
    branch_rad_per_mw: Floats
    """Reactance times tap: from-angle − to-angle − shift = this × flow. Zero for a closed switch."""
    branch_shift_rad: Floats
    branch_limit_mw: Floats
    """The rating, or infinity where there is none."""
    branch_min_mw: Floats
    """With `branch_max_mw`, the flows that both the rating and the angle limits allow."""
    branch_max_mw: Floats
    supply: Supply
    notes: tuple[str, ...]
    """What was understood."""
    warnings: tuple[str, ...]
    """What was ignored, or is likely not meant."""
    dc_lines: DcLines | None = added_later(None)
    interfaces: Interfaces | None = added_later(None)

    @property
    def default_overload_price(self) -> float:
        """Well above every generator's cost, in whatever currency, so that overload is the last resort."""
        return min(max(10 * self.supply.dearest_per_mwh, _LEAST_DEFAULT_OVERLOAD_PRICE), MOST_OVERLOAD_PRICE)

    @property
    def is_supplied(self) -> Bools:
        """For each bus: whether branches or DC lines connect it to a running generator."""
        supplied = np.isin(np.arange(self.island.max() + 1), self.island[self.supply.bus_index])
        if lines := self.dc_lines:
            ends = self.island[np.stack([lines.from_index, lines.blocks.bus_index])]
            while (reaching := supplied[ends[0]] != supplied[ends[1]]).any():
                supplied[ends[:, reaching]] = True
        return supplied[self.island]

    def check_can_charge_at(self, bus: int) -> None:
        if not self.is_supplied[self.bus_index(bus)]:
            raise InputError(
                f"{self.source}: no line connects bus {bus} to a running generator, so no car can charge there. "
                "Choose another bus, or add the branch."
            )

    @property
    def branch_from_bus(self) -> Ints:
        return self.bus_ids[self.branch_from_index]

    @property
    def branch_to_bus(self) -> Ints:
        return self.bus_ids[self.branch_to_index]

    def bus_index(self, bus: int) -> int:
        found = np.flatnonzero(self.bus_ids == bus)
        if found.size:
            return int(found[0])
        if bus in self.isolated_bus_ids:
            raise InputError(
                f"{self.source}: bus {bus} is isolated (its type is 4), so it has no price. "
                "Choose another bus, or give this one type 1."
            )
        nearest = min(self.bus_ids.tolist(), key=lambda known: abs(known - bus))
        raise InputError(
            f"{self.source}: bus {bus} is not in the grid. Choose one of its {self.bus_ids.size:,} buses, "
            f"which are numbered between {self.bus_ids.min()} and {self.bus_ids.max()}; the nearest is {nearest}."
        )

    def scaled(self, factor: float) -> "Case":
        """A grid `factor` times as large: the same angles and prices at `factor` times every power and cost."""
        if not 0 < factor < math.inf:
            raise InputError(f"{self.source}: cannot be scaled by {factor}. Give a finite factor above 0.")
        if factor == 1:
            return self
        return replace(
            self,
            load_mw=self.load_mw * factor,
            shunt_mw=self.shunt_mw * factor,
            branch_rad_per_mw=self.branch_rad_per_mw / factor,
            branch_limit_mw=self.branch_limit_mw * factor,
            branch_min_mw=self.branch_min_mw * factor,
            branch_max_mw=self.branch_max_mw * factor,
            supply=self.supply.scaled(factor),
            dc_lines=self.dc_lines and self.dc_lines.scaled(factor),
            interfaces=self.interfaces and self.interfaces.scaled(factor),
            notes=(*self.notes, f"Loads, generators and branch limits are scaled by {factor:g}."),
        )
