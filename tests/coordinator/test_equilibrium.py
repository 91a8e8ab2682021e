"""Mode `equilibrium` against one cvxpy model that sees every car and the whole grid."""

import cvxpy as cp
import numpy as np
import pytest

import fleetbid
from fleetbid_common.market import Quote
from fleetbid_coordinator.outcomes import settle
from tests.coordinator.markets import (
    OVERLOADED,
    QUADRATIC,
    TIGHT,
    inspect_slots,
    random_cars,
    scenario_in,
    three_fleets,
)
from tests.runs.replay import replay
from tests.so.grid.cases import cvxpy_cost, cvxpy_dispatch

OVERLOAD_PRICE = 1000
NEGATIVE = np.random.default_rng(5).uniform(-30, 30, (3, 12))
CASES = {
    "linear costs": (TIGHT, three_fleets(1), None),
    "quadratic costs": (QUADRATIC, three_fleets(2), None),
    "negative prices": (TIGHT, three_fleets(3), NEGATIVE),
    "two at one bus": (TIGHT, [(3, random_cars(4)), (3, random_cars(5))], None),
    "an empty fleet": (TIGHT, [(3, random_cars(6, 8)), (2, [])], None),
    "an overloaded grid": (OVERLOADED, three_fleets(7), None),
}


def load_mw(grid, buses, powers_kw):
    return grid.table("bus")[:, 2] + np.eye(len(grid.bus))[np.array(buses) - 1].T @ powers_kw / 1000


def joint_optimum(grid, buses, problems, base_lmps):
    fleets = [fleetbid.fleet_model(problem) if len(problem.cars) else None for problem in problems]
    powers_kw = cp.hstack([fleet.fleet_power_kw[0] if fleet else 0 for fleet in fleets])
    dispatch_cost, limits = cvxpy_dispatch(grid, load_mw(grid, buses, powers_kw), OVERLOAD_PRICE)
    cost = 0.25 * (dispatch_cost - base_lmps @ powers_kw / 1000)
    for fleet in filter(None, fleets):
        cost, limits = cost + fleet.energy_bill + fleet.own_cost, limits + fleet.constraints
    model = cp.Problem(cp.Minimize(cost), limits)
    # Clarabel's rescaling costs it digits here, where kW meet the overload price.
    model.solve(**({"solver": "HIGHS"} if cost.is_pwl() else {"solver": "CLARABEL", "equilibrate_enable": False}))
    assert model.status == "optimal"
    return model.value


def cost_of_mix(slot_market, decision, aggregators):
    total = 0.0
    for aggregator, (outlook, shares, _, power_kw) in zip(aggregators, decision.commitments, strict=True):
        with aggregator.planning(slot_market.step, outlook) as slot_plans:
            total += sum(
                weight * slot_plans.problem(Quote(0, 0)).cost(slot_plans.plan(quote)) for quote, weight in shares
            )
        buy, sell, _ = outlook.quote()
        total += 0.25 * max(buy * power_kw, sell * power_kw) / 1000
    return total


@pytest.mark.parametrize("case", CASES)
def test_the_market_reaches_the_joint_optimum(case, tmp_path):
    grid, fleets, prices = CASES[case]
    buses, seen = [bus for bus, _ in fleets], []

    def inspect(slot_market, outcome, aggregators):
        problems, decision = [], settle(slot_market, outcome)
        for aggregator, outlook in zip(aggregators, slot_market.outlooks, strict=True):
            with aggregator.planning(slot_market.step, outlook) as slot_plans:
                problems.append(slot_plans.problem(outlook.quote()))
        pricing = slot_market.price_load(decision.powers_kw)
        dispatch_cost = cvxpy_cost(grid, load_mw(grid, buses, decision.powers_kw), OVERLOAD_PRICE)
        at_base_prices = pricing.base_lmps_per_mwh @ decision.powers_kw / 1000
        reached = cost_of_mix(slot_market, decision, aggregators) + 0.25 * (dispatch_cost - at_base_prices)
        # The gap that the slot reports bounds its true distance from the optimum, give or take the solvers' own.
        assert -5e-5 < reached - joint_optimum(grid, buses, problems, pricing.base_lmps_per_mwh) < outcome.gap + 5e-5
        assert outcome.gap < 0.01 * 0.25 * 0.11 * len(fleets) * 2
        # The settling adders are slopes of the grid's cost there, even at a kink.
        lmps = pricing.base_lmps_per_mwh + outcome.adders_per_mwh
        for move_kw in np.random.default_rng(0).uniform(-20, 20, (4, len(fleets))):
            moved = slot_market.price_load(decision.powers_kw + move_kw)
            assert moved.cost_per_hour >= pricing.cost_per_hour + lmps @ move_kw / 1000 - 1e-5
        seen.append((np.abs(outcome.adders_per_mwh).max(), max(map(len, outcome.plans)), pricing.overload_mw))

    facts = inspect_slots(
        scenario_in(tmp_path, fleets, grid=grid, prices=prices).with_changes(grid={"overload_price": OVERLOAD_PRICE}),
        tmp_path,
        inspect,
    )
    adder, mixed_plans, overload_mw = np.max(seen, axis=0)
    assert facts["unsettled_slots"] == 0
    assert adder > 1
    assert mixed_plans > 1
    assert (overload_mw > 0) == (grid is OVERLOADED)


@pytest.mark.parametrize("max_rounds", [1, 2])
def test_a_slot_that_does_not_settle_commits_a_feasible_mix_and_is_counted(max_rounds, tmp_path):
    scenario = scenario_in(tmp_path, three_fleets(1), market={"max_rounds": max_rounds})
    result = fleetbid.run(scenario, out=tmp_path / "out", schedule=True, in_process=True)
    slots = result.market.groupby("slot").first()
    unsettled = slots[~slots.settled.astype(bool)]
    assert result.summary["unsettled_slots"] == len(unsettled) > 0
    assert (unsettled.rounds == max_rounds).all()
    assert (unsettled.gap > 1e-4).all()
    replay(result)
