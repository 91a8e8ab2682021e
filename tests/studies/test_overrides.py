"""`--set` and `--seed`, and the record that a run keeps of them."""

import logging
import shutil
import tomllib

import pytest

import fleetbid as api
from fleetbid.scenario.overrides import parse_value, with_seed, with_settings
from tests.release.stored_files import copy_of
from tests.runs.replay import files_of
from tests.support import fleetbid

SITES = [{"name": "yard", "import_limit_kw": 10}, {"name": "roof", "import_limit_kw": 20}]
MIXED = api.Scenario(
    market={"start": "2025-06-16"},
    aggregators=[
        {"name": "north", "bus": 7, "evs": 10, "seed": 1},
        {"name": "south", "bus": 7, "evs": 30, "seed": 1},
        {"name": "depot", "bus": 7, "sessions": "log.csv", "site": SITES},
    ],
)


def test_keys_reach_one_table_or_all():
    settings = {"aggregator.north.wear_cost": 0.03, "aggregator.wear_cost": 0.01, "aggregator.two_way_share": 0.5}
    settings |= {"aggregator.depot.site.roof.import_limit_kw": 5, "aggregator.site.demand_charge": 9}
    changed = with_settings(
        MIXED, settings | {"evs": 8, "market.sell_ratio": 0.3, "aggregator.depot.import.sheet": "a"}
    )
    north, south, depot = changed.aggregators
    assert [each.wear_cost for each in changed.aggregators] == [0.03, 0.01, 0.01]
    assert (north.evs, south.evs, south.two_way_share, changed.market.sell_ratio) == (2, 6, 0.5, 0.3)
    assert [(site.import_limit_kw, site.demand_charge) for site in depot.site_tables] == [(10, 9), (5, 9)]
    assert depot.import_.sheet == "a"
    assert MIXED.aggregators[2].site_tables[1].import_limit_kw == 20


@pytest.mark.parametrize(
    ("key", "nearest"),
    [
        ("market.sel_ratio", "market.sell_ratio"),
        ("sell_ratio", "market.sell_ratio"),
        ("market.wear_cost", "aggregator.wear_cost"),
        ("aggregator.nort.wear_cost", "aggregator.north.wear_cost"),
        ("ev", "evs"),
    ],
)
def test_a_misspelt_key_is_refused_with_the_nearest(key, nearest):
    with pytest.raises(api.InputError, match=f"Did you mean '{nearest}'"):
        with_settings(MIXED, {key: 1})


def test_values_are_read_as_in_a_file_and_text_needs_no_quotes():
    assert [parse_value(text) for text in ("3", "0.5", "true", "fee", '"7"', "a/b.csv")] == [
        3,
        0.5,
        True,
        "fee",
        "7",
        "a/b.csv",
    ]


def test_a_seed_draws_everything_anew_and_gives_each_fleet_its_own_cars():
    assert with_seed(MIXED, 0) == MIXED
    drawn = [with_seed(MIXED, seed) for seed in (1, 2)]
    assert len({table.fleet_seed for each in drawn for table in each.aggregators[:2]} | {1}) == 5
    assert len({each.prices.seed for each in (MIXED, *drawn)}) == 3


def test_a_seed_that_would_change_nothing_is_refused():
    files = MIXED.with_changes(prices={"day_ahead": "p.csv"}, aggregators={"north": None, "south": None})
    with pytest.raises(api.InputError, match="all come from files"):
        with_seed(files, 1)


def without_timings(folder):
    files = files_of(folder)
    summary = [line for line in files.pop("summary.json").splitlines() if b'"seconds"' not in line]
    return {name: content for name, content in files.items() if not name.endswith((".html", ".toml"))}, summary


def test_a_runs_record_runs_again_to_the_same_files(tmp_path, caplog):
    study, first = copy_of("study", tmp_path), tmp_path / "first"
    fleetbid(
        "run",
        study,
        "--seed",
        3,
        "--set",
        "aggregator.wear_cost=0.01",
        "--mode",
        "plan",
        "--in-process",
        "--out",
        first,
    )
    record = tomllib.loads((first / "scenario.toml").read_text())
    assert (record["market"]["horizon_slots"], record["grid"]["overload_price"]) == (96, 240_000)
    assert set(record["record"]["sha256"]) == {"prices.csv", "grid.m", "sessions.csv", "planner.py"}
    assert record["record"]["fleetbid_version"] == api.__version__
    page = (first / "report.html").read_text(encoding="utf-8")
    assert "aggregator.logged.wear_cost" in page
    assert "market.sell_ratio" not in page

    with caplog.at_level(logging.WARNING):
        assert without_timings(api.run(first, in_process=True, out=tmp_path / "again").folder) == without_timings(first)
        assert "has changed" not in caplog.text
        # On another machine the files lie beside the record.
        moved = shutil.move(study, tmp_path / "moved")
        shutil.copy(first / "scenario.toml", moved)
        (moved / "prices.csv").write_text((moved / "prices.csv").read_text().replace(",45", ",46"))
        api.run(moved, in_process=True, out=tmp_path / "changed")
        assert "prices.csv: has changed since the run" in caplog.text


def test_the_record_of_a_scenario_with_sites_and_an_owner_is_one_that_loads(tmp_path):
    site = {"name": "yard", "import_limit_kw": 30, "solar_kwp": 10, "import_fee": {"07:00": 0.1, "22:00": 0.05}}
    scenario = api.Scenario(
        market={"start": "2025-06-16T17:00:00", "hours": 2, "tail_hours": 1, "slot_minutes": 60, "mode": "plan"},
        grid={"case": "none"},
        aggregators=[{"name": "depot", "evs": 5, "owns_cars": True, "site": [site]}],
    )
    first = api.run(scenario, in_process=True, out=tmp_path / "first").folder
    assert without_timings(api.run(first, in_process=True, out=tmp_path / "again").folder) == without_timings(first)
    assert str(tmp_path) not in (first / "scenario.toml").read_text()
