"""What batteries must do where a connection alone cannot serve its load and its cars.

A battery loses energy, which a maximum flow cannot express. So this is a linear program, solved for one aim after
another: the least load over the limits, the fairest shortfalls, the batteries' last levels, and the least cycling.
"""

from typing import NamedTuple

import highspy
import numpy as np
from numpy.typing import ArrayLike

from fleetbid_aggregator.planning import NO_SITE, Cars, Sites
from fleetbid_aggregator.sites.needs import Needs
from fleetbid_aggregator.sites.room import Room
from fleetbid_common.arrays import Bools, Floats, Ints
from fleetbid_common.errors import SolverError
from fleetbid_common.highs import run_serially

_TOLERANCE = 1e-9
_LATER_EXCESS = 0.999
"""What an excess in the last slot counts for beside one now, which is no forecast."""


class Losses(NamedTuple):
    """What a slot at 1 kW adds to a battery, and what it takes from one."""

    charge_kwh_per_kw: float
    discharge_kwh_per_kw: float

    @classmethod
    def of(cls, cars: Cars) -> "Losses":
        """Those of a fleet, which its batteries share."""
        return cls(cars.slot_hours * cars.charge_efficiency, cars.slot_hours / cars.discharge_efficiency)


def helping_power_kw(sites: Sites, rows: Ints, needs: Needs, losses: Losses) -> Floats:
    """Each battery's net power in each slot. `rows` are one connection's sites, and `needs` all that is behind it."""
    lp, cars, batteries = _Program(), needs[needs.wanted_kwh > 0], needs[needs.is_battery]
    slots = sites.load_kw.shape[1]
    balance, excess = _add_sites(lp, sites, rows)
    missing = _add_cars(lp, cars, balance, losses)
    charge, discharge, lacking = _add_batteries(lp, batteries, balance, losses)
    largest_share = lp.columns(0.0, np.inf)
    shares = lp.rows(-np.inf, -cars.lost_kwh)
    lp.enter(shares, missing, 1.0)
    lp.enter(shares, largest_share, -cars.need_kwh)
    lp.load()
    lp.minimise(excess, np.linspace(1.0, _LATER_EXCESS, slots))
    lp.hold(excess)
    while len(shares):
        lp.minimise(largest_share, 1.0)
        is_settled = lp.binding(shares) | (lp.values(largest_share) <= _TOLERANCE)
        lp.hold(missing[is_settled])
        lp.release(shares[is_settled])
        shares, missing = shares[~is_settled], missing[~is_settled]
    lp.minimise(lacking, 1.0)
    lp.hold(lacking)
    lp.minimise(np.stack([charge, discharge]), 1.0)
    return lp.values(charge) - lp.values(discharge)


def _add_sites(lp: "_Program", sites: Sites, rows: Ints) -> tuple[Ints, Ints]:
    """Returns the rows that balance each site in each slot, and the columns of the excess over their limits."""
    room = Room.at(sites)
    balance = np.zeros(sites.load_kw.shape, np.int64)
    balance[rows] = lp.rows(-sites.load_kw[rows], -sites.load_kw[rows])
    power = lp.columns(-room.sites.export_limit_kw[rows], sites.import_limit_kw[rows])
    excess = lp.columns(0.0, np.maximum(room.least_kw[rows] - sites.import_limit_kw[rows], 0.0))
    is_circuit = sites.parent[rows] != NO_SITE
    for columns in (power, excess):
        lp.enter(balance[rows], columns, -1.0)
        lp.enter(balance[sites.parent[rows[is_circuit]]], columns[is_circuit], 1.0)
    lp.enter(balance[rows], lp.columns(0.0, sites.solar_kw[rows]), -1.0)
    return balance, excess


def _add_cars(lp: "_Program", cars: Needs, balance: Ints, losses: Losses) -> Ints:
    """Returns the columns of what each car misses."""
    car, slot = np.nonzero(np.arange(balance.shape[1]) < cars.slots_left[:, None])
    charge, missing = lp.columns(0.0, cars.max_charge_kw[car]), lp.columns(0.0, cars.wanted_kwh)
    served = lp.rows(cars.wanted_kwh, cars.wanted_kwh)
    lp.enter(balance[cars.site[car], slot], charge, 1.0)
    lp.enter(served[car], charge, losses.charge_kwh_per_kw)
    lp.enter(served, missing, 1.0)
    return missing


def _add_batteries(lp: "_Program", batteries: Needs, balance: Ints, losses: Losses) -> tuple[Ints, Ints, Ints]:
    """Returns the columns of their powers, and of what each lacks of its last level."""
    zeros = np.zeros(balance[batteries.site].shape)
    charge = lp.columns(zeros, batteries.max_charge_kw[:, None])
    discharge = lp.columns(zeros, batteries.max_discharge_kw[:, None])
    energy = lp.columns(zeros + batteries.floor_kwh[:, None], batteries.ceiling_kwh[:, None])
    lp.enter(balance[batteries.site], charge, 1.0)
    lp.enter(balance[batteries.site], discharge, -1.0)
    start_kwh = zeros.copy()
    start_kwh[:, 0] = batteries.energy_kwh
    steps = lp.rows(start_kwh, start_kwh)
    lp.enter(steps, energy, 1.0)
    lp.enter(steps[:, 1:], energy[:, :-1], -1.0)
    lp.enter(steps, charge, -losses.charge_kwh_per_kw)
    lp.enter(steps, discharge, losses.discharge_kwh_per_kw)
    lacking, ends = lp.columns(0.0, batteries.goal_kwh), lp.rows(batteries.goal_kwh, np.inf)
    lp.enter(ends, energy[:, -1], 1.0)
    lp.enter(ends, lacking, 1.0)
    return charge, discharge, lacking


class _Program:
    """A sparse LP whose columns and rows are named by arrays of their numbers, in any shape."""

    def __init__(self) -> None:
        self._column_bounds: list[Floats] = []
        self._row_bounds: list[Floats] = []
        self._entries: list[list[Floats]] = []
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("presolve", "off")
        self._highs.setOptionValue("primal_feasibility_tolerance", _TOLERANCE)
        self._values = self._duals = np.zeros(0)

    def columns(self, lower: ArrayLike, upper: ArrayLike) -> Ints:
        return _appended(self._column_bounds, lower, upper)

    def rows(self, lower: ArrayLike, upper: ArrayLike) -> Ints:
        return _appended(self._row_bounds, lower, upper)

    def enter(self, rows: Ints, columns: Ints, values: ArrayLike) -> None:
        self._entries.append([each.ravel() for each in np.broadcast_arrays(rows, columns, values)])

    def load(self) -> None:
        row, column, value = map(np.concatenate, zip(*self._entries, strict=True))
        order = np.argsort(row, kind="stable")
        lower, upper = np.hstack(self._column_bounds)
        self._highs.addVars(len(lower), lower, upper)
        lower, upper = np.hstack(self._row_bounds)
        starts = np.searchsorted(row[order], np.arange(len(lower))).astype(np.int32)
        self._highs.addRows(len(lower), lower, upper, len(order), starts, column[order].astype(np.int32), value[order])

    def minimise(self, columns: Ints, weights: ArrayLike) -> None:
        highs = self._highs
        costs = np.zeros(highs.getNumCol())
        costs[columns] = weights
        highs.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)
        run_serially(highs)
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            highs.clearSolver()  # Rounding can leave an earlier optimum just out of a warm basis's reach.
            highs.setOptionValue("primal_feasibility_tolerance", 100 * _TOLERANCE)
            run_serially(highs)
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            status = highs.modelStatusToString(highs.getModelStatus())
            raise SolverError(f"HiGHS ended the plan for a site's battery with the status '{status}'.")
        solution = highs.getSolution()
        self._values, self._duals = np.array(solution.col_value), np.array(solution.row_dual)

    def values(self, columns: Ints) -> Floats:
        return np.maximum(self._values[columns], 0.0)

    def binding(self, rows: Ints) -> Bools:
        """The rows that hold up the optimum: at least one."""
        duals = np.abs(self._duals[rows])
        is_binding: Bools = duals >= 1e-4 * duals.max()
        return is_binding

    def hold(self, columns: Ints) -> None:
        """Let these rise no more."""
        numbers = columns.ravel().astype(np.int32)
        self._highs.changeColsBounds(len(numbers), numbers, np.zeros(len(numbers)), self.values(columns).ravel())

    def release(self, rows: Ints) -> None:
        for row in rows.tolist():
            self._highs.changeRowBounds(row, -np.inf, np.inf)


def _appended(bounds: list[Floats], lower: ArrayLike, upper: ArrayLike) -> Ints:
    both = np.array(np.broadcast_arrays(lower, upper), dtype=np.float64)
    first = sum(each.shape[1] for each in bounds)
    bounds.append(both.reshape(2, -1))
    return np.arange(first, first + both[0].size).reshape(both[0].shape)
