"""Whole runs of this checkout and of the first release, in turns. Times are the CPU seconds of all their processes."""

import json
import os
import resource
import statistics
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from scripts.releases import FIRST_RELEASE, Version, unpack


class Pair(NamedTuple):
    ours_s: float
    release_s: float


def real_scenario() -> Path | None:
    """The scenario of real prices, load and grid, if FLEETBID_REAL_DATA has it."""
    folder = os.environ.get("FLEETBID_REAL_DATA")
    return Path(folder, "ercot-2015-06", "real.toml") if folder else None


def time_both(*arguments: object, turns: int) -> Pair:
    """The median of each. Both must serve the same charging sessions for the same slots."""
    with TemporaryDirectory() as folder:
        versions = Version(), unpack(FIRST_RELEASE, Path(folder))
        _run(versions[1], "demo", "--evs", 10, "--hours", 1)  # Compiles its planner.
        runs = [_run(version, *arguments) for _ in range(turns) for version in versions]
    if len({(summary["sessions"], summary["slots"]) for _, summary in runs}) > 1:
        raise RuntimeError("The release and this checkout ran different scenarios.")
    return Pair(*(statistics.median(seconds for seconds, _ in runs[first::2]) for first in (0, 1)))


def _run(version: Version, *arguments: object) -> tuple[float, dict[str, Any]]:
    with TemporaryDirectory() as folder:
        before_s = _children_seconds()
        version.run(*arguments, "--out", folder)
        return _children_seconds() - before_s, json.loads(Path(folder, "summary.json").read_text(encoding="utf-8"))


def _children_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
