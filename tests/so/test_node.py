"""The SO's answers and files, on a triangle whose dispatch can be worked out by hand.

Bus 1 generates at 10 and bus 2 at 30. Bus 3 has 150 MW of load. Branch 1-3 takes two thirds of what bus 1 sends there
and a third of what bus 2 does, and is full at 80 MW. So prices are 10 up to 120 MW of load, and then 10, 30 and 50.
"""

import csv
import json
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pytest

from fleetbid_common.errors import Refusal, SolverError
from fleetbid_common.market import Step
from fleetbid_so.node import SystemOperator
from tests.so.grid.cases import Grid, bus, gen, polynomial, read
from tests.so.setups import RUN_ID, folders_in, run_of, setup_on

POWERS_KW = [[0.0, 1_000.0, 2_000.0], [0.0, 20_000.0, 10_000.0], [0.0, 0.0, 0.0], [0.0, 60_000.0, 40_000.0]]


@pytest.fixture
def setup(tmp_path):
    return setup_on(read(tmp_path, Grid()), [2, 3, 3], [0.5, 0.7, 1.0, 1.0], overload_price=700, synthetic=("load",))


@pytest.fixture
def begun(tmp_path):
    def begin(setup):
        operator = SystemOperator(setup, folders_in(tmp_path))
        stack.callback(operator.close)
        operator.begin_run(run_of(setup))
        return operator

    with ExitStack() as stack:
        yield begin


def commit(operator, all_powers_kw):
    for powers_kw in all_powers_kw:
        operator.commit_load(Step(RUN_ID, operator.next_slot), np.array(powers_kw))


@pytest.fixture
def table(setup, begun, tmp_path):
    """Reads a file of the whole run, by column."""
    operator = begun(setup)
    commit(operator, POWERS_KW)
    operator.end_run(RUN_ID)

    def columns(name):
        header, *rows = csv.reader((tmp_path / "out" / name).read_text(encoding="utf-8").splitlines())
        by_name = dict(zip(header, zip(*rows, strict=True), strict=True))
        return {key: [*map(str if key == "time" else float, cells)] for key, cells in by_name.items()}

    return columns


def test_prices_are_real_time_now_and_day_ahead_later_and_end_with_the_run(setup, begun):
    operator = begun(setup)
    assert operator.market_prices(Step(RUN_ID, 0)).tolist() == [[0.5, 1, 2], [100.5, 101, 102], [200.5, 201, 202]]
    commit(operator, POWERS_KW[:2])
    assert operator.market_prices(Step(RUN_ID, 2)).tolist() == [[2.5, 3], [102.5, 103], [202.5, 203]]
    assert setup.day_ahead_per_mwh[0].tolist() == [0, 1, 2, 3]


def test_two_aggregators_at_one_bus_congest_the_grid_together(setup, begun):
    operator = begun(setup)
    commit(operator, POWERS_KW[:1])
    alone = operator.price_load(Step(RUN_ID, 1), np.array([0.0, 10_000.0, 0.0]))
    assert alone.adders_per_mwh == pytest.approx([0, 0, 0])
    together = operator.price_load(Step(RUN_ID, 1), np.array([0.0, 10_000.0, 10_000.0]))
    assert together.adders_per_mwh == pytest.approx([20, 40, 40])
    assert (together.cost_per_hour, together.base_cost_per_hour) == pytest.approx((1200 + 5 * 50, 1050))


def test_grid_csv(table):
    assert table("grid.csv") == {
        "slot": [0, 1, 2, 3],
        "time": [f"2015-06-16T00:{minute:02}:00-04:00" for minute in (0, 15, 30, 45)],
        "load_mw": [75, 105, 150, 150],
        "fleet_mw": [3, 30, 0, 100],
        "market_price": [100.5, 101.5, 102.5, 103.5],
        # In the last slot bus 2 gives all its 200 MW, bus 1 the other 50, and branch 1-3 carries 20 MW too much.
        "cost_per_hour": [780, 1950, 2700, 200 * 30 + 50 * 10 + 20 * 700],
        "base_cost_per_hour": [750, 1050, 2700, 2700],
        "overload_mw": [0, 0, 0, 20],
        "base_overload_mw": [0, 0, 0, 0],
    }


def test_lmp_csv(table):
    columns = table("lmp.csv")
    assert columns.pop("time") == np.repeat(table("grid.csv")["time"], 3).tolist()
    free, congested, overloaded = [10] * 3, [10, 30, 50], [10, 243.333333, 476.666667]
    assert columns == {
        "slot": [0] * 3 + [1] * 3 + [2] * 3 + [3] * 3,
        "bus": [1, 2, 3] * 4,
        "lmp": free + congested * 2 + overloaded,
        "base_lmp": free * 2 + congested * 2,
        "congestion": [0] * 3 + [-40, -20, 0] * 2 + [-466.666667, -233.333333, 0],
        "base_congestion": [0] * 6 + [-40, -20, 0] * 2,
    }


def test_lines_csv(table):
    assert table("lines.csv") == {
        "slot": [1, 2, 3],
        "time": table("grid.csv")["time"][1:],
        "branch": [2] * 3,
        "from_bus": [1] * 3,
        "to_bus": [3] * 3,
        "flow_mw": [80, 80, 100],
        "base_flow_mw": [70, 80, 80],
        "limit_mw": [80] * 3,
        "shadow_price": [60, 60, 700],
    }


@pytest.mark.usefixtures("table")
def test_so_json(tmp_path):
    facts = json.loads((tmp_path / "out" / "so.json").read_text(encoding="utf-8"))
    expected = {"party": "so", "slots": 4, "buses": 3, "synthetic": ["load"], "overload_mwh": 5, "base_overload_mwh": 0}
    assert facts.items() >= expected.items()
    assert facts["aggregators"][1] == {"name": "fleet1", "bus": 3}


def test_a_grid_that_is_never_full_has_only_a_header_in_lines_csv(setup, begun, tmp_path):
    operator = begun(replace(setup, load_scale=np.full(4, 0.1)))
    commit(operator, [POWERS_KW[0]] * 4)
    operator.end_run(RUN_ID)
    (header,) = (tmp_path / "out" / "lines.csv").read_text(encoding="utf-8").splitlines()
    assert header.startswith("slot,time,branch")


def test_a_run_goes_on_with_a_moved_case_file_but_not_with_other_load(setup, begun):
    operator = begun(setup)
    commit(operator, POWERS_KW[:2])
    operator.close()
    moved = begun(replace(setup, case=replace(setup.case, source="elsewhere.m")))
    assert moved.next_slot == 2
    moved.close()
    with pytest.raises(Refusal, match="inputs of 'so' have changed"):
        begun(replace(setup, load_scale=setup.load_scale * 1.01))


def test_a_solver_failure_names_the_slot_and_the_status_and_commits_nothing(begun, tmp_path):
    endless = Grid([bus(1)], [gen(1, np.inf), gen(1, 0, least=-np.inf)], [], [polynomial(10, 0), polynomial(20, 0)])
    operator = begun(setup_on(read(tmp_path, endless), [1], [1.0]))
    for call in (operator.price_load, operator.commit_load):
        with pytest.raises(SolverError, match=r"slot 0 \(2015-06-16T00:00:00-04:00\).*invented\.m.*[Uu]nbounded"):
            call(Step(RUN_ID, 0), np.array([1.0]))
    assert operator.next_slot == 0
