"""An answer depends on the committed slots and the request alone, and an offer is exact."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fleetbid_aggregator.planners.fast import FastPlanner
from fleetbid_aggregator.planners.reference import ReferencePlanner
from fleetbid_aggregator.setup import GeneratedFleet
from fleetbid_aggregator.slot_plans import SlotPlans
from fleetbid_aggregator.terms import Terms
from fleetbid_common.clock import Clock
from fleetbid_common.market import Outlook, Quote, Share
from tests.aggregator.driving import START_S, driving, table
from tests.aggregator.problems import PRICE_KINDS, exporting_problem, random_problem

CLOCK = Clock(START_S + 14 * 3600, 900, 40, 24)
PRICES = np.repeat([24, 30, 46, 52, 41, 33, -4, 0, 25, 21], 4) + np.tile([0, 0, 1.5, 0], 10)
ADDERS = (0.0, 0.4, -3.0, 12.0, -60.0, 900.0)


def desk_for(problem, planner):
    return SlotPlans(problem.cars, Outlook(tuple(problem.market_price_per_mwh.tolist()), 0.8), planner)


def answers(driver, adders):
    step, outlook = driver.now
    bids = {adder: driver.node.bid(step, outlook, outlook.quote(adder)) for adder in adders}
    return bids, {adder: driver.node.offer(step, outlook, outlook.quote(adder).buy_price_per_mwh) for adder in adders}


def commit_a_mix(driver):
    market = driver.now[1].market_prices_per_mwh[0]
    return driver.commit(
        shares=(Share(Quote(market - 3, market - 3), 0.3), Share(Quote(market + 12, market + 12), 0.7))
    )


def files(folder):
    return {path.name: path.read_bytes() for path in (folder / "aggregators" / "north").iterdir()}


def test_neither_earlier_questions_nor_restarts_change_a_bit(tmp_path):
    def opened(name):
        return driving(tmp_path / name, GeneratedFleet(400, 1), PRICES, clock=CLOCK, horizon=16)

    rng = np.random.default_rng(0)
    with opened("steady") as steady:
        for _ in range(CLOCK.slots):
            step, outlook = steady.now
            steady.node.bid(step, outlook._replace(sell_ratio=0.1), Quote(70, 7))
            expected = answers(steady, rng.permutation(ADDERS).tolist())
            with opened("restarted") as restarted:
                assert answers(restarted, ADDERS) == expected
                assert commit_a_mix(restarted) == commit_a_mix(steady)
        steady.finish()
    with opened("restarted") as restarted:
        restarted.finish()
    assert files(tmp_path / "restarted") == files(tmp_path / "steady")


def test_a_plan_that_was_forgotten_comes_out_the_same():
    slot_plans = desk_for(random_problem(3, "daily", 200, 24), FastPlanner())
    first = slot_plans.plan(Quote(45, 44))
    for price in range(100):
        slot_plans.plan(Quote(price, price - 1))
    again = slot_plans.plan(Quote(45, 44))
    assert again is not first
    assert again.car_power_kw.tobytes() == first.car_power_kw.tobytes()


def test_the_number_of_threads_changes_no_bit():
    problem = exporting_problem(25_000, 12)
    plans = [FastPlanner(threads).plan(problem) for threads in (1, 2, 3)]
    assert len(plans[0].profiles) > 1
    assert len({(plan.car_power_kw.tobytes(), plan.fleet_power_kw.tobytes(), plan.own_cost) for plan in plans}) == 1


@settings(max_examples=15)
@given(st.integers(0, 2**32), st.sampled_from(PRICE_KINDS))
def test_offers_have_the_values_of_the_cvxpy_model(seed, kind):
    """c + Δ λ p is unique up to the constant that a node keeps to itself, even where p is not."""
    problem = random_problem(seed, kind, 30, 8)
    market, mwh_per_kw = problem.market_price_per_mwh[0], problem.cars.slot_hours / 1000
    values = []
    for planner in (FastPlanner(), ReferencePlanner()):
        slot_plans = desk_for(problem, planner)
        assert slot_plans.offer(market).relative_cost == 0
        offers = {market + adder: slot_plans.offer(market + adder) for adder in ADDERS}
        values.append(np.array([cost + price * power_kw * mwh_per_kw for price, (power_kw, cost) in offers.items()]))
    scale = abs(problem.cost(slot_plans.plan(Quote(market, market)))) + np.abs(values[1]).max()
    assert values[0] - values[0][0] == pytest.approx(values[1] - values[1][0], abs=2e-6 * scale + 1e-6)


def test_no_offer_beats_another_at_the_others_price_by_what_equilibrium_would_notice(tmp_path):
    with driving(tmp_path, GeneratedFleet(3000, 1), PRICES, clock=CLOCK) as driver:
        for _ in range(CLOCK.slots):
            step, outlook = driver.now
            prices = outlook.market_prices_per_mwh[0] + np.array([0, 0.01, 0.1, 1, 5, 30, -0.1, -1, -5, -30])
            powers_kw, costs = np.array([driver.node.offer(step, outlook, price) for price in prices.tolist()]).T
            values = costs + prices[:, None] * powers_kw * 0.25 / 1000
            regret = values.diagonal() - values.min(axis=1)
            assert regret.max() <= 0.1 * 0.01 * 0.25 * np.abs(powers_kw).max() / 1000 + 1e-6
            commit_a_mix(driver)


def test_mixes_of_plans_keep_every_battery_within_its_limits(tmp_path):
    clock, terms = Clock(CLOCK.start_s, 900, 120, 24), Terms(min_soc=0.3, wear_cost=0.001)
    with driving(tmp_path, GeneratedFleet(300, 4), 3 * np.tile(PRICES, 3), clock=clock, terms=terms) as driver:
        driver.finish(shares=(Share(Quote(-200, -200), 0.3), Share(Quote(400, 400), 0.7)))
    cars, schedule = (
        {k: np.array(v) for k, v in table(tmp_path, name).items()} for name in ("sessions.csv", "schedule.csv")
    )
    power_kw = np.zeros((clock.slots, len(cars["session_id"])))
    numbers = {name: number for number, name in enumerate(cars["session_id"])}
    power_kw[schedule["slot"].astype(int), [numbers[name] for name in schedule["session_id"]]] = schedule["power_kw"]
    soc = (
        cars["arrival_soc"]
        + np.cumsum(0.25 * np.minimum(0.9 * power_kw, power_kw / 0.9), axis=0) / cars["capacity_kwh"]
    )
    assert power_kw.min() < -5
    assert np.all((-cars["max_discharge_kw"] <= power_kw) & (power_kw <= cars["max_charge_kw"]))
    assert np.all((np.minimum(0.3, cars["arrival_soc"]) - 1e-6 <= soc) & (soc <= 0.9 + 1e-6))
    assert soc[-1] == pytest.approx(cars["final_soc"], abs=2e-6)
    stays_s = np.array(
        [[np.datetime64(time[:19], "s") for time in cars[end]] for end in ("arrival", "departure")]
    ).astype(int)
    slots = np.maximum(clock.round_down(stays_s[1]) - clock.round_up(stays_s[0]), 0)
    reachable = np.minimum(0.9, cars["arrival_soc"] + slots * 0.25 * 0.9 * cars["max_charge_kw"] / cars["capacity_kwh"])
    assert cars["final_soc"] == pytest.approx(reachable, abs=2e-6)
