"""A provisioned market on this machine, with every party a real process.

with provision(write_scenario(folder), folder / "market") as market:
    market.start_nodes()
    market.start("coordinator")
    market.wait_for_slot("north", 3)
    market.kill("north")
    market.start("north")
    market.wait("coordinator")
    assert_same_books(market.books(), local_books(scenario, folder / "local"))
"""

import atexit
import csv
import os
import random
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import astuple
from pathlib import Path

import grpc
import pytest
import tomlkit

from fleetbid.deploy.coordinate import coordinate
from fleetbid.deploy.process import Process
from fleetbid.deploy.provision import provision_market
from fleetbid.scenario.load import load_scenario
from fleetbid_common.party_logging import PartyFormatter
from fleetbid_common.rpc.address import Identity, parse_address
from fleetbid_common.rpc.certificates import Authority
from fleetbid_common.rpc.channel import open_channel
from fleetbid_protos.node_pb2 import DescribeRequest
from fleetbid_protos.node_pb2_grpc import NodeServiceStub
from tests.support import FLEETBID, fleetbid

PATIENCE_S = 180
"""Only so that a broken test ends."""
BOOKS = ("market.csv", "grid.csv", "lmp.csv", "aggregators/*/ledger.csv", "aggregators/*/sessions.csv")
TLS_FILES = ("ca.crt", "party.crt", "party.key")

_reservations = ExitStack()
atexit.register(_reservations.close)


def free_port():
    """From below the system's own range, so that no outgoing connection takes it while its node is down.

    This process keeps the UDP port of the same number, which tells tests in other processes to pass over it.
    """
    while True:
        place = ("127.0.0.1", random.SystemRandom().randrange(20_000, 32_000))
        with suppress(OSError), socket.socket() as probe:
            _reservations.enter_context(socket.socket(type=socket.SOCK_DGRAM)).bind(place)
            probe.bind(place)
            return place[1]


def until(condition, what):
    """Wait for `condition()` to be true, and return it."""
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, f"Gave up waiting for {what}."
        time.sleep(0.02)
    return result


def write_scenario(folder, names=("north", "south"), *, evs=40, case="ieee118", addresses=None, dialling=(), **market):
    """A small scenario on free loopback ports, or at `addresses` by party. Other keywords go into [market].

    The nodes in `dialling` get no address, and the coordinator then gets one.
    """

    def address(party):
        return {} if party in dialling else {"address": addresses[party] if addresses else f"127.0.0.1:{free_port()}"}

    buses = (7, 14, 17, 28, 44, 58, 72, 84, 97, 115)
    tables = {
        "market": {"start": tomlkit.datetime("2015-06-16T16:00:00"), "hours": 4, "tail_hours": 2, **market},
        "grid": {"case": case},
        "so": address("so"),
        **({"coordinator": address("coordinator")} if dialling else {}),
        "aggregator": [
            {"name": name, "bus": buses[i % len(buses)], "evs": evs, "seed": i + 1, **address(name)}
            for i, name in enumerate(names)
        ],
    }
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "scenario.toml").write_text(tomlkit.dumps(tables), encoding="utf-8")
    return folder / "scenario.toml"


def provision(scenario, folder, *flags):
    fleetbid("provision", scenario, "--out", folder, *flags)
    return Market(folder)


def provision_here(scenario, folder):
    """The same without the command line, which saves a process."""
    provision_market(load_scenario(scenario), folder, days=365)
    return Market(folder)


class Market:
    """As a context manager, it kills at the end whatever it started."""

    def __init__(self, folder):
        self.folder = Path(folder)
        self.processes = {}
        self.aggregators = [table["name"] for table in self.settings("coordinator")["aggregator"]]
        self.nodes = ["so", *self.aggregators]
        self.parties = ["coordinator", *self.nodes]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for party in list(self.processes):
            self.kill(party)

    def file(self, party):
        return self.folder / party / "node.toml"

    def settings(self, party):
        return tomlkit.parse(self.file(party).read_text(encoding="utf-8"))

    @contextmanager
    def editing(self, party):
        settings = self.settings(party)
        yield settings
        self.file(party).write_text(tomlkit.dumps(settings), encoding="utf-8")

    def set(self, party, **keys):
        """Top-level keys of a node.toml, such as absent="continue" for the coordinator."""
        with self.editing(party) as settings:
            settings.update(keys)

    def address(self, party):
        settings = self.settings("coordinator")
        table = settings["so"] if party == "so" else settings["aggregator"][self.aggregators.index(party)]
        return parse_address(str(table["address"]))

    def set_address(self, party, address):
        """Where the coordinator calls the party."""
        with self.editing("coordinator") as settings:
            table = settings["so"] if party == "so" else settings["aggregator"][self.aggregators.index(party)]
            table["address"] = str(address)

    def identity(self, party):
        return Identity(*((self.folder / party / name).read_bytes() for name in TLS_FILES))

    def arguments(self, party):
        return [party if party in ("so", "coordinator") else "aggregator", str(self.file(party))]

    def start(self, party, *flags, prefix=(), env=None, program=FLEETBID):
        """It does not wait. `prefix` is a command to start it under, which must end by exec."""
        assert party not in self.processes or self.processes[party].poll() is not None, f"{party} is running."
        with (self.folder / f"{party}.log").open("ab") as log:
            command = [*prefix, *program, *self.arguments(party), *flags]
            environment = {**os.environ, **(env or {})}
            self.processes[party] = subprocess.Popen(command, stdout=log, stderr=log, env=environment)
        return self.processes[party]

    def start_nodes(self, *parties, flags=(), **options):
        """Start these nodes, or else all, and wait until they serve."""
        before = {party: self.log(party).count("Serving on") for party in parties or self.nodes}
        for party in before:
            self.start(party, *flags, **options)
        for party, count in before.items():
            self.wait_for_log(party, "Serving on", count + 1)

    def start_faulty(self, *parties):
        """See faulty.py."""
        self.start_nodes(*parties, program=[sys.executable, "-P", str(Path(__file__).with_name("faulty.py"))])

    def run(self, *flags, exit_code=0, **options):
        """Run the coordinator to its end."""
        return fleetbid(*self.arguments("coordinator"), *flags, exit_code=exit_code, **options)

    def run_here(self, *, next_run=False, abandon=False):
        """The same in this process, so that its errors are raised. Returns what it would print."""
        process = Process("coordinator", PartyFormatter("coordinator", as_json=False))
        return coordinate(self.file("coordinator"), process, insecure=False, next_run=next_run, abandon=abandon)

    def set_identity(self, party, identity):
        for name, pem in zip(TLS_FILES, astuple(identity), strict=True):
            (self.folder / party / name).write_bytes(pem)

    def authority(self):
        return Authority.from_pem((self.folder / "ca.crt").read_bytes(), (self.folder / "ca.key").read_bytes())

    def log(self, party):
        """All that the party has printed, over all its starts."""
        path = self.folder / f"{party}.log"
        return path.read_text(encoding="utf-8", errors="replace") if path.exists() else ""

    def _until(self, party, condition, what):
        def met():
            ended = self.processes[party].poll() is not None
            result = condition()
            assert result or not ended, f"{party} ended before {what}:\n{self.log(party)}"
            return result

        until(met, f"{what} at {party}")

    def wait_for_log(self, party, text, count=1):
        self._until(party, lambda: self.log(party).count(text) >= count, f"'{text}'")

    def channel(self, node, caller="coordinator"):
        identity = self.identity(caller) if "tls" in self.settings(caller) else None
        return open_channel(node, self.address(node), identity)

    def committed_slots(self, node):
        """None if the node does not answer."""
        with self.channel(node) as channel:
            try:
                return NodeServiceStub(channel).Describe(DescribeRequest(), timeout=5).next_slot
            except grpc.RpcError:
                return None

    def wait_for_slot(self, node, slots):
        self._until(node, lambda: (self.committed_slots(node) or 0) >= slots, f"{slots} committed slots")

    def wait(self, party, exit_code=0):
        assert self.processes[party].wait(PATIENCE_S) == exit_code, self.log(party)
        assert "Traceback" not in self.log(party), self.log(party)

    def stop(self, party, exit_code=0):
        self.processes[party].send_signal(signal.SIGTERM)
        self.wait(party, exit_code)

    def kill(self, party):
        self.processes[party].kill()
        self.processes[party].wait()

    def books(self, run_id=""):
        """The parties' files put together: the first run's, or a later one's."""
        folders = [self.folder / party / "out" / run_id for party in self.parties]
        return {name: rows for folder in folders for name, rows in read_books(folder).items()}


def files_of(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def read_books(folder):
    """The rows of a run folder's tables, by file."""
    books = {}
    for path in (path for pattern in BOOKS for path in folder.glob(pattern)):
        with path.open(encoding="utf-8", newline="") as stream:
            books[path.relative_to(folder).as_posix()] = list(csv.DictReader(stream))
    return books


def local_books(scenario, out, *flags):
    """The books of an undisturbed local run."""
    fleetbid("run", scenario, "--out", out, *flags)
    return read_books(out)


def assert_same_books(books, expected, tolerance=1e-5):
    assert expected.keys() > {"market.csv", "grid.csv", "lmp.csv"}, "The expected books are incomplete."
    assert books.keys() == expected.keys(), f"The files are {sorted(books)}, not {sorted(expected)}."
    for name, rows in expected.items():
        assert len(books[name]) == len(rows), f"{name} has {len(books[name])} rows, not {len(rows)}."
        for row, wanted in zip(books[name], rows, strict=True):
            same = row == wanted or _values(row) == pytest.approx(_values(wanted), abs=tolerance, rel=0)
            assert same, f"{name} has {row}, not {wanted}."


def _values(row):
    def value(cell):
        try:
            return float(cell)
        except ValueError:
            return cell

    return {column: value(cell) for column, cell in row.items()}
