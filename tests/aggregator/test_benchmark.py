"""The benchmark of plans keeps working, and refuses to time answers that differ."""

from dataclasses import replace

import pytest

from fleetbid_aggregator.planners.fast import FastPlanner
from scripts.benchmarks.plans import highs_reference_seconds, measure


def test_it_runs_at_a_tiny_size():
    times = measure(tiny=True)
    assert any(slot.exports for slot in times.slots)
    assert {slot.solver for slot in times.slots} <= {"Clarabel", "HiGHS", "OSQP"}


def test_a_wrong_plan_gets_no_time(monkeypatch):
    highs_reference_seconds(tiny=True)
    plan = FastPlanner.plan
    monkeypatch.setattr(FastPlanner, "plan", lambda self, problem: replace(plan(self, problem), own_cost=-1e6))
    with pytest.raises(RuntimeError, match="HiGHS finds a cost of"):
        highs_reference_seconds(tiny=True)
