"""The refusals that no request can cause: something must go wrong at the node. So only our own nodes are tried."""

import sqlite3
from contextlib import closing

import pytest

from tests.contract.client import AggregatorClient, OperatorClient, quote
from tests.contract.own_nodes import own_server, small_market

FAILING_PLANNER = """
class Failing:
    def plan(self, problem):
        raise RuntimeError("the blue van pays a fee of 0.07")
"""


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    return small_market(tmp_path_factory.mktemp("faults"))


@pytest.fixture(scope="module")
def so(market):
    with closing(own_server(market, "so")) as server:
        server.start()
        yield server


def finished_run(so):
    client = OperatorClient(so.channel).another()
    client.advance_to(client.clock.slots)
    return client


def test_a_failed_planner_is_internal_and_only_its_owner_learns_why(market):
    (market.folder / "north" / "failing.py").write_text(FAILING_PLANNER, "utf-8")
    with market.editing("north") as settings:
        settings["aggregator"][0]["planner"] = "failing.py:Failing"
    with closing(own_server(market, "north")) as server:
        server.start()
        client = AggregatorClient(server.channel).another()
        greedy = [(quote(0, 0, greedy=True), 1.0)]  # It needs no planner.
        while (commit := client.commit_request(greedy)).power_kw == 0:
            client.call(commit)
            client.slot += 1
        commit.shares[0].quote.greedy = False
        for request in (client.bid_request(quote(30, 24)), client.offer_request(30), commit):
            client.assert_refused(request, "INTERNAL")
            assert "blue van" not in client.error(request).details()
        client.call(client.commit_request(greedy))
    assert "blue van" in market.log("north")


def test_files_that_cannot_be_written_are_resource_exhausted_until_they_can(market, so):
    client, out = finished_run(so), market.folder / "so" / "out"
    if out.exists():
        out.rename(out.with_name("earlier"))
    out.write_text("A file, where a folder should be.", "utf-8")
    client.assert_refused(client.end_request(), "RESOURCE_EXHAUSTED")
    out.unlink()
    client.call(client.end_request())
    assert list(out.rglob("lmp.csv"))


def test_a_damaged_record_is_data_loss(market, so):
    damaged = finished_run(so)
    sound = damaged.another()
    so.kill()
    with closing(sqlite3.connect(market.folder / "so" / "state" / "state.sqlite")) as db, db:
        db.execute("UPDATE records SET facts = '{}' WHERE run_id = ? AND slot = 3", [damaged.run_id])
    so.start()
    assert damaged.error(damaged.begin_request).code().name == "DATA_LOSS"
    assert sound.begin() == 0


def test_a_run_cannot_go_on_after_the_nodes_inputs_have_changed(market, so):
    client = finished_run(so)
    client.call(client.end_request())
    with market.editing("so") as settings:
        settings["grid"]["peak_scale"] = 0.9
    so.restart()
    assert client.describe().run_id == ""
    client.assert_refused(client.end_request(), "NOT_FOUND")
    client.assert_refused(client.begin_request, "FAILED_PRECONDITION")
    assert client.another().describe().next_slot == 0
