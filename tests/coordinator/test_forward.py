"""Mode `forward` against one cvxpy model that sees every car, site and line in every slot of the horizon."""

import cvxpy as cp
import numpy as np
import pytest

import fleetbid
from fleetbid_coordinator.mechanisms.forward import proximal
from fleetbid_coordinator.mechanisms.forward.pools import pooled_trades
from fleetbid_coordinator.outcomes import settle
from tests.coordinator.markets import (
    OVERLOADED,
    QUADRATIC,
    TIGHT,
    at,
    car,
    feeder_wait,
    inspect_slots,
    scenario_in,
    three_fleets,
)
from tests.runs.replay import check_money, replay
from tests.so.grid.cases import cvxpy_dispatch

OVERLOAD_PRICE = 1000
LOAD_SCALE = np.array([1, 0.9, 0.7, 1, 0.8, 0.95] * 2)
CASES = {
    "one pool": (TIGHT, [0, 0, 0], 10),
    "a pool and one alone, at quadratic costs": (QUADRATIC, [0, 1, 0], 10),
    "negative prices": (TIGHT, [0, 0, 0], -30),
    "no pool, on an overloaded grid": (OVERLOADED, [0, 1, 2], 10),
}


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


def check_against_the_joint_model(scenario, folder, grid, pools, slots=(2, 5)):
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
        assert -5e-5 < reached - optimum < outcome.gap + 5e-5
        assert outcome.gap < 0.01 * 0.25 * 6 * 0.2 * 3  # The tolerance, on more than all chargers could draw.
        later = market.price_horizon(range(1, 6), np.array(mixed_kw).T[1:] + 0.01)
        seen.append((max(np.abs(each.adders_per_mwh).max() for each in later), max(map(len, outcome.plans))))

    facts = inspect_slots(scenario, folder, inspect)
    later_adder, mixed_plans = np.max(seen, axis=0)
    assert facts["unsettled_slots"] == 0
    assert later_adder > 1
    assert mixed_plans > 1


@pytest.mark.parametrize(("seed", "case"), list(enumerate(CASES)))
def test_the_market_reaches_the_joint_optimum(seed, case, tmp_path):
    grid, pools, least_price = CASES[case]
    check_against_the_joint_model(scenario_of(tmp_path, seed, grid, pools, least_price), tmp_path, grid, pools)


def test_so_does_a_market_with_sites(tmp_path):
    check_against_the_joint_model(with_sites(scenario_of(tmp_path, 4, least_price=-15), 50), tmp_path, TIGHT, [0, 0, 0])


def test_so_does_a_market_too_large_for_short_steps(tmp_path, monkeypatch):
    monkeypatch.setattr(proximal, "_MOST_VARIABLES", 0)
    check_against_the_joint_model(scenario_of(tmp_path, 0), tmp_path, TIGHT, [0, 0, 0], slots=[2])


@pytest.mark.parametrize("hourly_prices", [[60] * 6, [65, 60, 55, 50, 45, 40]], ids=["flat", "falling"])
def test_cars_behind_a_full_line_never_overload_it(hourly_prices, tmp_path):
    """They take the cheapest hours that the line can carry, or the first of equals."""
    result = fleetbid.run(feeder_wait(tmp_path, hourly_prices, mode="forward"), out=tmp_path / "out", in_process=True)
    is_flat = len(set(hourly_prices)) == 1
    expected_kw = [400, 400, 200, 0, 0, 0] if is_flat else [0, 0, 0, 200, 400, 400]
    assert result.market.power_kw.tolist() == pytest.approx(expected_kw, abs=1e-3)
    assert result.summary["overload_mwh"] == 0
    # The fees are 85. The last two hours cost 45 and 40, as the line is full there but no car has a choice left.
    assert result.profit == pytest.approx(85 - (60 if is_flat else 0.2 * 50 + 0.4 * 45 + 0.4 * 40), abs=1e-3)


def test_a_sale_is_planned_for_the_slot_in_which_a_buyer_needs_it(tmp_path):
    """The full car refills 10 kW at 20 in slot 2. Selling in slot 1 pays at the buyer's 50, not at the grid's 20."""
    needs = car("needs", 0, 2, soc=0.4, required=0.58, capacity=100, charge=40, discharge=0)
    fleets = [(1, [needs]), (1, [car("full", 0, 3, soc=0.9, charge=10)])]
    market = {"mode": "forward", "sell_ratio": 0.4}
    scenario = scenario_in(tmp_path, fleets, prices=[[45, 50] + [20] * 10] * 2, market=market)
    rows = fleetbid.run(scenario, out=tmp_path / "out", in_process=True).market.query("slot < 3")
    assert rows.power_kw.tolist() == pytest.approx([40, 0, 40, -8.1, 0, 10], abs=1e-6)
    assert rows.trade_kw.tolist() == pytest.approx([0, 0, 8.1, -8.1, 0, 0], abs=1e-6)
    assert rows.trade_price.dropna().tolist() == pytest.approx([50, 50])


@pytest.mark.parametrize("silent", [(), ("a0",), ("a0", "a1", "a2")])
def test_the_money_adds_up_whoever_shares_its_plans(silent, tmp_path):
    scenario = scenario_of(tmp_path, 5, pools=[0, 1, 0], least_price=-10).with_changes(
        market={"sell_ratio": 0.8}, aggregators={name: {"share_plans": False} for name in silent}
    )
    result = fleetbid.run(scenario, out=tmp_path / "out", in_process=True, schedule=True)
    replay(result)
    check_money(result.market)
    assert result.summary["unsettled_slots"] == 0
    assert result.market.groupby("slot").trade_price.nunique().max() > 1
    assert len(result.summary["notes"]) == bool(silent)
    assert all(f"'{name}'" in result.summary["notes"][0] for name in silent)


def test_what_the_pools_leave_over_goes_to_the_auction():
    """The first pool has 20 kW to spare, which it would sell at 24 and the second would buy at 40."""
    buy = np.array([30.0, 30, 30, 40])
    powers_kw, pools = np.array([10.0, -12, -18, 50]), np.array([0, 0, 0, 1])
    trades_kw, prices = pooled_trades(powers_kw, pools, np.array([24.0, 24, 24, 40]), buy, 0.8 * buy)
    assert trades_kw == pytest.approx([10, -12, -18, 20])
    assert prices == pytest.approx([24, (24 + 2 * 40) / 3, (24 + 2 * 40) / 3, 40])


def test_a_slot_that_does_not_settle_is_counted_and_keeps_every_limit(tmp_path):
    scenario = scenario_of(tmp_path, 1).with_changes(market={"max_rounds": 2, "sell_ratio": 0.8})
    result = fleetbid.run(scenario, out=tmp_path / "out", in_process=True, schedule=True)
    assert result.summary["unsettled_slots"] > 0
    assert result.summary["max_rounds"] == 2
    replay(result)
