"""Kill the parties of a live market at random under traffic, and check that nothing is lost and no limit is passed.

python -m scripts.kill_live_at_random [--kills 100] [--seed 0]

Each simulated car has a charger that hears of its limit only in the replies about its own session, and that falls back
on its default when it hears nothing. After every reply the script checks the sum at the site: now, and at every later
moment if the aggregator were never to answer again.
"""

import argparse
import random
import tempfile
import threading
import time
from collections import Counter
from dataclasses import dataclass, field
from datetime import datetime
from itertools import pairwise
from pathlib import Path

from fleetbid.live.cars import Client
from scripts.live_trial import HOUR_S, MIDNIGHT_S, Market, TrialClock, stamp, wait_for

SPEED = 60
SLOT_MINUTES = 5
LIMIT_KW = 22
CARS = 6
"""At each aggregator's one site, at any time."""


@dataclass
class Charger:
    name: str
    need: dict
    leaves_s: float
    counted_s: float
    energy_kwh: float = 0.0
    steps: list = field(default_factory=lambda: [(0.0, 0.0)])
    """From when which limit holds."""
    acknowledged: dict = field(default_factory=dict)

    def power_kw(self, time_s):
        return next(power_kw for from_s, power_kw in reversed(self.steps) if from_s <= time_s)

    def count(self, now_s):
        edges_s = [self.counted_s, *(from_s for from_s, _ in self.steps if self.counted_s < from_s < now_s), now_s]
        for start_s, end_s in pairwise(edges_s):
            self.energy_kwh += self.power_kw(start_s) * (end_s - start_s) / HOUR_S
        self.counted_s = now_s

    def follow(self, reply, now_s):
        self.count(now_s)
        expires_s, default_s = (datetime.fromisoformat(reply[key]).timestamp() for key in ("expires", "default_from"))
        limit_kw, default_kw = reply["power_kw"], reply["default_kw"]
        self.steps = [(0.0, limit_kw), (expires_s, min(limit_kw, default_kw)), (default_s, default_kw)]


class Traffic(threading.Thread):
    """One aggregator's cars. A request that gets no answer is sent again, as a backend would."""

    def __init__(self, api, clock, seed):
        super().__init__(daemon=True)
        self.client, self.clock, self.random = Client(api.url, api.token), clock, random.Random(seed)
        self.chargers, self.gone, self.faults, self.counts = [], [], [], Counter()
        self.highest_kw, self.ending = 0.0, threading.Event()

    def run(self):
        try:
            while not self.ending.wait(0.03):
                self._one_event()
            for charger in list(self.chargers):
                self._unplug(charger)
        except Exception as error:
            self.faults.append(repr(error))

    def _one_event(self):
        if len(self.chargers) < CARS:
            return self._plug_in()
        charger = self.random.choice(self.chargers)
        if self.clock.now_s() >= charger.leaves_s:
            return self._unplug(charger)
        if self.random.random() < 0.1:
            charger.need = {"energy_kwh": self._need_kwh(), "charge_now": self.random.random() < 0.3}
            return self._put(charger)
        return self._meter(charger)

    def _need_kwh(self):
        return round(self.random.uniform(1, 15), 3)

    def _plug_in(self):
        now_s = self.clock.now_s()
        need = {"departure": stamp(now_s + 4 * HOUR_S), "energy_kwh": self._need_kwh(), "max_charge_kw": 11}
        charger = Charger(f"car{self.counts['plug-ins']}", need, now_s + self.random.uniform(300, 3000), now_s)
        self.counts["plug-ins"] += 1
        self.chargers.append(charger)
        self._put(charger)

    def _put(self, charger):
        reply = self._send(charger, "PUT", "", charger.need)
        self._expect_kept(charger, reply, ["delivered_kwh"])
        charger.acknowledged["energy_kwh"] = charger.need["energy_kwh"]

    def _meter(self, charger):
        charger.count(self.clock.now_s())
        body = {"time": stamp(charger.counted_s), "energy_kwh": charger.energy_kwh}
        reply = self._send(charger, "POST", "/meter", body)
        charger.acknowledged["delivered_kwh"] = body["energy_kwh"]
        self._expect_kept(charger, reply, ["energy_kwh", "delivered_kwh"])

    def _unplug(self, charger):
        self.chargers.remove(charger)
        self._meter(charger)
        self._expect_kept(charger, self._send(charger, "DELETE", ""), ["energy_kwh", "delivered_kwh"])
        self.gone.append(charger)

    def _expect_kept(self, charger, reply, keys):
        for key in keys:
            if abs(reply[key] - charger.acknowledged.get(key, 0.0)) > 1e-6:
                self.faults.append(f"{charger.name}: {key} is {reply[key]}, but {charger.acknowledged[key]} was taken")

    def _send(self, charger, method, suffix, body=None):
        try:
            status, reply = self.client.call(method, f"/v1/sessions/{charger.name}{suffix}", body)
        except OSError:
            self._check_all_after_a_restart(charger)
            return self._send(charger, method, suffix, body)
        assert status < 300, (charger.name, method, status, reply)
        self.counts["events"] += 1
        if reply["state"] != "unplugged":
            charger.follow(reply, self.clock.now_s())
        self._check_limit()
        return reply

    def _check_all_after_a_restart(self, in_doubt):
        """Before anything is sent again that could hide a loss."""
        listed = {each["id"]: each for each in wait_for(lambda: self.client.call("GET", "/v1/sessions?peek=true"))[1]}
        self.counts["restarts seen"] += 1
        for charger in self.chargers:
            if charger is not in_doubt:
                self._expect_kept(charger, listed[charger.name], ["energy_kwh", "delivered_kwh"])
        self.faults += [f"{charger.name} is back" for charger in self.gone if charger.name in listed]

    def _check_limit(self):
        now_s = self.clock.now_s()
        for time_s in {now_s, *(from_s for each in self.chargers for from_s, _ in each.steps if from_s > now_s)}:
            power_kw = sum(charger.power_kw(time_s) for charger in self.chargers)
            self.highest_kw = max(self.highest_kw, power_kw)
            if power_kw > LIMIT_KW + 1e-6:
                self.faults.append(f"{power_kw} kW at {stamp(time_s)}, seen at {stamp(now_s)}: {self.chargers}")


def kill_at_random(folder, kills, seed, names=("north", "south")):
    """Returns the faults, and what happened in numbers."""
    chance = random.Random(seed)
    clock = TrialClock(folder / "clock.json", MIDNIGHT_S + 22 * HOUR_S, SPEED)
    keys = {"site": [{"name": "yard", "import_limit_kw": LIMIT_KW}], "live": {"settle_seconds": 20}}
    market = Market(
        folder, clock, dict.fromkeys(names, keys), market={"slot_minutes": SLOT_MINUTES, "horizon_slots": 48}
    )
    counts = Counter()
    try:
        for party in market.parties.values():
            party.start()
        traffic = {name: Traffic(market.api(name), clock, f"{seed}{name}") for name in names}
        for each in traffic.values():
            each.start()
        for _ in range(kills):
            name = chance.choice([*market.parties, *names])
            _let_work(traffic.get(name), chance)
            market.parties[name].kill()
            counts[f"kills of {name}"] += 1
            time.sleep(chance.choice([0, 0, 0, 0, 1, 2]))
            market.parties[name].start()
        faults = _wind_up(market, clock, traffic)
    finally:
        market.kill()
    counts += sum((each.counts for each in traffic.values()), Counter())
    counts["slots cleared"] = len(market.rows("so", "grid.csv"))
    faults += [f"{name}: a traceback" for name, party in market.parties.items() if "Traceback" in party.said]
    return faults, dict(counts) | {"highest kW": round(max(each.highest_kw for each in traffic.values()), 3)}


def _let_work(traffic, chance):
    """Most kills of an aggregator come while it takes events, and some while it starts."""
    if traffic and chance.random() < 0.8:
        before = traffic.counts["events"]
        wait_for(lambda: traffic.counts["events"] > before + 5 or traffic.faults)
    time.sleep(chance.uniform(0, 2))


def _wind_up(market, clock, traffic):
    """All cars leave, and the books must then hold each of them once, with all the energy that was acknowledged."""
    for each in traffic.values():
        each.ending.set()
    for each in traffic.values():
        each.join()
    ended_s, faults = clock.now_s(), []
    clock.set(ended_s + 2 * 60 * SLOT_MINUTES)
    for name, each in traffic.items():
        faults += each.faults or _check_books(market, name, each.gone, ended_s)
    slots = [(row["slot"], row["aggregator"]) for row in market.rows("coordinator", "market.csv")]
    return faults + (["a slot was cleared twice"] if len(slots) != len(set(slots)) else [])


def _check_books(market, name, gone, ended_s):
    def rows(table):
        return market.rows(name, f"aggregators/{name}/{table}")

    wait_for(lambda: any(row["time"] > stamp(ended_s) for row in rows("ledger.csv")), lambda: market.parties[name].said)
    taken_kwh = {charger.name: round(charger.acknowledged["delivered_kwh"], 6) for charger in gone}
    booked_kwh = sum(float(row["cars_kw"]) for row in rows("sites.csv")) * SLOT_MINUTES / 60
    slots = [int(row["slot"]) for row in rows("ledger.csv")]
    checks = {
        "sessions.csv differs": sorted((row["session_id"], float(row["delivered_kwh"])) for row in rows("sessions.csv"))
        == sorted(taken_kwh.items()),
        f"{booked_kwh} kWh are booked, of {sum(taken_kwh.values())}": abs(booked_kwh - sum(taken_kwh.values())) < 1e-3,
        "the ledger lacks or repeats a slot": slots == list(range(slots[0], slots[-1] + 1)),
    }
    return [f"{name}: {fault}" for fault, holds in checks.items() if not holds]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        faults, counts = kill_at_random(Path(folder), arguments.kills, arguments.seed)
    print(counts)
    print("\n".join(faults[:20]) or "No acknowledged event was lost, and no site was over its limit.")
    raise SystemExit(bool(faults))


if __name__ == "__main__":
    main()
