"""A live depot under the load of simulated OCPP chargers. Its books are checked before a figure is reported.

python -m scripts.benchmarks.chargers [--tiny] [--sites N] [messages] [crowd]
"""

import argparse
import asyncio
import gc
import subprocess
import sys
import tempfile
import time
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from functools import partial
from pathlib import Path

import numpy as np
import psutil

from fleetbid_aggregator.live.ocpp.central import allow_open_files
from fleetbid_aggregator.live.ocpp.setup import ChargerSetup
from fleetbid_aggregator.live.ocpp.simulator import messages
from fleetbid_aggregator.live.ocpp.simulator.charger import SimulatedCharger
from fleetbid_aggregator.live.ocpp.simulator.model import Car
from fleetbid_aggregator.live.ocpp.simulator.profiles import StoredProfile
from fleetbid_common.wall_clock import WallClock
from scripts.benchmarks.charger_depot import ChargerDepot
from scripts.live_trial import MIDNIGHT_S, free_ports

KW_A_CHARGER = 5.5
"""Of a site's limit, so that chargers of 11 kW have to share."""
SLOT_S = 900


def _listed(count: int, sites: int) -> list[ChargerSetup]:
    return [ChargerSetup(f"CP{number}", f"site{number % sites}", 11, password="secret") for number in range(count)]


def _cpu_s(process: subprocess.Popen) -> float:
    return sum(psutil.Process(process.pid).cpu_times()[:2])


async def _until(is_done: Callable[[], bool], what: str) -> None:
    deadline = time.monotonic() + 240
    while not is_done():
        if time.monotonic() > deadline:
            raise RuntimeError(f"Gave up waiting until {what}.")
        await asyncio.sleep(0.2)


@asynccontextmanager
async def _running(chargers: Sequence[SimulatedCharger]) -> AsyncIterator[None]:
    tasks = [asyncio.create_task(charger.run()) for charger in chargers]
    try:
        await _until(lambda: all(charger.is_connected for charger in chargers), "all chargers are connected")
        yield
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)


async def _send_readings(charger: SimulatedCharger, count: int) -> None:
    [outlet] = charger.hardware.outlets
    for _ in range(count):
        sample = charger.hardware.sample(outlet)
        action, payload, stay = messages.transaction("1.6", "Updated", outlet.stay, "Charging", sample, charger.quirks)
        if await charger.call(action, payload | {"transactionId": int(stay.key)}) is None:
            raise RuntimeError("A reading was refused.")


async def _message_rate(chargers: Sequence[SimulatedCharger], server: subprocess.Popen, readings: int) -> float:
    """Readings of five values for each second of the server's CPU time."""
    async with _running(chargers):
        for charger in chargers:
            charger.plug_in(Car())
        await _until(lambda: all(each.hardware.outlets[0].stay.key for each in chargers), "all cars have started")
        await asyncio.sleep(3)
        before_s = _cpu_s(server)
        await asyncio.gather(*(_send_readings(charger, readings) for charger in chargers))
        return len(chargers) * readings / max(_cpu_s(server) - before_s, 0.01)


def _check_books(depot: ChargerDepot, chargers: Sequence[SimulatedCharger], behind_s: float) -> None:
    """Every car has a session, which is no further behind its meter than full power makes in `behind_s`."""
    sessions = depot.api.ok("GET", "/v1/sessions")
    booked_kwh = {each["id"].rpartition("-")[0]: each["delivered_kwh"] for each in sessions}
    for charger in chargers:
        behind_kwh = charger.hardware.outlets[0].stay.car.taken_kwh - booked_kwh[charger.setup.id]
        if not -0.001 <= behind_kwh <= 0.001 + 11 * behind_s / 3600:
            raise RuntimeError(f"The books of {charger.setup.id} are {behind_kwh} kWh behind its meter.")


async def message_rows(folder: Path, tiny: bool, _: int) -> list[str]:
    count, readings = (4, 20) if tiny else (500, 40)
    listed = _listed(count, max(count // 50, 1))
    depot = ChargerDepot(folder, listed, 50 * KW_A_CHARGER, MIDNIGHT_S)
    try:
        depot.start()
        await _settled(depot.party.process)
        chargers = [SimulatedCharger(each, depot.url, depot.clock) for each in listed]
        ours = await _message_rate(chargers, depot.party.process, readings)
        _check_books(depot, chargers, 5)
    finally:
        depot.party.kill()
    [port] = free_ports(1)
    bare = subprocess.Popen([sys.executable, "-m", "scripts.benchmarks.bare_central_system", str(port)])
    try:
        chargers = [SimulatedCharger(each, f"ws://127.0.0.1:{port}", WallClock()) for each in listed]
        baseline = await _message_rate(chargers, bare, readings // 2)
    finally:
        bare.kill()
        bare.wait()
    measured = f"{ours:,.0f} beside {baseline:,.0f}: {ours / baseline:.1f}×"
    return [_row("Messages a CPU-second, beside a bare server on `ocpp`", measured, "3×", ours >= 3 * baseline)]


async def _settled(server: subprocess.Popen) -> None:
    """Wait until it has loaded its planner."""
    before_s = -1.0
    while _cpu_s(server) - before_s > 0.05:
        before_s = _cpu_s(server)
        await asyncio.sleep(1)


class _Watch:
    """When each charger first got a plan, since it was last told to expect one."""

    def __init__(self, chargers: Sequence[SimulatedCharger]) -> None:
        self.waiting: dict[SimulatedCharger, float] = {}
        self.waits_s: list[float] = []
        for charger in chargers:
            charger.on_frame = partial(self._see, charger)

    def _see(self, charger: SimulatedCharger, action: str, frame: list) -> None:
        is_profile = action == "SetChargingProfile" and charger in self.waiting
        if is_profile and StoredProfile.of(frame[3]).purpose == "TxProfile":
            self.waits_s.append(time.monotonic() - self.waiting.pop(charger))

    async def plug_in(self, chargers: Sequence[SimulatedCharger], over_s: float) -> list[float]:
        """Evenly. Returns how long each waited for its plan."""
        self.waits_s, began = [], time.monotonic()
        for number, charger in enumerate(chargers, 1):
            self.waiting[charger] = time.monotonic()
            charger.plug_in(Car())
            await asyncio.sleep(began + over_s * number / len(chargers) - time.monotonic())
        await _until(lambda: not self.waiting, "all cars have a plan")
        return list(self.waits_s)  # Later waits, as after a restart, are not these.


async def crowd_rows(folder: Path, tiny: bool, sites: int) -> list[str]:
    count, filling_s, measured_s = (10, 1, 1) if tiny else (5000, 45, 120)
    listed = _listed(count, 1 if tiny else sites)
    first_slot_s = MIDNIGHT_S - filling_s - measured_s
    depot = ChargerDepot(folder, listed, KW_A_CHARGER * count / len({each.site for each in listed}), first_slot_s)
    chargers = [
        SimulatedCharger(each, depot.url, depot.clock, "2.0.1" if number % 3 == 0 else "1.6")
        for number, each in enumerate(listed)
    ]
    watch, late = _Watch(chargers), count // 10
    try:
        depot.start()
        async with _running(chargers):
            await _until(lambda: all(each.meter_s == 60 for each in chargers), "all chargers are set up")
            gc.freeze()  # The simulator's own pauses would count as waits.
            await watch.plug_in(chargers[late:], filling_s)
            began, before_s, slot = time.monotonic(), _cpu_s(depot.party.process), depot.clock.now_s() // SLOT_S
            waits_s = await watch.plug_in(chargers[:late], measured_s)
            cores = (_cpu_s(depot.party.process) - before_s) / (time.monotonic() - began)
            if not tiny and slot == depot.clock.now_s() // SLOT_S:
                raise RuntimeError("No slot was planned during the measurement, since filling the depot took too long.")
            memory_mb = psutil.Process(depot.party.process.pid).memory_info().rss / 1e6
            restart_s = await _restart_s(depot, chargers, watch)
            await asyncio.to_thread(_check_books, depot, chargers, 90 + restart_s)
    finally:
        depot.party.kill()
    wait_s = float(np.quantile(waits_s, 0.99))
    load, waits = (
        f"{cores:.2f} cores, {memory_mb:.0f} MB",
        f"99% within {wait_s:.2f} s, half in {np.median(waits_s):.2f} s",
    )
    return [
        _row(f"{count:,} chargers, metered once a minute", load, "1 core, 1 GB", cores < 1 and memory_mb < 1000),
        _row("From a start of charging to its profile", waits, "2 s", wait_s <= 2),
        _row("From a kill until all have their plans again", f"{restart_s:.0f} s", "60 s", restart_s <= 60),
    ]


async def _restart_s(depot: ChargerDepot, chargers: Sequence[SimulatedCharger], watch: _Watch) -> float:
    began = time.monotonic()
    depot.party.kill()
    await _until(lambda: not any(charger.is_connected for charger in chargers), "all chargers have noticed")
    watch.waiting = dict.fromkeys(chargers, began)
    await asyncio.to_thread(depot.start)
    await _until(lambda: not watch.waiting, "all chargers have a plan again")
    return time.monotonic() - began


def _row(what: str, measured: str, target: str, met: bool) -> str:
    return f"| {what} | {measured} | {target} | {'yes' if met else '**no**'} |"


def main() -> None:
    parts = {"messages": message_rows, "crowd": crowd_rows}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(parts)}; by default both")
    parser.add_argument("--tiny", action="store_true", help="only show that it runs")
    parser.add_argument("--sites", type=int, default=100, help="over which the crowd is spread")
    arguments = parser.parse_args()
    allow_open_files(6000)
    print("| what | measured | target | met |\n|---|--:|--:|---|")
    for name in arguments.parts or parts:
        with tempfile.TemporaryDirectory() as folder:
            print(*asyncio.run(parts[name](Path(folder), arguments.tiny, arguments.sites)), sep="\n", flush=True)


if __name__ == "__main__":
    main()
