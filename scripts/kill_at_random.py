"""Kill the parties of a provisioned market with SIGKILL at random, and compare its files with an undisturbed run's.

    python scripts/kill_at_random.py [--kills 200] [--seed 0] [--dial-in all|some|none] [--keep DIR] [--json]

It runs markets of five processes on a congested grid, in the modes `equilibrium` and `all` by turns, until that many
processes have been killed. Each is started again with the same command. It exits 1 if a file differs by a byte.

The seed fixes who is killed and near which slot. The instant also depends on the machine. To tell what that instant
was, all parties are frozen first, and copies of their databases are read. The script needs a POSIX system.
"""

import argparse
import itertools
import json
import os
import random
import re
import signal
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from fleetbid_common.state import STATE_FILE
from tests.deploy.market import PATIENCE_S, Market, provision_here
from tests.resilience.markets import (
    SLOTS,
    differences,
    slots_on_disk,
    undisturbed_files,
    write_congested,
    written_files,
)

MODES = ("equilibrium", "all")
NAMES = ("north", "south", "east")
PARTIES = ("coordinator", "so", *NAMES)
MOST_KILLS_A_RUN = 25
DIALLING = {"all": PARTIES[1:], "some": ("north", "east"), "none": ()}
BETWEEN_COMMITS = "between the commits of one slot"
_AIMS = {"commits": 4, "write": 2, "any time": 4, "start": 1}
"""With how often each is drawn."""


@dataclass(frozen=True)
class Strike:
    victims: list[str]
    aim: str
    slot: int
    """It falls no earlier than the end of this many slots."""
    luck: float


@dataclass
class Tally:
    runs: Counter[str] = field(default_factory=Counter)
    kills_by_party: Counter[str] = field(default_factory=Counter)
    kills_by_moment: Counter[str] = field(default_factory=Counter)
    strikes_by_victims: Counter[int] = field(default_factory=Counter)
    files_compared: int = 0
    differences: list[str] = field(default_factory=list)

    @property
    def kills(self) -> int:
        return self.kills_by_party.total()


def draw_strikes(rng: random.Random, kills: int) -> list[Strike]:
    """For one run. The first drawn is aimed between commits, so that even a short trial has such a kill."""
    strikes: list[Strike] = []
    while (left := kills - sum(len(strike.victims) for strike in strikes)) > 0:
        [count] = rng.choices((1, 2, 3, len(PARTIES)), (12, 4, 2, 1))
        [aim] = rng.choices(list(_AIMS), list(_AIMS.values())) if strikes else ["commits"]
        slot = min(rng.randrange(SLOTS + 3), SLOTS) if strikes else rng.randrange(SLOTS // 4)
        strikes.append(Strike(rng.sample(PARTIES, min(count, left)), aim, slot, rng.random()))
    return sorted(strikes, key=lambda strike: strike.slot)


class Trial:
    """One run of a market."""

    def __init__(self, market: Market, tally: Tally) -> None:
        self._market, self._tally = market, tally
        self._log_lengths: dict[str, int] = {}

    def run(self, strikes: list[Strike]) -> None:
        for party in PARTIES:
            self._start(party)
        for strike in strikes:
            self._strike(strike)
        while not self._has_ended():
            self._await_write()
        self._market.wait("coordinator")

    def _start(self, party: str) -> None:
        self._log_lengths[party] = len(self._market.log(party))
        self._market.start(party, "--verbose", *["--schedule"] * (party in NAMES))

    def _has_ended(self) -> bool:
        """No party may end of itself, but for the coordinator of a finished run."""
        for party, process in self._market.processes.items():
            if (code := process.poll()) is not None and (party, code) != ("coordinator", 0):
                sys.exit(f"'{party}' ended with exit code {code}:\n{self._market.log(party)[-3000:]}")
        return self._market.processes["coordinator"].returncode == 0

    def _cleared_slots(self) -> int:
        return max(map(int, re.findall(r"(\d+) of \d+ slots are cleared", self._market.log("coordinator"))), default=0)

    def _await_write(self, also: tuple[str, ...] = ()) -> None:
        """Return as a party writes to its database or to one of the files `also`, or the run ends."""
        names = [*(f"{party}/state/{STATE_FILE}-wal" for party in PARTIES), *also]
        paths = [self._market.folder / name for name in names]
        before, began = _sizes(paths), time.monotonic()
        while _sizes(paths) == before and not self._has_ended():
            if (waited_s := time.monotonic() - began) > PATIENCE_S:
                sys.exit(f"The run is stuck:\n{self._market.log('coordinator')[-3000:]}")
            time.sleep(min(0.001 + waited_s / 50, 0.02))  # Commits come within milliseconds, and a restart does not.

    def _take_aim(self, strike: Strike) -> None:
        if strike.aim == "start":  # Of whoever the last strike killed.
            time.sleep(2 * strike.luck)
            return
        while self._cleared_slots() < strike.slot and not self._has_ended():
            self._await_write(also=("coordinator.log",))
        if strike.aim == "any time":
            time.sleep(0.05 * strike.luck)
        else:
            self._await_write()

    def _strike(self, strike: Strike) -> None:
        while not self._has_ended():
            self._take_aim(strike)
            with self._frozen() as all_live:
                if not all_live:
                    continue
                moment = self._moment()
                if strike.aim == "commits" and moment != BETWEEN_COMMITS and self._cleared_slots() < SLOTS:
                    continue
                for party in strike.victims:
                    self._market.kill(party)
            for party in strike.victims:
                self._tally.kills_by_moment[moment if self._is_up(party) else "as it started"] += 1
                self._start(party)
            self._tally.kills_by_party.update(strike.victims)
            self._tally.strikes_by_victims[len(strike.victims)] += 1
            return

    @contextmanager
    def _frozen(self) -> Iterator[bool]:
        processes = list(self._market.processes.values())
        for process in processes:
            process.send_signal(signal.SIGSTOP)
        try:
            flags = os.WSTOPPED | os.WEXITED | os.WNOWAIT
            yield all(
                process.returncode is None and os.waitid(os.P_PID, process.pid, flags).si_code == os.CLD_STOPPED
                for process in processes
            )
        finally:
            for process in processes:
                process.send_signal(signal.SIGCONT)

    def _moment(self) -> str:
        decided, *committed = (slots_on_disk(self._market.folder / party / "state") for party in PARTIES)
        if not decided - 1 <= min(committed) <= max(committed) <= decided:
            sys.exit(f"The coordinator has {decided} slots on disk, and the nodes have {committed}.")
        if min(committed) < max(committed):
            return BETWEEN_COMMITS
        if max(committed) < decided:
            return "between a decision and its first commit"
        return "after the last slot" if decided == SLOTS else "before a slot's decision"

    def _is_up(self, party: str) -> bool:
        return bool(re.search("Serving on|the (unfinished )?run", self._market.log(party)[self._log_lengths[party] :]))


def _sizes(paths: list[Path]) -> dict[Path, int]:
    sizes = {}
    for path in paths:
        with suppress(FileNotFoundError):
            sizes[path] = path.stat().st_size
    return sizes


def kill_at_random(kills: int, seed: int, folder: Path, dialling: tuple[str, ...]) -> Tally:
    tally, expected = Tally(), {}
    kills_a_run = min(-(-kills // len(MODES)), MOST_KILLS_A_RUN)
    for number, mode in enumerate(itertools.cycle(MODES), 1):
        home = folder / f"run-{number}"
        scenario = write_congested(home, NAMES, mode=mode, dialling=dialling)
        if mode not in expected:
            expected[mode] = undisturbed_files(scenario, folder / f"undisturbed-{mode}")
        with provision_here(scenario, home / "market") as market:
            Trial(market, tally).run(draw_strikes(random.Random(f"{seed}/{number}"), kills_a_run))
            tally.differences += [f"{home.name}: {name}" for name in differences(written_files(market), expected[mode])]
        tally.runs[mode] += 1
        tally.files_compared += len(expected[mode])
        print(f"Run {number}, mode {mode}: {tally.kills} kills so far.", file=sys.stderr)
        if tally.differences or (tally.kills >= kills and number >= len(MODES)):
            break
    return tally


def print_tally(tally: Tally) -> None:
    def listed(counts: Counter[str]) -> str:
        return ", ".join(f"{name} {count}" for name, count in counts.most_common())

    several = tally.strikes_by_victims.total() - tally.strikes_by_victims[1]
    print(f"{tally.kills} kills in {tally.runs.total()} runs ({listed(tally.runs)}): {listed(tally.kills_by_party)}.")
    print(f"They fell at {tally.strikes_by_victims.total()} instants, {several} of them with several parties at once.")
    for moment, count in tally.kills_by_moment.most_common():
        print(f"{count:6} {moment}")
    print(f"{len(tally.differences)} of {tally.files_compared} files differ.", *tally.differences, sep="\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--kills", type=int, default=200, help="at least this many processes are killed")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--dial-in", choices=DIALLING, default="none", help="which nodes dial in; the others listen")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="a new folder, to keep the markets and their logs in")
    parser.add_argument("--json", action="store_true", help="print the counts as JSON")
    options = parser.parse_args()
    if options.keep and options.keep.exists():
        parser.error(f"--keep: {options.keep} exists. Name a new folder.")
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))  # So that no party outlives the script.
    with tempfile.TemporaryDirectory() as scratch:
        tally = kill_at_random(options.kills, options.seed, options.keep or Path(scratch), DIALLING[options.dial_in])
    if options.json:
        print(json.dumps({"kills": tally.kills, **vars(tally)}, indent=2))
    else:
        print_tally(tally)
    sys.exit(bool(tally.differences))


if __name__ == "__main__":
    main()
