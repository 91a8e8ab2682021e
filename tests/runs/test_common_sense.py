"""Small runs on default settings, whose right answers need no solver."""

from pathlib import Path

import pandas as pd
import pytest

import fleetbid
from fleetbid_coordinator.rules import MODES

FAULTS = Path(__file__).parent / "faults"


def run(name, folder, **options):
    result = fleetbid.run(FAULTS / name / "scenario.toml", out=folder / "out", in_process=True, **options)
    sessions = pd.read_csv(result.folder / "aggregators/a/sessions.csv")
    return result.summary, pd.read_csv(result.folder / "market.csv")["power_kw"], sessions


@pytest.mark.parametrize("settings", [{}, {"market.horizon_slots": 24}])
def test_at_a_flat_price_a_car_buys_what_it_needs_and_nothing_else(tmp_path, settings):
    summary, power_kw, _ = run("flat", tmp_path, settings=settings)
    assert (summary["profit"], power_kw.sum() / 4, power_kw.min()) == pytest.approx((-1.70, 20, 0), abs=0.005)


def test_a_car_waits_for_a_cheaper_hour_of_its_stay(tmp_path):
    assert run("oneway", tmp_path)[0]["profit"] == pytest.approx(1.5, abs=0.005)


def test_a_car_that_outlasts_the_run_is_not_sold_down(tmp_path):
    assert run("outlasts", tmp_path)[2]["final_soc"].min() >= 0.6 - 1e-6


def test_a_car_under_its_minimum_charges_at_once(tmp_path):
    _, power_kw, sessions = run("under_minimum", tmp_path)
    assert (power_kw[:2] / len(sessions)).tolist() == pytest.approx([10, 6.67], abs=0.005)
    assert sessions["final_soc"].min() >= 0.3 - 1e-6


def test_cars_behind_a_full_line_do_not_wait_until_they_must_overload_it(tmp_path):
    summary, power_kw, _ = run("feeder_wait", tmp_path)
    assert summary["profit"] == pytest.approx(25, abs=0.01)
    assert power_kw.tolist() == pytest.approx([400, 400, 200, 0, 0, 0], abs=0.5)


@pytest.mark.parametrize("mode", MODES)
def test_no_slot_of_any_mode_breaks_a_sites_limit(tmp_path, mode):
    campus = {"name": "campus", "import_limit_kw": 30, "export_limit_kw": 5, "solar_kwp": 40}
    campus |= {"battery_kwh": 20, "battery_kw": 10, "demand_charge": 9, "import_fee": 0.01}
    sites = [campus, {"name": "garage", "parent": "campus", "import_limit_kw": 12}]
    sites.append({"name": "yard", "parent": "campus", "import_limit_kw": 25})
    scenario = fleetbid.Scenario(
        market={"start": "2015-06-16T06:00", "hours": 12, "tail_hours": 14, "slot_minutes": 60},
        grid={"case": "ieee118-congested", "scale": 0.002},
        aggregators=[{"name": "sited", "bus": 7, "evs": 40, "site": sites}, {"name": "free", "bus": 9, "evs": 20}],
    )
    power_kw = fleetbid.run(scenario, mode=mode, out=tmp_path / "out", in_process=True).sites.groupby("site")[
        "power_kw"
    ]
    over_kw = power_kw.max() - pd.Series({site["name"]: site["import_limit_kw"] for site in sites})
    assert over_kw.max() == pytest.approx(0, abs=1e-5)
    assert power_kw.min()["campus"] >= -5 - 1e-5
