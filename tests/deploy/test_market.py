"""A provisioned market's life, with every party a process: start, finish, next run, renewal and stop."""

import json
import os
import re
import shutil
import signal
from datetime import UTC, datetime, timedelta

import grpc
import pytest

from fleetbid_common.version import VERSION
from fleetbid_protos.node_pb2 import EndRunRequest
from fleetbid_protos.node_pb2_grpc import NodeServiceStub
from tests.deploy.market import (
    Market,
    assert_same_books,
    files_of,
    free_port,
    local_books,
    provision,
    until,
    write_scenario,
)
from tests.deploy.relay import Relay
from tests.support import fleetbid

PLANNER = """
import numpy as np
from fleetbid import Schedule

class Steady:
    def plan(self, problem):
        cars = problem.cars
        needed_kwh = (cars.target_kwh - cars.energy_kwh) / cars.charge_efficiency
        drawn_kwh = np.minimum(5 * cars.slot_hours * np.arange(problem.slots + 1), needed_kwh[:, None])
        charge_kw = np.diff(drawn_kwh) / cars.slot_hours
        return Schedule(charge_kw, 0 * charge_kw)
"""

pytestmark = pytest.mark.skipif(os.name != "posix", reason="These tests send SIGTERM.")


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    return tmp_path_factory.mktemp("life")


@pytest.fixture(scope="module")
def finished(home):
    """After one run, for which the coordinator started first, in moved folders, with a dead proxy in the way."""
    scenario = write_scenario(home, ["north", "Süd"], evs=300, case="ieee118-congested")
    provision(scenario, home / "made")
    for party in ("coordinator", "so", "north", "Süd"):
        shutil.move(home / "made" / party, home / "moved" / party)
    with Market(home / "moved") as market:
        market.start("coordinator", "--log-json", "--verbose", env={"http_proxy": f"http://127.0.0.1:{free_port()}"})
        market.wait_for_log("coordinator", "Waiting for 'so'")
        market.start_nodes("so", "Süd", flags=["--log-json", "--verbose"])
        market.start_nodes("north", flags=["--schedule", "--threads", "1"])
        market.wait("coordinator")
        market.first_files = {party: files_of(market.folder / party / "out") for party in market.parties}
        market.first_log = {party: market.log(party) for party in market.parties}
        market.first_run = market.first_files["so"][".first-run"].decode()
        yield market


def test_it_gives_the_local_runs_books(finished, home):
    books = finished.books()
    assert any(float(row["power_kw"]) > 0 for row in books["market.csv"])
    assert_same_books(books, local_books(home / "scenario.toml", home / "local"), tolerance=0)


def test_each_party_has_its_own_files_when_the_coordinator_exits(finished):
    names = {party: files.keys() - {".first-run", "scenario.toml"} for party, files in finished.first_files.items()}
    records = {party: files["scenario.toml"].decode() for party, files in finished.first_files.items()}
    assert [party for party, text in records.items() if "two_way_fee" in text] == ["north", "Süd"]
    assert [party for party, text in records.items() if "overload_price" in text] == ["so"]
    assert "Süd" not in records["north"]
    own = ("aggregator.json", "ledger.csv", "sessions.csv")
    assert names == {
        "coordinator": {"market.csv", "coordinator.json"},
        "so": {"grid.csv", "lmp.csv", "lines.csv", "so.json"},
        "north": {f"aggregators/north/{name}" for name in (*own, "schedule.csv")},
        "Süd": {f"aggregators/Süd/{name}" for name in own},
    }


@pytest.mark.parametrize("party", ["coordinator", "so", "Süd"])
def test_json_logs_carry_party_run_and_slot(finished, party):
    log = finished.first_log[party].partition(f"The run {finished.first_run} has finished")[0]
    lines = [json.loads(line) for line in log.splitlines()]
    assert all(line.keys() == {"time", "level", "party", "run", "slot", "message"} for line in lines)
    assert {line["party"] for line in lines} == {party}
    assert {line["slot"] for line in lines if line["run"] == finished.first_run} >= set(range(1, 25))


def test_text_logs_carry_them_too(finished):
    assert f" info party=north run={finished.first_run} slot=24 The run has ended" in finished.first_log["north"]


def test_a_finished_run_is_not_run_again(finished):
    before = files_of(finished.folder / "coordinator/out")
    assert re.search("has already finished.*--next-run", finished.run().stdout)
    assert files_of(finished.folder / "coordinator/out") == before


def test_status_shows_every_node(finished):
    done = fleetbid("status", finished.file("coordinator"), "--json")
    nodes = json.loads(done.stdout)["nodes"]
    assert [node["party"] for node in nodes] == finished.nodes
    for node in nodes:
        assert (node["health"], node["version"], node["committed_slots"]) == ("serving", VERSION, 24)
        assert node["latency_ms"] > 0
        assert datetime.fromisoformat(node["certificate_expires"]) > datetime.now(UTC) + timedelta(days=364)


def test_the_next_run_takes_an_owners_own_fleet_and_overwrites_nothing(finished, home):
    """On the way the node stops on SIGTERM, is missed by `status`, and comes back renewed and behind a relay."""
    finished.stop("north")
    table = fleetbid("status", finished.folder / "coordinator", exit_code=3)
    assert re.search(r"north .* down", table.stdout)
    assert re.search(rf"so .* serving +{VERSION} +\S+ +24 of 24 +[\d.]+ ms +\d{{4}}-\d\d-\d\d", table.stdout)
    assert "nothing listens there" in table.stderr

    fleetbid("renew", home / "made", "--party", "north")
    shutil.copytree(home / "made/north", finished.folder / "north", dirs_exist_ok=True)
    (finished.folder / "north/mine.csv").write_text(
        "session_id,arrival,departure,capacity_kwh,arrival_soc,required_soc,max_charge_kw,max_discharge_kw\n"
        "van,2015-06-16T16:00:00+00:00,2015-06-16T21:00:00+00:00,50,0.54,0.9,11,0\n"
    )
    (finished.folder / "north/mine.py").write_text(PLANNER)
    with finished.editing("north") as settings:
        own = settings["aggregator"][0]
        del own["evs"], own["seed"]
        own.update(sessions="mine.csv", one_way_fee=0.5, stay_discount=0, planner="mine.py:Steady")
    finished.start_nodes("north")
    with Relay(listen := finished.address("north")) as router:
        finished.set_address("north", router.address)
        run_id = finished.run("--next-run").stdout.split()[2]
        finished.set_address("north", listen)

    books = finished.books(run_id)
    [van] = books["aggregators/north/sessions.csv"]
    assert float(van["bill"]) == pytest.approx(0.5 * 50 * (0.9 - 0.54) / 0.9)
    assert float(books["market.csv"][0]["power_kw"]) == pytest.approx(5)
    for party, files in finished.first_files.items():
        assert files_of(finished.folder / party / "out").items() > files.items()


def test_a_stopped_run_goes_on_and_is_left_only_on_request(market):
    market.set("coordinator", min_slot_seconds=600)
    market.start_nodes()
    market.start("coordinator")
    for node in market.nodes:
        market.wait_for_slot(node, 1)
    fleetbid("status", market.file("coordinator"))
    market.stop("coordinator", exit_code=128 + signal.SIGTERM)
    [stopped_run] = re.findall(r"Starting the run (\S+)\.", market.log("coordinator"))
    market.set("coordinator", min_slot_seconds=0)

    market.stop("north")
    with market.editing("north") as settings:
        settings["aggregator"][0]["wear_cost"] = 0.01
    refused = json.loads(fleetbid(*market.arguments("north"), "--log-json", exit_code=2).stderr)
    assert (refused["level"], refused["party"]) == ("error", "north")
    assert re.search("inputs of 'north' have changed.*--abandon-run", refused["message"])
    market.start_nodes("north", flags=["--abandon-run"])

    assert f"since it began the run {stopped_run}" in market.run("--next-run", exit_code=3).stderr
    with market.editing("coordinator") as settings:
        settings["market"]["mode"] = "plan"
    assert re.search("rules or aggregators have changed.*\n.*pass --abandon-run", market.run(exit_code=2).stderr)
    assert stopped_run not in market.run("--abandon-run").stdout


def test_a_node_whose_planner_hangs_still_shows_its_status_and_stops(market):
    (market.folder / "north/stuck.py").write_text(
        "import sys, time\nclass Stuck:\n    def plan(self, problem):\n"
        "        print('stuck', file=sys.stderr, flush=True)\n        time.sleep(3600)\n"
    )
    with market.editing("north") as settings:
        settings["aggregator"][0].update(planner="stuck.py:Stuck", evs=300)
    market.start_nodes()
    market.start("coordinator")
    market.wait_for_log("north", "stuck")
    with market.channel("north") as channel:
        retries = [NodeServiceStub(channel).EndRun.future(EndRunRequest(), timeout=1) for _ in range(20)]
        assert {retry.code() for retry in retries} == {grpc.StatusCode.DEADLINE_EXCEEDED}
    until(lambda: market.committed_slots("north") is not None, "an answer")
    market.stop("north")
