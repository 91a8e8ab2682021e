"""A live depot in this process, on a clock that jumps from minute to minute. Months pass in minutes.

All but the HTTP server and the waiting is real: requests, controller, planner, coordinator, SO, state and files.
"""

import asyncio
from contextlib import AsyncExitStack, asynccontextmanager, closing
from dataclasses import replace
from urllib.parse import unquote

from fleetbid.live.cars import Backend
from fleetbid.live.parties import live_operator
from fleetbid.scenario.inputs import market_clock, market_rules
from fleetbid.scenario.live_fleets import live_setup
from fleetbid.scenario.operator import Connection
from fleetbid.scenario.read_context import ReadContext
from fleetbid_aggregator.live import requests
from fleetbid_aggregator.live.bodies import MeterBody, SessionBody
from fleetbid_aggregator.live.durable import Durable
from fleetbid_aggregator.live.node import LiveAggregator
from fleetbid_aggregator.live.timeline import Timeline
from fleetbid_common.live_state import LiveStore
from fleetbid_common.node import Folders
from fleetbid_coordinator.live.coordinator import LiveCoordinator
from fleetbid_coordinator.live.pool import Member


class DirectClient:
    """Takes a backend's requests without a socket."""

    def __init__(self, timeline):
        self.timeline = timeline

    def call(self, method, path, body=None):
        fleet, name = self.timeline.fleet, unquote(path.partition("?")[0].removeprefix("/v1/sessions/"))
        if method == "PUT":
            requests.put_session(fleet, name, SessionBody.model_validate(body))
        elif method == "POST":
            requests.post_meter(fleet, fleet.sessions[name.removesuffix("/meter")], MeterBody.model_validate(body))
        elif method == "DELETE":
            fleet.unplug(fleet.sessions[name])
        else:
            return 200, [{"id": name, "power_kw": limit_kw} for name, limit_kw in self.limits().items()]
        return 200, None

    def limits(self):
        """Fetched twice within the second: the lower ones, and then those that waited for them."""
        fleet, handouts = self.timeline.fleet, self.timeline.handouts
        for _ in range(2):
            fleet.steer_now()
            handouts.sent(handouts.prepare(fleet.sessions.values()))
        return {name: session.limit_kw for name, session in fleet.sessions.items()}


class Simulation:
    def __init__(self, clock, timeline, coordinator):
        self.clock, self.timeline, self.coordinator, self.fleet = clock, timeline, coordinator, timeline.fleet
        self.client = DirectClient(timeline)
        self.backend = Backend(self.client, clock)
        self._cleared_slot = 0

    async def settle(self):
        """Do all that is due at this instant."""
        if self.coordinator and self.coordinator.position().slot != self._cleared_slot:
            self._cleared_slot = self.coordinator.position().slot
            await asyncio.to_thread(self.coordinator.tick)
        self.timeline.tick()
        if self.timeline.planning:
            await self.timeline.planning

    async def run(self, until_s, step_s=60, each_step=lambda: None):
        """It also stops where a slot is cleared, and where one starts."""
        while self.clock.time_s < until_s:
            now_s, slot_s = self.clock.time_s, self.fleet.setup.slot_s
            slot_end_s = (now_s // slot_s + 1) * slot_s
            self.clock.time_s = min(now_s + step_s, until_s, slot_end_s - 60 if now_s < slot_end_s - 60 else slot_end_s)
            self.timeline.tick()
            self.backend.step()
            each_step()
            await self.settle()
            self.backend.step()


class _EagerDurable(Durable):
    async def saved(self):
        """With no wait for other events to share the write."""
        self.save_now()


@asynccontextmanager
async def simulation(scenario, out, clock):
    """Of the scenario's one aggregator. With the same `out`, it goes on where it stopped."""
    [table], market, context = scenario.aggregators, scenario.market, ReadContext()
    setup = replace(live_setup(table, market, scenario.folder, context), settle_s=0.0)
    connection = Connection(table.name, table.bus, table.price_node)

    def folders(party):
        return Folders(out / "state" / party, out, synced=False)

    async with AsyncExitStack() as stack:
        tables = market, scenario.prices, scenario.grid, [connection], scenario.folder
        operator = stack.enter_context(live_operator(*tables, context, folders("so"), clock))
        durable = _EagerDurable(stack.enter_context(closing(LiveStore(folders(table.name).state, synced=False))))
        timeline = Timeline(setup, clock, durable, out)
        timeline.planner.warm_up()
        members = [Member(*connection, LiveAggregator(timeline))]
        rules = market_rules(market, scenario.folder)
        coordinator = LiveCoordinator(
            market_clock(market), rules, operator, lambda: members, folders("coordinator"), clock
        )
        stack.enter_context(closing(coordinator))
        running = Simulation(clock, timeline, coordinator)
        running.stores = [operator._store, durable.store, coordinator._store]
        await running.settle()
        yield running
        await timeline.finish_writing()
