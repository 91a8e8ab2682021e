"""The market that gets disturbed, and what it comes to when it is left alone."""

import csv
import shutil
import sqlite3
import tempfile
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import tomlkit

from fleetbid.deploy.contacts import read_contacts
from fleetbid.running import run
from fleetbid_common.output import RECORD_FILE
from fleetbid_common.state import SLOTS as COMMITTED
from fleetbid_common.state import STATE_FILE
from fleetbid_coordinator.coordinator import Coordinator
from tests.deploy.market import PATIENCE_S, files_of, write_scenario

SLOTS = 36
_LOSSLESS = {"charge_efficiency": 1.0, "discharge_efficiency": 1.0}
_SITES = [
    {
        "name": "campus",
        "import_limit_kw": 150,
        "solar_kwp": 60,
        "battery_kwh": 80,
        "battery_kw": 40,
        "demand_charge": 9,
    },
    {"name": "garage", "parent": "campus", "import_limit_kw": 60},
    {"name": "yard", "parent": "campus", "import_limit_kw": 120},
    {"name": "street", "import_limit_kw": 400, "import_fee": 0.002},
]
_MUST_BUY = {"two_way_share": 0.0, "large_power_kw": 2.0, "small_power_kw": 2.0}
_OF_LOCAL_RUNS_ONLY = ("summary.json", "greedy.json", "report.html", RECORD_FILE)
_OF_EACH_PARTY = (".first-run", RECORD_FILE)
"""A party's record tells of its own set-up alone, and a local run's of the whole scenario."""


def write_congested(folder, names=("north", "south"), *, mode="equilibrium", addresses=None, dialling=()):
    """The fleets move this grid's prices, and `south`, whose slow chargers cannot wait, buys from the others."""
    times = {"start": tomlkit.datetime("2015-06-16T06:00:00"), "hours": 20, "tail_hours": 16, "slot_minutes": 60}
    path = write_scenario(
        folder,
        names,
        evs=150,
        case="ieee118-congested",
        addresses=addresses,
        dialling=dialling,
        mode=mode,
        horizon_slots=12,
        **times,
    )
    with editing(path) as tables:
        tables["grid"]["scale"] = 0.01
        for table in tables["aggregator"]:
            table.update(_MUST_BUY if table["name"] == "south" else _LOSSLESS)
            if table["name"] == "east":
                table["site"] = _SITES
    return path


@contextmanager
def editing(scenario):
    tables = tomlkit.parse(scenario.read_text(encoding="utf-8"))
    yield tables
    scenario.write_text(tomlkit.dumps(tables), encoding="utf-8")


def undisturbed_files(scenario, out, **changes):
    """What a local run's parties write, by path."""
    run(scenario, out=out, schedule=True, in_process=True, **changes)
    return {name: content for name, content in files_of(out).items() if name not in _OF_LOCAL_RUNS_ONLY}


def written_files(market, run_id=""):
    """The same of a provisioned market: of its first run, or of a later one."""
    folders = [market.folder / party / "out" / run_id for party in market.parties]
    files = {name: content for folder in folders for name, content in files_of(folder).items()}
    return {name: content for name, content in files.items() if name not in _OF_EACH_PARTY}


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


class _Halt(Exception):
    pass


def coordinate(market, run_id, *, after=None, until_slot=None, none_hangs=False):
    """Be the market's coordinator, in this process, so that things can happen to its nodes at known slots.

    `after` has a function by a number of slots, to call once they are committed. It stops dead after `until_slot`.
    If `none_hangs`, a node that is down is absent at once, and one that is slow on a busy machine never is.
    """

    def watch(report):
        (after or {}).get(report.slot + 1, lambda: None)()
        if report.slot + 1 == until_slot:
            raise _Halt

    directory = read_contacts(market.file("coordinator"), insecure=False)
    folders, retry_policy = directory.settings.folders, directory.settings.retry_policy
    deadline_s = PATIENCE_S if none_hangs else retry_policy.deadline_s
    if none_hangs:
        retry_policy = replace(retry_policy, deadline_s=0.2)
    with ExitStack() as stack, suppress(_Halt):
        stack.enter_context(directory.connected())
        operator = stack.enter_context(closing(directory.operator(deadline_s)))
        aggregators = [
            stack.enter_context(closing(directory.aggregator(name, deadline_s))) for name in market.aggregators
        ]
        coordinator = Coordinator(directory.market, operator, aggregators, folders, retry_policy)
        stack.enter_context(closing(coordinator)).run(run_id, watch)


def rows_of(files, name):
    return list(csv.DictReader(files[name].decode().splitlines()))


class Gate:
    """It gives an aggregator the usual planner, but one that stops in mid-run for as long as the gate is shut."""

    _PLANNER = """
import os, time
from pathlib import Path
from fleetbid_aggregator.planners.fast import FastPlanner

class Gated(FastPlanner):
    plans = 0

    def plan(self, problem):
        self.plans += 1
        if self.plans == 25 and Path({shut!r}).exists():
            Path({reached!r}).write_text(str(os.getpid()))
            while Path({shut!r}).exists():
                time.sleep(0.05)
        return super().plan(problem)
"""

    def __init__(self, scenario):
        self._shut, self._reached = scenario.with_name("shut"), scenario.with_name("reached")
        source = self._PLANNER.format(shut=str(self._shut), reached=str(self._reached))
        scenario.with_name("gated.py").write_text(source, encoding="utf-8")
        with editing(scenario) as tables:
            tables["aggregator"][0]["planner"] = "gated.py:Gated"

    def shut(self):
        self._reached.write_text("")
        self._shut.touch()

    def open(self):
        self._shut.unlink(missing_ok=True)

    def waiting_process(self):
        """The id of the process that stands at the gate, or None."""
        return int(self._reached.read_text() or 0) or None
