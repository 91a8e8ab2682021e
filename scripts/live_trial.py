"""Live markets as real processes on this machine, on a clock that a trial sets. Tests and benchmarks share these."""

import csv
import json
import math
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import tomlkit

from fleetbid.live.cars import Client
from fleetbid_common.wall_clock import CLOCK_VARIABLE, FileClock

PATIENCE_S = 180
"""For what takes a second or two, but far longer on a busy machine or while the planner is first compiled."""
MIDNIGHT_S = int(datetime(2026, 1, 14, tzinfo=UTC).timestamp())
HOUR_S = 3600


def stamp(time_s):
    return datetime.fromtimestamp(time_s, UTC).isoformat()


def free_ports(count):
    listeners = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    ports = [listener.getsockname()[1] for listener in listeners]
    for listener in listeners:
        listener.close()
    return ports


def wait_for(condition, what=lambda: ""):
    """Returns the first value that is true."""
    give_up_at, pause_s = time.monotonic() + PATIENCE_S, 0.01
    while time.monotonic() < give_up_at:
        with suppress(OSError):
            value = condition()
            if value:
                return value
        time.sleep(pause_s)
        pause_s = min(1.5 * pause_s, 0.25)
    raise TimeoutError(f"Waited in vain. {what()}")


def cheap_at_night(time_s):
    """Per MWh: 20 at 03:00 UTC, and 180 at 15:00."""
    return round(100 - 80 * math.cos(2 * math.pi * (time_s - 3 * HOUR_S) / (24 * HOUR_S)), 2)


def price_text(first_s, hours, price=cheap_at_night):
    times_s = range(first_s, first_s + hours * HOUR_S, HOUR_S)
    return "time,price\n" + "".join(f"{stamp(time_s)},{price(time_s)}\n" for time_s in times_s)


def day_rows(out, name):
    """The rows of a table, such as aggregators/depot/ledger.csv, over all days."""
    paths = sorted(Path(out).glob(f"days/*/{name}"))
    return [row for path in paths for row in csv.DictReader(path.read_text(encoding="utf-8").splitlines())]


class TrialClock(FileClock):
    """Every process that is started with it shows its time. At speed 0 it moves only when it is set."""

    def __init__(self, path, time_s, speed=0.0):
        self.path, self.speed = path, speed
        self._write(time_s)
        super().__init__(path)

    def set(self, time_s, speed=None):
        self.speed = self.speed if speed is None else speed
        self._write(time_s)
        self._read()

    def _write(self, time_s):
        draft = self.path.with_suffix(".draft")
        draft.write_text(json.dumps({"real_s": time.time(), "shown_s": time_s, "speed": self.speed}))
        draft.replace(self.path)


class Party:
    """A fleetbid command, which can be killed and started again."""

    def __init__(self, arguments, log, clock=None):
        self.arguments, self.log, self.clock, self.process = [str(each) for each in arguments], log, clock, None

    def start(self, **options):
        environment = os.environ | ({CLOCK_VARIABLE: str(self.clock.path)} if self.clock else {})
        with self.log.open("ab") as log:
            command = [sys.executable, "-m", "fleetbid", *self.arguments]
            self.process = subprocess.Popen(command, stdout=log, stderr=log, env=environment, **options)
        return self

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def stop(self):
        """Returns its exit code."""
        self.process.send_signal(signal.SIGTERM)
        return self.process.wait(PATIENCE_S)

    @property
    def said(self):
        return self.log.read_text(encoding="utf-8")


class Api(Client):
    """An aggregator's HTTP API, where any refusal is an error."""

    def __init__(self, party, port, token_file):
        self.party, self.url, self.token_file = party, f"http://127.0.0.1:{port}", token_file
        wait_for(self._is_up, lambda: party.said)

    def _is_up(self):
        if self.party.process.poll() is not None:
            raise RuntimeError(f"It has ended:\n{self.party.said}")
        self.token = self.token_file.read_text().strip()
        super().__init__(self.url, self.token)
        return self.call("GET", "/healthz")[0] == 200

    def ok(self, method, path, body=None):
        status, reply = self.call(method, path, body)
        assert status < 300, (status, reply)
        return reply

    def plug_in(self, name, departure_s, energy_kwh, max_charge_kw=11, **more):
        body = {"departure": stamp(departure_s), "energy_kwh": energy_kwh, "max_charge_kw": max_charge_kw, **more}
        return self.ok("PUT", f"/v1/sessions/{name}", body)

    def meter(self, name, time_s, energy_kwh):
        return self.ok("POST", f"/v1/sessions/{name}/meter", {"time": stamp(time_s), "energy_kwh": energy_kwh})

    def limits(self):
        return {each["id"]: each["power_kw"] for each in self.ok("GET", "/v1/sessions")}

    def status(self):
        return self.ok("GET", "/v1/status")

    def problems(self):
        return {each["kind"] for each in self.status()["problems"]}

    def wait(self, condition):
        return wait_for(condition, lambda: f"{json.dumps(self.status() | {'ahead': ''})}\n{self.party.said}")


def write_scenario(folder, aggregators, first_price_s=MIDNIGHT_S, price_hours=72, **tables):
    """Each aggregator gets a free port and a token of its own. Returns the ports by name."""
    (folder / "prices").mkdir(parents=True, exist_ok=True)
    (folder / "prices" / "first.csv").write_text(price_text(first_price_s, price_hours))
    ports = dict(zip(aggregators, free_ports(len(aggregators)), strict=True))
    scenario = {"market": {"live": True}, "prices": {"day_ahead": "prices/*.csv"}, "grid": {"case": "none"}}
    scenario |= {name: scenario.get(name, {}) | keys for name, keys in tables.items()}
    scenario["aggregator"] = [
        {"name": name, **keys, "live": {"http": f"127.0.0.1:{ports[name]}", **keys.get("live", {})}}
        for name, keys in aggregators.items()
    ]
    (folder / "scenario.toml").write_text(tomlkit.dumps(scenario))
    return ports


class Depot:
    """`fleetbid run` of a scenario with one aggregator."""

    def __init__(self, folder, clock, keys, **tables):
        self.folder, self.clock, self.out = folder, clock, folder / "out"
        self.port = write_scenario(folder, {"depot": keys}, **tables)["depot"]
        self.party = Party(["run", folder], folder / "log", clock)

    def start(self, **options):
        self.party.start(**options)
        self.api = Api(self.party, self.port, self.folder / "token")
        return self.api

    def rows(self, name):
        return day_rows(self.out, f"aggregators/depot/{name}")


class Market:
    """A provisioned market with mutual TLS, each party a process."""

    def __init__(self, folder, clock, aggregators, **tables):
        self.folder, self.clock = folder / "market", clock
        so_port, *ports = free_ports(len(aggregators) + 1)
        addressed = {
            name: keys | {"address": f"127.0.0.1:{port}"}
            for (name, keys), port in zip(aggregators.items(), ports, strict=True)
        }
        self.ports = write_scenario(folder, addressed, so={"address": f"127.0.0.1:{so_port}"}, **tables)
        provision = Party(["provision", folder, "--out", self.folder], folder / "provision.log", clock).start()
        assert provision.process.wait() == 0, provision.said
        roles = {"so": "so", **dict.fromkeys(aggregators, "aggregator"), "coordinator": "coordinator"}
        self.parties = {
            name: Party([role, self.folder / name], folder / f"{name}.log", clock) for name, role in roles.items()
        }

    def api(self, name):
        return Api(self.parties[name], self.ports[name], self.folder / name / "token")

    def rows(self, party, name):
        return day_rows(self.folder / party / "out", name)

    def kill(self):
        for party in self.parties.values():
            party.kill()
