"""The whole run as one LP, with the objective of mode `forward` at real-time prices.

The grid's cost enters by the SO's cuts, so that every case that the SO can price works here too.
Costs are per kW and slot, and in units of a price per MWh, so the duals are prices as they stand.
"""

from dataclasses import dataclass

import numpy as np

from fleetbid.foresight.fleet_block import FleetBlock, FleetOrders
from fleetbid.foresight.program import Program, Solved
from fleetbid.scenario.inputs import Inputs
from fleetbid_common.arrays import Floats, Ints
from fleetbid_common.market import spread_per_mwh
from fleetbid_coordinator.mechanisms.forward.mode import TRACE_SHARE
from fleetbid_coordinator.mechanisms.forward.pools import pools_of
from fleetbid_coordinator.mechanisms.mixing import EXACT, caused_cost
from fleetbid_so.later_slots import LaterSlots

_MOST_SOLVES = 200
_GAP_SHARE = 0.1
"""Of the tolerance, on all the energy. A yardstick must be finer than what it measures."""


@dataclass(frozen=True, eq=False)
class Foreseen:
    """The best run. The tables have a row an aggregator and a column a slot."""

    orders: list[FleetOrders]
    pools: Ints
    pool_prices_per_mwh: Floats
    adders_per_mwh: Floats
    objective: float
    gap: float
    """The most by which the objective can be above its optimum."""
    settled: bool


def foresee(inputs: Inputs) -> Foreseen:
    """Solve, have the SO price the powers, and solve again with its cuts until they miss next to nothing."""
    program, prices_per_mwh = Program(), inputs.operator.real_time_per_mwh
    dearest_per_mwh = float(np.abs(prices_per_mwh).max()) + inputs.operator.overload_price
    fleets = [
        FleetBlock(program, setup, price_per_mwh, dearest_per_mwh)
        for setup, price_per_mwh in zip(inputs.aggregators, prices_per_mwh, strict=True)
    ]
    power = np.array([fleet.power for fleet in fleets])
    pools = np.array([pools_of(column[:, None]) for column in prices_per_mwh.T]).T
    export_rows = _add_exports(program, power, pools, spread_per_mwh(prices_per_mwh, inputs.market.rules.sell_ratio))
    grid = _GridCost(program, power, inputs)
    money = inputs.market.clock.slot_hours / 1000
    lower_bound, is_rounded = -np.inf, False
    for _ in range(_MOST_SOLVES):
        solved = program.solve()
        lower_bound = lower_bound if is_rounded else solved.objective * money
        unknown_cost, settled = grid.check(solved)
        if settled:
            if not any([fleet.forbid_waste(solved.values) for fleet in fleets]):  # noqa: C419 - none may be skipped
                break
            is_rounded, settled = True, False
    objective = solved.objective * money + unknown_cost
    duals = grid.duals_with_room(solved)
    return Foreseen(
        orders=[fleet.orders(solved.values) for fleet in fleets],
        pools=pools,
        pool_prices_per_mwh=prices_per_mwh - np.maximum(duals[export_rows], 0.0),
        adders_per_mwh=grid.adders_per_mwh(duals),
        objective=objective,
        gap=max(objective - lower_bound, 0.0),
        settled=settled,
    )


def _add_exports(program: Program, power: Ints, pools: Ints, spreads_per_mwh: Floats) -> Ints:
    """A pool pays the spread on what it exports. Returns the row of each aggregator's pool, by slot."""
    slots = power.shape[1]
    _, first, pool = np.unique(pools * slots + np.arange(slots), return_index=True, return_inverse=True)
    rows = program.rows(np.zeros(len(first)))
    program.add(rows, program.columns(0.0, np.inf, spreads_per_mwh.ravel()[first]), 1.0)
    own_rows: Ints = rows[pool].reshape(power.shape)
    program.add(own_rows, power, 1.0)
    return own_rows


class _GridCost:
    """θ ≥ level + adders · P in each slot, for each of the SO's cuts."""

    def __init__(self, program: Program, power: Ints, inputs: Inputs) -> None:
        self._program, self._power, self._operator = program, power, inputs.operator
        self._hours, self._tolerance_per_mwh = inputs.market.clock.slot_hours, inputs.market.rules.tolerance_per_mwh
        case = self._operator.case
        self._grid = LaterSlots(case, self._operator.overload_price, power.shape[1])
        self._buses = np.array([case.bus_index(each.bus) for each in self._operator.participants])
        self._theta = program.columns(np.zeros(power.shape[1]), np.inf, 1.0)
        self._costs: dict[tuple[int, bytes], float] = {}
        self._rows: list[int] = []
        self._slots: list[int] = []
        self._levels: list[float] = []
        self._slopes: list[Floats] = []

    def check(self, solved: Solved) -> tuple[float, bool]:
        """How much of the grid's cost the cuts miss, and whether that will do. If not, the new cuts are added."""
        money = self._hours / 1000
        powers_kw, unknown_cost, is_overloaded, cuts = solved.values[self._power].T.round(9), 0.0, False, []
        for slot, power_kw in enumerate(powers_kw):
            key, known_cost = (slot, power_kw.tobytes()), solved.values[self._theta[slot]] * money
            if key not in self._costs:
                pricing = self._grid.pricing(float(self._operator.load_scale[slot]), self._buses, power_kw)
                cost = self._costs[key] = caused_cost(pricing, power_kw, self._hours)
                if cost - known_cost > EXACT:
                    cuts.append((slot, cost / money - pricing.adders_per_mwh @ power_kw, pricing.adders_per_mwh))
                    is_overloaded |= pricing.overload_mw > 0
            unknown_cost += max(self._costs[key] - known_cost, 0.0)
        allowed = _GAP_SHARE * self._tolerance_per_mwh * float(np.abs(powers_kw).sum()) * money
        if not cuts or (unknown_cost < allowed and not is_overloaded):
            return unknown_cost, True
        for cut in cuts:
            self._add_cut(*cut)
        return unknown_cost, False

    def _add_cut(self, slot: int, level: float, adders_per_mwh: Floats) -> None:
        row = self._program.rows(level)
        self._program.add(row, self._theta[slot], 1.0)
        self._program.add(row, self._power[:, slot], -adders_per_mwh)
        self._rows.append(int(row))
        self._slots.append(slot)
        self._levels.append(level)
        self._slopes.append(adders_per_mwh)

    def duals_with_room(self, solved: Solved) -> Floats:
        """The rows' duals if the grid had a trace more room, so that a line that is just full gets its lowest price."""
        if not self._rows:
            return solved.row_duals
        self._program.solve()  # It passes on the cuts of a search that was cut short.
        room_kw = TRACE_SHARE * float(np.abs(solved.values[self._power]).max(axis=1).sum())
        levels = np.array(self._levels) - room_kw * np.abs(self._slopes).max(axis=1)
        self._program.change_lower_bounds(np.array(self._rows), levels)
        return self._program.solve().row_duals

    def adders_per_mwh(self, row_duals: Floats) -> Floats:
        """The cuts' slopes, weighted by their duals."""
        adders_per_mwh = np.zeros(self._power.shape)
        for row, slot, slopes in zip(self._rows, self._slots, self._slopes, strict=True):
            adders_per_mwh[:, slot] += row_duals[row] * slopes
        return adders_per_mwh
