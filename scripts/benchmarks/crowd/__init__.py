"""A market of a thousand aggregators, each on a connection of its own with mutual TLS, behind 50 ms of delay.

The coordinator and the SO are the product's own commands. The aggregators are real nodes that share a few processes.
"""

import json
import subprocess
import sys
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from fleetbid.deploy.process import allow_connections
from fleetbid.deploy.provision import provision_market
from scripts.benchmarks.runs import congested_day
from scripts.releases import Version, free_addresses

CARS_EACH = 30
NODES_A_PROCESS = 250
_HERE = Path(__file__).parent


@dataclass(frozen=True)
class CrowdRun:
    """Of the coordinator, in all its threads. The first slot, in which everyone connects, is left out."""

    question_cpu_s: float
    slot_cpu_s: float
    slot_wall_s: float
    questions_a_slot: float
    first_answers: str
    """A digest of the powers that the first round brought."""


def measure(aggregators: int, slots: int, *, release: Version | None = None, library: str | None = None) -> CrowdRun:
    """The market starts at 17:00, as most cars come home.

    The nodes dial in, unless the coordinator is that of a `release`. A `library` takes the place of our HTTP/2.
    """
    dial_in = release is None
    allow_connections(aggregators)
    with TemporaryDirectory() as scratch, ExitStack() as stack:
        market = Path(scratch, "market")
        names, routes = _provision(market, aggregators, dial_in=dial_in)

        def start(*arguments: object, version: Version | None = None) -> subprocess.Popen[str]:
            command = [sys.executable, "-P", *map(str, arguments)]
            log = stack.enter_context(Path(scratch, "log").open("a"))
            process = subprocess.Popen(
                command, stdout=subprocess.PIPE, stderr=log, text=True, env=(version or Version()).environment()
            )
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        def line_of(process: subprocess.Popen[str]) -> str:
            assert process.stdout
            return process.stdout.readline() or sys.exit(Path(scratch, "log").read_text()[-3000:])

        def start_nodes() -> None:
            start("-m", "fleetbid", "so", market / "so")
            shares = [names[first : first + NODES_A_PROCESS] for first in range(0, len(names), NODES_A_PROCESS)]
            for host in [start(_HERE / "nodes.py", market, *share) for share in shares]:
                line_of(host)

        # Whoever listens starts first, before a connection can take its port.
        line_of(start(_HERE / "delay.py", *routes))
        if not dial_in:
            start_nodes()
        libraries = [library] if library else []
        timed = start(_HERE / "timed_coordinator.py", market / "coordinator", slots + 1, *libraries, version=release)
        if dial_in:
            start_nodes()
        return _summed_up(json.loads(line_of(timed)))


def _provision(market: Path, aggregators: int, *, dial_in: bool) -> tuple[list[str], list[str]]:
    """Returns the aggregators' names, and the routes that the delay is to carry."""
    scenario = congested_day(CARS_EACH * aggregators, aggregators)
    scenario = scenario.with_changes(market={"start": scenario.market.start.replace(hour=17)})
    names = [table.name for table in scenario.aggregators]
    called = ["coordinator"] if dial_in else ["so", *names]
    ports = free_addresses(2 * len(called))
    outer, inner = dict(zip(called, ports[::2], strict=True)), dict(zip(called, ports[1::2], strict=True))
    tables = {party: {"address": address} for party, address in outer.items()}
    own = {party: tables.pop(party) for party in ("coordinator", "so") if party in tables}
    provision_market(scenario.with_changes(**own, aggregators=tables), market, days=1)
    for party, address in inner.items():
        file = market / party / "node.toml"
        file.write_text(file.read_text("utf-8").replace(f'listen = "{outer[party]}"', f'listen = "{address}"'), "utf-8")
    return names, [f"{outer[party]}>{inner[party]}" for party in called]


def _summed_up(facts: dict) -> CrowdRun:
    first, *_, last = facts["slots"]
    slots, questions = len(facts["slots"]) - 1, last["questions"] - first["questions"]
    if last["answers"] != last["questions"]:
        raise RuntimeError("Some aggregators did not answer.")
    return CrowdRun(
        (last["asking_cpu_s"] - first["asking_cpu_s"]) / questions,
        (last["cpu_s"] - first["cpu_s"]) / slots,
        (last["wall_s"] - first["wall_s"]) / slots,
        questions / slots,
        facts["first_answers"],
    )
