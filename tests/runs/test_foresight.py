"""Mode `foresight`: one LP over the whole run, against a cvxpy model, other modes, and worked examples."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

import fleetbid
from fleetbid.foresight.model import foresee
from fleetbid.foresight.size import check_size
from fleetbid.scenario.inputs import prepare
from tests.coordinator.joint_model import OVERLOAD_PRICE, joint_cost, with_sites
from tests.coordinator.markets import QUADRATIC, SESSION_HEADER, TIGHT, at, car, feeder_wait, inspect_slots, scenario_in
from tests.runs.replay import check_money


@pytest.mark.parametrize(("grid", "has_sites"), [(TIGHT, True), (QUADRATIC, False)], ids=["sites", "quadratic"])
def test_with_all_cars_there_from_the_start_it_is_the_joint_model_of_slot_0(grid, has_sites, tmp_path):
    random = np.random.default_rng(3)
    fleets = [
        (bus, [car(f"c{n}", 0, random.integers(8, 13), soc=random.uniform(0.4, 0.9)) for n in range(5)])
        for bus in (1, 2, 3)
    ]
    pools, market = [0, 1, 0], {"mode": "plan", "horizon_slots": 12, "sell_ratio": 0.5, "tolerance": 1e-4}
    prices = random.uniform(5 if has_sites else -20, 60, (2, 12))[pools]
    scenario = scenario_in(tmp_path, fleets, grid=grid, prices=prices, market=market, wear_cost=0.002)
    scenario = (with_sites(scenario, limit_kw=200) if has_sites else scenario).with_changes(
        grid={"overload_price": OVERLOAD_PRICE}
    )
    optima = []

    def inspect(market, outcome, aggregators):
        if market.slot == 0:
            models = []
            for aggregator, outlook in zip(aggregators, market.outlooks, strict=True):
                with aggregator.planning(market.step, outlook) as slot_plans:
                    problem = slot_plans.problem(outlook.quote())
                # Foresight knows that no more cars will come, so it leaves no room for them.
                models.append(fleetbid.fleet_model(replace(problem, floor_by_slot_kwh=None)))
            limits = [limit for model in models for limit in (*model.constraints, *model.floors)]
            powers_kw, own_cost = [model.fleet_power_kw for model in models], cp.sum([m.own_cost for m in models])
            base_cost = sum(each.base_cost_per_hour for each in market.price_horizon(range(12), 0)) / 4
            optima.append(joint_cost(market, grid, pools, powers_kw, own_cost, limits, np.ones(12)) - base_cost)

    inspect_slots(scenario, tmp_path, inspect)
    foreseen = foresee(prepare(scenario))
    assert foreseen.objective == pytest.approx(optima[0], abs=5e-5)
    assert foreseen.adders_per_mwh.max() > 1


def test_it_knows_a_real_time_price_and_an_early_departure(tmp_path):
    """The car says 12 slots and leaves after 4. It needs one at full power, and the third turns out cheapest."""
    scenario = scenario_in(tmp_path, [(1, [car("c", 0, 12)])], prices=[[30] * 11 + [1]])
    early = car("c", 0, 12, soc=0.4, required=0.49, capacity=100, charge=40, discharge=0)
    (tmp_path / "a0.csv").write_text(f"{SESSION_HEADER},actual_departure\n{early},{at(4)}")
    rows = [f"{at(slot)},n0,{price}" for slot, price in enumerate([30, 30, 10] + [30] * 8 + [1])]
    (tmp_path / "real.csv").write_text("\n".join(["time,node,price", *rows]))
    result = fleetbid.run(scenario.with_changes("foresight", prices={"real_time": "real.csv"}), out=tmp_path / "out")
    assert result.market.power_kw.tolist() == pytest.approx([0, 0, 40] + [0] * 9)
    assert result.summary["shortfall_kwh"] == 0


def test_a_comparison_gives_each_modes_share_of_the_possible_saving(tmp_path):
    """Greedy pays the overload price of 10,000 less the base LMP of 60, and 65, for its MWh. The best is 44.

    Foresight also pays what the full line is worth in the last two hours, which brings all its energy to 50.
    """
    scenario, modes = feeder_wait(tmp_path, [65, 60, 55, 50, 45, 40]), ["greedy", "plan", "forward", "foresight"]
    comparison = fleetbid.compare(scenario, modes=modes, out=tmp_path / "out", in_process=True)
    savings = 9940 + 65 - np.array([9940 + 65, 9940 + 40, 44, 50])
    assert comparison.table.saving_over_greedy.tolist() == pytest.approx(savings, abs=0.01)
    assert comparison.table.share_of_possible_saving.tolist() == pytest.approx(savings / savings[-1], abs=1e-5)
    assert "Of the possible saving" in comparison.report.read_text(encoding="utf-8")


def test_a_tight_site_keeps_its_limit_and_a_battery_burns_no_energy_at_negative_prices(tmp_path):
    """Two cars need 17.8 kWh each, and the limit leaves them 8 kW for three hours. The battery cannot add to that."""
    cars = [car("a", 0, 12, discharge=0), car("b", 0, 12, discharge=0)]
    site = {"name": "yard", "import_limit_kw": 10, "load": {"00:00": 2}}
    store = {"name": "store", "load": {"00:00": 30}, "battery_kwh": 10, "battery_kw": 20}
    scenario = scenario_in(tmp_path, [(1, cars), (1, [])], prices=[[-50] * 8 + [40] * 4] * 2)
    scenario = scenario.with_changes("foresight", aggregators={"a0": {"site": [site]}, "a1": {"site": [store]}})
    result = fleetbid.run(scenario, out=tmp_path / "out")
    assert result.market.query("aggregator == 'a0'").power_kw.tolist() == pytest.approx([10] * 12)
    assert result.summary["shortfall_kwh"] == pytest.approx(32 - 24 * 0.9)
    battery_kw = result.market.query("aggregator == 'a1'").power_kw.to_numpy() - 30
    energy_kwh = 5 + np.cumsum(np.where(battery_kw > 0, 0.9 * battery_kw, battery_kw / 0.9)) / 4
    assert (energy_kwh.max(), energy_kwh[-1]) == pytest.approx((10, 5), abs=1e-5)
    assert energy_kwh.min() > -1e-5


def test_in_the_community_no_mode_saves_more_and_the_report_shows_the_trades(tmp_path):
    scenario = fleetbid.load_scenario("community").with_changes(
        hours=24, market={"slot_minutes": 120, "tail_hours": 12}
    )
    comparison = fleetbid.compare(scenario, modes="greedy,plan,forward,foresight", out=tmp_path, in_process=True)
    greedy, plan, forward, foresight = comparison.table.share_of_possible_saving
    assert 0 == greedy < plan < forward < foresight == 1
    assert comparison.table.unsettled_slots.sum() == 0
    for mode in ("forward", "foresight"):
        check_money(comparison.runs[mode].market)
    page = comparison.runs["forward"].report.read_text(encoding="utf-8")
    sold_kwh = -2 * comparison.runs["forward"].market.trade_kw.clip(upper=0).sum()
    assert f"{sold_kwh:,.0f} kWh changed hands" in page
    assert "homes → offices" in page
    for profit in comparison.runs["plan"].summary["profit_by_aggregator"].values():
        assert f">{profit:,.2f}<".replace("-", "−") in page


def test_a_large_run_is_refused_up_front_with_the_estimate(tmp_path, monkeypatch):
    monkeypatch.delenv("FLEETBID_MEMORY_GB", raising=False)
    with pytest.raises(fleetbid.InputError, match=r"needs about [\d.,]+ GB and [\d,]+ minutes.*Lower --evs"):
        fleetbid.compare("paper", modes="greedy,foresight", out=tmp_path / "out")
    assert not (tmp_path / "out").exists()
    monkeypatch.setenv("FLEETBID_MEMORY_GB", "4")
    check_size(prepare(fleetbid.load_scenario("paper").with_changes("foresight", evs=3000)))


@pytest.mark.parametrize(("own", "added"), [("forward", ["forward"]), ("plan", []), ("central", [])])
def test_a_comparison_takes_in_the_scenarios_own_mode(own, added, tmp_path):
    comparison = fleetbid.compare(feeder_wait(tmp_path, [60] * 6, mode=own), out=tmp_path / "out", in_process=True)
    assert list(comparison.runs) == ["greedy", "plan", "no-lmp", "no-trade", "all", "equilibrium", *added]


def test_a_comparison_without_greedy_says_why_it_has_no_shares(tmp_path, caplog):
    comparison = fleetbid.compare(feeder_wait(tmp_path, [60] * 6), modes=["foresight"], out=tmp_path / "out")
    assert comparison.table.share_of_possible_saving.isna().all()
    assert "add greedy to --modes" in caplog.text
