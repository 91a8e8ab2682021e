"""How fast large files load, and whether ten times the rows take about ten times the time and memory.

    python scripts/benchmarks/reading.py [--only sessions|log|prices] [--scale FACTOR]

Each file is read in a process of its own. Times are CPU seconds, and memory is the peak above that after the imports.
"""

import argparse
import multiprocessing
import sys
import tempfile
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import psutil

from fleetbid.importers.series.options import SeriesOptions
from fleetbid.importers.series.read import read_prices
from fleetbid.importers.sessions.options import LogOptions
from fleetbid.importers.sessions.read import read_sessions

YEAR_S = 365 * 86_400
START = np.datetime64("2025-01-01T00:00:00")
MOST_SECONDS_A_MILLION_SESSIONS = 10
MOST_GROWTH = 15
"""For ten times the rows."""


def _stays(count: int, random: np.random.Generator) -> tuple[list[str], list[str]]:
    """To the second and in no order, so that nearly every stamp is another."""
    arrivals = START + random.integers(0, YEAR_S, count)
    return arrivals.astype(str).tolist(), (arrivals + random.integers(3600, 50_000, count)).astype(str).tolist()


def write_sessions(path: Path, count: int, random: np.random.Generator) -> None:
    rows = enumerate(zip(*_stays(count, random), random.uniform(0.1, 0.8, count).tolist(), strict=True))
    with path.open("w") as file:
        file.write(
            "session_id,arrival,departure,capacity_kwh,arrival_soc,required_soc,max_charge_kw,max_discharge_kw\n"
        )
        file.writelines(f"s{i},{came}-05:00,{left}-05:00,60,{soc:.6f},0.9,7.2,0\n" for i, (came, left, soc) in rows)


def write_log(path: Path, count: int, random: np.random.Generator) -> None:
    def dotted(stamp: str) -> str:
        return f"{stamp[8:10]}.{stamp[5:7]}.{stamp[:4]} {stamp[11:]}"

    rows = enumerate(zip(*_stays(count, random), random.integers(100, 4000, count).tolist(), strict=True))
    with path.open("w") as file:
        file.write("Session ID;Plug in;Plug out;Energy (kWh)\n")
        file.writelines(f"{i};{dotted(came)};{dotted(left)};{e // 100},{e % 100:02}\n" for i, (came, left, e) in rows)


def write_prices(path: Path, count: int, random: np.random.Generator) -> None:
    with path.open("w") as file:
        file.write("time,node,price\n")
        for stamp in (START + 300 * np.arange(count // 100)).astype(str).tolist():
            prices = enumerate(random.normal(40, 25, 100).tolist())
            file.writelines(f"{stamp}+00:00,NODE_{node},{price:.2f}\n" for node, price in prices)


CASES = {
    "sessions": (write_sessions, 1_000_000),
    "log": (write_log, 1_000_000),
    "prices": (write_prices, 100 * YEAR_S // 300),
}


def measure(case: str, path: Path) -> tuple[int, float, float]:
    """The rows read, the seconds and the megabytes."""
    process, done = psutil.Process(), threading.Event()
    sizes = [process.memory_info().rss]

    def watch() -> None:
        while not done.wait(0.01):
            sizes.append(process.memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    began = time.thread_time()
    if case == "prices":
        rows = sum(len(steps.values) for steps in read_prices([path], SeriesOptions()).steps.values())
    else:
        rows = len(read_sessions([path], LogOptions(timezone="Asia/Tokyo")).sessions)
    done.set()
    return rows, time.thread_time() - began, (max(sizes) - sizes[0]) / 1e6


def run(case: str, count: int) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / f"{case}.csv"
        CASES[case][0](path, count, np.random.default_rng(0))
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            rows, seconds, megabytes = pool.submit(measure, case, path).result()
        print(f"{case:9}{rows:>12,} rows{path.stat().st_size / 1e6:7.0f} MB file{seconds:8.2f} s{megabytes:7.0f} MB")
    if rows != count:
        sys.exit(f"{count:,} rows were written.")
    return seconds, megabytes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", choices=CASES)
    parser.add_argument("--scale", type=float, default=1.0, help="a factor on the number of rows")
    arguments = parser.parse_args()
    missed = []
    for case in [arguments.only] if arguments.only else CASES:
        tenth = int(CASES[case][1] * arguments.scale) // 1000 * 100
        small, large = run(case, tenth), run(case, 10 * tenth)
        growth = [after / max(before, 1e-9) for before, after in zip(small, large, strict=True)]
        print(f"{case:9}ten times the rows: {growth[0]:.1f} times the time, {growth[1]:.1f} times the memory")
        if max(growth) > MOST_GROWTH:
            missed.append(f"{case}: grows more than {MOST_GROWTH} times")
        if case == "sessions" and large[0] > MOST_SECONDS_A_MILLION_SESSIONS * arguments.scale:
            missed.append(f"{case}: over {MOST_SECONDS_A_MILLION_SESSIONS} s a million")
    sys.exit("\n".join(missed) or None)


if __name__ == "__main__":
    main()
