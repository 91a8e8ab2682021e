"""`fleetbid run` as a process of its own, with chargers that are built on other people's libraries."""

import asyncio
import json
import shutil
import subprocess
import sys
import time
from contextlib import asynccontextmanager
from pathlib import Path

import pytest
from ocpp import v16, v201
from ocpp.routing import on
from websockets.asyncio.client import connect

from fleetbid_aggregator.live.ocpp.setup import ChargerSetup
from fleetbid_aggregator.live.ocpp.simulator import messages
from scripts.benchmarks.charger_depot import ChargerDepot
from tests.chargers.schemas import faults_of
from tests.chargers.scripted import stamp
from tests.support import ROOT

LIMIT_AMPS = 10.1
"""Its decimal is one that binary numbers make a poor multiple of 0.1."""


@pytest.fixture(scope="module")
def depot(tmp_path_factory):
    names = [f"{library}-{version}" for library in ("python", "npm") for version in ("1.6", "2.0.1")]
    listed = [ChargerSetup(name, f"at {name}", 11, password="secret") for name in names]
    # Its cars need so much that they charge at once, whatever the hour's price.
    process = ChargerDepot(tmp_path_factory.mktemp("depot"), listed, 0.69 * LIMIT_AMPS, time.time(), default_kwh=90)
    try:
        process.start()
        yield process
    finally:
        process.party.kill()
    assert "Traceback" not in process.party.said


def now():
    return stamp(time.time())


def listed_as(depot, name):
    return next(each for each in depot.api.status()["chargers"] if each["id"] == name)


class Obedient:
    """The package checks each call and each result against the schemas."""

    def __init__(self, *args):
        super().__init__(*args, response_timeout=120)
        self.plans = asyncio.Queue()

    def take(self, profile, schedule):
        if profile["charging_profile_purpose"] == "TxProfile":
            self.plans.put_nowait((profile["transaction_id"], float(schedule["charging_schedule_period"][0]["limit"])))
        return self._call_result.SetChargingProfile("Accepted")

    @on("ClearChargingProfile")
    def clear(self, **_):
        return self._call_result.ClearChargingProfile("Unknown")

    async def next_plan(self):
        while True:
            key, amps = await asyncio.wait_for(self.plans.get(), 120)
            if amps:
                return key, amps


class Old(Obedient, v16.ChargePoint):
    @on("SetChargingProfile")
    def set_profile(self, cs_charging_profiles, **_):
        return self.take(cs_charging_profiles, cs_charging_profiles["charging_schedule"])

    async def begin(self):
        await self.call(v16.call.BootNotification("package", "python"), suppress=False)
        return (await self.call(v16.call.StartTransaction(1, "A1", 1000, now()), suppress=False)).transaction_id

    async def meter(self, key, register_wh):
        values = [{"timestamp": now(), "sampled_value": [{"value": str(register_wh)}]}]
        await self.call(v16.call.MeterValues(1, values, key), suppress=False)


class New(Obedient, v201.ChargePoint):
    @on("SetChargingProfile")
    def set_profile(self, charging_profile, **_):
        return self.take(charging_profile, charging_profile["charging_schedule"][0])

    async def begin(self):
        await self.call(v201.call.BootNotification({"model": "package", "vendor_name": "python"}, "PowerUp"))
        await self.meter("from-python", 1000, "Started")
        return "from-python"

    async def meter(self, key, register_wh, kind="Updated"):
        values = [{"timestamp": now(), "sampled_value": [{"value": register_wh}]}]
        event = v201.call.TransactionEvent(kind, now(), "Trigger", 0, {"transaction_id": key}, values, evse={"id": 1})
        await self.call(event, suppress=False)


@asynccontextmanager
async def connected(depot, version):
    url = f"ws://python-{version}:secret@127.0.0.1:{depot.ocpp_port}/python-{version}"
    async with connect(url, subprotocols=[f"ocpp{version}"], proxy=None, open_timeout=120) as socket:
        charger = (Old if version == "1.6" else New)("", socket)
        listening = asyncio.create_task(charger.start())
        yield charger
        listening.cancel()


def test_chargers_on_the_ocpp_package_are_steered_and_booked_across_a_kill(depot):
    """They answer nearly all calls with NotImplemented, which is to do no harm."""

    async def begin(version):
        async with connected(depot, version) as charger:
            key = await charger.begin()
            assert await charger.next_plan() == (key, LIMIT_AMPS)
            await charger.meter(key, 1010)
            return key

    async def go_on(version, key):
        async with connected(depot, version) as charger:
            assert await charger.next_plan() == (key, LIMIT_AMPS)
            await charger.meter(key, 1025)

    def delivered_kwh():
        return [
            each["delivered_kwh"] for each in depot.api.ok("GET", "/v1/sessions") if each["id"].startswith("python")
        ]

    keys = {version: asyncio.run(begin(version)) for version in ("1.6", "2.0.1")}
    depot.party.kill()
    depot.start()
    assert delivered_kwh() == pytest.approx([0.010] * 2)
    for version, key in keys.items():
        asyncio.run(go_on(version, key))
        assert listed_as(depot, f"python-{version}")["model"] == "python package"
    assert delivered_kwh() == pytest.approx([0.025] * 2)


@pytest.fixture(scope="module")
def js_charger(tmp_path_factory):
    node, npm = shutil.which("node"), shutil.which("npm")
    if not (node and npm):
        pytest.skip("Node.js is not installed.")
    folder = shutil.copytree(Path(__file__).parent / "js_charger", tmp_path_factory.mktemp("npm") / "charger")
    flags = "--prefer-offline", "--ignore-scripts", "--no-audit", "--no-fund"
    done = subprocess.run([npm, "install", *flags], cwd=folder, capture_output=True, encoding="utf-8", timeout=600)
    assert done.returncode == 0, done.stderr
    return [node, folder / "charger.js"]


def test_a_charger_on_ocpp_rpc_in_strict_mode_finds_no_fault(depot, js_charger, version):
    command = [*js_charger, depot.url, f"npm-{version}", "secret", version]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=300)
    assert done.returncode == 0, done.stderr
    seen = json.loads(done.stdout)
    assert (seen["faults"], seen["limits"][-1]) == ([], LIMIT_AMPS)
    assert {"ClearChargingProfile", "TriggerMessage"} < set(seen["actions"])
    charger = listed_as(depot, f"npm-{version}")
    assert (charger["version"], charger["model"], charger["connectors"][0]["session"]) == (
        version,
        "npm ocpp-rpc",
        None,
    )


def test_the_check_against_the_schemas_can_fail(version):
    action, payload, _ = messages.boot(version)
    assert not faults_of(version, action, [2, "1", action, payload])
    assert faults_of(version, action, [3, "1", {"status": "Accepted"}])


def test_the_benchmark_runs_at_a_tiny_size():
    command = [sys.executable, "-m", "scripts.benchmarks.chargers", "--tiny"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, encoding="utf-8", timeout=1200)
    assert done.returncode == 0, done.stderr
    assert sum(line.endswith(("| yes |", "| **no** |")) for line in done.stdout.splitlines()) == 4
