"""What a party of a provisioned market refuses to go on with. Once that is mended, the run ends as any other does."""

import re
import shutil
from functools import partial

import pytest

from fleetbid_common.errors import DamagedStateError, InputError, NodeError
from fleetbid_common.state import STATE_FILE
from tests.deploy.market import files_of, free_port
from tests.resilience.disks import small_disk, with_file_limit
from tests.resilience.markets import SLOTS, coordinate, differences, rows_of, slots_on_disk, written_files
from tests.support import fleetbid


@pytest.fixture
def halfway(market, run_id):
    coordinate(market, run_id, until_slot=12)
    return market


@pytest.fixture
def finish(market, run_id, undisturbed):
    def to_the_same_files():
        market.revive()
        assert f"The run {run_id} has finished" in market.run_here()
        assert differences(written_files(market, run_id), undisturbed) == []

    return to_the_same_files


def state_of(market, party):
    return market.folder / party / "state"


def replace_state(market, party, source):
    shutil.rmtree(state_of(market, party))
    shutil.copytree(source, state_of(market, party))


def test_changed_inputs(halfway, finish, run_id):
    halfway.kill("so")
    with halfway.editing("so") as tables:
        tables["grid"]["peak_scale"] = 0.99
    said = fleetbid(*halfway.arguments("so"), exit_code=2).stderr
    assert f"inputs of 'so' have changed since it began the run {run_id}. Put them back" in said
    halfway.file("so").write_bytes(halfway.files["so"])

    for change in (
        lambda tables: tables["market"].update(mode="all"),
        lambda tables: tables["market"].update(sell_ratio=0.5),
        lambda tables: tables["market"].update(tail_hours=15),
        lambda tables: tables["aggregator"].pop(),
    ):
        with halfway.editing("coordinator") as tables:
            change(tables)
        with pytest.raises(InputError, match=r"have changed since the run .* began. Put them back"):
            halfway.run_here()
        halfway.file("coordinator").write_bytes(halfway.files["coordinator"])
    finish()


def test_a_second_process_on_a_state(market, finish, run_id):
    def start_twins():
        market.set("south", listen=f"127.0.0.1:{free_port()}")
        for party in ("coordinator", "south"):
            said = fleetbid(*market.arguments(party), exit_code=2).stderr
            assert f"{state_of(market, party) / STATE_FILE}: another process is using this state" in said

    coordinate(market, run_id, after={12: start_twins}, until_slot=14)
    finish()


def test_a_node_that_is_damaged_and_then_loses_its_state_gets_its_commits_again(halfway, finish):
    halfway.stop("north")
    file = state_of(halfway, "north") / STATE_FILE
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])
    before = files_of(file.parent)
    said = fleetbid(*halfway.arguments("north"), exit_code=2).stderr
    assert re.search(rf"{re.escape(str(file))}: the database is damaged.*gets its commits again", said)
    assert files_of(file.parent) == before

    shutil.rmtree(file.parent)
    finish()


def test_a_damaged_coordinator_decides_nothing(halfway, finish):
    file = state_of(halfway, "coordinator") / STATE_FILE
    whole = file.read_bytes()
    price = rows_of(written_files(halfway), "market.csv")[0]["market_price"][:5].encode()
    file.write_bytes(whole.replace(price, b"99.99"))
    with pytest.raises(DamagedStateError, match=r"slot \d+ fails its checksum.*Restore its folder"):
        halfway.run_here()
    assert [halfway.committed_slots(node) for node in halfway.nodes] == [12] * 3
    file.write_bytes(whole)
    finish()


def test_a_coordinator_with_an_old_state(halfway, finish, run_id, tmp_path):
    shutil.copytree(state_of(halfway, "coordinator"), tmp_path / "old")
    coordinate(halfway, run_id, until_slot=13)
    shutil.copytree(state_of(halfway, "coordinator"), tmp_path / "latest")
    replace_state(halfway, "coordinator", tmp_path / "old")
    for absent in ("continue", "wait"):
        halfway.set("coordinator", absent=absent)
        with pytest.raises(NodeError, match=r"has committed 13 slots .* decided only 12. Restore the coordinator's"):
            halfway.run_here()
    replace_state(halfway, "coordinator", tmp_path / "latest")
    finish()


def test_a_node_whose_commits_are_not_the_coordinators_is_not_taken_back(market, run_id, tmp_path):
    """As when all others are restored from one backup, and clear slots without it that it had already committed."""
    others = ("so", "south")
    coordinate(market, run_id, until_slot=12)
    for party in (*others, "coordinator"):
        shutil.copytree(state_of(market, party), tmp_path / party)
    coordinate(market, run_id, until_slot=13)
    for node in market.nodes:
        market.kill(node)
    for party in (*others, "coordinator"):
        replace_state(market, party, tmp_path / party)
    market.revive(*others)
    market.set("coordinator", absent="continue")
    coordinate(market, run_id, until_slot=14, none_hangs=True)
    market.revive()
    with pytest.raises(NodeError, match=r"'north' has committed slot 12 .* on other terms than the coordinator"):
        market.run_here()
    assert market.committed_slots("north") == 13


def test_a_node_whose_disk_is_full(market, finish, run_id, caplog):
    """First under `wait`, and then under `continue`. It is never restarted."""
    market.kill("north")
    with small_disk(market.folder / "north/state") as disk:
        try:
            market.start_nodes("north", flags=["--schedule"], prefix=disk.prefix)
            with pytest.raises(NodeError, match=r"'north' .* refused Commit .* disk may be full.* slot is safe"):
                coordinate(market, run_id, after={12: disk.fill})
            assert market.committed_slots("north") == slots_on_disk(disk.folder) == 12
            assert re.search(r"error party=north .* cannot be written", market.log("north"))
            disk.make_room()
            finish()

            market.set("coordinator", absent="continue")
            coordinate(market, "continued", after={12: disk.fill}, until_slot=14)
            coordinate(market, "continued", after={16: partial(_make_room, market, disk, 16)})
            assert re.search("Going on without 'north'.*disk may be full", caplog.text)
            rows = rows_of(written_files(market, "continued"), "market.csv")
            assert [row["slot"] for row in rows if row["absent"] == "true"][:3] == ["13", "14", "15"]
        finally:
            market.kill("north")


def _make_room(market, disk, slots):
    disk.make_room()
    market.wait_for_slot("north", slots)


def test_a_coordinator_whose_disk_is_full_sends_no_decision_that_it_has_not_stored(halfway, finish):
    halfway.start("coordinator", prefix=with_file_limit(50_000))
    halfway.wait("coordinator", exit_code=2)
    assert re.search(r"state.sqlite: cannot be written.*disk may be full", halfway.log("coordinator"))
    stored = slots_on_disk(state_of(halfway, "coordinator"))
    assert 12 < stored < SLOTS
    assert [halfway.committed_slots(node) for node in halfway.nodes] == [stored] * 3
    finish()


def test_no_room_for_a_nodes_files(market, finish, run_id):
    market.kill("so")
    with small_disk(out := market.folder / "so/out" / run_id) as disk:
        try:
            market.start_nodes("so", prefix=disk.prefix)
            disk.fill()
            with pytest.raises(NodeError, match=rf"refused EndRun .*{re.escape(str(out))}.*No space left"):
                coordinate(market, run_id)
            assert files_of(disk.folder).keys() == {"ballast"}
        finally:
            market.kill("so")
    shutil.rmtree(state_of(market, "so"))  # And its owner, to make room, deletes too much.
    finish()
