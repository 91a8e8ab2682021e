"""Whole runs, timed by the wall clock: as commands, and slot by slot."""

import json
import subprocess
import sys
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import psutil

from fleetbid.local.folder import SUMMARY, RunFolder
from fleetbid.local.nodes import nodes_as_processes, nodes_in_process
from fleetbid.scenario.inputs import prepare
from fleetbid.scenario.load import PAPER_BUSES, load_scenario
from fleetbid.scenario.model import Scenario
from fleetbid_common.market import COORDINATOR
from fleetbid_coordinator.coordinator import Coordinator

PAPER_EVS = 30_000
_SAMPLE_EVERY_S = 1.0


@dataclass
class Memory:
    largest_node_bytes: int = 0
    """Resident, with all that it shares."""
    all_bytes: int = 0
    """Resident, summed over the nodes and their launcher, so that what they share counts many times."""


@contextmanager
def _watching_memory(launcher: psutil.Process) -> Iterator[Memory]:
    memory, done = Memory(), threading.Event()

    def sample() -> None:
        while not done.wait(_SAMPLE_EVERY_S):
            with suppress(psutil.Error):
                nodes = [node.memory_info().rss for node in launcher.children(recursive=True)]
                memory.largest_node_bytes = max([memory.largest_node_bytes, *nodes])
                memory.all_bytes = max(memory.all_bytes, launcher.memory_info().rss + sum(nodes))

    threading.Thread(target=sample, daemon=True).start()
    try:
        yield memory
    finally:
        done.set()


@dataclass(frozen=True)
class CommandRun:
    seconds: float
    summary: dict[str, Any]
    """Without its own seconds, and with the fees of all cars."""
    market_csv: bytes
    memory: Memory


def time_demo(*arguments: object) -> CommandRun:
    """From the command to its exit."""
    with TemporaryDirectory() as folder:
        command = [sys.executable, "-P", "-m", "fleetbid", "demo", *map(str, arguments), "--out", folder]
        began = time.perf_counter()
        process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
        with _watching_memory(process) as memory:
            _, said = process.communicate()
        seconds = time.perf_counter() - began
        if process.returncode:
            raise RuntimeError(said)
        return CommandRun(seconds, _summary(Path(folder)), Path(folder, "market.csv").read_bytes(), memory)


def time_bare_imports(processes: int) -> float:
    command = [sys.executable, "-c", "import numpy, numba, highspy, grpc"]
    began = time.perf_counter()
    started = [subprocess.Popen(command) for _ in range(processes)]
    if any(process.wait() for process in started):
        raise RuntimeError("The baseline's imports failed.")
    return time.perf_counter() - began


def congested_day(evs: int, aggregators: int = 10, hours: int = 24) -> Scenario:
    """The built-in `congested` with a tail to the next morning, on a grid that grows with the fleet."""
    scenario = load_scenario("congested")
    more = {
        f"more{number}": {"bus": PAPER_BUSES[number % 10], "evs": 3000, "seed": number + 1}
        for number in range(10, aggregators)
    }
    market = {"tail_hours": hours // 2}
    return scenario.with_changes(evs=evs, hours=hours, market=market, grid={"scale": evs / PAPER_EVS}, aggregators=more)


@dataclass
class SlotRun:
    summary: dict[str, Any] = field(default_factory=dict)
    memory: Memory = field(default_factory=Memory)
    seconds: float = 0.0
    """With the start of the nodes and the writing of their files."""
    slot_seconds: list[float] = field(default_factory=list)
    slot_rounds: list[int] = field(default_factory=list)
    calls: Counter[str] = field(default_factory=Counter)
    call_seconds: dict[str, float] = field(default_factory=dict)
    """By call, for a run in one process."""


class _Timed:
    """Passes calls on to a node in this process, and adds up their times."""

    def __init__(self, node: Any, run: SlotRun) -> None:
        self.name, self._node, self._run = node.name, node, run

    def __getattr__(self, call: str) -> Any:
        def timed(*arguments: object) -> object:
            began = time.perf_counter()
            reply = getattr(self._node, call)(*arguments)
            self._run.call_seconds[call] = self._run.call_seconds.get(call, 0.0) + time.perf_counter() - began
            self._run.calls[call] += 1
            return reply

        return timed


def time_slots(scenario: Scenario, *, in_process: bool) -> SlotRun:
    run, began, inputs = SlotRun(), time.perf_counter(), prepare(scenario)
    with TemporaryDirectory() as path, _watching_memory(psutil.Process()) as run.memory:
        folder, ends = RunFolder(Path(path), synced=not in_process), []
        with (nodes_in_process if in_process else nodes_as_processes)(inputs, folder) as (operator, aggregators):
            if in_process:
                operator, aggregators = _Timed(operator, run), [_Timed(node, run) for node in aggregators]
            coordinator = Coordinator(
                inputs.market, operator, aggregators, folder.of(COORDINATOR), in_process=in_process
            )
            ends.append(time.perf_counter())
            with closing(coordinator):
                facts = coordinator.run(
                    "benchmark", lambda slot: (ends.append(time.perf_counter()), run.slot_rounds.append(slot.rounds))
                )
        run.seconds, run.slot_seconds = time.perf_counter() - began, np.diff(ends).tolist()
        folder.write_summary(facts, run.seconds, inputs_digest="", against_greedy={})
        run.summary = _summary(folder.path)
    if run.summary["unsettled_slots"]:
        raise RuntimeError(f"{run.summary['unsettled_slots']} slots did not settle, so their time says nothing.")
    return run


def _summary(folder: Path) -> dict[str, Any]:
    summary, *fleets = (
        json.loads(path.read_text(encoding="utf-8"))
        for path in (folder / SUMMARY, *sorted(folder.glob("aggregators/*/aggregator.json")))
    )
    del summary["seconds"]
    return {**summary, "fees": sum(fleet["charging_income"] for fleet in fleets)}


def check_alike(first: dict[str, Any], second: dict[str, Any]) -> None:
    """Other cars of the same mix must store about the same energy each, and so pay the same fee.

    The margin is about five standard errors, and 2%.
    """
    fees = [summary["fees"] / summary["sessions"] for summary in (first, second)]
    if abs(fees[0] / fees[1] - 1) > 0.02 + 5 / min(first["sessions"], second["sessions"]) ** 0.5:
        raise RuntimeError(f"A charging session pays {fees[0]:.3f} in one run, and {fees[1]:.3f} in the other.")
