import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fleetbid.scenario.changes import pro_rata
from fleetbid.scenario.load import load_scenario
from fleetbid.scenario.model import Scenario
from tests.scenario.study import refusal, says, write_study


@pytest.fixture
def scenario(tmp_path):
    return load_scenario(write_study(tmp_path))


@given(st.integers(0, 10**7), st.lists(st.integers(0, 10**6), min_size=1, max_size=20).filter(any))
def test_shares_sum_to_the_total_and_are_within_one_of_exact(total, weights):
    shares = pro_rata(total, weights)
    assert sum(shares) == total
    assert all(abs(s * sum(weights) - total * w) < sum(weights) for s, w in zip(shares, weights, strict=True))


def test_evs_go_pro_rata_to_generated_fleets_only(scenario):
    changed = scenario.with_changes(evs=10, aggregators={"east": {"bus": 1, "evs": 120}})
    assert [(table.name, table.evs) for table in changed.aggregators] == [("north", None), ("south", 2), ("east", 8)]


@pytest.mark.parametrize(
    ("flag", "value"),
    [
        *(("evs", value) for value in (0, -5, 10**12, 10**400, 2.5, True, "3")),
        *(("hours", value) for value in (0, -1, 1e9, 10**400, float("inf"), float("nan"), 0.1, 1e-9)),
        ("mode", "fastest"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_an_absurd_flag_is_refused_by_its_name(scenario, flag, value):
    (problem,) = refusal(scenario.with_changes, **{flag: value})
    assert problem.startswith(f"--{flag}: ")


def test_flags_are_refused_together(scenario):
    assert len(refusal(scenario.with_changes, "best", 0, -1)) == 3
    assert "100,000,000" in refusal(scenario.with_changes, evs=10**7, hours=8760)[0]
    assert "no generated fleet" in refusal(scenario.with_changes, evs=5, aggregators={"south": None})[0]


def test_any_key_can_be_changed_and_the_rest_stay(scenario):
    before = scenario.as_dict()
    changed = scenario.with_changes(
        market={"sell_ratio": np.float32(0.5), "tail_hours": None},
        prices={"real_time": None, "import": {"decimal": "comma"}},
        grid={"peak_scale": np.int64(2)},
        every_aggregator={"wear_cost": 0.02},
        aggregators={"north": {"wear_cost": 0.03, "sessions": None, "evs": np.int64(9)}},
    ).with_changes(prices={"import": {"date_order": "dmy"}})
    assert (changed.market.sell_ratio, changed.market.tail_hours, changed.market.hours) == (0.5, 24, 2)
    assert changed.as_dict()["prices"] == {
        "day_ahead": ["day_ahead.csv"],
        "import": {"decimal": "comma", "date_order": "dmy"},
    }
    assert (changed.grid.peak_scale, changed.grid.load, changed.folder) == (2, ("load.csv",), scenario.folder)
    assert [(t.wear_cost, t.evs, t.bus) for t in changed.aggregators] == [(0.03, 9, 7), (0.02, 30, 44)]
    assert scenario.as_dict() == before


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"market": {"sel_ratio": 0.5}}, ["[market] sel_ratio", "'sell_ratio'?"]),
        ({"market": {"sel_ratio": None}}, ["[market] sel_ratio"]),
        ({"market": 3, "hours": 1}, ["market", "a table"]),
        ({"aggregators": {"nort": {"wear_cost": 1}}}, ["no aggregator 'nort'", "'north'?"]),
        ({"aggregators": [{"name": "x"}]}, ["aggregators", "a dict"]),
        ({"aggregators": {"north": 1}}, ["aggregators['north']", "a dict"]),
        ({"aggregators": {"north": None, "south": None}}, ["there are 0"]),
        ({"aggregators": {"south": {"evs": "many"}}, "evs": 4}, ["'south'", "a whole number"]),
    ],
)
def test_a_bad_change_is_refused_like_a_bad_file(scenario, changes, words):
    (problem,) = refusal(scenario.with_changes, **changes)
    assert says(problem, *words), problem


def test_a_scenario_is_a_value(scenario):
    tables = scenario.as_dict()
    built = Scenario(aggregators=tables.pop("aggregator"), **tables, folder=scenario.folder)
    assert len({scenario, built, pickle.loads(pickle.dumps(scenario)), scenario.with_changes()}) == 1
    assert scenario != scenario.with_changes(hours=1)
    with pytest.raises(AttributeError, match="with_changes"):
        scenario.market.hours = 1


def test_a_fleet_with_no_seed_keeps_its_cars_when_others_come_and_go(scenario):
    seed = scenario.aggregators[1].fleet_seed
    south, east = scenario.with_changes(aggregators={"north": None, "east": {"bus": 44, "evs": 30}}).aggregators
    assert south.fleet_seed == seed != east.fleet_seed
