import re
from dataclasses import replace

import numpy as np
import pytest

from fleetbid.check import fleets_and_grid as survey
from fleetbid.check.scenario import review
from fleetbid.scenario.inputs import prepare
from fleetbid.scenario.load import load_scenario
from fleetbid_so.grid.opf import DcOpf
from tests.scenario.study import SESSIONS_HEADER, load, prepared, prices, refusal, says, session, write_study
from tests.support import fleetbid


def test_check_says_what_it_understood(tmp_path):
    write_study(tmp_path, ('"north"', '"[red] north"'))
    done = fleetbid("check", "scenario.toml", cwd=tmp_path)
    assert says(done.stdout, "16 slots of 15 minutes in Europe/Berlin", "to 2025-06-16T04:00:00+02:00")
    assert says(done.stdout, "from 20.00 to 123.00 per MWh", "the grid carries it in every slot", "ready to run")
    # Two cars want 20 kWh each, and the one with an hour at 10 kW stores 9.
    assert re.search(r"\[red\] north +7 +N +2 at once +2 +0 +44 +1\b", done.stdout)
    assert says(done.stdout, "1 target cannot be reached", "11.0 kWh")


def test_check_tells_of_bad_keys_and_bad_files_together(tmp_path):
    changes = ("hours = 2", 'hours = 2\nmode = "best"'), ("bus = 44", "bus = 440\nwear = 1"), ("north.csv", "n.csv")
    write_study(tmp_path, *changes, day_ahead=prices(20, range(3)), load=load(1, 2))
    done = fleetbid("check", "scenario.toml", cwd=tmp_path, exit_code=2)
    words = ["'best'", "wear: unknown key", "bus 440", "day_ahead.csv: does not", "load.csv: does not", "no file n.csv"]
    assert says(done.stderr, *words)
    assert done.stdout == ""


@pytest.mark.parametrize(
    "change",
    [
        ("timezone", "time_zone"),
        ("tail_hours", "tail_hour"),
        ("[market]", "[market]\nslot_minutes = 0"),
        ("price_node", "pricenode"),
        ("bus = 7", 'bus = "7"'),
        ("[prices]", "[price]"),
        ('[[aggregator]]\nname = "north"', '[[aggregator]]\nname = ".."'),
    ],
)
def test_a_bad_key_makes_up_no_fault_in_a_file(tmp_path, change):
    path = write_study(tmp_path, change)
    assert refusal(review, str(path)) == refusal(load_scenario, path)


def test_files_are_read_although_the_start_is_bad(tmp_path):
    path = write_study(tmp_path, ("2025-06-16T00:00:00", '"soon"'), ('"S"', '"W"'))
    start, node = refusal(review, str(path))
    assert "[market] start" in start
    assert "no node 'W'" in node


def test_check_loads_a_users_planner(tmp_path):
    (tmp_path / "mine.py").write_text("class Mine:\n    def plan(self, problem): ...\n")
    path = write_study(tmp_path, ("evs = 30", 'evs = 30\nplanner = "mine.py:Mime"'))
    (problem,) = refusal(review, str(path))
    assert says(problem, "'south' planner", "Did you mean 'Mine'?")


def test_check_warns_of_overload_of_cars_left_over_and_of_memory(tmp_path, monkeypatch):
    monkeypatch.setenv("FLEETBID_MEMORY_GB", "0.01")
    path = write_study(tmp_path, ("[grid]", "[grid]\npeak_scale = 2.2"), north=SESSIONS_HEADER + session("a", 0, 9))
    overload, staying, memory = review(str(path)).warnings
    assert says(overload, "overloaded before any car charges", "T03:00:00+02:00", "peak_scale")
    assert says(staying, "still plugged in", "north", "tail_hours")
    assert "needs about" in memory


@pytest.mark.parametrize("scales", [(0.3, 0.9), (0.3, 1.8), (0, 0.9), (0, 1.8), (1.7, 1.8), (0, 0.1), (2, 2), (1, 1)])
def test_overloaded_slots_are_those_that_a_dispatch_of_each_finds(tmp_path, scales):
    operator = prepared(tmp_path).operator
    supply = operator.case.supply
    must_run = replace(operator.case, supply=replace(supply, min_mw=0.12 * supply.max_mw))
    operator = replace(
        operator, case=must_run, load_scale=np.random.default_rng(0).permutation(np.linspace(*scales, 16))
    )
    opf = DcOpf(must_run)
    overloads_mw = np.array([opf.dispatch(scale).overload_mw for scale in operator.load_scale])
    base = survey.survey_base_load(operator)
    assert base.overloaded_slots == np.count_nonzero(overloads_mw)
    assert base.worst_overload_mw == overloads_mw.max() == overloads_mw[base.worst_slot]


def test_a_sample_stands_for_a_large_fleet(monkeypatch):
    setups = prepare(load_scenario("paper").with_changes(evs=100_000)).aggregators[:1]
    (whole,) = survey.survey_fleets(setups)
    monkeypatch.setattr(survey, "MOST_SESSIONS_GENERATED", 10_000)
    (sample,) = survey.survey_fleets(setups)
    assert (whole.sampled, sample.sampled) == (False, True)
    assert (sample.sessions, sample.energy_kwh) == pytest.approx((whole.sessions, whole.energy_kwh), rel=0.03)
