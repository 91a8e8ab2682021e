"""A live fleet with its controller and central system, and simulated chargers on loopback. No planner runs here, so a
car charges at once. Every frame that a charger gets is checked against the schemas."""

import asyncio
import logging
import math
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import replace

from fleetbid_aggregator.live.books import Books
from fleetbid_aggregator.live.durable import Durable
from fleetbid_aggregator.live.fleet import LiveFleet
from fleetbid_aggregator.live.ocpp.central import CentralSystem
from fleetbid_aggregator.live.ocpp.setup import ChargerSetup, OcppSetup
from fleetbid_aggregator.live.ocpp.simulator.charger import SimulatedCharger
from fleetbid_aggregator.live.ocpp.simulator.model import Quirks
from fleetbid_aggregator.live.ocpp.simulator.profiles import StoredProfile
from fleetbid_aggregator.live.setup import LiveSetup, SiteSetup
from fleetbid_common.live_state import LiveStore
from fleetbid_common.rpc.address import Address
from fleetbid_common.wall_clock import WallClock
from tests.chargers.schemas import faults_of
from tests.chargers.virtual_time import LoopClock, VirtualLoop
from tests.deploy.market import free_port

SLOT_S = 900
FULL_KW = 11.04  # 16 A on three phases


def chargers(count, **keys):
    return [ChargerSetup(f"CP{number}", **{"site": "yard", "max_kw": FULL_KW} | keys) for number in range(1, count + 1)]


class _Errors(logging.Handler):
    def __init__(self):
        super().__init__(logging.ERROR)
        self.lines = []

    def emit(self, record):
        self.lines.append(self.format(record))


class Depot:
    def __init__(self, folder, listed, limit_kw=22.08, *, sites=None, tags=None, **live):
        is_virtual = isinstance(asyncio.get_running_loop(), VirtualLoop)
        self.clock = LoopClock() if is_virtual else WallClock()
        self.true_clock = LoopClock() if is_virtual else WallClock()
        self.folder = folder
        self.setup = LiveSetup("depot", sites=sites or (SiteSetup("yard", import_limit_kw=limit_kw),), **live)
        self.ocpp = OcppSetup(Address("127.0.0.1", free_port()), tuple(listed), tags)
        self.url = f"ws://{self.ocpp.address}"
        self.chargers = {}
        self.calls = {}
        """By charger: the action and payload of each call that it got."""
        self.schema_faults = []
        self.checks_schemas = True
        self.on_profile = lambda: None
        self.fleet = self.central = self._running = None
        self._tasks = []

    async def start(self):
        self.store = LiveStore(self.folder / "state", synced=False)
        durable = Durable(self.store)
        self.fleet = self.make_fleet(durable)
        self.central = CentralSystem(self.ocpp, self.fleet)
        self._running = AsyncExitStack()
        self._own_tasks = [asyncio.create_task(each) for each in (durable.run(), self.fleet.run(), self._tick())]
        await self._running.enter_async_context(self.central.serving())

    def make_fleet(self, durable):
        books = Books(self.setup, durable, self.folder / "out", self.clock.now_s())
        return LiveFleet(self.setup, self.clock, durable, books)

    def tick(self):
        """As the aggregator's own loop does."""
        for site in self.fleet.sites.values():
            self.fleet.look_at(site)

    async def _tick(self):
        while True:
            self.tick()
            await asyncio.sleep(20 - self.clock.now_s() % 20 + 0.001)

    async def kill(self):
        """Whatever is not yet on disk is lost."""
        if self._running:
            for task in self._own_tasks:
                task.cancel()
            running, self._running = self._running, None
            await running.aclose()
            self.store.close()

    @property
    def is_running(self):
        return self._running is not None

    def add(self, charger_id, version="1.6", setup=None, **quirks):
        """Switch a charger on."""
        setup = setup or next(each for each in self.ocpp.chargers if each.id == charger_id)
        charger = SimulatedCharger(setup, self.url, self.true_clock, version, Quirks(**quirks))
        calls = self.calls[charger_id] = []

        def watch(action, frame):
            if self.checks_schemas:
                self.schema_faults += faults_of(version, action, frame)
            if frame[0] == 2:
                calls.append((action, frame[3]))
            if action.endswith("ChargingProfile"):
                self.on_profile()

        charger.on_frame = watch
        self.chargers[charger_id] = charger
        self._tasks.append(asyncio.create_task(charger.run()))
        return charger

    async def add_all(self, version="1.6", **quirks):
        added = [self.add(each.id, version, **quirks) for each in self.ocpp.chargers if each.id not in self.chargers]
        await asyncio.sleep(2 + 12 * quirks.get("reply_s", 0))
        return added

    def profiles(self, charger_id, purpose=None):
        """All that a charger was sent."""
        sent = [StoredProfile.of(body) for action, body in self.calls[charger_id] if action == "SetChargingProfile"]
        return [profile for profile in sent if purpose in (None, profile.purpose)]

    def session(self, charger_id):
        [session] = [each for each in self.fleet.sessions.values() if each.charger == charger_id]
        return session

    def booked_wh(self, charger_id):
        """Of each session that has ended, oldest first."""
        ended = sorted(self.fleet.ended.values(), key=lambda each: each.arrival_s)
        return [1000 * each.delivered_kwh for each in ended if each.charger == charger_id]

    def need(self, charger_id, **changes):
        """As a driver would say over HTTP."""
        session = self.session(charger_id)
        self.fleet.change_need(session, replace(session.need, source="api", energy_assumed=False, **changes))

    def power_kw(self):
        return sum(charger.hardware.power_kw() for charger in self.chargers.values())

    def problems(self):
        return [problem for source in self.fleet.problem_sources for problem in source()]

    def worst_excess(self):
        return worst_excess(self.setup.sites, self.chargers.values(), self.true_clock.now_s())


def worst_excess(sites, simulated, now_s):
    """The most by which the chargers could pass any limit, in kW or A, if no word came from now on.

    It is read from their own stacks. At each later time, each connector has either its present car or a new one with
    three phases, whichever may draw more.
    """
    by_name = {site.name: site for site in sites}
    outlets = [(each.hardware, outlet) for each in simulated for outlet in each.hardware.outlets]
    times_s = {now_s}
    for hardware, outlet in outlets:
        for began_s in (now_s, outlet.stay.start_s) if outlet.stay else (now_s,):
            times_s.update(time_s + 1e-3 for time_s in hardware.changes_s(outlet, began_s) if time_s > now_s)
    worst = -math.inf
    for time_s in times_s:
        kw = {name: site.max_load_kw or 0.0 for name, site in by_name.items() if site.parent is None}
        kw = dict.fromkeys(by_name, 0.0) | kw
        amps = {name: [kw[name] / 0.69] * 3 for name in by_name}
        for hardware, outlet in outlets:
            setup = hardware.setup
            present, new = hardware.limit_amps(outlet, time_s), hardware.limit_amps(outlet, time_s, new_car_s=now_s)
            used = outlet.stay.car.phases if outlet.stay else 0
            for phase in range(setup.phases):
                most = max(present if phase < used else 0.0, new)
                name = setup.site
                while name:
                    kw[name] += most * setup.volts / 1000
                    amps[name][setup.rotation[phase] if setup.rotation else phase] += most
                    name = by_name[name].parent
        for name, site in by_name.items():
            worst = max(worst, kw[name] - site.import_limit_kw, max(amps[name]) - site.max_amps)
    return worst


@asynccontextmanager
async def depot_of(folder, listed, *args, errors_expected=False, kind=Depot, **keys):
    """A running depot. No error may be logged, and no frame may break its schema."""
    depot, errors = kind(folder, listed, *args, **keys), _Errors()
    logging.getLogger().addHandler(errors)
    await depot.start()
    try:
        yield depot
        for task in depot._tasks + depot._own_tasks:
            if task.done() and not task.cancelled():
                task.result()
    finally:
        logging.getLogger().removeHandler(errors)
        for task in depot._tasks:
            task.cancel()
        await depot.kill()
    assert not depot.schema_faults
    assert errors_expected or not errors.lines, errors.lines[0]
