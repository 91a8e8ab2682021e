"""Mode `forward`, against the joint model and against worked examples."""

import numpy as np
import pytest

import fleetbid
from fleetbid_coordinator.mechanisms.forward import proximal
from fleetbid_coordinator.mechanisms.forward.pools import pooled_trades
from tests.coordinator.joint_model import beside_the_joint_model, scenario_of, with_sites
from tests.coordinator.markets import (
    OVERLOADED,
    QUADRATIC,
    TIGHT,
    car,
    feeder_wait,
    scenario_in,
)
from tests.runs.replay import check_money, replay

CASES = {
    "one pool": (TIGHT, [0, 0, 0], 10),
    "a pool and one alone, at quadratic costs": (QUADRATIC, [0, 1, 0], 10),
    "negative prices": (TIGHT, [0, 0, 0], -30),
    "no pool, on an overloaded grid": (OVERLOADED, [0, 1, 2], 10),
}


def check_against_the_joint_model(scenario, folder, grid, pools, slots=(2, 5)):
    seen, facts = beside_the_joint_model(scenario, folder, grid, pools, slots)
    assert [each.is_within_gap for each in seen] == [True] * len(slots)
    assert max(each.gap for each in seen) < 0.01 * 0.25 * 6 * 0.2 * 3  # The tolerance, on more than all could draw.
    assert facts["unsettled_slots"] == 0
    assert max(each.later_adder_per_mwh for each in seen) > 1
    assert max(each.most_plans_mixed for each in seen) > 1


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
