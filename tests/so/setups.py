"""System operators to test, in this process and in one of their own."""

import json
import pickle
import subprocess
import sys
from contextlib import contextmanager

import numpy as np

from fleetbid_common.clock import Clock
from fleetbid_common.market import SO, Participant, Run
from fleetbid_common.node import Folders
from fleetbid_common.rpc.address import GREETING, Address
from fleetbid_so.setup import OperatorSetup
from tests.contract.dialled import DialledChannel

START_S = 1_434_427_200  # 2015-06-16T00:00-04:00
RUN_ID = "run"


def setup_on(case, buses, load_scale, **terms):
    """A price tells its aggregator by the hundreds and its slot by the units. Real time is a half above day-ahead."""
    clock = Clock(START_S, 900, len(load_scale), len(load_scale), "America/New_York")
    participants = tuple(Participant(f"fleet{place}", bus) for place, bus in enumerate(buses))
    day_ahead = 100.0 * np.arange(len(buses))[:, None] + np.arange(clock.slots)
    return OperatorSetup(clock, case, participants, day_ahead, day_ahead + 0.5, np.array(load_scale), **terms)


def run_of(setup, horizon_slots=3):
    return Run(RUN_ID, SO, setup.clock, horizon_slots, "all", setup.participants)


def folders_in(folder):
    return Folders(folder / "state", folder / "out", synced=False)


@contextmanager
def child(setup, folder, *python_options):
    """A channel to `python -m fleetbid_so`, which is killed without warning at the end. Its stderr goes to a file."""
    command = [sys.executable, "-P", *python_options, "-m", "fleetbid_so"]
    with (
        DialledChannel(SO, Address("127.0.0.1", 0), None) as channel,
        (folder / "stderr.txt").open("wb") as stderr,
        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=stderr) as process,
    ):
        try:
            pickle.dump((setup, folders_in(folder), None, Address("127.0.0.1", channel.hub.port)), process.stdin)
            process.stdin.flush()
            greeting = next(line for line in map(bytes.decode, process.stdout) if line.startswith(GREETING))
            assert json.loads(greeting.removeprefix(GREETING)) == {"ready": True}
            yield channel
        finally:
            process.kill()
