"""A user's planner: how it is found, how its plans are checked, and the example."""

import re
import shutil

import numpy as np
import pytest

from fleetbid_aggregator.planners.choose import make_planner
from fleetbid_aggregator.planning import Schedule
from fleetbid_aggregator.setup import PlannerChoice
from fleetbid_common.errors import PlannerError
from tests.aggregator.driving import driving, sessions_of, table
from tests.support import ROOT, fleetbid

CARS = sessions_of(
    {"departure": 2, "arrival_soc": 0.81},
    {"departure": 3, "arrival_soc": 0.81, "min_soc": 0.75, "max_discharge_kw": 7},
)


class Fixed:
    """Charges both cars in slot 1, but for the changes that it is given."""

    def __init__(self, *changes):
        self.changes = changes

    def plan(self, problem):
        tables = {"charge_kw": np.array([[0, 10.0, 0]] * 2), "discharge_kw": np.zeros((2, 3))}
        for name, car, slot, power_kw in self.changes:
            tables[name][car, slot] = power_kw
        return Schedule(**tables)


def first_bid(folder, planner, prices=(30, 30, 30), **choice):
    with driving(folder, CARS, prices, planner=PlannerChoice(planner, folder=folder, **choice)) as driver:
        step, outlook = driver.now
        return driver.node.bid(step, outlook, outlook.quote(1.0))


@pytest.mark.parametrize(
    ("change", "slot", "breach"),
    [
        (("charge_kw", 1, 1, 11), 1, "'car1' charges at 11 kW, over its charge_limit_kw of 10"),
        (("charge_kw", 0, 2, 1), 2, "'car0' charges at 1 kW, over its charge_limit_kw of 0"),
        (("charge_kw", 1, 0, -1), 0, "'car1' charges at -1 kW, but charge_kw must be a number of at least 0"),
        (("charge_kw", 1, 0, np.nan), 0, "'car1' charges at nan kW"),
        (("discharge_kw", 0, 0, 1), 0, "'car0' discharges at 1 kW, over its discharge_limit_kw of 0"),
        (("discharge_kw", 1, 0, 6.3), 0, "'car1' holds 74 kWh, under its min_energy_kwh of 75"),
        (("charge_kw", 1, 2, 10), 2, "'car1' holds 99 kWh, over its max_energy_kwh of 90"),
        (("charge_kw", 0, 1, 0), 1, "'car0' holds 81 kWh, under its min_energy_kwh of 90"),
    ],
)
def test_a_broken_limit_is_named_with_its_car(tmp_path, change, slot, breach):
    with pytest.raises(PlannerError) as caught:
        first_bid(tmp_path, Fixed(change))
    assert str(caught.value).startswith("Aggregator 'north', slot 0 (2015-06-16T00:00:00+00:00): The plan breaks")
    assert f"in slot {slot} of the horizon, the car {breach}" in str(caught.value)


def test_a_discharge_at_a_negative_market_price_is_a_broken_limit(tmp_path):
    plan = Fixed(("discharge_kw", 1, 0, 0.81), ("charge_kw", 1, 2, 1))
    assert first_bid(tmp_path / "positive", plan) == -0.81
    with pytest.raises(PlannerError, match="over its discharge_limit_kw of 0"):
        first_bid(tmp_path / "negative", plan, prices=(-1, 30, 30))


def test_a_solvers_rounding_is_moved_onto_the_limit(tmp_path):
    assert first_bid(tmp_path, Fixed(("charge_kw", 0, 0, 10.00005), ("charge_kw", 0, 1, 0))) == 10


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return None", "plan() returned NoneType, not a fleetbid.Schedule"),
        ("return Schedule([[0]], [[0]])", "charge_kw has the shape (1, 1), but needs (2, 3)"),
        ("return 1 / 0", "mine.py, line 4): ZeroDivisionError"),
        ("raise SystemExit(1)", "mine.py, line 4): SystemExit"),
        ("problem.cars.energy_kwh[0] = 0", "line 4): ValueError: assignment destination is read-only"),
        ("problem.cars.max_charge_now_kw[0] = 99", "line 4): ValueError: assignment destination is read-only"),
        ("return (", "cannot be loaded: SyntaxError"),
    ],
)
def test_a_fault_in_the_planner_is_explained(tmp_path, body, message):
    source = f"from fleetbid_aggregator.planning import Schedule\nclass Mine:\n  def plan(self, problem):\n    {body}\n"
    (tmp_path / "mine.py").write_text(source, encoding="utf-8")
    with pytest.raises(PlannerError, match=re.escape(message)):
        first_bid(tmp_path, "mine.py:Mine")


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("fsat", {}, "Did you mean 'fast'?"),
        ("absent.py:Mine", {}, "absent.py: there is no such file"),
        ("mine.py:Mien", {}, "has no class 'Mien'. Did you mean 'Mine'?"),
        ("mine.py:Mine", {}, "needs a method plan(self, problem)"),
        ("mine.py:Mine", {"limit": 3}, "cannot be loaded: TypeError"),
        ("no_such_module:Mine", {}, "No module named 'no_such_module'"),
    ],
)
def test_a_planner_that_cannot_be_loaded(tmp_path, name, options, message):
    (tmp_path / "mine.py").write_text("class Mine: pass\n", encoding="utf-8")
    with pytest.raises(PlannerError, match=re.escape(message)):
        make_planner(PlannerChoice(name, options, tmp_path))


def test_a_planner_is_asked_once_a_quote_and_never_for_an_empty_fleet(tmp_path):
    asked = []

    class Counting(Fixed):
        def plan(self, problem):
            asked.append(problem.buy_price_per_mwh[0])
            return super().plan(problem)

    for name, fleet in (("empty", sessions_of()), ("two", CARS)):
        with driving(tmp_path / name, fleet, [30] * 3, planner=PlannerChoice(Counting())) as driver:
            step, outlook = driver.now
            for adder in (1, 2, 1):
                driver.node.bid(step, outlook, outlook.quote(adder))
    assert asked == [31, 32]


@pytest.mark.parametrize(("kw_per_price_step", "powers_kw"), [(100, [0, 20, 0]), (1, [20 / 3, 26 / 3, 14 / 3])])
def test_the_example_flattens_the_load_as_it_says(tmp_path, kw_per_price_step, powers_kw):
    planner = PlannerChoice("smooth_load.py:SmoothLoad", {"kw_per_price_step": kw_per_price_step}, ROOT / "examples")
    with driving(tmp_path, CARS, [22, 20, 24], planner=planner) as driver:
        assert driver.finish() == pytest.approx(powers_kw, abs=0.01)
    assert table(tmp_path, "sessions.csv")["final_soc"] == [0.9, 0.9]


def test_the_example_keeps_a_sites_limit_in_a_market_of_real_processes(tmp_path):
    shutil.copy(ROOT / "examples" / "smooth_load.py", tmp_path)
    (tmp_path / "scenario.toml").write_text(
        """
        market = { start = 2015-06-16T06:00:00, hours = 5, tail_hours = 11, slot_minutes = 60, horizon_slots = 16 }
        [[aggregator]]
        name = "north"
        bus = 7
        evs = 30
        seed = 1
        planner = "smooth_load.py:SmoothLoad"
        planner_options = { kw_per_price_step = 50 }
        site = [{ name = "yard", import_limit_kw = 25 }]
        [[aggregator]]
        name = "free"
        bus = 7
        evs = 30
        seed = 1
        """,
        encoding="utf-8",
    )
    fleetbid("run", tmp_path / "scenario.toml", "--out", tmp_path / "out")
    market = np.genfromtxt(tmp_path / "out" / "market.csv", delimiter=",", names=True, dtype=None, encoding="utf-8")
    limited_kw, free_kw = (np.abs(market["power_kw"][market["aggregator"] == name]).max() for name in ("north", "free"))
    assert limited_kw == pytest.approx(25, abs=0.01)
    assert free_kw > 30
