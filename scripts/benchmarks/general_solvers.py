"""A plan as one sparse LP, and the general solvers that the planner is timed beside."""

import time
from typing import NamedTuple

import clarabel
import highspy
import numpy as np
import osqp
from scipy import sparse

from fleetbid_aggregator.planners.fast import RELATIVE_GAP
from fleetbid_aggregator.planning import Problem, end_values_per_kwh, site_rows
from fleetbid_common.arrays import Floats, Ints


class Lp(NamedTuple):
    """Minimise cost · x, where matrix x = right and lower ≤ x ≤ upper."""

    cost: Floats
    matrix: sparse.csc_matrix
    right: Floats
    lower: Floats
    upper: Floats


class Solved(NamedTuple):
    cost: float
    """NaN if the solver found no optimum."""
    seconds: float


def whole_lp(problem: Problem) -> Lp:
    """As lean as the model allows: no variable for a car that has left, or for a discharge that cannot happen.

    Of a site it knows only the limits.
    """
    cars, sites, hours, slots = problem.cars, problem.sites, problem.cars.slot_hours, problem.slots
    car, slot = np.nonzero(np.arange(slots) < cars.slots_left[:, None])
    parent = np.zeros(0, np.int64) if sites is None else sites.parent
    cells, site_cells = len(car), len(parent) * slots

    def into(site: Ints, slot: Ints) -> sparse.csr_matrix:
        """Adds variables to the balance of a site in a slot. Site -1 is the fleet."""
        places = (site + 1) * slots + slot, np.arange(len(site))
        return sparse.csr_matrix((np.ones(len(site)), places), (slots + site_cells, len(site)))

    each, from_cars = sparse.eye(cells), into(site_rows(cars)[car], slot)
    growth = each - sparse.diags((slot[1:] > 0).astype(float), -1)
    site, site_slot = np.divmod(np.arange(site_cells), slots)
    from_sites, grid = into(parent[site], site_slot) - into(site, site_slot), into(np.full(slots, -1), np.arange(slots))
    stored, drained = hours * cars.charge_efficiency, hours / cars.discharge_efficiency
    # Columns: charge, discharge, energy, bought, sold, the sites' powers. Rows: the batteries' balances, then the rest.
    matrix = sparse.bmat(
        [
            [-stored * each, drained * each, growth, None, None, None],
            [from_cars, -from_cars, None, -grid, grid, from_sites],
        ]
    )
    value = end_values_per_kwh(cars)[car] / cars.charge_efficiency
    prices = np.append(problem.buy_price_per_mwh, -problem.sell_price_per_mwh) * hours / 1000
    discharging = value * drained + cars.wear_cost_per_kwh * hours
    cost = np.concatenate([-value * stored, discharging, np.zeros(cells), prices, np.zeros(site_cells)])
    least_kwh, least_kw = problem.wanted_energy_kwh[car, slot], -problem.export_limit_kw.ravel()
    lower = np.concatenate([np.zeros(2 * cells), least_kwh, np.zeros(2 * slots), least_kw])
    limits = (problem.charge_limit_kw, problem.discharge_limit_kw, problem.max_energy_kwh)
    most_kw = np.zeros(0) if sites is None else sites.import_limit_kw.ravel()
    upper = np.concatenate([*(limit[car, slot] for limit in limits), np.full(2 * slots, np.inf), most_kw])
    right, used = np.append(cars.energy_kwh[car] * (slot == 0), np.zeros(slots + site_cells)), upper > 0
    return Lp(cost[used], matrix.tocsc()[:, used], right, lower[used], upper[used])


def solve_by_highs(lp: Lp, limit_s: float) -> Solved:
    highs, matrix = highspy.Highs(), lp.matrix.tocsr()
    highs.silent()
    highs.setOptionValue("time_limit", limit_s)
    highs.addVars(len(lp.cost), lp.lower, lp.upper)
    highs.changeColsCost(len(lp.cost), np.arange(len(lp.cost), dtype=np.int32), lp.cost)
    highs.addRows(len(lp.right), lp.right, lp.right, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
    started = time.thread_time()
    highs.run()
    optimal = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return Solved(highs.getObjectiveValue() if optimal else np.nan, time.thread_time() - started)


def solve_by_clarabel(lp: Lp, limit_s: float) -> Solved:
    count, bounded = len(lp.cost), np.isfinite(lp.upper)
    each = sparse.eye(count, format="csr")
    rows = sparse.vstack([lp.matrix, -each, each[bounded]], format="csc")
    right = np.concatenate([lp.right, -lp.lower, lp.upper[bounded]])
    cones = [clarabel.ZeroConeT(len(lp.right)), clarabel.NonnegativeConeT(len(right) - len(lp.right))]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit, settings.max_threads = False, limit_s, 1
    settings.tol_gap_rel = RELATIVE_GAP  # No more is asked of it than of the planner.
    solver = clarabel.DefaultSolver(sparse.csc_matrix((count, count)), lp.cost, rows, right, cones, settings)
    started = time.thread_time()
    solution = solver.solve()
    optimal = solution.status == clarabel.SolverStatus.Solved
    return Solved(solution.obj_val if optimal else np.nan, time.thread_time() - started)


def solve_by_osqp(lp: Lp, limit_s: float) -> Solved:
    solver, rows = osqp.OSQP(), sparse.vstack([lp.matrix, sparse.eye(len(lp.cost))], format="csc")
    lower, upper = np.append(lp.right, lp.lower), np.append(lp.right, lp.upper)
    settings = {"eps_abs": 1e-6, "eps_rel": 1e-6, "max_iter": 10**6, "time_limit": min(limit_s, 600), "verbose": False}
    solver.setup(None, lp.cost, rows, lower, upper, **settings)
    started = time.thread_time()
    info = solver.solve(raise_error=False).info
    return Solved(info.obj_val if info.status == "solved" else np.nan, time.thread_time() - started)
