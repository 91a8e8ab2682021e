"""The market that gets disturbed, and what it comes to when it is left alone."""

import shutil
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

import tomlkit

from common.state import SLOTS as COMMITTED
from common.state import STATE_FILE
from fleetbid.running import run
from tests.deploy.market import files_of, write_scenario

SLOTS = 36
_LOSSLESS = {"charge_efficiency": 1.0, "discharge_efficiency": 1.0}
_MUST_BUY = {"two_way_share": 0.0, "large_power_kw": 2.0, "small_power_kw": 2.0}
_OF_LOCAL_RUNS_ONLY = ("summary.json", "report.html")


def write_congested(folder, names=("north", "south"), *, mode="equilibrium", addresses=None):
    """The fleets move this grid's prices, and `south`, whose slow chargers cannot wait, buys from the others."""
    times = {"start": tomlkit.datetime("2015-06-16T06:00:00"), "hours": 20, "tail_hours": 16, "slot_minutes": 60}
    path = write_scenario(
        folder, names, evs=150, case="ieee118-congested", addresses=addresses, mode=mode, horizon_slots=12, **times
    )
    tables = tomlkit.parse(path.read_text(encoding="utf-8"))
    tables["grid"]["scale"] = 0.01
    for table in tables["aggregator"]:
        table.update(_MUST_BUY if table["name"] == "south" else _LOSSLESS)
    path.write_text(tomlkit.dumps(tables), encoding="utf-8")
    return path


def undisturbed_files(scenario, out, **changes):
    """What a local run's parties write, by path."""
    run(scenario, out=out, schedule=True, in_process=True, **changes)
    return {name: content for name, content in files_of(out).items() if name not in _OF_LOCAL_RUNS_ONLY}


def written_files(market, run_id=""):
    """The same of a provisioned market: of its first run, or of a later one."""
    folders = [market.folder / party / "out" / run_id for party in market.parties]
    return {name: content for folder in folders for name, content in files_of(folder).items() if name != ".first-run"}


def differences(files, expected):
    """The files that are missing, left over, or not the same to the byte."""
    assert "market.csv" in expected
    return sorted(name for name in files.keys() | expected.keys() if files.get(name) != expected.get(name))


def slots_on_disk(state):
    """What a party would find if it started now. It must be dead or stopped, and its files are only copied."""
    if not (state / STATE_FILE).exists():
        return 0
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(shutil.copytree(state, Path(scratch, "state")))
        with closing(sqlite3.connect(copy / STATE_FILE)) as db:
            db.execute("PRAGMA synchronous = OFF")
            return db.execute("SELECT count(*) FROM records WHERE kind = ?", [COMMITTED]).fetchone()[0]
