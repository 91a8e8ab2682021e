"""The cvxpy model is the fast planner's oracle, so it is held against worked examples and a second statement."""

import highspy
import numpy as np
import pytest

from fleetbid_aggregator.planners.fast import FastPlanner
from fleetbid_aggregator.planners.limits import checked_plan
from fleetbid_aggregator.planners.reference import ReferencePlanner, fleet_model
from fleetbid_common.errors import PlannerError
from tests.aggregator.problems import PRICE_KINDS, cars_of, problem_of, quoted, random_problem


@pytest.fixture(params=[ReferencePlanner, FastPlanner])
def solve(request):
    """The fleet's power by slot, and the profit."""

    def solve(problem):
        plan = checked_plan(problem, request.param().plan(problem))
        return pytest.approx(plan.fleet_power_kw, abs=1e-6), pytest.approx(-problem.cost(plan), abs=1e-6)

    return solve


def test_a_one_way_car_takes_the_cheapest_slots_before_it_leaves(solve):
    car = cars_of(energy_kwh=10, target_kwh=23.5, slots_left=3, max_charge_kw=10, charge_efficiency=0.9)
    # 13.5 kWh stored are 15 at the meter, for which the owner pays 1.50.
    assert solve(problem_of(car, [30, 50, 20, 1])) == ([5, 0, 10, 0], 1.5 - 5 * 0.03 - 10 * 0.02)


@pytest.mark.parametrize(
    ("first_price", "wear", "power_kw", "profit"),
    [
        (100, 0, [-7.2, 10], 7.2 * 0.08 - 0.2),  # 10 kWh put back at 20 make up for 7.2 sold at 80.
        (100, 0.05, [-7.2, 10], 7.2 * 0.03 - 0.2),
        (100, 0.06, [0, 0], 0),
        (34, 0, [0, 0], 0),  # 34 × 0.8 × 0.72 is just under 20.
    ],
)
def test_a_full_car_cycles_only_if_that_pays_for_spread_losses_and_wear(solve, first_price, wear, power_kw, profit):
    terms = {"charge_efficiency": 0.9, "discharge_efficiency": 0.8, "wear_cost_per_kwh": wear}
    car = cars_of(energy_kwh=50, target_kwh=50, slots_left=2, max_charge_kw=10, max_discharge_kw=10, **terms)
    assert solve(problem_of(car, [first_price, 20])) == (power_kw, profit)


def test_a_car_discharges_just_enough_to_feed_another_when_export_does_not_pay(solve):
    cars = cars_of(
        energy_kwh=[0, 50], target_kwh=[4, 50], slots_left=[1, 2], max_charge_kw=10, max_discharge_kw=[0, 10]
    )
    assert solve(problem_of(cars, [22, 20])) == ([0, 4], 0.4 - 4 * 0.02)


def test_no_car_discharges_at_a_market_price_of_zero_whatever_it_is_quoted(solve):
    car = cars_of(energy_kwh=50, target_kwh=50, slots_left=2, max_charge_kw=10, max_discharge_kw=10)
    assert solve(quoted(problem_of(car, [0, -100]), 500, 500)) == ([0, 0], 0)
    assert solve(quoted(problem_of(car, [1, -100]), 500, 500)) == ([-10, 10], 6)


def test_a_full_car_cannot_burn_power_now_to_earn_a_negative_price(solve):
    losses = {"charge_efficiency": 0.9, "discharge_efficiency": 0.9}
    car = cars_of(energy_kwh=50, target_kwh=50, slots_left=1, max_charge_kw=10, max_discharge_kw=10, **losses)
    assert solve(quoted(problem_of(car, [30]), -500, -500)) == ([0], 0)


def test_a_departure_beyond_the_horizon_forces_only_what_later_slots_cannot_do(solve):
    car = cars_of(energy_kwh=0, target_kwh=26, slots_left=4, max_charge_kw=10)
    assert solve(problem_of(car, [300, 200])) == ([0, 6], 6 * (0.1 - 0.2))


def test_a_car_is_not_discharged_under_its_floor(solve):
    car = cars_of(energy_kwh=13, floor_kwh=10, target_kwh=13, slots_left=2, max_charge_kw=10, max_discharge_kw=10)
    assert solve(problem_of(car, [100, 20])) == ([-3, 3], 3 * (0.08 - 0.02))


def least_cost_slot_by_slot(problem):
    """The documented equations, one car and slot at a time, with none of the product's arrays of limits."""
    cars, hours, lp = problem.cars, problem.cars.slot_hours, highspy.Highs()
    lp.silent()
    eta_in, eta_out = cars.charge_efficiency, cars.discharge_efficiency
    bought, sold = ([lp.addVariable() for _ in range(problem.slots)] for _ in range(2))
    balance = [b - s for b, s in zip(bought, sold, strict=True)]
    prices = zip(problem.buy_price_per_mwh, bought, problem.sell_price_per_mwh, sold, strict=True)
    cost = sum(hours / 1000 * (buy * b - sell * s) for buy, b, sell, s in prices)
    for car in range(len(cars)):
        energy, left, full_kw = cars.energy_kwh[car], cars.slots_left[car], cars.max_charge_kw[car]
        for t in range(min(left, problem.slots)):
            room_kw = (cars.ceiling_kwh[car] - cars.energy_kwh[car]) / (hours * eta_in) if t == 0 else np.inf
            c = lp.addVariable(ub=min(full_kw, room_kw))
            d = lp.addVariable(ub=cars.max_discharge_kw[car] if problem.market_price_per_mwh[t] > 0 else 0)
            after = lp.addVariable(lb=cars.floor_kwh[car], ub=cars.ceiling_kwh[car])
            lp.addConstr(after - energy == hours * (eta_in * c - (1 / eta_out) * d))
            lp.addConstr(after >= cars.target_kwh[car] - (left - t - 1) * hours * eta_in * full_kw)
            cost = cost + cars.wear_cost_per_kwh * hours * d - cars.fee_per_kwh[car] / eta_in * (after - energy)
            balance[t], energy = balance[t] - c + d, after
    for row in balance:
        lp.addConstr(row == 0)
    lp.minimize(cost)
    assert lp.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return lp.getObjectiveValue()


@pytest.mark.parametrize("kind", PRICE_KINDS)
@pytest.mark.parametrize("seed", range(4))
def test_the_cvxpy_model_states_the_documented_equations(kind, seed):
    problem = random_problem([seed, PRICE_KINDS.index(kind)], kind, count=8, slots=9)
    plan = checked_plan(problem, ReferencePlanner().plan(problem))
    assert problem.cost(plan) == pytest.approx(least_cost_slot_by_slot(problem), rel=1e-7, abs=1e-7)


def test_constraints_that_cannot_be_met_are_reported():
    model = fleet_model(problem_of(cars_of(energy_kwh=0, target_kwh=10, slots_left=1, max_charge_kw=10), [30]))
    with pytest.raises(PlannerError, match="Loosen the constraints"):
        model.solve(model.fleet_power_kw <= 5)
