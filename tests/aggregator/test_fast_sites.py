"""The fast planner behind sites: against the cvxpy model, and both against cases worked by hand."""

from dataclasses import replace

import numpy as np
import pytest

from fleetbid_aggregator.planners.fast import FastPlanner
from fleetbid_aggregator.planners.fitting import site_power_kw
from fleetbid_aggregator.planners.interior.method import optimise
from fleetbid_aggregator.planners.limits import checked_plan
from fleetbid_aggregator.planners.reference import ReferencePlanner, fleet_model
from fleetbid_aggregator.planners.sited import SitedPlan
from tests.aggregator.problems import (
    PRICE_KINDS,
    cars_of,
    exporting_problem,
    problem_of,
    random_site_problem,
    sites_of,
)


def assert_optimal(problem, plan):
    """The cost is the optimum, the current slot keeps the limits exactly, and it starts a schedule of that cost."""
    assert isinstance(plan, SitedPlan)
    plan, model = checked_plan(problem, plan), fleet_model(problem)
    least = pytest.approx(problem.cost(checked_plan(problem, model.solve())), rel=1e-6, abs=1e-6)
    assert problem.cost(plan) == least
    power_kw = site_power_kw(problem, problem.sites, plan.car_power_kw[:, None], plan.solar_kw[:, None])[:, 0]
    assert (power_kw <= problem.sites.import_limit_kw[:, 0] + 1e-11).all()
    assert (-power_kw <= problem.export_limit_kw[:, 0] + 1e-11).all()
    start = [(model.solar_kw[:, 0], plan.solar_kw)]
    if len(problem.cars):
        start.append((model.charge_kw[:, 0] - model.discharge_kw[:, 0], plan.car_power_kw))
    near = [limit for left, right in start for limit in (left <= right + 2e-4, left >= right - 2e-4)]
    assert problem.cost(checked_plan(problem, model.solve(*near))) == least


def seeded_problem(seed):
    cars, slots = [0, 1, 3, 12, 40][seed % 5], [1, 2, 7, 8, 16, 25, 48][seed % 7]
    return random_site_problem(seed, PRICE_KINDS[seed % 6], cars, slots, site_count=1 + seed % 4)


@pytest.mark.parametrize("seed", range(42))
def test_random_sites_with_every_feature(seed):
    problem = seeded_problem(seed)
    assert_optimal(problem, FastPlanner().plan(problem))


@pytest.mark.parametrize(("cars", "slots", "sites"), [(400, 8, 25), (12, 96, 3), (3, 288, 1)])
def test_many_sites_and_long_horizons(cars, slots, sites):
    problem = random_site_problem(cars, "hourly", cars, slots, sites)
    assert_optimal(problem, FastPlanner().plan(problem))


@pytest.mark.parametrize("seed", range(12))
def test_a_plan_that_starts_from_the_one_at_market_prices_whichever_prices_move(seed):
    problem, rng = random_site_problem(seed, PRICE_KINDS[seed % 6], 10, 12, 3), np.random.default_rng(seed)
    if seed % 2:
        problem = replace(problem, sites=None)
    buy = problem.buy_price_per_mwh + rng.normal(0, 15, 12) * (rng.random(12) < [0, 0.3, 1][seed % 3])
    moved = replace(problem, buy_price_per_mwh=buy, sell_price_per_mwh=buy - rng.choice([0, 0, 5]))
    start = checked_plan(problem, FastPlanner().plan(problem))
    plan = checked_plan(moved, FastPlanner().plan(replace(moved, start=start)))
    least = moved.cost(checked_plan(moved, ReferencePlanner().plan(moved)))
    assert moved.cost(plan) == pytest.approx(least, rel=1e-6, abs=1e-6)


def test_barely_feasible_sites_need_no_general_solver():
    """Their limits miss a plan's own powers by no more than another solver's tolerance, on either side."""
    for seed in range(100, 220):
        problem = seeded_problem(seed)
        limit_kw = np.maximum(problem.sites.import_limit_kw + [-1e-8, 1e-9, 1e-7, 1e-5][seed // 4 % 4], 0)
        problem = replace(problem, sites=replace(problem.sites, import_limit_kw=limit_kw))
        assert isinstance(checked_plan(problem, FastPlanner().plan(problem)), SitedPlan), seed
    assert len(optimise.signatures) == 1


def test_connections_solved_apart_give_the_same_on_any_number_of_threads():
    problem = random_site_problem(5, "daily", 500, 6, 12)
    problem = replace(problem, sell_price_per_mwh=problem.buy_price_per_mwh)
    one, two = FastPlanner(1).plan(problem), FastPlanner(2).plan(problem)
    assert one.car_power_kw.tobytes() == two.car_power_kw.tobytes()
    assert_optimal(problem, one)


@pytest.mark.parametrize("sell_ratio", [0.3, 1])
def test_loose_limits_need_no_interior_point(monkeypatch, sell_ratio):
    monkeypatch.delattr("fleetbid_aggregator.planners.sited.Program")
    problem = exporting_problem(30, 8)
    problem = problem_of(replace(problem.cars, site=np.arange(30) % 2), problem.market_price_per_mwh, sell_ratio)
    problem = replace(problem, sites=sites_of(8, [-1, -1], import_limit_kw=5000, export_limit_kw=5000))
    plan = FastPlanner().plan(problem)
    assert_optimal(problem, plan)
    assert plan.car_schedule_kw().sum(axis=0) == pytest.approx(plan.fleet_power_kw, abs=1e-3)


def test_a_general_solver_takes_over_if_the_method_fails(monkeypatch):
    monkeypatch.setattr("fleetbid_aggregator.planners.interior.program.ACCURACY_KW", -1.0)
    problem = seeded_problem(3)
    plan = FastPlanner().plan(problem)
    assert not isinstance(plan, SitedPlan)
    assert problem.cost(plan) == problem.cost(checked_plan(problem, ReferencePlanner().plan(problem)))


def test_if_no_solver_finishes_the_current_slot_still_keeps_the_limit_and_serves_the_cars(monkeypatch, caplog):
    monkeypatch.setattr("fleetbid_aggregator.planners.interior.program.ACCURACY_KW", -1.0)
    monkeypatch.setattr("fleetbid_aggregator.planners.fast.LARGEST_WHOLE_LP", 0)
    cars = replace(vans(2, [10, 12], [1, 2]), site=np.zeros(2, np.int64))
    problem = replace(problem_of(cars, [10, 30]), sites=sites_of(2, import_limit_kw=12))
    assert checked_plan(problem, FastPlanner().plan(problem)).car_power_kw == pytest.approx([10, 2])
    assert "No solver found the cheapest plan" in caplog.text


@pytest.fixture(params=[ReferencePlanner, FastPlanner])
def solve(request):
    def solve(cars, prices, site=0, is_battery=False, **tables):
        rows = {"site": site, "is_battery": is_battery}
        cars = replace(cars, **{name: np.broadcast_to(values, len(cars)).copy() for name, values in rows.items()})
        problem = replace(problem_of(cars, prices), sites=sites_of(len(prices), **tables))
        plan = checked_plan(problem, request.param().plan(problem))
        return plan, pytest.approx(plan.fleet_power_kw, abs=1e-5), pytest.approx(problem.cost(plan), abs=1e-6)

    return solve


def vans(count, kwh, slots, **more):
    return cars_of(energy_kwh=[0] * count, target_kwh=kwh, slots_left=slots, max_charge_kw=10, fee_per_kwh=0, **more)


def battery(value_per_kwh):
    row = cars_of(energy_kwh=10, target_kwh=0, ceiling_kwh=20, slots_left=9, max_charge_kw=10, max_discharge_kw=10)
    return replace(row, end_value_per_kwh=np.array([value_per_kwh]))


def test_cars_share_what_the_building_leaves_of_the_limit(solve):
    _, power_kw, cost = solve(vans(2, 10, 3), [30, 10, 20], import_limit_kw=12, load_kw=[0, 4, 4])
    assert (power_kw, cost) == ([4, 12, 12], 0.12 + 0.12 + 0.24)


def test_a_circuit_and_its_connection_both_hold(solve):
    plan, power_kw, _ = solve(vans(2, 10, 2), [10, 20], site=[0, 1], parent=[-1, 0], import_limit_kw=[[13], [5]])
    assert power_kw == [13, 7]
    assert plan.car_power_kw == pytest.approx([8, 5])


def test_solar_feeds_the_car_and_is_curtailed_at_the_export_limit(solve):
    plan, power_kw, cost = solve(vans(1, 10, 2), [50, 10], solar_kw=[30, 0], export_limit_kw=5)
    assert (power_kw, cost) == ([-5, 0], -5 * 0.04)
    assert plan.solar_kw == pytest.approx([15])


def test_an_import_fee_moves_charging_to_the_slot_that_is_cheaper_with_it(solve):
    assert solve(vans(1, 10, 2), [10, 50], import_fee_per_kwh=[0.1, 0.02])[1:] == ([0, 10], 0.7)


def test_a_demand_charge_flattens_charging_but_not_under_the_peak_so_far(solve):
    assert solve(vans(1, 12, 3), [10, 20, 30], demand_charge_per_kw=1)[1:] == ([4, 4, 4], 4 + 0.24)
    assert solve(vans(1, 12, 3), [10, 20, 30], demand_charge_per_kw=1, peak_so_far_kw=5)[1:] == ([5, 5, 2], 0.21)


def test_a_new_month_has_a_peak_of_its_own(solve):
    tables = {"demand_charge_per_kw": 1, "peak_so_far_kw": [6, 0], "month": [0, 1, 1]}
    assert solve(vans(1, 12, 3), [30, 20, 10], **tables)[1:] == ([6, 3, 3], 3 + 0.27)


def test_at_a_negative_price_a_battery_covers_its_sites_draw_and_no_more(solve):
    assert solve(battery(-0.05), [-1], is_battery=True, load_kw=4)[1] == [0]


def test_at_a_flat_price_a_battery_rests(solve):
    assert solve(battery(0.05), [50] * 4, is_battery=True, load_kw=15)[0].car_power_kw.tolist() == [0]


def test_at_a_flat_price_a_limit_has_no_room_while_cars_wait(solve):
    plan, _, _ = solve(vans(5, 20, 24, max_discharge_kw=10), [150] * 24, import_limit_kw=22)
    assert plan.car_power_kw.sum() == pytest.approx(22, abs=1e-5)
    assert plan.car_power_kw.min() >= 0
