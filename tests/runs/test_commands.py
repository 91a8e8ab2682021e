"""`demo`, `run` and `compare`, as a user types them."""

import csv
import json
import os

import pytest
import typer.main

from fleetbid.cli import app
from fleetbid_common.version import VERSION
from tests.runs.replay import files_of
from tests.support import fleetbid

TINY = ("--evs", 20, "--hours", 1, "--in-process")
SUMMARY_KEYS = {
    *("format_version", "mode", "slots", "profit", "profit_by_aggregator", "energy_mwh", "traded_mwh", "peak_mw"),
    *("overload_mwh", "shortfall_kwh", "unsettled_slots", "mean_rounds", "max_rounds", "seconds"),
}


def test_the_demo_from_a_folder_whose_files_have_our_packages_names(tmp_path):
    for name in ("common", "coordinator", "protos", "so_node"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the wrong file')")
    proxied = {**os.environ, **dict.fromkeys(("http_proxy", "https_proxy"), "http://127.0.0.1:9"), "no_proxy": ""}
    proxied["PYTHONPATH"] = str(tmp_path)
    done = fleetbid("demo", "--evs", 50, "--hours", 2, cwd=tmp_path, env=proxied)
    (folder,) = (tmp_path / "runs").iterdir()
    summary = json.loads((folder / "summary.json").read_text())
    assert summary.keys() >= SUMMARY_KEYS
    assert (summary["mode"], summary["slots"]) == ("all", 104)
    assert {"market.csv", "grid.csv", "lmp.csv", "report.html", "aggregators/bus7/ledger.csv"} <= set(files_of(folder))
    assert not (folder / "state").exists()
    assert f"{summary['profit']:,.2f}" in done.stdout
    assert folder.name in done.stdout
    assert "in 12 processes" in done.stderr
    assert "slot 104/104" in done.stderr
    assert "\x1b" not in done.stdout + done.stderr


def test_no_run_overwrites_another(tmp_path):
    fleetbid("demo", "congested", *TINY, "--out", tmp_path)
    before = files_of(tmp_path)
    assert b'"mode": "equilibrium"' in before["summary.json"]
    assert "is not empty" in fleetbid("demo", *TINY, "--out", tmp_path, exit_code=2).stderr
    assert "another mode" in fleetbid("demo", *TINY, "--out", tmp_path, "--resume", exit_code=2).stderr
    with_schedule = fleetbid("demo", "congested", *TINY, "--out", tmp_path, "--resume", "--schedule", exit_code=2)
    assert "kept no schedule" in with_schedule.stderr
    assert "already ended" in fleetbid("demo", "congested", *TINY, "--out", tmp_path, "--resume").stderr
    assert files_of(tmp_path) == before


def test_a_users_own_state_folder_is_not_taken_for_a_runs(tmp_path):
    (tmp_path / "state").mkdir()
    (tmp_path / "state" / "notes.txt").write_text("mine")
    assert "--resume" not in fleetbid("demo", *TINY, "--out", tmp_path, "--resume", exit_code=2).stderr
    assert files_of(tmp_path) == {"state/notes.txt": b"mine"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("demo", "papr"), "Did you mean 'paper'?"),
        (("demo", "--mode", "greedi"), "greedy"),
        (("demo", "--resume"), "--resume needs the folder"),
        (("demo", "--out", "taken/run"), "cannot be made"),
        (("demo", "--out", "x" * 300), "cannot be made"),
        (("run", "missing.toml"), "missing.toml: no such file"),
        (("compare", "paper", "--modes", "greedy,al"), "Did you mean 'all'?"),
        (("compare", "paper", "--modes", "all,all"), "'all' is repeated"),
    ],
)
def test_bad_arguments_leave_nothing_behind(arguments, message, tmp_path):
    (tmp_path / "taken").touch()
    assert message in fleetbid(*arguments, cwd=tmp_path, exit_code=2).stderr
    assert [path.name for path in tmp_path.iterdir()] == ["taken"]


def test_a_planner_that_fails_in_its_own_process_is_named_and_the_command_can_be_repeated(tmp_path):
    (tmp_path / "mine.py").write_text(
        "class Mine:\n    def plan(self, problem):\n        print('hello')\n        1 / 0\n"
    )
    (tmp_path / "cars.csv").write_text(
        "session_id,arrival,departure,capacity_kwh,arrival_soc,required_soc,max_charge_kw,max_discharge_kw\n"
        "c,2030-01-07T00:00:00Z,2030-01-07T03:00:00Z,40,0.5,0.9,11,0\n"
    )
    (tmp_path / "scenario.toml").write_text(
        '[market]\nstart = 2030-01-07\n[[aggregator]]\nname = "a"\nbus = 7\nsessions = "cars.csv"\n'
        'planner = "mine.py:Mine"\n'
    )
    said = fleetbid("run", "scenario.toml", "--out", "out", cwd=tmp_path, exit_code=2).stderr
    assert all(words in said for words in ("a: hello", "Aggregator 'a', slot 0", "mine.py, line 4", "ZeroDivision"))
    assert not (tmp_path / "out").exists()


def test_compare_gives_a_row_a_mode_on_the_same_cars(tmp_path):
    (tmp_path / "scenario.toml").write_text(
        '[market]\nstart = 2015-06-16\nhours = 12\ntail_hours = 6\n[grid]\ncase = "ieee118-congested"\n'
        '[[aggregator]]\nname = "a"\nbus = 14\nevs = 6000\n[[aggregator]]\nname = "b"\nbus = 72\nevs = 6000\n'
    )
    done = fleetbid("compare", tmp_path, "--in-process", "--out", out := tmp_path / "out")
    rows = {row["mode"]: row for row in csv.DictReader((out / "comparison.csv").read_text().splitlines())}
    assert list(rows) == ["greedy", "plan", "no-lmp", "no-trade", "all", "equilibrium"]
    cars = set()
    for mode, row in rows.items():
        summary = json.loads((out / mode / "summary.json").read_text())
        figures = {key: float(value) for key, value in row.items() if key != "mode"}
        gain = summary["profit"] / float(rows["greedy"]["profit"]) - 1
        assert figures.pop("gain_over_greedy") == pytest.approx(gain, abs=1e-6)
        saving = summary["profit"] - float(rows["greedy"]["profit"])
        assert figures.pop("saving_over_greedy") == pytest.approx(saving, abs=1e-3)
        assert figures == {key: summary[key] for key in figures}
        assert f"{summary['profit']:,.2f}" in done.stdout
        lines = (out / mode / "aggregators/a/sessions.csv").read_text().splitlines()
        cars.add(tuple(line.rsplit(",", 3)[0] for line in lines))
    assert len(cars) == 1
    assert f"Mode all left {rows['all']['unsettled_slots']} slots unsettled" in done.stdout
    assert "Mode equilibrium is made to settle" in done.stdout
    assert rows["equilibrium"]["unsettled_slots"] == "0"
    assert (out / "report.html").exists()


def all_commands(group=None, path=()):
    group = group or typer.main.get_command(app)
    yield path, group
    for name, command in getattr(group, "commands", {}).items():
        yield from all_commands(command, (*path, name))


def test_every_command_has_an_example():
    assert [path for path, each in all_commands() if f"Example: {' '.join(['fleetbid', *path])}" not in each.help] == []


def test_version_and_help():
    assert fleetbid("--version").stdout == f"fleetbid {VERSION}\n"
    assert "Example: fleetbid run" in fleetbid("run", "--help").stdout
