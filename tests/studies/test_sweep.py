"""Sweeps, on this machine and on a real Dask cluster."""

import os
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack

import numpy as np
import pandas as pd
import psutil
import pytest
from scipy import stats

import fleetbid as api
from fleetbid.report.sweep_results import SweepResults
from fleetbid.scenario.memory import MEMORY_VARIABLE
from fleetbid.studies.cluster import fitting_workers
from tests.deploy.market import free_port, until
from tests.release.stored_files import STORED
from tests.support import FLEETBID, fleetbid

# While the file `HOLD` exists, the first run to see it waits. So a test can kill a worker in the middle of a run.
MECHANISM = """
import os, pathlib, time
import fleetbid

class Waiting:
    def clear(self, market):
        hold = pathlib.Path(os.environ.get("HOLD", "none"))
        price, spread = market.market_prices_per_mwh[:, 0], market.spreads_per_mwh[:, 0]
        if spread[0] < 0.3 * price[0] and hold.exists():
            hold.rename(hold.with_name(f"held-{os.getpid()}"))
            time.sleep(600)
        return fleetbid.Outcome(market.bids(price, price - spread))
"""
VARY = ("--vary", "market.sell_ratio=0.5,0.8", "--vary", "aggregator.generated.evs=4,8", "--seeds", "2")
FLAGS = (*VARY, "--modes", "greedy,waiting.py:Waiting", "--set", "market.slot_minutes=60")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Its files are named by a relative path, by one that leaves its folder, by an absolute one and by a pattern."""
    folder = shutil.copytree(STORED / "study", tmp_path_factory.mktemp("user") / "study")
    (folder / "waiting.py").write_text(MECHANISM)
    shutil.move(folder / "grid.m", folder.parent)
    text = (
        (folder / "scenario.toml").read_text().replace('"grid.m"', '"../grid.m"').replace('"prices.csv"', '"pri*.csv"')
    )
    (folder / "scenario.toml").write_text(text.replace('"planner.py', f'"{folder.as_posix()}/planner.py'))
    return folder


@pytest.fixture(scope="module")
def local(study, tmp_path_factory):
    out = tmp_path_factory.mktemp("local")
    done = fleetbid("sweep", study, *FLAGS, "--workers", 2, "--keep-runs", "--out", out)
    assert "run 16/16" in done.stderr
    assert "Better than greedy by" in done.stdout
    return api.read_sweep(out)


def rows_of(folder):
    return api.read_sweep(folder).table.drop(columns="seconds")


def test_a_row_is_the_single_run(study, local, tmp_path):
    row = local.table.iloc[15]
    assert row[["market.sell_ratio", "aggregator.generated.evs", "seed", "mode"]].tolist() == [0.8, 8, 1, "Waiting"]
    settings = {"market.sell_ratio": 0.8, "aggregator.generated.evs": 8, "market.slot_minutes": 60}
    single = api.run(study, settings=settings, seed=1, mode="waiting.py:Waiting", in_process=True, out=tmp_path)
    figures = {key for key, value in single.summary.items() if type(value) in (int, float)}
    for key in figures - {"seconds", "format_version", "rules_version"}:
        assert row[key] == single.summary[key], key
    kept = local.folder / "runs" / "15"
    for name in ("market.csv", "scenario.toml"):
        assert (kept / name).read_text() == (tmp_path / name).read_text()
    assert local.table.groupby("seed")["energy_mwh"].sum().nunique() == 2


def test_the_report_has_students_intervals_and_a_heat_map(local):
    means = SweepResults.read(local.folder).over_seeds("profit", ["market.sell_ratio"])
    table = local.table[(local.table["mode"] == "greedy") & (local.table["market.sell_ratio"] == 0.5)]
    by_seed = [table["profit"][table["seed"] == seed].mean() for seed in (0, 1)]
    expected = stats.t.interval(0.95, 1, np.mean(by_seed), stats.sem(by_seed))
    assert (means["mean"][0] - means["margin"][0], means["mean"][0] + means["margin"][0]) == pytest.approx(expected)
    page = local.report.read_text(encoding="utf-8")
    for words in ("Results against market.sell_ratio", "Results against aggregator.generated.evs", "Two keys at once"):
        assert words in page


def held_by(folder):
    return int(until(lambda: next(folder.glob("held-*"), None), "a run to wait").name.removeprefix("held-"))


def test_a_killed_sweep_leaves_no_worker_and_goes_on(study, local, tmp_path):
    out, hold = tmp_path / "out", tmp_path / "hold"
    hold.touch()
    command = [*FLEETBID, "sweep", study, *FLAGS, "--workers", "1", "--out", out]
    with subprocess.Popen(command, env=os.environ | {"HOLD": str(hold)}, stderr=subprocess.DEVNULL) as sweep:
        try:
            worker = psutil.Process(held_by(tmp_path))
            until(lambda: len((out / "rows.jsonl").read_bytes().splitlines()) >= 4, "rows on disk")
        finally:
            sweep.kill()
    until(lambda: not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE, "the worker to end")
    with (out / "rows.jsonl").open("a") as journal:
        journal.write('{"number": 15, "fig')
    before = (out / "rows.jsonl").read_text().splitlines()[:-1]
    assert "add --resume" in fleetbid("sweep", study, *FLAGS, "--out", out, exit_code=2).stderr
    other = fleetbid("sweep", study, *FLAGS, "--hours", 4, "--out", out, "--resume", exit_code=2)
    assert "holds a sweep of another scenario" in other.stderr
    fleetbid("sweep", study, *FLAGS, "--workers", 1, "--out", out, "--resume")
    after = (out / "rows.jsonl").read_text().splitlines()
    assert (after[: len(before)], len(after)) == (before, 16)
    pd.testing.assert_frame_equal(rows_of(out), rows_of(local.folder))


def out_of_sight(folder):
    """A prefix for a command, which then finds this folder empty."""
    prefix = ["unshare", "--mount", "--map-root-user", "sh", "-c", 'mount -t tmpfs none "$0" && exec "$@"', str(folder)]
    if not shutil.which("unshare") or subprocess.run([*prefix, "true"], capture_output=True).returncode:
        pytest.skip("this user may not make a mount namespace")
    assert not subprocess.run([*prefix, "ls", folder], capture_output=True).stdout
    return prefix


def test_a_real_cluster_that_cannot_see_the_files_and_loses_a_worker_gives_the_same_rows(study, local, tmp_path):
    dask, port, hold = [sys.executable, "-m", "dask"], free_port(), tmp_path / "hold"
    address, hidden = f"tcp://127.0.0.1:{port}", out_of_sight(study.parent)
    local_only = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    hold.touch()
    with ExitStack() as stack:

        def start(*command):
            options = {"env": os.environ | {"HOLD": str(hold)}, "cwd": tmp_path, "stderr": subprocess.DEVNULL}
            process = stack.enter_context(subprocess.Popen(command, **options))
            stack.callback(process.kill)
            return process

        start(*hidden, *dask, "scheduler", "--port", str(port), *local_only)
        workers = [start(*hidden, *dask, "worker", address, "--nthreads", "1", "--no-nanny", *local_only) for _ in "ab"]
        sweep = start(*FLEETBID, "sweep", study, *FLAGS, "--scheduler", address, "--out", tmp_path / "out")
        victim = held_by(tmp_path)
        assert victim in [worker.pid for worker in workers]
        os.kill(victim, signal.SIGKILL)
        assert sweep.wait(300) == 0
    pd.testing.assert_frame_equal(rows_of(tmp_path / "out"), rows_of(local.folder))


def test_a_run_that_fails_or_kills_its_worker_is_a_row(study, tmp_path):
    (tmp_path / "frail.py").write_text(
        "import os, pathlib, fleetbid\n"
        "class Frail:\n"
        "    def clear(self, market):\n"
        "        assert market.spreads_per_mwh[0, 0] < market.market_prices_per_mwh[0, 0], 'too low'\n"
        "        once = pathlib.Path(os.environ['ONCE'])\n"
        "        if once.exists():\n"
        "            once.unlink()\n"
        "            os._exit(1)\n"
        "        return fleetbid.Outcome(market.bids(50, 40))\n"
    )
    (tmp_path / "once").touch()
    flags = ("--vary", "market.sell_ratio=0,0.5", "--modes", "frail:Frail", "--hours", 1, "--workers", 1)
    script = "import sys; from fleetbid.cli import main; sys.path.append('.'); main()"
    command = [sys.executable, "-P", "-c", script, "sweep", study, *map(str, flags), "--out", "out"]
    done = subprocess.run(
        command, cwd=tmp_path, env=os.environ | {"ONCE": str(tmp_path / "once")}, capture_output=True, text=True
    )
    assert done.returncode == 4, done.stderr
    assert "1 of 2 runs failed" in done.stderr
    assert "Traceback" not in done.stderr
    failed, good = api.read_sweep(tmp_path / "out").table.to_dict("records")
    assert "frail.py, line 4): AssertionError: too low" in failed["error"]
    assert (good["error"], good["slots"]) == ("", 12)
    assert "Runs that failed" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"vary": {"market.sell_ratio": [0.5, 8]}}, "With market.sell_ratio=8: .*sell_ratio: 8 is out of range"),
        ({"vary": {"aggregator.bus7.bus": [7, 999]}}, "With aggregator.bus7.bus=999: .*not in the grid"),
        ({"vary": {"market.sel_ratio": [0.5]}}, "Did you mean 'market.sell_ratio'"),
        ({"vary": {"evs": range(1, 1001)}, "seeds": 30}, "has 30,000 runs, and the limit is 20,000"),
        ({"vary": {"evs": [5, 5]}}, "repeated"),
        ({"vary": {"evs": 5}}, "is no list"),
        ({"vary": {"mode": ["all"]}}, "Use --modes"),
        ({"seeds": 0}, "--seeds"),
        ({"workers": 2, "scheduler": "tcp://127.0.0.1:1"}, "Give one of the two"),
    ],
)
def test_nothing_runs_unless_all_can(tmp_path, arguments, message):
    with pytest.raises(api.InputError, match=message):
        api.sweep("paper", out=tmp_path / "out", **arguments)
    assert not (tmp_path / "out").exists()


def test_the_default_number_of_workers_fits_the_memory(monkeypatch, tmp_path):
    monkeypatch.setenv(MEMORY_VARIABLE, "2")
    assert fitting_workers(1_500_000_000) == 1
    assert fitting_workers(500_000_000) == min(2, len(psutil.Process().cpu_affinity()))
    with pytest.raises(api.InputError, match="of memory"):
        api.sweep("paper", vary={"evs": [10, 9_000_000]}, out=tmp_path / "out")
