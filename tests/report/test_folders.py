"""Which folder is drawn, and what is said of one that cannot be."""

import shutil

import pytest

from fleetbid.report.write import write_report
from fleetbid_common.errors import InputError
from tests.report.markets import BUYER, Page, edit, edit_facts
from tests.support import fleetbid


def refusal(folder):
    with pytest.raises(InputError) as caught:
        write_report(folder)
    return str(caught.value)


def test_the_command_prints_the_path(own_run):
    done = fleetbid("report", own_run)
    assert (done.stdout, done.stderr) == (f"{own_run / 'report.html'}\n", "")
    assert (own_run / "report.html").is_file()


def test_the_command_refuses_a_foreign_folder_and_leaves_it_alone(tmp_path):
    done = fleetbid("report", tmp_path, exit_code=2)
    assert f"{tmp_path}: is not a run's folder" in done.stderr
    assert not list(tmp_path.iterdir())


def test_a_partys_folder_and_its_out_give_one_page(parties):
    for folder in parties.values():
        assert write_report(folder).read_bytes() == write_report(folder / "out").read_bytes()


def test_a_party_with_several_runs_draws_the_latest_and_says_so(parties):
    out = parties["so"] / "out"
    latest = shutil.copytree(out, out / "20300101-000000-abcdef")
    edit_facts(latest / "so.json", mode="plan")
    assert f"note: This is the party's latest run, {latest}." in fleetbid("report", out.parent).stderr
    assert "“plan”" in Page(out.parent / "report.html").text
    assert "“all”" in Page(write_report(out)).text


def test_folders_near_the_right_one_are_told_apart(parties, own_run, tmp_path):
    assert "no such folder" in refusal(tmp_path / "typo")
    assert "is a file" in refusal(own_run / "summary.json")
    assert f"Name one of them: {BUYER}, coordinator, so." in refusal(tmp_path / "market")
    assert f"Name one of them: {BUYER}," in refusal(own_run / "aggregators")
    shutil.rmtree(parties["so"] / "out")
    assert "has no finished run" in refusal(parties["so"])
    (own_run.parent / "comparison.json").unlink()
    assert "Name one of the runs in it: all, greedy." in refusal(own_run.parent)


def test_a_run_that_was_stopped_is_not_taken_for_one_partys(own_run, parties):
    (own_run / "summary.json").unlink()
    assert "--resume" in refusal(own_run)
    (parties["so"] / "out" / "state").mkdir()
    assert "--resume" in refusal(parties["so"] / "out")


def test_any_missing_file_is_named(own_run):
    files = [path for path in own_run.rglob("*.*") if path.name not in ("schedule.csv", "scenario.toml")]
    assert len(files) == 13
    for path in files:
        aside = path.rename(own_run.parent / "aside")
        assert path.name in refusal(own_run)
        aside.rename(path)


@pytest.mark.parametrize(
    ("file", "old", "new", "said"),
    [
        ("all/market.csv", "power_kw", "power", "has no column power_kw"),
        ("all/market.csv", "100.000000", "plenty", "plenty"),
        ("all/market.csv", "\n1,", "\n7,", "line 4: 'slot' is out of order"),
        ("all/market.csv", f",{BUYER},", ",7,", "line 3: 'aggregator' is not the one"),
        ("all/market.csv", ",true,", ",maybe,", "maybe"),
        ("all/grid.csv", "1.900000", "inf", "line 2: 'load_mw' is not a finite number"),
        ("all/lines.csv", "\n0,", "\n20,", "line 2: 'slot' is not a slot of the run"),
        ("all/lmp.csv", "-05:00,2,", "-05:00,1,", "'bus' is out of order"),
        ("all/summary.json", '"format_version": 1', '"format_version": 2', "Upgrade fleetbid"),
        ("all/summary.json", '"format_version": 1,', "", "fleetbid did not write it"),
        ("all/summary.json", '"profit":', '"gain":', "the key 'profit' is missing"),
        ("all/summary.json", "America/New_York", "Mars/Olympus", "not a time zone"),
        ("all/summary.json", f'"{BUYER}"', '"../all"', "is not a list of names"),
        ("all/so.json", '"mode": "all"', '"mode": "plan"', "do not belong together"),
        ("all/coordinator.json", "{", "[", "is damaged"),
        ("comparison.csv", "\nall,", "\nplan,", "line 3: 'mode' is not the one"),
    ],
)
def test_a_damaged_file_is_named_and_the_old_report_stays(own_comparison, file, old, new, said):
    (own_comparison / "report.html").write_text("earlier")
    edit(own_comparison / file, old, new)
    message = refusal(own_comparison)
    assert message.startswith(str(own_comparison / file))
    assert said in message
    assert (own_comparison / "report.html").read_text() == "earlier"


@pytest.mark.parametrize("file", ["market.csv", "grid.csv", "lmp.csv", "so.json"])
def test_a_file_that_was_cut_short_is_named(own_run, file):
    whole = (own_run / file).read_bytes()
    for length in (0, 10, whole.index(b"\n") + 1, whole.index(b"\n", len(whole) // 2) + 1, len(whole) - 3):
        (own_run / file).write_bytes(whole[:length])
        assert refusal(own_run).startswith(str(own_run / file))


def test_a_summary_that_leaves_out_an_aggregator_is_refused(own_run):
    edit_facts(own_run / "summary.json", profit_by_aggregator={BUYER: 1.0})
    assert "'profit_by_aggregator' is not for the aggregators of coordinator.json" in refusal(own_run.parent)


def test_files_that_a_spreadsheet_saved_draw_the_same(comparison, own_run):
    for path in own_run.glob("*.csv"):
        text = path.read_text(encoding="utf-8").replace("true", "TRUE").replace("false", "FALSE")
        path.write_text(text, encoding="utf-8-sig", newline="\r\n")
    assert write_report(own_run).read_bytes() == comparison.runs["all"].report.read_bytes()


def test_a_partys_page_shows_its_own_record_but_not_that_of_a_whole_run(parties, own_run):
    record = '[record]\nfleetbid_version = "9.8.7"\nnot_default = { wear_cost = "0.01" }\n'
    for folder in parties.values():
        (folder / "out/scenario.toml").write_text(record)
        assert "Made by fleetbid 9.8.7" in Page(write_report(folder)).text
    (own_run / "scenario.toml").write_text(record)
    assert "9.8.7" not in Page(write_report(own_run / "aggregators" / BUYER)).text
