"""What we assume of zoneinfo, HiGHS, SQLite, the file system and Typer."""

import errno
import os
import shutil
import subprocess
import sys
from contextlib import closing
from importlib import resources

import numpy as np
import pandas as pd
import pytest

from fleetbid_common import output
from fleetbid_common.clock import instants_showing
from fleetbid_common.errors import InputError
from fleetbid_common.state import Store
from tests.support import fleetbid


def printed(code, **variables):
    done = subprocess.run([sys.executable, "-c", code], env=os.environ | variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_times_are_the_same_whatever_the_systems_zone_files_say(tmp_path):
    (tmp_path / "Europe").mkdir()
    shutil.copyfile(resources.files("tzdata") / "zoneinfo" / "Asia" / "Tokyo", tmp_path / "Europe" / "Berlin")
    code = """
import pickle, numpy as np
from fleetbid_common.clock import *
print(utc_offsets_s(np.array([0]), "Europe/Berlin")[0], iso_time(0, "Europe/Berlin")[-6:])
assert pickle.loads(pickle.dumps(zone("Europe/Berlin"))) is zone("Europe/Berlin")
with system_zones():
    print(iso_time(0, "Europe/Berlin")[-6:])
print("FLEETBID_SYSTEM_ZONES" in zones_remedy(Clock(0, 900, 4, 4, "Europe/Berlin")))
"""
    assert printed(code, PYTHONTZPATH=str(tmp_path)) == ["3600", "+01:00", "+09:00", "True"]


@pytest.mark.parametrize("name", ["Europe/Berlin", "America/St_Johns", "Australia/Lord_Howe", "Africa/Casablanca"])
def test_local_times_become_the_instants_that_pandas_finds(name):
    wall = pd.date_range("2021-01-01", "2022-01-01", freq="10min", unit="s")
    placed = [wall.tz_localize(name, ambiguous=np.full(len(wall), first), nonexistent="NaT") for first in (True, False)]
    expected = np.sort([np.where(each.isna(), np.nan, each.asi8) for each in placed], axis=0)
    assert np.isnan(expected).any()
    np.testing.assert_array_equal(instants_showing(wall.asi8, name), expected)


def test_highs_starts_no_pool_for_us_and_the_users_own_is_left_alone():
    code = """
import highspy, numpy as np, psutil, fleetbid
from fleetbid_common.lp import GrowingLp
def ours():
    before = psutil.Process().num_threads()
    lp = GrowingLp("a test", np.ones(1), np.ones(1))
    lp.add_columns(np.ones(1), np.ones((1, 1)))
    print(lp.solve().objective, fleetbid.price_grid("ieee118").feasible, psutil.Process().num_threads() - before)
def theirs():
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", 3)
    highs.addVar(0, 1)
    print(highs.run().name)
ours(), theirs(), ours(), theirs()
"""
    assert printed(code) == ["1.0", "True", "0", "kOk"] * 2


def test_a_file_system_with_no_locks_is_not_called_another_process(tmp_path, monkeypatch):
    """SQLite says "busy" of both, so a held lock gets it to say that here."""

    def no_locks(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "lockf", no_locks)
    with closing(Store(tmp_path)), pytest.raises(InputError, match=r"gives no locks.*local disk"):
        Store(tmp_path)


@pytest.mark.skipif(os.name != "posix", reason="Windows cannot sync a folder")
def test_a_written_file_and_the_names_that_lead_to_it_are_synced(tmp_path, monkeypatch):
    synced, path = [], tmp_path / "new" / "facts.json"
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append((os.fstat(descriptor).st_ino, path.exists())))
    output.write_json(path, {})
    assert synced == [(path.stat().st_ino, False), (path.parent.stat().st_ino, True), (tmp_path.stat().st_ino, True)]


@pytest.mark.parametrize("command", [(), ("run",), ("import", "load")])
def test_a_plain_flag_shows_no_type(command):
    assert "bool" not in fleetbid(*command, "--help").stdout.lower()
