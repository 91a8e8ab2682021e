"""Three days of a depot of mixed versions and quirks, planned by price, with restarts and lost connections.

FLEETBID_DAYS_SPEED=300 also runs them against `fleetbid run` as a process, on a clock that is so many times too fast.
"""

import asyncio
import math
import os
import random
from collections import defaultdict

import pytest

from fleetbid_aggregator.live.ocpp.simulator.charger import SimulatedCharger
from fleetbid_aggregator.live.ocpp.simulator.model import Car, Quirks
from fleetbid_aggregator.live.setup import LiveSetup, SiteSetup
from fleetbid_aggregator.live.timeline import Timeline
from scripts.benchmarks.charger_depot import ChargerDepot
from scripts.live_trial import HOUR_S, MIDNIGHT_S, cheap_at_night, day_rows
from tests.chargers.depot import SLOT_S, Depot, chargers, depot_of, worst_excess

DAYS = 3
LIMIT_KW = 40
NEED_KWH, NEED_HOURS = LiveSetup.default_kwh, LiveSetup.default_hours
MIX = [
    ("1.6", {"has_old_profile": True, "sends_subprotocol": False}),
    ("2.0.1", {"reverses_queue": True}),
    ("1.6", {"unit": "W", "tells_unit": False, "repeats_start": True}),
    ("2.0.1", {"refuses": ("TxProfile",), "gives_only_phases": True}),
    ("1.6", {"clock_ahead_s": -3600, "labels_kwh_as_wh": True}),
    ("2.0.1", {"clock_ahead_s": 7200, "unit": "W"}),
    ("1.6", {"refuses": ("Relative",), "reverses_queue": True}),
    ("1.6", {"reply_s": 3}),
]


class Days:
    """`kill` and `start` are the aggregator's."""

    def __init__(self, simulated, clock, kill, start):
        self.simulated, self.clock, self.kill, self.start = simulated, clock, kill, start
        self.draw = random.Random(1)
        self.end_s = clock.now_s() + DAYS * 24 * HOUR_S
        self.troubles_s = []
        self.at_deadline = []
        self.highest_kw, self.excess_kw = 0.0, -math.inf
        self.prices_paid = []

    async def wait(self, low_hours, high_hours):
        await asyncio.sleep(self.clock.real_s(HOUR_S * self.draw.uniform(low_hours, high_hours)))

    def look(self):
        self.highest_kw = max(self.highest_kw, sum(each.hardware.power_kw() for each in self.simulated))
        excess_kw = worst_excess([SiteSetup("yard", import_limit_kw=LIMIT_KW)], self.simulated, self.clock.now_s())
        self.excess_kw = max(self.excess_kw, excess_kw)

    async def run(self):
        await asyncio.gather(self._restart(), self._drop(), self._watch(), *map(self._send_cars, self.simulated))
        await self.wait(5, 5)

    async def _send_cars(self, charger):
        await self.wait(0, 3)
        while self.clock.now_s() < self.end_s - 6 * HOUR_S:
            car = Car(NEED_KWH + self.draw.uniform(0.5, 2), self.draw.choice([1, 3, 3]), sleeps_after_s=HOUR_S)
            charger.plug_in(car)
            await self.wait(NEED_HOURS, NEED_HOURS)
            charger.hardware.count()
            self.at_deadline.append((self.clock.now_s(), car.taken_kwh))
            await self.wait(1, 3)
            charger.unplug()
            await self.wait(0.1, 4)

    async def _restart(self):
        while self.clock.now_s() < self.end_s - 12 * HOUR_S:
            await self.wait(4, 12)
            await self.kill()
            await self.wait(0, self.draw.choice([0.01, 1.5]))
            await self.start()
            self.troubles_s.append(self.clock.now_s())

    async def _drop(self):
        while self.clock.now_s() < self.end_s - 6 * HOUR_S:
            await self.wait(1, 6)
            self.draw.choice(self.simulated).drop(HOUR_S * self.draw.choice([0, 0.2, 3]))

    async def _watch(self):
        while self.clock.now_s() < self.end_s:
            await self.wait(0.1, 0.1)
            self.look()
            power_kw = sum(each.hardware.power_kw() for each in self.simulated)
            self.prices_paid.append((power_kw, cheap_at_night(self.clock.now_s())))

    def check(self, out):
        rows = day_rows(out, "aggregators/depot/sessions.csv")
        booked_wh = defaultdict(list)
        for row in sorted(rows, key=lambda row: row["arrival"]):
            booked_wh[row["session_id"].rpartition("-")[0]].append(1000 * float(row["delivered_kwh"]))
        worst_wh, least_kwh = 0.0, math.inf
        for charger in self.simulated:
            taken_wh = [1000 * stay.car.taken_kwh for stay in charger.hardware.outlets[0].stays]
            errors_wh = [abs(one - other) for one, other in zip(booked_wh[charger.setup.id], taken_wh, strict=True)]
            worst_wh, least_kwh = max(worst_wh, *errors_wh), min(least_kwh, min(taken_wh) / 1000)
        paid = sum(kw * price for kw, price in self.prices_paid) / sum(kw for kw, _ in self.prices_paid)
        late_kwh = sorted(round(NEED_KWH - kwh, 2) for _, kwh in self.at_deadline if kwh < NEED_KWH - 0.01)
        print(f"{len(rows)} sessions, {len(self.troubles_s)} restarts. Books within {worst_wh:.2f} Wh.")
        print(f"At most {self.highest_kw:.2f} kW. The worst that could have come: {self.excess_kw:+.2f} kW over.")
        print(f"Least at departure: {least_kwh:.2f} kWh. Lacking after {NEED_HOURS:g} h: {late_kwh}. Paid {paid:.0f}.")
        assert worst_wh <= 1
        assert 0.9 * LIMIT_KW < self.highest_kw <= LIMIT_KW + 1e-6
        assert least_kwh >= NEED_KWH


class PlannedDepot(Depot):
    """It has prices, and plans each slot alone."""

    def make_fleet(self, durable):
        timeline = self.timeline = Timeline(self.setup, self.clock, durable, self.folder / "out")
        slots = range(timeline.slot, timeline.slot + 200)
        timeline.fleet.books.prices.learn({slot: cheap_at_night(slot * SLOT_S) for slot in slots}, timeline.slot)
        loop = asyncio.get_running_loop()
        loop.stand_still_while(lambda: timeline.planning is not None and not timeline.planning.done())
        return timeline.fleet

    def tick(self):
        self.timeline.tick()


async def test_three_days_in_virtual_time(tmp_path):
    async with depot_of(tmp_path, chargers(len(MIX)), LIMIT_KW, kind=PlannedDepot) as depot:
        depot.checks_schemas = False
        listed = zip(depot.ocpp.chargers, MIX, strict=True)
        # Fewer readings make the test quicker, and the steering no easier.
        simulated = [depot.add(each.id, version, fixed_meter_s=300, **quirks) for each, (version, quirks) in listed]
        await asyncio.sleep(60)
        days = Days(simulated, depot.true_clock, depot.kill, depot.start)
        depot.on_profile = days.look
        await days.run()
        assert depot.timeline.slots_planned["alone"] > 10
        days.check(tmp_path / "out")
        assert days.excess_kw < 1e-6


@pytest.mark.skipif("FLEETBID_DAYS_SPEED" not in os.environ, reason="FLEETBID_DAYS_SPEED is not set")
def test_three_days_with_a_real_process(tmp_path):
    listed = chargers(len(MIX))
    depot = ChargerDepot(tmp_path, listed, LIMIT_KW, MIDNIGHT_S, float(os.environ["FLEETBID_DAYS_SPEED"]))

    async def run():
        simulated = [
            SimulatedCharger(each, depot.url, depot.clock, version, Quirks(**quirks))
            for each, (version, quirks) in zip(listed, MIX, strict=True)
        ]
        tasks = [asyncio.create_task(each.run()) for each in simulated]
        while not all(each.meter_s == 60 for each in simulated):
            await asyncio.sleep(0.1)
        kill, start = (lambda work=work: asyncio.to_thread(work) for work in (depot.party.kill, depot.start))
        days = Days(simulated, depot.clock, kill, start)
        for each in simulated:
            each.on_frame = lambda action, _: action == "SetChargingProfile" and days.look()
        await days.run()
        for task in tasks:
            task.cancel()
        return days

    try:
        depot.start()
        asyncio.run(run()).check(depot.out)
    finally:
        depot.party.kill()
    assert "Traceback" not in depot.party.said
