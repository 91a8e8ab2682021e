"""What users stored with the first release opens whole, and goes on to the books that the release gives."""

import shutil

import pytest

import fleetbid as api
from tests.deploy.market import Market, free_port
from tests.release.certificates import add_certificates
from tests.release.stored_files import STORED, assert_has_the_books_of, copy_of
from tests.support import fleetbid

STUDY = STORED / "study"


def test_a_finished_run_opens_whole(tmp_path):
    run = api.read_run(copy_of("finished", tmp_path))
    assert run.ledger["profit"].sum() == pytest.approx(run.profit, abs=1e-4)
    assert (len(run.market), len(run.grid), len(run.lmp), len(run.lines)) == (120, 40, 80, 0)
    assert len(run.sessions) == run.summary["sessions"]
    assert run.schedule["power_kw"].sum() == pytest.approx(run.market["power_kw"].sum(), abs=1e-3)
    assert f"{run.profit:,.2f}" in api.write_report(run.folder).read_text(encoding="utf-8")


def test_a_finished_run_is_known_again_by_its_scenario(tmp_path):
    folder = copy_of("finished", tmp_path)
    done = fleetbid("run", STUDY, "--mode", "all", "--resume", "--out", folder)
    assert "has already ended" in done.stderr
    assert_has_the_books_of(folder, STORED / "finished")


def test_a_comparison_opens_and_takes_another_mode_on_its_own_rules(tmp_path):
    folder = copy_of("comparison", tmp_path)
    assert list(api.read_comparison(folder).table["mode"]) == ["greedy", "plan"]
    assert api.write_report(folder).exists()
    fleetbid("compare", STUDY, "--modes", "greedy,plan,all", "--resume", "--schedule", "--in-process", "--out", folder)
    assert_has_the_books_of(folder / "plan", STORED / "comparison" / "plan")
    assert_has_the_books_of(folder / "all", STORED / "finished")


@pytest.mark.parametrize("flags", [(), ("--in-process",)])
def test_an_interrupted_run_ends_with_the_releases_books(tmp_path, flags):
    folder = copy_of("interrupted", tmp_path)
    done = fleetbid("run", STUDY, "--mode", "all", "--schedule", "--resume", "--out", folder, *flags)
    assert "slot 1/40" not in done.stderr
    assert_has_the_books_of(folder, STORED / "finished")


def test_an_interrupted_run_still_notices_changed_inputs(tmp_path):
    study = copy_of("study", tmp_path)
    (study / "prices.csv").write_text((study / "prices.csv").read_text().replace(",45", ",46"))
    folder = copy_of("interrupted", tmp_path)
    done = fleetbid("run", study, "--mode", "all", "--resume", "--in-process", "--out", folder, exit_code=2)
    assert "have changed" in done.stderr


def test_a_planner_written_against_the_release_serves_a_new_run(tmp_path):
    sessions = api.run(STUDY, mode="plan", in_process=True, out=tmp_path).sessions
    left = sessions[(sessions["aggregator"] == "own") & (sessions["session_id"] != "outlasts_the_run")]
    assert len(left) == 4
    assert (left["final_soc"] >= left["required_soc"] - 1e-6).all()


def released_market(tmp_path):
    """The market that was stopped part-way, with new certificates and free ports."""
    market = Market(copy_of("market", tmp_path))
    add_certificates(market.folder)
    for node in market.nodes:
        market.set(node, listen=(address := f"127.0.0.1:{free_port()}"))
        market.set_address(node, address)
    return market


def test_a_market_that_was_stopped_part_way_ends_with_the_releases_books(tmp_path):
    with released_market(tmp_path) as market:
        market.start_nodes()
        market.start("coordinator")
        market.wait("coordinator")
        assert "Going on with the unfinished run" in (market.folder / "coordinator.log").read_text()
    for party in market.parties:
        shutil.copytree(market.folder / party / "out", tmp_path / "books", dirs_exist_ok=True)
        assert api.write_report(market.folder / party).exists()
    assert_has_the_books_of(tmp_path / "books", STORED / "market_books")
