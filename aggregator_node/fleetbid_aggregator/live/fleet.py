"""The cars and sites of a live aggregator. Every event comes in here, from HTTP and from chargers alike.

All of it runs on the event loop, and no method waits. A caller reports an event, awaits `durable.saved()`, and only
then acknowledges it.
"""

import asyncio
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

from fleetbid_aggregator.live import controller, metering
from fleetbid_aggregator.live.books import Books
from fleetbid_aggregator.live.durable import Durable
from fleetbid_aggregator.live.session import Need, Session, Wiring
from fleetbid_aggregator.live.setup import LiveSetup
from fleetbid_aggregator.live.site import LiveSite, Order, SiteReading, build_sites
from fleetbid_aggregator.live.turns import first_schedule_kw
from fleetbid_common.errors import InputError, quoted, some
from fleetbid_common.wall_clock import DAY_S, WallClock

SESSION = "session"
SITE = "site"

_TURN_S = 0.02
"""The controller lets events in after working this long."""


class Problem(NamedTuple):
    """Something that is wrong now."""

    kind: str
    subject: str
    """The session, site or charger that it is about, if any."""
    message: str


class LiveFleet:
    """It restores itself from `durable`."""

    def __init__(self, setup: LiveSetup, clock: WallClock, durable: Durable, books: Books) -> None:
        self.setup = setup
        self.clock = clock
        self.durable = durable
        self.books = books
        self.sites = build_sites(setup.sites)
        self.sessions: dict[str, Session] = {}
        """Those that are plugged in, by id."""
        self.ended: dict[str, Session] = {}
        """Those that were unplugged within the last day."""
        self.on_limit: list[Callable[[Session], None]] = []
        """Called when a session's `limit_kw` has changed. The site has room for it, so it can be sent at once."""
        self.on_steered: list[Callable[[LiveSite], None]] = []
        """Called with a site that has no parent, each time that the limits behind it have been looked at."""
        self.problem_sources: list[Callable[[], Iterable[Problem]]] = []
        self.charges_at_once = setup.mode == "greedy"
        self._unsteered: dict[LiveSite, None] = {}
        self._waiting: dict[LiveSite, asyncio.Event] = {}
        self._wanted = asyncio.Event()
        self._restore()

    def _restore(self) -> None:
        for name, row in self.durable.load(SITE).items():
            if name in self.sites:
                self.sites[name].restore(row)
        sessions = sorted(map(Session.restored, self.durable.load(SESSION).values()), key=lambda each: each.arrival_s)
        self.ended = {session.id: session for session in sessions if session.left_s is not None}
        self.sessions = {session.id: session for session in sessions if session.left_s is None}
        if homeless := {session.site for session in self.sessions.values()} - set(self.sites):
            raise InputError(
                f"{self.durable.store.path}: cars are plugged in at {some(map(quoted, sorted(homeless)))}, which is no "
                "longer a site. Put the site back until they are unplugged."
            )
        now_s = self.clock.now_s()
        for session in self.sessions.values():
            self.sites[session.site].sessions[session.id] = session
            session.turn_kw = session.limit_kw  # Until the first plan.
            session.trial_readings = metering.TRIAL_READINGS if session.charger and not session.delivered_kwh else 0
            session.lowered_s = session.raised_s = session.fell_s = now_s
            session.fell_from_kw = session.need.max_charge_kw  # Its charger may have gone to its default meanwhile.

    # Events of cars

    def default_need(self, max_charge_kw: float, arrival_s: float) -> Need:
        """What a driver needs who has said nothing."""
        departure_s = arrival_s + self.setup.default_hours * 3600
        need = Need(departure_s, self.setup.default_kwh, max_charge_kw, source="default")
        return replace(need, departure_assumed=True, energy_assumed=True)

    def plug_in(
        self,
        session_id: str,
        site: str,
        need: Need,
        wiring: Wiring,
        *,
        charger: str = "",
        time_s: float | None = None,
        drawing_kw: float = 0.0,
    ) -> Session:
        """Start a session with an id that is not plugged in. `drawing_kw` is the most it can draw before any limit."""
        arrival_s = self._not_ahead(time_s)
        session = Session(session_id, site, arrival_s, need, wiring, charger, reserved_kw=drawing_kw)
        session.metered_s = session.stamped_s = arrival_s
        session.lowered_s = self.clock.now_s()
        session.trial_readings = metering.TRIAL_READINGS if charger else 0
        earlier = self.ended.pop(session_id, None)
        if earlier and not earlier.written:
            self.books.write_sessions([earlier])
        self.sessions[session_id] = self.sites[site].sessions[session_id] = session
        self._take_need(session)
        return session

    def change_need(self, session: Session, need: Need) -> None:
        """The same need again changes nothing."""
        if need != session.need:
            session.need = need
            session.revision += 1
            self._take_need(session)

    def _take_need(self, session: Session) -> None:
        need = session.need
        stay_hours = max(need.departure_s - session.arrival_s, 0.0) / 3600
        session.fee_per_kwh = float(self.setup.terms.fee_per_kwh(stay_hours, need.max_discharge_kw))
        self.plan_provisionally(session, self.clock.now_s())
        self._changed(session)

    def plan_provisionally(self, session: Session, now_s: float, *, at_once: bool = False) -> None:
        """For a car that this slot's plan does not know as it is now."""
        setup = self.setup
        missing_kwh = session.missing_kwh(setup.terms.charge_efficiency)
        prices = None if at_once or self.charges_at_once or session.need.charge_now else self.books.prices
        schedule_kw = first_schedule_kw(session, missing_kwh, now_s, setup.slot_s, setup.horizon_slots, prices)
        session.schedule = int(now_s // setup.slot_s), schedule_kw
        session.turn_kw = float(schedule_kw[0])
        session.planned_kw = None
        session.planned_short_kwh = 0.0
        self.rank(session)

    def rank(self, session: Session) -> None:
        """Order it by the last moment at which it could start and still be ready."""
        missing_kwh = session.missing_kwh(self.setup.terms.charge_efficiency)
        session.rank = session.need.departure_s - 3600 * missing_kwh / session.usable_kw
        session.hurried = False

    def meter(self, session: Session, time_s: float, energy_kwh: float, power_kw: float | None = None) -> None:
        """A reading of the energy since the plug-in. It may be late, repeated, or of a session that has ended."""
        now_s = self.clock.now_s()
        if not metering.is_news(session, time_s, energy_kwh, now_s):
            return
        efficiency = self.setup.terms.charge_efficiency
        was_served = not session.missing_kwh(efficiency)
        session.metered_s = min(session.metered_s, now_s)
        metered_s = max(min(time_s, now_s), session.metered_s)
        is_notable = metering.observe(session, metered_s, energy_kwh, power_kw)
        self.books.book_reading(session, metered_s, energy_kwh)
        session.stamped_s = time_s
        self._changed(session, steer=is_notable or was_served != (not session.missing_kwh(efficiency)))

    def unplug(self, session: Session, time_s: float | None = None) -> None:
        """End a session, if it has not ended. Its room is free at once."""
        if session.left_s is not None:
            return
        session.left_s = max(self._not_ahead(time_s), session.arrival_s)
        session.limit_kw = session.reserved_kw = session.seen_kw = 0.0
        session.schedule = None
        del self.sessions[session.id], self.sites[session.site].sessions[session.id]
        self.ended[session.id] = session
        self._changed(session)

    def _not_ahead(self, time_s: float | None) -> float:
        now_s = self.clock.now_s()
        return now_s if time_s is None else min(time_s, now_s)

    # Events of chargers

    def accept(self, session: Session, limit_kw: float) -> None:
        """Its charger has taken this limit, and no other is on its way but `session.limit_kw`. It ends a `hold`."""
        reserved_kw = max(limit_kw, session.limit_kw, 0.0)
        if session.left_s is None and (reserved_kw != session.reserved_kw or session.held_kw is not None):
            session.set_reserve(reserved_kw, self.clock.now_s())
            session.lowered_s = self.clock.now_s()
            session.held_kw = None
            self._changed(session)

    def hold(self, session: Session, most_kw: float) -> None:
        """Its charger cannot be steered, and may draw up to this. That is kept free until it accepts a limit."""
        if session.left_s is None and most_kw != session.held_kw:
            session.set_reserve(most_kw, self.clock.now_s())
            session.held_kw = most_kw
            self._changed(session)

    def set_floor(self, session: Session, floor_kw: float) -> None:
        """Keep its charger's default limit free, whatever the charger is told. It is not stored."""
        if session.left_s is None and floor_kw != session.floor_kw:
            session.floor_kw = floor_kw
            self.look_at(self.sites[session.site])

    def rewire(self, session: Session, wiring: Wiring, reserved_kw: float) -> None:
        """More is known of its phases. `reserved_kw` is what the limits that may be in force come to with them."""
        if session.left_s is None and wiring != session.wiring:
            session.wiring = wiring
            session.set_reserve(reserved_kw, self.clock.now_s())
            if session.limit_kw > reserved_kw:
                session.limit_kw = reserved_kw
            self._changed(session)

    def keep_free(self, site: str, name: str, power_kw: float, wiring: Wiring) -> None:
        """Keep room for something with no session, such as a charger that is offline. 0 ends it. It is not stored."""
        kept_free = self.sites[site].kept_free
        before = kept_free.pop(name, None)
        if power_kw:
            kept_free[name] = power_kw, wiring
        if kept_free.get(name) != before:
            self.look_at(self.sites[site])

    def fits(self, site: str) -> bool:
        """Whether all that may be drawn behind the site's connection, and all that is kept free, is within limits."""
        return controller.fits(self.sites[site].top, self.clock.now_s())

    # Events of sites

    def meter_site(self, site: LiveSite, reading: SiteReading, battery_soc: float | None = None) -> None:
        """What the site's own meter shows now."""
        self.books.book_site(site, self.clock.now_s())
        site.reading = reading
        site.highest_load_kw = max(site.highest_load_kw, reading.load_kw)
        site.battery_reserved_kw = max(site.battery_kw, reading.battery_kw, 0.0)
        if battery_soc is not None:
            site.battery_kwh = battery_soc * site.setup.battery_kwh
        self.site_changed(site)

    def order_limits(self, site: LiveSite, orders: list[Order]) -> None:
        """Replace the lower limits that are ordered for a site."""
        site.orders = orders
        self.site_changed(site)

    def site_changed(self, site: LiveSite) -> None:
        """Store a site, and look at its limits again."""
        self.durable.put(SITE, site.name, site.stored)
        self.look_at(site)

    # The controller

    def _changed(self, session: Session, *, steer: bool = True) -> None:
        self.save(session)
        if steer and session.site in self.sites:
            self.look_at(self.sites[session.site])

    def save(self, session: Session) -> None:
        """Store a session."""
        self.durable.put(SESSION, session.id, session.stored)

    def look_at(self, site: LiveSite) -> None:
        """Have the controller look at the limits behind the site's connection, soon."""
        self._unsteered[site.top] = None
        self._wanted.set()

    def steer_now(self, site: LiveSite | None = None) -> None:
        """Do at once what `look_at` has asked for: at one site's connection, or everywhere."""
        for top in [site.top] if site else list(self._unsteered):
            if top in self._unsteered:
                del self._unsteered[top]
                if top in self._waiting:
                    self._waiting.pop(top).set()
                self._steer(top)

    def _steer(self, top: LiveSite) -> None:
        for session in controller.steer(top, self.clock.now_s(), self.setup.terms):
            self.save(session)
            for listener in self.on_limit:
                listener(session)
        for site in top.tree:
            if site.setup.battery_kw:
                self.durable.put(SITE, site.name, site.stored)
        for watcher in self.on_steered:
            watcher(top)

    async def steered(self, site: LiveSite) -> None:
        """Returns once the limits behind the site's connection take account of every event so far."""
        if site.top in self._unsteered:
            await self._waiting.setdefault(site.top, asyncio.Event()).wait()

    async def run(self) -> None:
        """Steer wherever something has changed, until cancelled. It takes at most half of the loop's time."""
        while True:
            await self._wanted.wait()
            began = time.monotonic()
            while self._unsteered and time.monotonic() < began + _TURN_S:
                self.steer_now(next(iter(self._unsteered)))
            if not self._unsteered:
                self._wanted.clear()
            await asyncio.sleep(time.monotonic() - began)

    def tidy(self, now_s: float) -> None:
        """Write the sessions whose last readings have had time to come, and forget those of over a day ago."""
        due = [each for each in self.ended.values() if not each.written and self.books.is_past(each.left_s, now_s)]
        self.books.write_sessions(due)
        for session in due:
            self.save(session)
        for session in [each for each in self.ended.values() if each.written]:
            if abs(now_s - (session.left_s or 0.0)) > DAY_S:
                del self.ended[session.id]
                self.durable.delete(SESSION, session.id)
