import subprocess
import sys

import numpy as np
import pytest

from fleetbid.scenario.inputs import prepare
from fleetbid.scenario.load import load_scenario
from tests.scenario.study import SESSIONS_HEADER, load, prepared, prices, refusal, says, session, write_study


def test_each_party_gets_the_values_of_the_files(tmp_path):
    inputs = prepared(tmp_path, ('load = "load.csv"', 'load = "load.csv"\npeak_scale = 0.5'))
    hourly = np.repeat(np.arange(4), 4)
    assert inputs.market.participants == (("north", 7), ("south", 44))
    assert (inputs.market.clock.slots, inputs.market.clock.arrival_slots) == (16, 8)
    np.testing.assert_array_equal(inputs.operator.day_ahead_per_mwh, [20 + hourly, 120 + hourly])
    np.testing.assert_array_equal(inputs.operator.real_time_per_mwh, [30 + hourly, 130 + hourly])
    # The load's peak of 1,000 MW comes after the run.
    np.testing.assert_allclose(inputs.operator.load_scale, 0.5 * (0.4 + 0.1 * hourly))
    assert list(inputs.aggregators[0].sessions().session_id) == ["a", "b"]
    assert any(says(note, "north.csv", "of its 3", "takes the 2") for note in inputs.notes)
    assert inputs.operator.synthetic == ()
    assert inputs.warnings == ()


def test_a_gap_in_real_time_prices_is_a_warning_and_day_ahead_stands_in(tmp_path):
    inputs = prepared(tmp_path, real_time=prices(30, [0, 1, 3, 4, 5]))
    assert list(inputs.operator.real_time_per_mwh[0, ::4]) == [30, 31, 22, 33]
    assert any(says(w, "real_time.csv", "4 of the run's 16 slots", "T02:00:00+02:00") for w in inputs.warnings)


@pytest.mark.parametrize(
    ("changes", "files", "words"),
    [
        ([], {"day_ahead": prices(20, range(3))}, ["day_ahead.csv", "does not cover", "T03:00:00+02:00", "tail_hours"]),
        ([], {"day_ahead": prices(20, [0, 1, 3, 4, 5])}, ["day_ahead.csv", "T02:00:00+02:00", "Fill the gap"]),
        ([], {"load": load(1, 2, 3)}, ["load.csv", "does not cover"]),
        ([], {"load": load(0, 0, 0, 0)}, ["load.csv", "above 0"]),
        ([], {"load": load(5, -1, 5, 5)}, ["load.csv", "-1"]),
        ([], {"north": SESSIONS_HEADER + session("a", 1, 0.5)}, ["north.csv", "departure"]),
        ([], {"north": SESSIONS_HEADER + session("a", 0, 1, -0.2)}, ["north.csv", "arrival_soc"]),
        ([("bus = 44", "bus = 119")], {}, ["'south' bus", "119 is not in the grid", "118"]),
        ([('"S"', '"W"')], {}, ["'south' price_node", "no node 'W'", "'N', 'S'"]),
        ([('price_node = "S"', "")], {}, ["'south' price_node", "is missing", "2 nodes"]),
        ([("north.csv", "nroth.csv")], {}, ["'north' sessions", "no file", "'north.csv'?"]),
        ([("north.csv", "x" * 5000)], {}, ["'north' sessions", "no file"]),
        ([("north.csv", "logs/*.csv")], {}, ["'north' sessions", "no file"]),
        ([("[grid]", '[grid]\ncase = "ieee-118"')], {}, ["[grid] case", "ieee118 and ieee118-congested"]),
        ([("evs = 30", 'evs = 30\nplanner = "mine.py:Mine"')], {}, ["'south' planner", "mine.py"]),
    ],
)
def test_a_bad_input_names_its_place_cause_and_remedy(tmp_path, changes, files, words):
    (problem,) = refusal(prepared, tmp_path, *changes, **files)
    assert says(problem, *words), problem


def test_the_problems_of_all_files_are_told_at_once(tmp_path):
    changes = ("bus = 7", "bus = 0"), ("bus = 44", "bus = 200"), ("real_time.csv", "x.csv"), ("north.csv", "y.csv")
    assert len(refusal(prepared, tmp_path, *changes, day_ahead=prices(20, range(2)), load=load(1, 2))) == 6


def test_a_fleet_with_no_cars_in_the_run_is_a_warning(tmp_path):
    warnings = prepared(tmp_path, ("evs = 30", "evs = 0"), north=SESSIONS_HEADER + session("a", 48, 50)).warnings
    assert says(warnings[0], "'north'", "2025-06-18T00:00:00+02:00", "move_to = 2025-06-16")
    assert says(warnings[1], "'south'", "no cars")


@pytest.mark.parametrize("names", ['"p [1]/*.csv"', '["p [1]/a.csv", "p [1]/b.csv"]', r"'p [1]\*.csv'", '"~/p [1]/*"'])
def test_files_are_found_by_list_or_pattern_from_any_working_folder(tmp_path, monkeypatch, names):
    (parts := tmp_path / "p [1]").mkdir()
    (parts / "a.csv").write_text(prices(50, range(2)))
    (parts / "b.csv").write_text(prices(50, range(2, 6)))
    (parts / "~$a.csv").write_text("the lock of a spreadsheet")
    write_study(tmp_path, ('"day_ahead.csv"', names))
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    monkeypatch.chdir(tmp_path)
    scenario = load_scenario("scenario.toml")
    monkeypatch.chdir(parts)
    assert list(prepare(scenario).operator.day_ahead_per_mwh[0, ::4]) == [50, 51, 52, 53]


@pytest.mark.parametrize(("name", "load_mw", "mode"), [("paper", 4242, "all"), ("congested", 6875, "equilibrium")])
def test_the_built_in_scenarios_are_the_papers_case(name, load_mw, mode):
    inputs = prepare(load_scenario(name))
    fleets = [(setup.bus, setup.fleet.evs, setup.fleet.seed) for setup in inputs.aggregators]
    assert fleets == [(bus, 3000, seed) for seed, bus in enumerate([7, 14, 17, 28, 44, 58, 72, 84, 97, 115], 1)]
    assert (inputs.market.clock.label(0), inputs.market.clock.arrival_slots) == ("2015-06-16T00:00:00-04:00", 288)
    assert (round(inputs.operator.case.load_mw.sum()), inputs.market.rules.mode) == (load_mw, mode)
    assert inputs.operator.synthetic == ("prices", "load")


def test_a_built_in_scenario_needs_no_heavy_library():
    script = """
import sys
from fleetbid.scenario.inputs import prepare
from fleetbid.scenario.load import load_scenario
from fleetbid.scenario.memory import check_memory
check_memory(prepare(load_scenario("paper").with_changes(evs=100)), in_process=True)
print(*sys.modules.keys() & {"pandas", "cvxpy", "numba", "scipy", "plotly"})
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "\n"


@pytest.mark.parametrize("name", ["real", "congested"])
def test_real_scenarios_are_read_whole(real_data, name):
    inputs = prepare(load_scenario(real_data / "ercot-2015-06" / f"{name}.toml"))
    assert inputs.operator.day_ahead_per_mwh.shape == (10, 384)
    assert (inputs.operator.synthetic, inputs.warnings) == ((), ())
    assert len(inputs.aggregators[0].sessions()) == pytest.approx(3000 if name == "real" else 9000, rel=0.01)
