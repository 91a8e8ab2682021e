"""Aggregators that are down or hang, under `wait` and under `continue`."""

import json
import re
import signal
from datetime import datetime
from functools import partial

import pytest

from fleetbid_common.errors import UnreachableError
from fleetbid_coordinator.journal import Journal
from tests.resilience.markets import (
    SLOTS,
    coordinate,
    differences,
    editing,
    rows_of,
    undisturbed_files,
    write_congested,
    written_files,
)

DEADLINE_S = 8
"""Each node that hangs costs this long. A node that is well must meet it on a busy machine."""


def hang(market, node):
    market.processes[node].send_signal(signal.SIGSTOP)


def bring_back(market, node):
    market.processes[node].send_signal(signal.SIGCONT)
    market.revive(node)


def absent_slots(files, name):
    rows = rows_of(files, "market.csv")
    return [int(row["slot"]) for row in rows if (row["aggregator"], row["absent"]) == (name, "true")]


def check_catching_up(files, undisturbed, name):
    """It paid the market's price for what it drew alone, the grid was priced without it, and no car suffered."""
    market, ledger = rows_of(files, "market.csv"), rows_of(files, f"aggregators/{name}/ledger.csv")
    grid, missed = rows_of(files, "grid.csv"), absent_slots(files, name)
    for slot in missed:
        rows = {row["aggregator"]: row for row in market if int(row["slot"]) == slot}
        own = rows.pop(name)
        power_kw, price = float(own["power_kw"]), float(own["market_price"])
        assert (float(own["trade_kw"]), float(ledger[slot]["trade_cost"]), float(own["buy_price"])) == (0, 0, price)
        paid = power_kw / 1000 * (price if power_kw > 0 else price - 0.2 * abs(price))
        assert float(ledger[slot]["grid_cost"]) == pytest.approx(paid, abs=1e-5)
        assert sum(float(row["trade_kw"]) for row in rows.values()) == pytest.approx(0, abs=1e-5)
        others_mw = sum(float(row["power_kw"]) for row in rows.values()) / 1000
        assert float(grid[slot]["fleet_mw"]) == pytest.approx(others_mw, abs=1e-5)
    assert json.loads(files["coordinator.json"])["absent_slots"] == len(missed)
    sessions, expected = (rows_of(each, f"aggregators/{name}/sessions.csv") for each in (files, undisturbed))
    for session, as_usual in zip(sessions, expected, strict=True):
        assert float(session["shortfall_kwh"]) == pytest.approx(float(as_usual["shortfall_kwh"]), abs=1e-5)
        has_left = datetime.fromisoformat(session["actual_departure"]) <= datetime.fromisoformat(ledger[-1]["time"])
        if has_left and not float(as_usual["shortfall_kwh"]):
            assert float(session["final_soc"]) >= float(session["required_soc"]) - 1e-6


@pytest.mark.parametrize(
    ("node", "hangs", "absent", "cause"),
    [("north", False, "wait", "nothing listens there"), ("so", True, "continue", "says nothing. The node may hang")],
    ids=["down", "hangs"],
)
def test_the_coordinator_says_whom_it_waits_for_exits_3_and_resumes(
    market, undisturbed, run_id, node, hangs, absent, cause
):
    """The SO is waited for under either setting."""
    coordinate(market, run_id, until_slot=12)
    hang(market, node) if hangs else market.kill(node)
    market.set("coordinator", absent=absent, wait_seconds=2)
    said = market.run(exit_code=3).stderr
    assert re.search(rf"slot=12 Waiting for '{node}', for up to \d+ s more", said)
    assert re.search(rf"error: '{node}' at .*Gave up after \d+ s.*can be resumed", said)
    assert cause in said
    assert not (market.folder / "coordinator/out" / run_id).exists()

    market.set("coordinator", wait_seconds=600)
    market.start("coordinator")
    market.wait_for_log("coordinator", f"Waiting for '{node}'")
    bring_back(market, node)
    market.wait("coordinator")
    assert f"'{node}' answers again" in market.log("coordinator")
    assert differences(written_files(market, run_id), undisturbed) == []


@pytest.mark.parametrize("hangs", [False, True], ids=["down", "hangs"])
def test_the_market_continues_and_the_absent_one_catches_up(market, undisturbed, run_id, caplog, hangs):
    def come_back():
        bring_back(market, "north")
        market.wait_for_slot("north", 16)

    market.set("coordinator", absent="continue", deadline_seconds=DEADLINE_S)
    leave = partial(hang, market, "north") if hangs else partial(market.kill, "north")
    coordinate(market, run_id, after={10: leave, 16: come_back}, none_hangs=not hangs)

    files = written_files(market, run_id)
    missed = absent_slots(files, "north")
    assert missed == list(range(10, missed[-1] + 1))
    assert 15 <= missed[-1] < SLOTS - 1
    assert absent_slots(files, "south") == []
    assert rows_of(files, "market.csv")[:20] == rows_of(undisturbed, "market.csv")[:20]
    assert any(float(row["trade_kw"]) for row in rows_of(undisturbed, "market.csv")[20:32])
    check_catching_up(files, undisturbed, "north")
    assert re.search("Going on without 'north'.*'north' is back", caplog.text, re.DOTALL)


def test_one_that_is_away_from_start_to_end_plans_alone_and_the_market_is_as_without_it(
    market, undisturbed, scenario, run_id, tmp_path
):
    market.kill("south")
    market.set("coordinator", absent="continue", wait_seconds=0)
    with pytest.raises(UnreachableError, match=r"Every slot is cleared, but 'south'.*nothing listens.*same command"):
        coordinate(market, run_id, none_hangs=True)
    unfinished = written_files(market, run_id)
    assert {row["power_kw"] for row in rows_of(unfinished, "market.csv") if row["aggregator"] == "south"} == {""}

    market.revive()
    assert "has finished" in market.run_here()
    files = written_files(market, run_id)
    assert absent_slots(files, "south") == list(range(SLOTS))
    check_catching_up(files, undisturbed, "south")
    alone = undisturbed_files(scenario, tmp_path / "alone", mode="plan")
    assert files["aggregators/south/schedule.csv"] == alone["aggregators/south/schedule.csv"]
    with editing(smaller := write_congested(tmp_path)) as tables:
        del tables["aggregator"][1]
    without = undisturbed_files(smaller, tmp_path / "without")
    for name in ("lmp.csv", "aggregators/north/ledger.csv", "aggregators/north/schedule.csv"):
        assert files[name] == without[name] == unfinished[name]


def test_a_coordinator_that_is_killed_during_an_absence_goes_on_and_waits_at_the_end(market, undisturbed, run_id):
    coordinate(market, run_id, until_slot=20)
    market.kill("north")
    market.set("coordinator", absent="continue", deadline_seconds=DEADLINE_S, min_slot_seconds=600)
    market.start("coordinator")
    market.wait_for_slot("south", 21)
    market.kill("coordinator")

    market.set("coordinator", min_slot_seconds=0)
    market.start("coordinator")
    market.wait_for_log("coordinator", "for 'north' to catch up")
    market.revive()
    market.wait("coordinator")
    files = written_files(market, run_id)
    assert absent_slots(files, "north") == list(range(20, SLOTS))
    check_catching_up(files, undisturbed, "north")


def test_one_that_misses_only_a_commit_keeps_the_terms_that_were_cleared(market, undisturbed, run_id, monkeypatch):
    """The others have traded with it, so the slot stands."""

    def record_and_hang(journal, decision, record=Journal.record):
        record(journal, decision)
        if journal.decided == 13:
            hang(market, "north")

    def come_back():
        bring_back(market, "north")
        market.wait_for_slot("north", 14)

    monkeypatch.setattr(Journal, "record", record_and_hang)
    market.set("coordinator", absent="continue", deadline_seconds=DEADLINE_S)
    coordinate(market, run_id, after={14: come_back})
    files, ledger = written_files(market, run_id), "aggregators/north/ledger.csv"
    assert absent_slots(files, "north")[0] == 13
    assert float(rows_of(files, ledger)[12]["trade_cost"]) != 0
    assert rows_of(files, ledger)[:13] == rows_of(undisturbed, ledger)[:13]
    check_catching_up(files, undisturbed, "north")
