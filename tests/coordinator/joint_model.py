"""One cvxpy model that sees every car, site and line in every slot of the horizon, and markets to set beside it."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np

import fleetbid
from fleetbid_coordinator.outcomes import settle
from tests.coordinator.markets import TIGHT, at, inspect_slots, scenario_in, three_fleets
from tests.so.grid.cases import cvxpy_dispatch

SOLVER_ERROR = 5e-5
OVERLOAD_PRICE = 1000
LOAD_SCALE = np.array([1, 0.9, 0.7, 1, 0.8, 0.95] * 2)


def scenario_of(folder, seed, grid=TIGHT, pools=(0, 0, 0), least_price=10):
    prices = np.random.default_rng(seed).uniform(least_price, 60, (3, 12))[list(pools)]
    market = {"mode": "forward", "horizon_slots": 6, "sell_ratio": 0.5}
    scenario = scenario_in(folder, three_fleets(seed), grid=grid, prices=prices, market=market)
    (folder / "load.csv").write_text("\n".join(["time,load_mw", *(f"{at(t)},{x}" for t, x in enumerate(LOAD_SCALE))]))
    return scenario.with_changes(grid={"overload_price": OVERLOAD_PRICE})


def with_sites(scenario, limit_kw):
    """One has solar over its export limit, and fees. Another has a battery, a building and a demand charge."""
    roof = {"solar": "sun.csv", "export_limit_kw": 45, "import_fee": {"00:00": 0.01, "01:00": 0.03}}
    store = {"battery_kwh": 30, "battery_kw": 15, "load": {"00:00": 5, "01:30": 12}, "demand_charge": 9.0}
    sun = [f"{at(slot)},{kw}" for slot, kw in enumerate([0, 10, 30, 60, 90, 120, 120, 90, 60, 30, 10, 0])]
    (scenario.folder / "sun.csv").write_text("\n".join(["time,power_kw", *sun]))
    sites = {"a0": roof, "a2": store}
    changes = {name: {"site": [{"name": "s", "import_limit_kw": limit_kw, **keys}]} for name, keys in sites.items()}
    return scenario.with_changes(aggregators=changes)


def joint_cost(market, grid, pools, powers_kw, own_cost, limits, load_scale=LOAD_SCALE):
    """The least of the market's objective, written out from its definition. The powers may be fixed or free."""
    buy, slots = market.market_prices_per_mwh, range(market.market_prices_per_mwh.shape[1])
    cost = own_cost
    for pool in set(pools):
        members = np.flatnonzero(np.array(pools) == pool)
        price, total_kw = buy[members[0]], sum(powers_kw[member] for member in members)
        sell = price - 0.5 * np.abs(price)
        cost += cp.sum(cp.maximum(cp.multiply(price, total_kw), cp.multiply(sell, total_kw))) / 4000
    for ahead, base in zip(slots, market.price_horizon(slots, 0), strict=True):
        added_mw = cp.hstack([each[ahead] for each in powers_kw]) / 1000
        load_mw = grid.table("bus")[:, 2] * load_scale[market.slot + ahead] + added_mw
        dispatch_cost, grid_limits = cvxpy_dispatch(grid, load_mw, OVERLOAD_PRICE)
        cost, limits = cost + (dispatch_cost - base.base_lmps_per_mwh @ added_mw) / 4, limits + grid_limits
    scale = 1000 if cost.is_pwl() else 1  # HiGHS's tolerances are absolute, and a kW for a slot costs little.
    model = cp.Problem(cp.Minimize(scale * cost), limits)
    model.solve(**({"solver": "HIGHS"} if cost.is_pwl() else {"solver": "CLARABEL", "equilibrate_enable": False}))
    assert model.status == "optimal"
    return model.value / scale


class Beside(NamedTuple):
    """One slot's outcome, beside the joint model."""

    over_optimum: float
    gap: float
    settled: bool
    later_adder_per_mwh: float
    most_plans_mixed: int

    @property
    def is_within_gap(self):
        return -SOLVER_ERROR < self.over_optimum < self.gap + SOLVER_ERROR


def beside_the_joint_model(scenario, folder, grid, pools, slots):
    """Run the scenario. Returns a `Beside` for each of these slots, and the coordinator's facts."""
    seen = []

    def inspect(market, outcome, aggregators):
        if market.slot not in slots:
            return
        fleets, mixed_kw, mixed_cost = [], [], 0.0
        for aggregator, (outlook, shares, _, _) in zip(aggregators, settle(market, outcome).commitments, strict=True):
            with aggregator.planning(market.step, outlook) as slot_plans:
                fleets.append(fleetbid.fleet_model(slot_plans.problem(outlook.quote())))
                mixed_kw.append(sum(weight * slot_plans.plan(quote).fleet_power_kw for quote, weight in shares))
                mixed_cost += sum(weight * slot_plans.plan(quote).own_cost for quote, weight in shares)
        limits = [limit for fleet in fleets for limit in (*fleet.constraints, *fleet.floors)]
        own_cost = sum(fleet.own_cost for fleet in fleets)
        optimum = joint_cost(market, grid, pools, [fleet.fleet_power_kw for fleet in fleets], own_cost, limits)
        reached = joint_cost(market, grid, pools, mixed_kw, mixed_cost, [])
        ahead = range(1, len(mixed_kw[0]))
        later = market.price_horizon(ahead, np.array(mixed_kw).T[1:] + 0.01)
        later_adder = max(np.abs(each.adders_per_mwh).max() for each in later)
        seen.append(Beside(reached - optimum, outcome.gap, outcome.settled, later_adder, max(map(len, outcome.plans))))

    return seen, inspect_slots(scenario, folder, inspect)
