"""A run's folder as data frames."""

import json
import re

import pandas as pd
import pytest

from fleetbid.report.files import COLUMNS
from fleetbid.results import read_comparison, read_run
from fleetbid_common.errors import InputError
from tests.report.markets import BUYER, SELLER, SHORT_SESSION, START, edit
from tests.support import ROOT


@pytest.fixture
def result(own_run):
    return read_run(str(own_run))


def test_frames_have_the_files_columns_and_agree_with_the_summary(result):
    for name in ("market", "grid", "lmp", "lines"):
        assert list(getattr(result, name)) == COLUMNS[f"{name}.csv"]
    for name in ("ledger", "sessions", "schedule"):
        added_later = ["network_cost"] if name == "ledger" else []
        assert list(getattr(result, name)) == ["aggregator", *COLUMNS[f"{name}.csv"], *added_later]
    assert result.ledger["profit"].sum() == pytest.approx(result.profit, abs=1e-4)
    for frame in (result.market, result.schedule):
        assert frame["power_kw"].sum() / 4000 == pytest.approx(result.summary["energy_mwh"], abs=1e-6)


def test_names_come_back_as_they_were_given(result):
    assert result.market["aggregator"][:2].tolist() == result.sessions["aggregator"].tolist() == [SELLER, BUYER]
    assert result.sessions["session_id"].tolist() == ["NA", SHORT_SESSION]


def test_times_are_in_the_runs_zone_across_the_repeated_hour(result):
    times = result.grid["time"]
    assert times[0] == START
    assert (times.diff()[1:] == pd.Timedelta(minutes=15)).all()
    assert times.dt.hour[::4].tolist() == [0, 1, 1, 2, 3]


def test_types_do_not_depend_on_the_cells(result, own_comparison):
    greedy = read_run(own_comparison / "greedy")
    assert greedy.market["trade_price"].isna().all()
    assert greedy.market.dtypes.equals(result.market.dtypes)
    assert greedy.market["settled"].dtype == bool
    path = greedy.folder / "lines.csv"
    path.write_text(path.read_text().splitlines()[0] + "\n")
    assert greedy.lines.empty
    assert greedy.lines.dtypes.equals(result.lines.dtypes)


def test_frames_can_be_read_after_changing_directory(own_run, monkeypatch):
    monkeypatch.chdir(own_run)
    result = read_run(".")
    monkeypatch.chdir(own_run.parent)
    assert len(result.market) == 40


def test_a_comparison_has_its_table_and_runs(own_comparison):
    comparison = read_comparison(own_comparison)
    assert comparison.table["mode"].tolist() == list(comparison.runs) == ["greedy", "all"]
    assert comparison.table["profit"].tolist() == [run.profit for run in comparison.runs.values()]


def test_the_wrong_reader_says_so(own_comparison, parties):
    with pytest.raises(InputError, match="read_comparison"):
        read_run(own_comparison)
    with pytest.raises(InputError, match=r"has no comparison\.json"):
        read_comparison(own_comparison / "all")
    with pytest.raises(InputError, match="belongs to one party"):
        read_run(parties["so"])


def test_a_run_with_no_schedule_says_how_to_get_one(crowded_run):
    with pytest.raises(InputError, match="schedule=True"):
        len(crowded_run.schedule)


def test_a_damaged_table_is_named(result):
    edit(result.folder / "grid.csv", "1.900000", "much")
    with pytest.raises(InputError, match=r"grid\.csv: is damaged"):
        len(result.grid)
    path = result.folder / "lmp.csv"
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:-1]))
    with pytest.raises(InputError, match="has 39 rows where the run has 40"):
        len(result.lmp)


def test_the_manual_names_every_file_column_and_key(own_comparison):
    sections = re.split(
        r"^#+ ", (ROOT / "docs" / "reference" / "files.md").read_text(encoding="utf-8"), flags=re.MULTILINE
    )
    named = {text.partition("\n")[0]: set(re.findall(r"`(\w+)`", text)) for text in sections}
    for path in own_comparison.rglob("*.*"):
        if path.name == "scenario.toml":  # Its keys have a page of their own.
            continue
        text = path.read_text(encoding="utf-8")
        names = json.loads(text) if path.suffix == ".json" else text.partition("\n")[0].split(",")
        assert set(names) <= named[path.name] | named["Conventions"], path.name
