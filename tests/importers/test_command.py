"""`fleetbid import`, and scenarios that name raw files."""

import csv
import io
import json
import os
import subprocess
import sys
from dataclasses import fields
from datetime import UTC

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from fleetbid.commands.importing import app
from fleetbid.importers.series.options import SeriesOptions
from fleetbid.importers.sessions.options import LogOptions
from fleetbid.scenario.import_keys import LogImport, SeriesImport
from fleetbid.scenario.inputs import prepare
from fleetbid.scenario.load import load_scenario
from tests.importers.files import CHICAGO, expected, found, intervals
from tests.importers.test_logs import LOGS, log
from tests.importers.test_plain_sessions import plain
from tests.importers.test_publishers import LOAD, PRICES


def imported(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def fleetbid(*arguments, **environment):
    command = [sys.executable, "-c", "from fleetbid.cli import main; main()", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, env=os.environ | environment, timeout=300, check=False)


def write(path, lines):
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path


def assert_same_sessions(one, other):
    for column in fields(one):
        np.testing.assert_array_equal(getattr(one, column.name), getattr(other, column.name))


@pytest.mark.parametrize(
    ("command", "options", "keys"), [("load", SeriesOptions, SeriesImport), ("sessions", LogOptions, LogImport)]
)
def test_every_option_is_a_flag_and_a_key(command, options, keys):
    flags = {name for flag in typer.main.get_command(app).commands[command].params for name in flag.opts}
    names = {option.name for option in fields(options)}
    assert flags - {"files"} == {f"--{name.replace('_', '-')}" for name in names}
    assert set(keys.model_fields) == names


def test_results_go_to_stdout_as_utf8_and_remarks_to_stderr(tmp_path):
    write(tmp_path / "a.csv", ["Zeit;Österreich [ct/kWh]", "15.06.2024 00:00;8,25", "15.06.2024 01:00;-0,5"])
    result = fleetbid("import", "prices", tmp_path / "*.csv", "--timezone", "Europe/Vienna", PYTHONIOENCODING="ascii")
    assert result.stdout.decode() == (
        "time,node,price\n2024-06-15T00:00:00+02:00,Österreich,82.500000\n2024-06-15T01:00:00+02:00,Österreich,-5.000000\n"
    )
    assert b"in cents per kWh" in result.stderr


def test_bad_input_exits_2_with_nothing_on_stdout(tmp_path):
    result = fleetbid("import", "sessions", write(tmp_path / "a.csv", plain({}, {"arrival_soc": "1.5"})))
    assert (result.returncode, result.stdout) == (2, b"")
    assert b"row 3" in result.stderr
    assert b"Traceback" not in result.stderr


def test_ends_are_written_only_where_the_starts_would_mislead(tmp_path, prices):
    rows = intervals("2024-06-15", UTC)
    for kept, header in ((rows[:9] + rows[10:], "time,node,price"), (rows[::2], "time,node,price,end")):
        raw = write(tmp_path / "raw.csv", ["Start,End,LMP", *(",".join(map(str, row)) for row in kept)])
        text = imported("prices", raw)
        assert text.split()[0] == header
        assert found(prices(text)) == expected(kept)


def test_names_that_look_like_formulas_stay_text(tmp_path, sessions, prices):
    ids = ["=1+1", "@SUM(A1)", "-2", "+3", "'quoted"]
    text = imported("sessions", write(tmp_path / "s.csv", plain(*({"session_id": own} for own in ids))))
    assert [row["session_id"] for row in csv.DictReader(io.StringIO(text))] == [f"'{own}" for own in ids[:4]] + ids[4:]
    assert sessions(text).sessions.session_id.tolist() == ids
    lines = ["time,node,price", "2024-06-15T00:00Z,=A1,-1", "2024-06-15T01:00Z,=A1,2"]
    text = imported("prices", write(tmp_path / "p.csv", lines))
    assert ",'=A1,-1.000000" in text
    assert prices(text).nodes == ("=A1",)


SCENARIO = """
[market]
start = 2024-11-02T00:00:00
timezone = "America/Chicago"
hours = 36
tail_hours = 12
slot_minutes = 60
mode = "plan"

[prices]
day_ahead = "{kind}_prices.csv"

[grid]
load = "{kind}_load.csv"

[[aggregator]]
name = "depot"
bus = 7
sessions = "{kind}_sessions.csv"
"""
RAW_OPTIONS = '[aggregator.import]\ntimezone = "Europe/Berlin"\nmove_to = 2024-11-02\ntwo_way_share = 0.5\n'


@pytest.fixture
def raw_scenario(tmp_path):
    """Over the night in which Chicago's clocks go back."""
    rows = intervals("2024-11-02", CHICAGO, days=2)
    for name, (*_, header, row) in (("prices", PRICES["ERCOT corrections"]), ("load", LOAD["ERCOT native load"])):
        write(tmp_path / f"raw_{name}.csv", [header, *(row(s, e, v + 1 / 3) for s, e, v in rows)])
    write(tmp_path / "raw_sessions.csv", log(*LOGS["a German wallbox"]))
    return write(tmp_path / "raw.toml", [SCENARIO.format(kind="raw"), RAW_OPTIONS])


def test_a_scenario_gets_the_same_from_raw_files_as_from_imported_ones(tmp_path, raw_scenario):
    moving = ["--timezone", "Europe/Berlin", "--move-to", "2024-11-02", "--move-timezone", "America/Chicago"]
    for name, flags in (("prices", []), ("load", []), ("sessions", [*moving, "--two-way-share", "0.5"])):
        write(tmp_path / f"plain_{name}.csv", [imported(name, tmp_path / f"raw_{name}.csv", *flags)])
    clean = write(tmp_path / "plain.toml", [SCENARIO.format(kind="plain")])
    one, other = prepare(load_scenario(raw_scenario)), prepare(load_scenario(clean))
    assert one.operator.day_ahead_per_mwh[0, 25:27].tolist() == [45.583333, 46.583333]
    np.testing.assert_array_equal(one.operator.day_ahead_per_mwh, other.operator.day_ahead_per_mwh)
    np.testing.assert_array_equal(one.operator.load_scale, other.operator.load_scale)
    assert len(one.aggregators[0].fleet) == 3
    assert_same_sessions(one.aggregators[0].fleet, other.aggregators[0].fleet)


def test_raw_files_run_to_the_end_and_the_runs_sessions_read_back(tmp_path, raw_scenario, sessions):
    result = fleetbid("run", raw_scenario, "--out", tmp_path / "out")
    assert result.returncode == 0, result.stderr.decode()
    summary = json.loads((tmp_path / "out/summary.json").read_text(encoding="utf-8"))
    assert summary["slots"] == 48
    # The stay from 08:05 to 09:35 holds no whole slot, so its 6.25 kWh are not delivered.
    assert summary["shortfall_kwh"] == pytest.approx(0.9 * 6.25, abs=1e-3)
    assert summary["energy_mwh"] == pytest.approx((21.5 + 12) / 1000, abs=1e-6)
    written = sessions(tmp_path / "out/aggregators/depot/sessions.csv")
    assert_same_sessions(written.sessions, prepare(load_scenario(raw_scenario)).aggregators[0].fleet)
    assert not written.warnings


def test_ercots_export_and_acns_log_run_to_the_end(tmp_path, real_data):
    lines = [
        '[market]\nstart = 2024-11-02T00:00:00\ntimezone = "America/Chicago"\nhours = 48\nmode = "plan"',
        f"[prices]\nday_ahead = '{real_data / 'prices/ercot_api_HB_WEST.csv'}'",
        f"[[aggregator]]\nname = 'office'\nbus = 7\nsessions = '{real_data / 'sessions/acn_office.json'}'",
        "[aggregator.import]\nmove_to = 2024-11-02\nfold_days = 2",
    ]
    result = fleetbid("run", write(tmp_path / "real.toml", lines), "--out", tmp_path / "out")
    assert result.returncode == 0, result.stderr.decode()
    summary = json.loads((tmp_path / "out/summary.json").read_text(encoding="utf-8"))
    metered_kwh = sum(
        item["kWhDelivered"] for item in json.loads((real_data / "sessions/acn_office.json").read_text())["_items"]
    )
    assert summary["sessions"] == 300
    assert 1000 * summary["energy_mwh"] + summary["shortfall_kwh"] / 0.9 == pytest.approx(metered_kwh, abs=0.1)
