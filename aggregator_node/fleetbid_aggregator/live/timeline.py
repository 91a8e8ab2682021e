"""A live aggregator as time passes: it enters each slot with the market's plan or its own, and closes its books."""

import asyncio
import logging
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from fleetbid_aggregator.live.books import Books, Deal
from fleetbid_aggregator.live.durable import Durable
from fleetbid_aggregator.live.fleet import LiveFleet, Problem
from fleetbid_aggregator.live.frozen import Frozen, SlotPlan, freeze, stamp
from fleetbid_aggregator.live.handouts import Handouts
from fleetbid_aggregator.live.history import LiveHistory
from fleetbid_aggregator.live.planning import SharedPlanner
from fleetbid_aggregator.live.session import Session
from fleetbid_aggregator.live.setup import LiveSetup
from fleetbid_aggregator.live.turns import share_turns
from fleetbid_common.clock import iso_time
from fleetbid_common.errors import FleetbidError
from fleetbid_common.live_node import PRICES_DUE_S
from fleetbid_common.market import Outlook, Settlement, Share
from fleetbid_common.wall_clock import WallClock

_PLAN = "plan"
_ROUND_S = 5.0
"""How often every site is looked at, whether or not something has happened there."""
_BREAK_S = 60.0
"""A gap this long between two ticks is a step of the clock, or a machine that slept."""

log = logging.getLogger(__name__)


class Timeline:
    """It restores the whole aggregator from `durable`. All its methods run on the event loop."""

    def __init__(self, setup: LiveSetup, clock: WallClock, durable: Durable, out: Path) -> None:
        now_s = clock.now_s()
        self.planner = SharedPlanner(setup.planner)
        self.fleet = LiveFleet(setup, clock, durable, Books(setup, durable, out, now_s))
        self.handouts = Handouts(self.fleet)
        self.slot = int(now_s // setup.slot_s)
        self.is_cleared = False
        """Whether the market cleared this slot."""
        self.slots_planned = Counter({"market": 0, "alone": 0})
        self.planning: asyncio.Task[None] | None = None
        """The task that plans a slot alone."""
        self._history = LiveHistory(setup, durable, self.slot)
        self._plans = {int(slot): SlotPlan(*row) for slot, row in durable.load(_PLAN).items()}
        self._has_begun = False
        self._ticked_s = self._looked_s = now_s
        self._troubles: dict[str, str] = {}
        self._writing: asyncio.Task[None] | None = None
        self.fleet.problem_sources.append(self._problems)

    async def run(self) -> None:
        """Until cancelled."""
        clock, slot_s = self.fleet.clock, self.fleet.setup.slot_s
        while True:
            self.tick()
            await asyncio.sleep(min(max(clock.real_s(min(slot_s - clock.now_s() % slot_s, _ROUND_S)), 0.01), 0.5))

    def tick(self) -> None:
        """Do what is due by now."""
        fleet = self.fleet
        now_s, slot_s = fleet.clock.now_s(), fleet.setup.slot_s
        if not -1 < now_s - self._ticked_s < _BREAK_S * fleet.clock.speed + slot_s:
            self._after_step(now_s)
        self._ticked_s = now_s
        slot = int(now_s // slot_s)
        has_slipped_back = slot == self.slot - 1 and now_s > self.slot * slot_s - 5
        if not self._has_begun or (slot != self.slot and not has_slipped_back):
            self._enter(slot)
        elif abs(now_s - self._looked_s) < _ROUND_S:
            return
        self._looked_s = now_s
        for site in fleet.sites.values():
            fleet.look_at(site)
        if fleet.books.close_due(now_s, fleet.sites.values()):
            fleet.tidy(now_s)
            self._write_files()

    def _after_step(self, now_s: float) -> None:
        log.warning("The clock has stepped by %+.0f s.", now_s - self._ticked_s)
        self.fleet.books.heard_since_s = now_s
        for session in self.fleet.sessions.values():
            for name in ("metered_s", "raised_s", "lowered_s", "fell_s"):
                setattr(session, name, min(getattr(session, name), now_s))
        if now_s < self._ticked_s - _BREAK_S:  # Plans for later slots were made for cars as they no longer are.
            self._forget_plans(keep=())

    def _enter(self, slot: int) -> None:
        fleet, is_next = self.fleet, self._has_begun and slot == self.slot + 1
        now_s = fleet.clock.now_s()
        if self._has_begun:
            self.slots_planned["market" if self.is_cleared else "alone"] += 1
        self.slot, self._has_begun = slot, True
        self._forget_plans(keep=(slot, slot + 1))
        self._history.enter(slot, [*fleet.sessions.values(), *fleet.ended.values()])
        self.handouts.lapse(slot)
        for site in fleet.sites.values():
            fleet.books.book_site(site, now_s)
            site.expected_load_kw, site.expected_solar_kw = fleet.books.forecast.expected_kw(site.name, slot)
            site.planned_battery_kw = 0.0
            if site.reading or site.expected_load_kw or site.expected_solar_kw:
                fleet.site_changed(site)
        for session in fleet.sessions.values():
            session.turn_kw = max(session.turn_kw, 0.0)
            if is_next and self._owes_penalty(session):
                fleet.books.book_penalty(session, slot)
                fleet.save(session)
        if slot in self._plans:
            self._carry_out(self._plans[slot])
        else:
            self.is_cleared = False
            self.plan_alone()

    def _owes_penalty(self, session: Session) -> bool:
        setup = self.fleet.setup
        is_late = session.need.departure_s <= self.slot * setup.slot_s and not session.need.departure_assumed
        return is_late and setup.terms.late_penalty and bool(session.fee_per_kwh)

    def _forget_plans(self, keep: tuple[int, ...]) -> None:
        for slot in [slot for slot in self._plans if slot not in keep]:
            del self._plans[slot]
            self.fleet.durable.delete(_PLAN, str(slot))

    # Plans

    @property
    def has_plan(self) -> bool:
        """Whether this slot has a plan, or is about to have one."""
        return self.slot in self._plans or (self.planning is not None and not self.planning.done())

    def freeze(self, slot: int) -> Frozen:
        """The fleet as it is now, for planning a slot."""
        return freeze(self.fleet, self._history.seen, slot)

    def take(self, plan: SlotPlan) -> None:
        """Carry a plan out when its slot has come. The market's takes the place of the aggregator's own."""
        known = self._plans.get(plan.slot)
        if plan.slot >= self.slot and not (known and known.is_cleared and not plan.is_cleared):
            self._plans[plan.slot] = plan
            self.fleet.durable.put(_PLAN, str(plan.slot), plan.stored)
            self._troubles.pop("planner", None)
            if plan.slot == self.slot:
                self._carry_out(plan)

    def _carry_out(self, plan: SlotPlan) -> None:
        fleet, setup = self.fleet, self.fleet.setup
        now_s = fleet.clock.now_s()
        self.is_cleared = plan.is_cleared
        row_of = {tuple(each): row for row, each in enumerate(plan.stamps)}
        for session in fleet.sessions.values():
            row = row_of.get(stamp(session))
            if row is None or plan.schedule_kw is None:
                fleet.plan_provisionally(session, now_s)
            else:
                session.schedule = plan.slot, plan.schedule_kw[row]
                fleet.rank(session)
            if row is not None:
                session.planned_kw = plan.power_kw[row]
                # A plan ends with the last whole slot of a stay, and the controller still has the rest.
                rest_kwh = session.usable_kw * (session.need.departure_s % setup.slot_s) / 3600
                session.planned_short_kwh = max(plan.short_kwh[row] - rest_kwh, 0.0)
                # In its last slot a car saves nothing by waiting, and no later plan makes up for a turn that it misses.
                is_last = session.need.departure_s // setup.slot_s == plan.slot + 1
                session.hurried = is_last and session.planned_kw > 0
        for site in fleet.sites.values():
            share_turns(site.sessions.values(), setup.slot_s / 3600, setup.terms.charge_efficiency)
            site.planned_battery_kw = plan.battery_kw.get(site.name, 0.0)
            site.solar_limit_kw = plan.solar_limit_kw.get(site.name)
            fleet.look_at(site)

    def plan_alone(self) -> None:
        """Plan this slot on the last prices. Until that is done, and if it fails, cars go by simple rules."""
        is_stuck = self.planning is not None and not self.planning.done()
        if is_stuck or not self.fleet.books.prices:
            self._charge_at_once()
        else:
            self.planning = asyncio.create_task(self._plan_alone(self.slot))

    async def _plan_alone(self, slot: int) -> None:
        fleet, books = self.fleet, self.fleet.books
        is_on_time = fleet.clock.now_s() < (slot + 0.1) * fleet.setup.slot_s
        outlook = Outlook(tuple(books.prices.curve(slot, fleet.setup.horizon_slots)), books.position.sell_ratio)
        quote = outlook.quote()._replace(greedy=fleet.charges_at_once)
        try:
            plan, power_kw = await self.planner.in_background(self.freeze(slot), outlook, (Share(quote, 1.0),))
        except Exception as error:
            self.report("planner", f"{error} Until there is a plan, cars charge at once.", error)
            if self.slot not in self._plans:
                self._charge_at_once()
            return
        if is_on_time and slot not in books.deals:
            books.book_deal(slot, Deal(Settlement(*quote[:2]), power_kw))
        self.take(plan)
        if self.slot != slot and self.slot not in self._plans:
            self.planning = None
            self.plan_alone()

    def _charge_at_once(self) -> None:
        for session in self.fleet.sessions.values():
            self.fleet.plan_provisionally(session, self.fleet.clock.now_s(), at_once=True)

    # Files and troubles

    def _write_files(self) -> None:
        if self._writing is None or self._writing.done():
            self._writing = asyncio.create_task(self._write_out())

    async def finish_writing(self) -> None:
        """Put all state on disk, and all that has been booked into the files."""
        if self._writing:
            await self._writing
        await self._write_out()

    async def _write_out(self) -> None:
        try:
            await self.fleet.durable.saved()
            await asyncio.to_thread(self.fleet.books.files.write_out)
        except FleetbidError as error:
            self.report("disk", str(error), error)
        else:
            self._troubles.pop("disk", None)

    def report(self, kind: str, message: str, error: Exception) -> None:
        """Log a trouble once, and show it until it is over."""
        if kind not in self._troubles:
            log.error("%s", message, exc_info=None if isinstance(error, FleetbidError) else error)
        self._troubles[kind] = message

    def prices_are_overdue(self, now_s: float) -> bool:
        """Whether the real prices end too soon."""
        return self.fleet.books.position.priced_until_s < now_s + PRICES_DUE_S

    def _problems(self) -> Iterator[Problem]:
        books, now_s = self.fleet.books, self.fleet.clock.now_s()
        for kind, message in [*self._troubles.items(), ("forecast", books.forecast.trouble)]:
            if message:
                yield Problem(kind, "", message)
        if not books.prices:
            yield Problem("prices", "", "No prices have come from the market yet, so cars charge at once.")
            return
        if not self.is_cleared:
            yield Problem("market", "", "The market did not clear this slot, so it is planned on the last prices.")
        if books.position.priced_until_s and self.prices_are_overdue(now_s):
            until = iso_time(books.position.priced_until_s, self.fleet.setup.timezone)
            message = f"Prices are overdue: they end at {until}. The same hours of the latest day stand in."
            yield Problem("prices", "", message)
