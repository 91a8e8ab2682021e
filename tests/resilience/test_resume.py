"""`--resume` of a local run or a comparison that was killed, and what it refuses."""

import os
import re
import shutil
import signal
import subprocess
from contextlib import contextmanager

import pandas as pd
import pytest

from fleetbid.running import compare, run
from fleetbid_common.errors import DamagedStateError, InputError
from fleetbid_common.state import STATE_FILE
from tests.deploy.market import PATIENCE_S, files_of, until
from tests.resilience.disks import with_file_limit
from tests.resilience.markets import SLOTS, Gate, editing, slots_on_disk, write_congested
from tests.support import FLEETBID, fleetbid

MODES = "greedy,all,equilibrium"


def untimed(folder):
    """A report holds the timings too, so only its presence counts."""
    files = files_of(folder)
    for name, content in files.items():
        if name.endswith("summary.json"):
            files[name] = re.sub(rb'"seconds": [\d.]+', b"", content)
        elif name == "comparison.csv":
            files[name] = pd.read_csv(folder / name, dtype=str).drop(columns="seconds").to_csv()
        elif name.endswith("report.html"):
            files[name] = bool(content)
    return files


class Study:
    def __init__(self, folder):
        self.scenario = write_congested(folder)
        self.gate = Gate(self.scenario)
        run(self.scenario, out=folder / "whole", schedule=True, in_process=True)
        self.whole = untimed(folder / "whole")

    @contextmanager
    def halfway(self, command, out, *flags):
        """The launcher, which stands at the gate. It is killed at the end."""
        self.gate.shut()
        arguments = [*FLEETBID, command, self.scenario, "--out", out, *flags]
        with subprocess.Popen(arguments, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as launcher:
            try:
                until(lambda: self.gate.waiting_process() or launcher.poll() is not None, "the gate")
                assert launcher.poll() is None, launcher.stderr.read()
                yield launcher
            finally:
                launcher.kill()
                launcher.wait()
                self.gate.open()


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return Study(tmp_path_factory.mktemp("study"))


@pytest.fixture(scope="module")
def killed(study):
    """The folder of a run in one process, without --schedule, that was killed halfway."""
    with study.halfway("run", out := study.scenario.with_name("killed"), "--in-process"):
        pass
    assert 0 < slots_on_disk(out / "state/coordinator") < SLOTS
    return out


@pytest.fixture
def out(killed, tmp_path):
    return shutil.copytree(killed, tmp_path / "out")


def assert_resumes(study, out):
    run(study.scenario, out=out, resume=True, schedule=True, in_process=True)
    assert untimed(out) == study.whole


def test_after_the_launcher_is_killed_and_not_before(study, tmp_path):
    with study.halfway("run", tmp_path, "--schedule"):
        with pytest.raises(InputError, match="another process is using this state"):
            assert_resumes(study, tmp_path)
        with pytest.raises(InputError, match=r"is not empty.*--resume"):
            run(study.scenario, out=tmp_path)
    stored = slots_on_disk(tmp_path / "state/coordinator")
    said = fleetbid("run", study.scenario, "--out", tmp_path, "--schedule", "--resume").stderr
    assert int(re.search(r"^slot (\d+)/", said, re.MULTILINE)[1]) == stored + 1 > 1
    assert untimed(tmp_path) == study.whole


def test_after_a_node_is_killed(study, tmp_path):
    with study.halfway("run", tmp_path, "--schedule") as launcher:
        os.kill(study.gate.waiting_process(), signal.SIGKILL)
        assert launcher.wait(PATIENCE_S) == 3
        assert re.search(r"'north' .*has died.\n.*--resume --out", launcher.stderr.read())
    assert_resumes(study, tmp_path)


def test_in_one_process_and_with_a_schedule_that_is_asked_for_only_now(study, out):
    assert_resumes(study, out)


def test_a_coordinator_that_has_lost_its_state_starts_again(study, out):
    shutil.rmtree(out / "state/coordinator")
    assert_resumes(study, out)


def test_a_comparison(study, tmp_path):
    with study.halfway("compare", out := tmp_path / "killed", "--modes", MODES):
        pass
    finished = files_of(out / "greedy")
    assert 0 < slots_on_disk(out / "all/state/coordinator") < SLOTS
    fleetbid("compare", study.scenario, "--out", out, "--modes", MODES, "--resume", "--in-process")
    compare(study.scenario, modes=MODES, out=tmp_path / "whole", in_process=True)
    assert untimed(out) == untimed(tmp_path / "whole")
    assert (out / "greedy/summary.json").read_bytes() == finished["summary.json"]

    with pytest.raises(InputError, match=r"greedy: holds a finished run whose inputs have changed"):
        compare(study.scenario, modes=f"{MODES},plan", evs=100, out=out, resume=True, in_process=True)
    assert untimed(out) == untimed(tmp_path / "whole")


@pytest.mark.parametrize(
    "change",
    [
        lambda tables: tables["aggregator"][1].update(evs=151),
        lambda tables: tables["aggregator"][0].update(wear_cost=0.01),
        lambda tables: tables["aggregator"][0].update(planner="fast"),
        lambda tables: tables.update(prices={"seed": 1}),
        lambda tables: tables["market"].update(horizon_slots=11),
    ],
    ids=["fleet", "terms", "planner", "prices", "rules"],
)
def test_changed_inputs_are_refused_before_the_end_and_after_it(study, out, tmp_path, change):
    with editing(changed := shutil.copy(study.scenario, study.scenario.with_name("changed.toml"))) as tables:
        change(tables)
    for folder in (out, shutil.copytree(study.scenario.with_name("whole"), tmp_path / "ended")):
        with pytest.raises(InputError, match=r"have changed since.* Put them back"):
            run(changed, out=folder, resume=True, in_process=True)
        assert_resumes(study, folder)


def test_a_damaged_state_is_refused_across_processes(study, out):
    (out / "state/south" / STATE_FILE).write_bytes(b"")
    before = files_of(out / "state/south")
    with pytest.raises(DamagedStateError, match=r"south.state.sqlite: the database is damaged"):
        run(study.scenario, out=out, resume=True)
    assert files_of(out / "state/south") == before
    shutil.rmtree(out / "state/south")
    assert_resumes(study, out)


def test_a_full_disk(study, tmp_path):
    command = [*with_file_limit(150_000), *FLEETBID, "run", study.scenario, "--out", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 2, done.stderr
    assert re.search(r"error: .*cannot be written.*disk may be full.*\n.*--resume --out", done.stderr)
    assert 0 < slots_on_disk(tmp_path / "state/coordinator") < SLOTS
    assert_resumes(study, tmp_path)
