import subprocess
import sys

import pytest

from fleetbid.scenario.inputs import prepare
from fleetbid.scenario.load import load_scenario
from fleetbid.scenario.memory import GB, MEMORY_VARIABLE, check_memory, fleet_size, free_bytes, needed_bytes
from tests.scenario.study import prepared, refusal, says
from tests.support import FLEETBID, ROOT


def paper(**changes):
    return prepare(load_scenario("paper").with_changes(**changes))


def test_a_run_that_cannot_fit_is_refused_with_the_estimate(monkeypatch):
    monkeypatch.setenv(MEMORY_VARIABLE, "4")
    check_memory(paper(), in_process=False)
    large = paper(evs=10_000_000)
    (problem,) = refusal(check_memory, large, in_process=False)
    assert says(problem, f"{needed_bytes(large, in_process=False) / GB:.1f} GB", "4.0 GB", "--evs")
    assert "--in-process" not in problem


def test_one_process_is_suggested_where_that_would_fit(monkeypatch):
    monkeypatch.setenv(MEMORY_VARIABLE, "0.6")
    many = paper(aggregators={f"a{number}": {"bus": 7, "evs": 10} for number in range(100)})
    assert "--in-process" in refusal(check_memory, many, in_process=False)[0]
    check_memory(many, in_process=True)


def test_the_estimate_is_near_what_a_run_takes():
    command = [sys.executable, ROOT / "scripts/benchmarks/memory.py", "tiny-in-process"]
    ratio = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()[-1]
    assert 0.5 < float(ratio) < 3  # Wide, as other processes may share the libraries' pages.


def test_general_solvers_count_for_more():
    fast = needed_bytes(paper(), in_process=True)
    reference = needed_bytes(paper(every_aggregator={"planner": "reference"}), in_process=True)
    assert fast < reference < needed_bytes(paper(mode="central"), in_process=True)


def test_a_fleets_size_is_known_without_generating_it(tmp_path):
    assert fleet_size(prepared(tmp_path).aggregators[0]) == (2, 2)
    for start, hours in (("00:00", 72), ("15:00", 12), ("05:30", 29)):
        setup = paper(hours=hours, market={"start": f"2015-06-16T{start}"}).aggregators[0]
        assert fleet_size(setup)[0] == pytest.approx(len(setup.sessions()), rel=0.04)


@pytest.mark.parametrize("text", ["lots", "0", "nan"])
def test_the_variable_must_be_a_size(monkeypatch, text):
    monkeypatch.setenv(MEMORY_VARIABLE, text)
    assert says(refusal(free_bytes)[0], MEMORY_VARIABLE, text)


@pytest.mark.parametrize(
    ("membership", "mount", "limit", "use", "cache", "no_limit"),
    [
        ("0::/job/step", "", "memory.max", "memory.current", "inactive_file", "max"),
        (
            "5:cpu:/\n4:memory:/job/step",
            "memory",
            "memory.limit_in_bytes",
            "memory.usage_in_bytes",
            "total_inactive_file",
            2**62,
        ),
    ],
    ids=["version 2", "version 1"],
)
def test_the_tightest_control_group_counts(tmp_path, monkeypatch, membership, mount, limit, use, cache, no_limit):
    monkeypatch.delenv(MEMORY_VARIABLE, raising=False)
    assert free_bytes(tmp_path)[1] == "free"
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/cgroup").write_text(membership + "\n")
    for group, most in (("job", 9000), ("job/step", no_limit)):
        (folder := tmp_path / "sys/fs/cgroup" / mount / group).mkdir(parents=True)
        for name, content in ((limit, most), (use, 5000), ("memory.stat", f"anon 3000\n{cache} 2000")):
            (folder / name).write_text(f"{content}\n")
    room, why = free_bytes(tmp_path)
    assert (room, "limit" in why) == (6000, True)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces this limit")
def test_a_limit_on_the_process_refuses_at_once(tmp_path):
    limited = ["sh", "-c", 'ulimit -v 4000000; exec "$@"', "-", *FLEETBID]
    done = subprocess.run([*limited, "demo", "--evs", "9000000"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 2
    assert says(done.stderr, "ulimit -v", "Lower --evs")
