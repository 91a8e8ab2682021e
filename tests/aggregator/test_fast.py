"""The fast planner against the cvxpy model."""

from dataclasses import replace

import cvxpy as cp
import daqp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fleetbid_aggregator.planners.fast import FastPlanner, MixedPlan
from fleetbid_aggregator.planners.limits import checked_plan
from fleetbid_aggregator.planners.reference import ReferencePlanner, fleet_model
from tests.aggregator.problems import (
    PRICE_KINDS,
    cars_of,
    exporting_problem,
    problem_of,
    quoted,
    random_problem,
    with_floors,
)

seeds, kinds = st.integers(0, 2**32), st.sampled_from(PRICE_KINDS)


def assert_optimal(problem, plan):
    """The cost is the optimum, and the cars' current powers are the start of a schedule that has that cost."""
    checked_plan(problem, plan)
    model = fleet_model(problem)
    least = problem.cost(checked_plan(problem, model.solve()))
    assert problem.cost(plan) == pytest.approx(least, rel=1e-6, abs=1e-6)
    assert plan.car_power_kw.sum() == pytest.approx(plan.fleet_power_kw[0], abs=1e-6)
    same_start = model.charge_kw[:, 0] - model.discharge_kw[:, 0] == plan.car_power_kw
    realised = model.solve(same_start, cp.abs(model.fleet_power_kw - plan.fleet_power_kw) <= 1e-6)
    assert problem.cost(checked_plan(problem, realised)) == pytest.approx(least, rel=1e-6, abs=1e-6)


@settings(max_examples=70)
@given(seeds, kinds, st.sampled_from([1, 2, 5, 30, 64, 65]), st.sampled_from([1, 2, 7, 16]))
def test_small_fleets(seed, kind, count, slots):
    problem = random_problem(seed, kind, count, slots)
    assert_optimal(problem, FastPlanner().plan(problem))


@settings(max_examples=50)
@given(seeds, kinds, st.sampled_from([1, 2, 5, 30, 65]), st.sampled_from([1, 2, 7, 16]))
def test_end_values_and_floors(seed, kind, count, slots):
    problem = with_floors(random_problem(seed, kind, count, slots), seed)
    assert_optimal(problem, FastPlanner().plan(problem))


@pytest.mark.parametrize("planner", [FastPlanner, ReferencePlanner])
@pytest.mark.parametrize("price", [-7.3, 0, 33.3, 150, 24_000])
def test_at_a_flat_price_every_car_charges_at_once(planner, price):
    cars = cars_of(energy_kwh=10, target_kwh=40, slots_left=[9, 30], max_charge_kw=10, max_discharge_kw=10)
    prices = np.full(12, float(price))
    cars = replace(cars, charge_efficiency=0.9, end_value_per_kwh=np.array([0.1, prices.mean() / 1000]))
    problem = problem_of(cars, prices)
    assert checked_plan(problem, planner().plan(problem)).car_power_kw == pytest.approx([10, 10])


def test_a_plan_tells_each_cars_whole_schedule():
    problem = exporting_problem(70, 12)
    plan = FastPlanner().plan(problem)
    schedule_kw = plan.car_schedule_kw()
    assert schedule_kw[:, 0] == pytest.approx(plan.car_power_kw)
    assert schedule_kw.sum(axis=0) == pytest.approx(plan.fleet_power_kw, abs=1e-9)


def test_a_step_that_daqp_gives_up_on_is_tried_with_more_curvature(monkeypatch):
    problem, solve = with_floors(exporting_problem(60, 24), 0), daqp.solve

    def fussy(hessian, linear, *rest, **settings):
        is_flat = hessian[-1, -1] < -0.5 * linear[-1]
        return (None, 0.0, -2, {}) if is_flat else solve(hessian, linear, *rest, **settings)

    monkeypatch.setattr("daqp.solve", fussy)
    plan = FastPlanner().plan(problem)
    assert isinstance(plan, MixedPlan)
    assert_optimal(problem, plan)


@pytest.mark.parametrize("kind", PRICE_KINDS)
@pytest.mark.parametrize(("count", "slots"), [(560, 8), (130, 24), (20, 96), (3, 288)])
def test_many_groups_and_long_horizons(kind, count, slots):
    problem = random_problem([count, PRICE_KINDS.index(kind)], kind, count, slots)
    assert_optimal(problem, FastPlanner().plan(problem))


@settings(max_examples=50)
@given(
    seeds, kinds, st.sampled_from([4, 70]), st.sampled_from([-10_000, -60, -6, -0.5, 0, 3, 25, 10_000]), st.booleans()
)
def test_a_plan_that_starts_from_the_one_at_market_prices(seed, kind, count, adder, is_offer):
    problem, planner = random_problem(seed, kind, count, 12), FastPlanner()
    market = problem.market_price_per_mwh[0]
    spread = 0 if is_offer else market - problem.sell_price_per_mwh[0]
    start = planner.plan(quoted(problem, market, market - spread))
    moved = quoted(problem, market + adder, market + adder - spread, start)
    assert_optimal(moved, planner.plan(moved))


def test_few_cars_that_cycle_all_day_need_no_general_solver():
    problem = random_problem([20, PRICE_KINDS.index("above the fees")], "above the fees", 20, 96)
    assert isinstance(FastPlanner().plan(problem), MixedPlan)


@pytest.fixture
def cut_short(monkeypatch):
    """A problem that needs more passes than the search is given."""
    monkeypatch.setattr("fleetbid_aggregator.planners.fast.MAX_PASSES", 2)
    return exporting_problem(60, 24)


def test_a_small_search_that_runs_out_of_passes_is_finished_by_a_general_solver(cut_short):
    plan = FastPlanner().plan(cut_short)
    assert not isinstance(plan, MixedPlan)
    assert_optimal(cut_short, plan)


def test_a_large_search_that_runs_out_of_passes_gives_a_feasible_plan_and_says_so(cut_short, monkeypatch, caplog):
    monkeypatch.setattr("fleetbid_aggregator.planners.fast.LARGEST_WHOLE_LP", 0)
    plan, model = FastPlanner().plan(cut_short), fleet_model(cut_short)
    model.solve(model.charge_kw[:, 0] - model.discharge_kw[:, 0] == plan.car_power_kw)
    assert plan.best.cost <= cut_short.cost(checked_plan(cut_short, model.solve())) <= cut_short.cost(plan)
    assert "search stopped early" in caplog.text


def test_the_search_reaches_the_optimum_even_if_daqp_always_fails(monkeypatch):
    monkeypatch.setattr("daqp.solve", lambda *_, **__: (None, 0.0, -1, {}))
    problem = exporting_problem(60, 6)
    plan = FastPlanner().plan(problem)
    assert len(plan.profiles) > 2
    assert_optimal(problem, plan)


def test_a_fleet_that_does_best_to_bid_nothing_bids_no_trace():
    """Here the first mix within the gap sells 0.07 kW."""
    problem = random_problem(2779, "daily", 600, 12)
    plan = FastPlanner().plan(problem)
    assert plan.car_power_kw.sum() == pytest.approx(0, abs=1e-9)
    assert problem.cost(plan) == pytest.approx(problem.cost(checked_plan(problem, fleet_model(problem).solve())))
