import itertools
import json
import logging

import cvxpy as cp
import numpy as np
import pytest

import fleetbid
from fleetbid.central.fleets import problems_of
from fleetbid.central.model import solve_exact, solve_relaxed
from tests.coordinator.markets import inspect_slots, scenario_in, three_fleets
from tests.runs.replay import files_of, replay
from tests.support import fleetbid as command


def best_by_enumeration(problems):
    """Try every choice of who buys and who sells in which slot. Each choice leaves an LP."""
    fleets, shape = [fleetbid.fleet_model(problem) for problem in problems], (len(problems), problems[0].slots)
    sign, price, trade = cp.Parameter(shape), cp.Parameter(shape), cp.Variable(shape)
    grid = cp.vstack([fleet.fleet_power_kw for fleet in fleets]) - trade
    limits = [cp.multiply(sign, trade) >= 0, cp.multiply(sign, grid) >= 0, cp.sum(trade, axis=0) == 0]
    cost = cp.sum(cp.multiply(price, grid)) / 4000 + sum(fleet.own_cost for fleet in fleets)
    model = cp.Problem(cp.Minimize(cost), limits + [limit for fleet in fleets for limit in fleet.constraints])
    buy, sell = ([getattr(problem, f"{side}_price_per_mwh") for problem in problems] for side in ("buy", "sell"))
    profits = []
    for signs in itertools.product((1, -1), repeat=sign.size):
        sign.value = np.reshape(signs, shape)
        price.value = np.where(sign.value > 0, buy, sell)
        profits.append(-model.solve(solver="HIGHS"))
    return max(profits)


def test_the_exact_model_equals_an_enumeration_and_stays_under_the_relaxed_one(tmp_path):
    slack = []

    def inspect(slot_market, outcome, aggregators):
        if slot_market.step.slot in (2, 4, 6):
            problems = problems_of(aggregators, slot_market, [outlook.quote() for outlook in slot_market.outlooks])
            exact = solve_exact(problems, 600, known=list)
            assert exact.profit == pytest.approx(best_by_enumeration(problems), abs=0.004)
            slack.append(solve_relaxed(problems, 600).profit - exact.profit)

    inspect_slots(scenario_in(tmp_path, three_fleets(), market={"mode": "plan", "horizon_slots": 2}), tmp_path, inspect)
    assert min(slack) > -1e-6
    assert max(slack) > 0.01


def test_heuristic_exact_and_relaxed_are_in_order(tmp_path):
    gaps = fleetbid.measure_gap(scenario_in(tmp_path, three_fleets(), market={"horizon_slots": 4}), samples=6)
    assert len({each.slot for each in gaps}) == 6
    assert all(each.heuristic - 0.005 <= each.exact <= each.relaxed + 1e-6 for each in gaps)
    assert any(each.heuristic + 0.01 < each.exact for each in gaps)


def test_with_one_aggregator_on_a_free_grid_the_heuristic_is_exact(tmp_path):
    for each in fleetbid.measure_gap(scenario_in(tmp_path, three_fleets()[:1]), samples=3):
        assert each.heuristic == pytest.approx(each.exact, abs=0.004)


def test_the_gap_command():
    small = ("gap", "congested", "--evs", 2, "--hours", 1)
    rows = json.loads(command(*small, "--json").stdout)
    assert [list(row) for row in rows] == [["slot", "heuristic", "exact", "relaxed"]] * 8
    assert "--samples: 0 is out of range" in command(*small, "--samples", 0, exit_code=2).stderr
    assert command(*small, "--samples", 2).stdout.split()[2:7] == ["slot", "time", "heuristic", "exact", "relaxed"]


def test_a_solve_that_hits_its_limit_says_so_and_gives_its_bound(tmp_path, monkeypatch, caplog):
    """Only the mixed-integer solves are starved of time, which a scenario's one limit cannot arrange."""
    solve = cp.Problem.solve

    def hurried(model, **options):
        return solve(model, **{**options, "time_limit": 1e-6 if model.is_mixed_integer() else 600})

    monkeypatch.setattr(cp.Problem, "solve", hurried)
    scenario = scenario_in(tmp_path, three_fleets(), market={"max_rounds": 1})
    result = fleetbid.run(scenario, mode="central", out=tmp_path / "out", schedule=True)
    assert "hit its time limit of 5 s" in result.summary["notes"][0]
    assert "the bound is" in caplog.text
    assert result.market.gap.max() > 0
    replay(result)
    for each in fleetbid.measure_gap(scenario, samples=2):
        assert each.heuristic - 1e-6 <= each.exact <= each.bound


def test_a_solve_with_no_plan_names_the_slot_and_the_status(tmp_path):
    scenario = scenario_in(tmp_path, three_fleets(), market={"time_limit_seconds": 1e-9})
    with pytest.raises(fleetbid.SolverError, match=r"slot 0 \(2030.*'time limit reached'.*time_limit_seconds"):
        fleetbid.run(scenario, mode="central", out=tmp_path / "out")


def test_a_large_run_is_warned_of_first(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    scenario = fleetbid.load_scenario("paper").with_changes(hours=24, market={"time_limit_seconds": 1e-9})
    with pytest.raises(fleetbid.SolverError):
        fleetbid.run(scenario, mode="central", evs=600, out=tmp_path / "out")
    assert "runs in one process" in caplog.text
    assert "Try --evs 100" in caplog.text


def test_a_run_that_stops_between_a_decision_and_its_commits_resumes(tmp_path, monkeypatch):
    from fleetbid_coordinator.journal import Journal

    def record_then_interrupt(journal, decision, record=Journal.record):
        record(journal, decision)
        if journal.decided == 5:
            raise KeyboardInterrupt

    scenario = scenario_in(tmp_path, three_fleets(), market={"mode": "central", "horizon_slots": 3, "max_rounds": 2})
    with monkeypatch.context() as patch:
        patch.setattr(Journal, "record", record_then_interrupt)
        with pytest.raises(KeyboardInterrupt):
            fleetbid.run(scenario, out=tmp_path / "a")
    resumed = fleetbid.run(scenario, out=tmp_path / "a", resume=True)
    assert files_of(resumed.folder) == files_of(fleetbid.run(scenario, out=tmp_path / "b").folder)
