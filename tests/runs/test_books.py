"""Whole runs balance when replayed from their own files, in every mode and at every edge."""

import numpy as np
import pytest

import fleetbid
from tests.coordinator.markets import OVERLOADED, car, random_cars, scenario_in, three_fleets
from tests.runs.replay import files_of, replay

MARKET_MODES = [mode for mode in fleetbid.MODES if mode != "central"]


def run(scenario, folder, **options):
    result = fleetbid.run(scenario, out=folder / "out", schedule=True, **{"in_process": True, **options})
    replay(result, wear_cost=scenario.aggregators[0].wear_cost)
    return result


@pytest.mark.parametrize("mode", fleetbid.MODES)
def test_every_mode_on_a_tight_grid(mode, tmp_path):
    result = run(scenario_in(tmp_path, three_fleets(), wear_cost=0.002), tmp_path, mode=mode)
    assert result.summary["mode"] == mode
    assert (result.ledger.wear_cost.sum() > 0) == (mode != "greedy")
    assert (result.summary["traded_mwh"] > 0) == (mode not in ("greedy", "plan", "no-trade"))


@pytest.mark.parametrize("mode", ["all", "equilibrium"])
def test_processes_and_one_process_write_the_same_files(mode, tmp_path):
    market = {"tail_hours": 2, "slot_minutes": 30}
    scenario = fleetbid.load_scenario("congested").with_changes(mode, 4000, 20, market=market)
    apart, together = run(scenario, tmp_path / "a", in_process=False), run(scenario, tmp_path / "b")
    assert apart.summary["max_rounds"] > 1
    assert apart.summary["sessions_still_plugged_in"] > 0
    assert apart.ledger.penalty_income.sum() > 0
    assert files_of(apart.folder) == files_of(together.folder)


def test_real_prices_load_and_sessions(real_data, tmp_path):
    scenario = fleetbid.load_scenario(real_data / "ercot-2015-06/real.toml").with_changes(evs=450, hours=24)
    result = run(scenario, tmp_path)
    assert result.summary["synthetic"] == ["fleet"]
    assert len(result.sessions.query("aggregator == 'bus7'")) > 500


@pytest.mark.parametrize("mode", fleetbid.MODES)
def test_awkward_cars(mode, tmp_path):
    cars = [
        car("cannot reach", 0, 2, soc=0.1, charge=10),
        car("above", 0, 12, soc=0.95),
        car("below its minimum", 1, 12, soc=0.05),
        car("brief", 2.2, 2.8),
    ]
    sessions = run(scenario_in(tmp_path, [(3, cars)], min_soc=0.2), tmp_path, mode=mode).sessions
    shortfall_kwh = dict(zip(sessions.session_id, sessions.shortfall_kwh, strict=True))
    assert shortfall_kwh == pytest.approx({"cannot reach": 32 - 4.5, "above": 0, "below its minimum": 0, "brief": 16})


@pytest.mark.parametrize("mode", fleetbid.MODES)
def test_no_car_at_all(mode, tmp_path):
    summary = run(scenario_in(tmp_path, [(1, []), (2, [])]), tmp_path, mode=mode).summary
    assert (summary["slots"], summary["profit"], summary["peak_mw"], summary["unsettled_slots"]) == (12, 0, 0, 0)


@pytest.mark.parametrize("mode", fleetbid.MODES)
def test_zero_and_negative_prices_with_two_at_one_bus(mode, tmp_path):
    prices = np.random.default_rng(1).choice([-40, -5, 0, 0, 30], (2, 12))
    result = run(scenario_in(tmp_path, [(3, random_cars(1)), (3, random_cars(2))], prices=prices), tmp_path, mode=mode)
    adders = (result.market.buy_price - result.market.market_price).to_numpy().reshape(12, 2)
    np.testing.assert_allclose(adders[:, 0], adders[:, 1], atol=1e-5)
    assert mode == "greedy" or result.ledger.grid_cost.min() < 0


@pytest.mark.parametrize("mode", MARKET_MODES)
def test_an_overloaded_grid_gives_high_prices_and_no_failure(mode, tmp_path):
    result = run(scenario_in(tmp_path, three_fleets(), grid=OVERLOADED), tmp_path, mode=mode)
    assert result.summary["overload_mwh"] > 0
    assert result.market.buy_price.max() > 9000


def test_the_reference_planner_earns_what_the_fast_one_does(tmp_path):
    profits = [
        run(scenario_in(tmp_path, three_fleets(), planner=planner), tmp_path / planner, mode="plan").profit
        for planner in ("fast", "reference")
    ]
    assert profits[0] == pytest.approx(profits[1], abs=0.05)
