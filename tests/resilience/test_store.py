"""The state file alone: however it is damaged, it gives what was stored or a refusal."""

import random
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest

from fleetbid_common.errors import DamagedStateError, InputError
from fleetbid_common.state import STATE_FILE, Record, Store
from tests.deploy.market import files_of

SLOTS = 12


@pytest.fixture(scope="module")
def states(tmp_path_factory):
    """A state as a kill leaves it, with its slots in the write-ahead log, and the same after a clean stop."""
    home = tmp_path_factory.mktemp("states")
    with closing(Store(home / "stopped", synced=False)) as store:
        store.open_run("run", {"mode": "all"}, "inputs")
        for slot in range(SLOTS):
            store.put("run", slot, Record({"power_kw": slot / 3}, [np.arange(100.0) * slot]))
        shutil.copytree(home / "stopped", home / "killed")
    return home


@pytest.fixture
def stopped(states, tmp_path):
    return shutil.copytree(states / "stopped", tmp_path / "state")


def content(folder):
    with closing(Store(folder, synced=False)) as store:
        runs = store.begun_runs()
        records = [store.get("run", slot) for slot in range(store.count("run"))]
    return [*runs, *((facts, array.tolist()) for facts, [array] in records)]


def damaged(data, rng):
    place, kind = rng.randrange(len(data)), rng.choice(["cut", "bit", "bit", "block"])
    if kind == "cut":
        return data[:place]
    patch = bytes([data[place] ^ 1 << rng.randrange(8)]) if kind == "bit" else rng.randbytes(512)
    return data[:place] + patch + data[place + len(patch) :]


@pytest.mark.parametrize(
    ("how", "name"), [("stopped", STATE_FILE), ("killed", STATE_FILE), ("killed", f"{STATE_FILE}-wal")]
)
def test_damage_never_gives_a_wrong_record(states, tmp_path, how, name):
    """SQLite takes a damaged log for one that a crash cut short. The party is then behind, which is safe."""
    whole, rng, outcomes = content(states / "stopped"), random.Random(0), set()
    for trial in range(100):
        folder = shutil.copytree(states / how, tmp_path / str(trial))
        (folder / name).write_bytes(damaged((folder / name).read_bytes(), rng))
        try:
            found = content(folder)
        except DamagedStateError:
            outcomes.add("refused")
        else:
            assert found == whole[: max(len(found), 1)], "The run itself is never forgotten."
            outcomes.add("whole" if found == whole else "behind")
    assert outcomes - {"whole"} == {"behind" if name.endswith("-wal") else "refused"}


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("UPDATE records SET facts = '{\"power_kw\": 9}' WHERE slot = 3", "slot 3 fails its checksum"),
        ("DELETE FROM records WHERE slot = 3", "slot 3 is missing"),
        ("UPDATE runs SET ended = 1", "a run fails its checksum"),
        ("DROP TABLE records", "no such table"),
        ("PRAGMA application_id = 0", "not a fleetbid state file"),
        ("PRAGMA user_version = 99", "format version is 99.*Upgrade"),
    ],
)
def test_a_changed_row_is_found_before_a_run_goes_on(stopped, statement, cause):
    def look():
        with closing(Store(stopped)) as store:
            return store.runs(), store.count("run")

    with closing(sqlite3.connect(stopped / STATE_FILE, isolation_level=None)) as db:
        db.execute(statement)
    before = files_of(stopped)
    with pytest.raises(InputError, match=cause):
        look()
    assert files_of(stopped) == before


@pytest.mark.parametrize("emptied", [True, False])
def test_a_log_that_has_lost_its_database_is_kept(states, tmp_path, emptied):
    folder = shutil.copytree(states / "killed", tmp_path / "state")
    (folder / STATE_FILE).write_bytes(b"") if emptied else (folder / STATE_FILE).unlink()
    before = files_of(folder)
    with pytest.raises(DamagedStateError, match="is damaged"):
        Store(folder)
    assert files_of(folder) == before
