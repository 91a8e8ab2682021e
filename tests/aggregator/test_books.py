"""Fees, penalties, wear and the awkward cars, on examples worked by hand. Slots are an hour long."""

import pytest

from fleetbid_aggregator.setup import PlannerChoice
from fleetbid_aggregator.terms import Terms
from tests.aggregator.driving import driving, sessions_of, table, totals

FLAT_FEES = Terms(stay_discount=0)


@pytest.fixture(params=["fast", "reference"])
def run(request, tmp_path):
    """The fleet's power by slot, the ledger, and how the sessions ended."""

    def run(cars, prices, terms=FLAT_FEES, **how):
        with driving(tmp_path, sessions_of(*cars), prices, terms=terms, planner=PlannerChoice(request.param)) as driver:
            powers_kw = driver.finish(**how)
        ledger, sessions = table(tmp_path, "ledger.csv"), table(tmp_path, "sessions.csv")
        owed = sum(ledger["charging_income"]) + sum(ledger["penalty_income"])
        assert sum(sessions["bill"]) == pytest.approx(owed, abs=1e-5)
        assert totals(tmp_path)["profit"] == pytest.approx(sum(ledger["profit"]), abs=1e-5)
        return pytest.approx(powers_kw, abs=1e-6), ledger, sessions

    return run


def test_the_fee_falls_with_the_registered_stay_and_is_lower_for_two_way_cars():
    car = {"arrival_soc": 0.5, "actual_departure": 1}
    stays = sessions_of(*(car | {"departure": hours, "max_discharge_kw": kw} for kw in (0, 7) for hours in (2, 6, 12)))
    assert Terms().fees_per_kwh(stays) == pytest.approx([0.095, 0.085, 0.085, 0.075, 0.065, 0.065])


def test_the_files_of_one_car(run, tmp_path):
    powers_kw, ledger, sessions = run([{"departure": 3, "arrival_soc": 0.765}], [30, 50, 20, 1], Terms())
    assert powers_kw == [5, 0, 10, 0]
    assert ledger == {
        "slot": [0, 1, 2, 3],
        "time": [f"2015-06-16T0{hour}:00:00+00:00" for hour in range(4)],
        "charging_income": [0.4625, 0, 0.925, 0],  # The fee is 0.10 − 0.015 × 3 / 6.
        "penalty_income": [0, 0, 0, 0],
        "grid_cost": [0.15, 0, 0.2, 0],
        "trade_cost": [0, 0, 0, 0],
        "wear_cost": [0, 0, 0, 0],
        "profit": [0.3125, 0, 0.725, 0],
        "network_cost": [0, 0, 0, 0],
    }
    assert (sessions["final_soc"], sessions["shortfall_kwh"], sessions["bill"]) == ([0.9], [0], [1.3875])
    assert table(tmp_path, "schedule.csv") == {"session_id": ["car0"] * 2, "slot": [0, 2], "power_kw": [5, 10]}


def test_a_discharge_refunds_what_putting_it_back_costs_the_owner_and_wears_the_battery(run):
    car = {"departure": 2, "arrival_soc": 0.9, "max_discharge_kw": 10}
    powers_kw, ledger, sessions = run([car], [200, 20], Terms(stay_discount=0, wear_cost=0.02))
    assert powers_kw == [-8.1, 10]
    assert ledger["charging_income"] == [-0.8, 0.8]
    assert ledger["grid_cost"] == [-1.296, 0.2]  # 8.1 kWh sold at 160
    assert ledger["wear_cost"] == [0.162, 0]
    assert (sessions["final_soc"], sessions["bill"]) == ([0.9], [0])


@pytest.mark.parametrize(
    ("car", "trade", "grid_cost", "trade_cost"),
    [
        ({"departure": 1, "arrival_soc": 0.81}, (4, 180), 1.2, 0.72),
        ({"departure": 2, "arrival_soc": 0.9, "max_discharge_kw": 10}, (-5.1, 180), -0.48, -0.918),
    ],
)
def test_what_is_traded_is_not_billed_by_the_grid(tmp_path, car, trade, grid_cost, trade_cost):
    with driving(tmp_path, sessions_of(car), [200, 20]) as driver:
        driver.commit(trade=trade)
        driver.finish()
    ledger = table(tmp_path, "ledger.csv")
    assert (ledger["grid_cost"][0], ledger["trade_cost"][0]) == (grid_cost, trade_cost)


@pytest.mark.parametrize(("late_penalty", "penalties"), [(True, [0, 1, 1, 0]), (False, [0, 0, 0, 0])])
def test_a_late_car_draws_nothing_and_pays_for_each_slot(run, late_penalty, penalties):
    car = {"departure": 1, "actual_departure": 3.9, "arrival_soc": 0.5}
    powers_kw, ledger, sessions = run([car], [30] * 4, Terms(stay_discount=0, late_penalty=late_penalty))
    assert powers_kw == [10, 0, 0, 0]
    assert ledger["penalty_income"] == penalties
    assert sessions["bill"] == [1 + sum(penalties)]


def test_an_early_departure_is_not_foreseen(run):
    car = {"departure": 4, "actual_departure": 2, "arrival_soc": 0.72}
    powers_kw, ledger, sessions = run([car], [30, 50, 20, 40])
    assert powers_kw == [10, 0, 0, 0]
    assert (sessions["final_soc"], sessions["shortfall_kwh"], sum(ledger["penalty_income"])) == ([0.81], [9], 0)


def test_a_car_that_cannot_reach_its_target_charges_at_full_power_whatever_the_price(run, tmp_path):
    powers_kw, _, sessions = run([{"departure": 2, "arrival_soc": 0.1, "max_discharge_kw": 10}], [9000, 500, 1])
    assert powers_kw == [10, 10, 0]
    assert (sessions["final_soc"], sessions["shortfall_kwh"]) == ([0.28], [62])
    assert (totals(tmp_path)["sessions_short"], totals(tmp_path)["shortfall_kwh"]) == (1, 62)


def test_a_car_above_its_target_is_never_charged_past_its_arrival(run):
    powers_kw, _, sessions = run([{"departure": 2, "arrival_soc": 0.95, "max_discharge_kw": 10}], [-50, 20])
    assert powers_kw == [0, 0]
    assert (sessions["final_soc"], sessions["shortfall_kwh"]) == ([0.95], [0])


def test_a_car_above_its_target_may_be_bought_down_to_it(run):
    powers_kw, _, sessions = run([{"departure": 1, "arrival_soc": 0.95, "max_discharge_kw": 10}], [500])
    assert powers_kw == [-4.5]
    assert (sessions["final_soc"], sessions["bill"]) == ([0.9], [-0.444444])


@pytest.mark.parametrize(("own", "aggregators"), [({"min_soc": 0.3}, 0.0), ({}, 0.3)])
def test_a_car_below_its_minimum_charges_to_it_at_once(run, own, aggregators):
    car = {"departure": 3, "arrival_soc": 0.26, "required_soc": 0.35, "max_discharge_kw": 10} | own
    powers_kw, _, sessions = run([car], [500, 20, 21], Terms(min_soc=aggregators))
    assert powers_kw == [4 / 0.9, 5 / 0.9, 0]
    assert sessions["final_soc"] == [0.35]


@pytest.mark.parametrize(("arrival", "departure"), [(0.2, 0.8), (0.6, 1.4), (1, 1.5), (1, 1)])
def test_a_stay_that_holds_no_whole_slot_gets_nothing_and_pays_nothing(run, tmp_path, arrival, departure):
    powers_kw, _, sessions = run([{"arrival": arrival, "departure": departure, "arrival_soc": 0.5}], [30] * 3)
    assert powers_kw == [0, 0, 0]
    assert (sessions["shortfall_kwh"], sessions["bill"]) == ([40], [0])
    assert totals(tmp_path)["sessions_still_plugged_in"] == 0


def test_an_arrival_rounds_up_and_a_departure_down(run):
    assert run([{"arrival": 0.1, "departure": 3.9, "arrival_soc": 0}], [30] * 4)[0] == [0, 10, 10, 0]


def test_a_car_still_plugged_in_at_the_end_counts_no_shortfall(run, tmp_path):
    powers_kw, _, sessions = run([{"departure": 4, "arrival_soc": 0.63}], [300, 200])
    assert powers_kw == [0, 10]  # The two slots after the run can give only 18 of its 27 kWh.
    assert (sessions["final_soc"], sessions["shortfall_kwh"]) == ([0.72], [0])
    assert totals(tmp_path)["sessions_still_plugged_in"] == 1


def test_a_fleet_with_no_car(run, tmp_path):
    powers_kw, ledger, sessions = run([], [30, -5])
    assert powers_kw == [0, 0]
    assert (ledger["profit"], sessions["session_id"]) == ([0, 0], [])
    assert table(tmp_path, "schedule.csv") == {"session_id": [], "slot": [], "power_kw": []}


def test_greedy_charging_is_full_power_until_the_target(run):
    cars = [{"departure": 4, "arrival_soc": 0.765}, {"departure": 4, "arrival_soc": 0.95, "max_discharge_kw": 10}]
    assert run(cars, [900, 800, 1, 1], greedy=True)[0] == [10, 5, 0, 0]
