"""The memory that local runs take, beside the estimate by which a run is refused.

    python scripts/benchmarks/memory.py [CASE]...

A run's peak is sampled over all its processes. Shared pages count once on Linux (PSS), and not at all elsewhere.
"""

import sys
import tempfile
import time
from contextlib import suppress

import psutil

from fleetbid.scenario.inputs import prepare
from fleetbid.scenario.load import load_scenario
from fleetbid.scenario.memory import GB, needed_bytes


def _more(count: int) -> dict[str, dict[str, int]]:
    return {f"more{number}": {"bus": 7, "evs": 3000} for number in range(count)}


_EVENING = {"start": "2015-06-16T15:00:00", "tail_hours": 0}
_NIGHT = {"hours": 5, "market": {"start": "2015-06-16T16:00:00", "slot_minutes": 60, "tail_hours": 12}}
CASES = {
    "tiny": (False, {"evs": 100, "hours": 1}),
    "tiny-in-process": (True, {"evs": 100, "hours": 1}),
    "many-processes": (False, {"evs": 300, "hours": 1, "market": _EVENING, "aggregators": _more(20)}),
    "paper-day": (False, {"hours": 24}),
    "many-cars": (False, {"evs": 500_000, "hours": 12, "market": _EVENING}),
    "many-cars-in-process": (True, {"evs": 500_000, "hours": 12, "market": _EVENING}),
    "many-days": (True, {"evs": 30_000, "hours": 720, "mode": "greedy", "market": {"slot_minutes": 240}}),
    "many-aggregators": (
        True,
        {
            "evs": 2000,
            "hours": 72,
            "mode": "greedy",
            "aggregators": _more(190),
        },
    ),
    "reference": (True, {**_NIGHT, "mode": "plan", "aggregators": {"bus7": {"planner": "reference"}}}),
    "central": (True, {**_NIGHT, "mode": "central", "evs": 3000}),
}
_RUN = """
from fleetbid.running import run
from fleetbid.scenario.load import load_scenario
run(load_scenario("congested").with_changes(**{changes!r}), out={out!r}, in_process={in_process})
"""


def peak_bytes(changes: dict[str, object], in_process: bool) -> int:
    with tempfile.TemporaryDirectory() as folder:
        script = _RUN.format(changes=changes, out=f"{folder}/run", in_process=in_process)
        launcher, peak = psutil.Popen([sys.executable, "-P", "-c", script]), 0
        while launcher.poll() is None:
            with suppress(psutil.Error):  # A process may end while it is looked at.
                uses = [each.memory_full_info() for each in (launcher, *launcher.children(recursive=True))]
                peak = max(peak, sum(getattr(use, "pss", use.uss) for use in uses))
            time.sleep(0.3)
    if launcher.returncode:
        sys.exit(f"The run ended with exit code {launcher.returncode}.")
    return peak


def main() -> None:
    if unknown := set(sys.argv[1:]) - CASES.keys():
        sys.exit(f"There is no case {', '.join(unknown)}. Name any of {', '.join(CASES)}.")
    print(f"{'case':24}{'peak GB':>10}{'estimate GB':>14}{'ratio':>8}")
    for name in sys.argv[1:] or CASES:
        in_process, changes = CASES[name]
        estimate = needed_bytes(prepare(load_scenario("congested").with_changes(**changes)), in_process=in_process)
        peak = peak_bytes(changes, in_process)
        print(f"{name:24}{peak / GB:10.2f}{estimate / GB:14.2f}{estimate / peak:8.2f}", flush=True)


if __name__ == "__main__":
    main()
