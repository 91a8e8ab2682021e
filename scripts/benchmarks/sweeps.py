"""A sweep beside a plain loop, and a long sweep beside a short one.

python -m scripts.benchmarks.sweeps [--tiny] [loop] [length]
"""

import argparse
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

import fleetbid

LOOP = """
import sys, fleetbid
evs, hours, seeds, out = *map(int, sys.argv[1:4]), sys.argv[4]
for seed in range(seeds):
    fleetbid.run("paper", evs=evs, hours=hours, seed=seed, in_process=True, out=f"{out}/{seed}")
"""
SMALL = ("--evs", 20, "--hours", 2, "--set", "market.tail_hours=4", "--set", "market.slot_minutes=60")


class Measured(NamedTuple):
    seconds: float
    cpu_seconds: float
    worker_bytes: int
    """The most that any child process held."""


def measure(*arguments: object) -> Measured:
    before, began, worker_bytes = psutil.Process().cpu_times(), time.perf_counter(), 0
    process = psutil.Popen(
        [sys.executable, "-P", *map(str, arguments)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    while process.poll() is None:
        with suppress(psutil.Error):
            worker_bytes = max([worker_bytes, *(child.memory_info().rss for child in process.children())])
        time.sleep(0.25)
    if process.returncode:
        raise RuntimeError(f"{arguments} ended with {process.returncode}.")
    after = psutil.Process().cpu_times()
    cpu_seconds = after.children_user + after.children_system - before.children_user - before.children_system
    return Measured(time.perf_counter() - began, cpu_seconds, worker_bytes)


def sweep(out: Path, seeds: int, *flags: object) -> Measured:
    return measure("-m", "fleetbid", "sweep", "paper", *flags, "--seeds", seeds, "--workers", 2, "--out", out)


def beside_a_loop(work: Path, evs: int, hours: int, seeds: int) -> str:
    swept = sweep(work / "sweep", seeds, "--evs", evs, "--hours", hours)
    looped = measure("-c", LOOP, evs, hours, seeds, work / "loop")
    profits = [fleetbid.read_run(work / "loop" / str(seed)).profit for seed in range(seeds)]
    if fleetbid.read_sweep(work / "sweep").table["profit"].tolist() != profits:
        raise RuntimeError("The sweep's rows are not the loop's runs.")
    return (
        f"{seeds} runs of {evs:,} cars over {hours} hours: {swept.seconds:.1f} s on two workers "
        f"({swept.cpu_seconds:.1f} CPU-s), {looped.seconds:.1f} s in a loop ({looped.cpu_seconds:.1f} CPU-s), "
        f"{looped.seconds / swept.seconds:.2f} times faster (target 1.7)"
    )


def beside_a_tenth(work: Path, seeds: int) -> str:
    few, many = sweep(work / "few", seeds, *SMALL), sweep(work / "many", 10 * seeds, *SMALL)
    return (
        f"{10 * seeds} small runs beside {seeds}: {many.seconds:.1f} s and {few.seconds:.1f} s, "
        f"{many.seconds / few.seconds:.1f} times as long (target 11); a worker held {many.worker_bytes / 1e6:.0f} MB "
        f"and {few.worker_bytes / 1e6:.0f} MB"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", default=["loop", "length"])
    parser.add_argument("--tiny", action="store_true", help="Only show that it works.")
    parser.add_argument("--hours", type=int, default=72, help="For how many hours cars arrive in the part loop.")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as work:
        if "loop" in options.parts:
            print(beside_a_loop(Path(work), *((20, 1, 2) if options.tiny else (3000, options.hours, 40))), flush=True)
        if "length" in options.parts:
            print(beside_a_tenth(Path(work), 2 if options.tiny else 40))


if __name__ == "__main__":
    main()
