"""Limits that a backend fetches over HTTP: when a lower one counts as accepted, and what holds if no more come.

A limit fetched in slot k stands until slot k + 2. From then on the lower of it and the default holds, and from slot
k + 3 the default. A session that has not fetched its limit by slot k + 2 has both kept free for it. So at whatever
moment the aggregator is lost, no car rises to its default while another is still over its own.
"""

import asyncio
import math
from collections.abc import Iterable
from dataclasses import dataclass

from fleetbid_aggregator.live.fleet import LiveFleet
from fleetbid_aggregator.live.room import BALANCED
from fleetbid_aggregator.live.session import Session
from fleetbid_aggregator.live.site import LiveSite
from fleetbid_common.wall_clock import DAY_S

EXPIRES_AFTER_SLOTS = 2
DEFAULT_AFTER_SLOTS = 3


@dataclass
class _Defaults:
    """What a site and its circuits have for defaults, whatever its load and the sun do, and how much is given out."""

    room_kw: float
    room_amps: float
    sessions: int = 0
    given_kw: float = 0.0
    given_amps: float = 0.0

    def give(self, session: Session, power_kw: float) -> None:
        self.given_kw += power_kw
        self.given_amps += power_kw * session.wiring.amps_per_kw


class Handouts:
    """For the sessions that have no charger of a driver's."""

    def __init__(self, fleet: LiveFleet) -> None:
        self._fleet = fleet
        self._slot = int(fleet.clock.now_s() // fleet.setup.slot_s)
        self._defaults: dict[LiveSite, dict[LiveSite, _Defaults]] = {}
        self._settling: dict[Session, list[float]] = {}
        """Lower limits that were fetched. Each is a list of one, by whose identity its timer knows it."""
        fleet.on_steered.append(self._forget)

    def _forget(self, top: LiveSite) -> None:
        self._defaults.pop(top, None)

    def prepare(self, sessions: Iterable[Session]) -> list[tuple[Session, float]]:
        """Renew the sessions' expiry and defaults for a reply. Their sites must be steered. Returns their limits."""
        fleet = self._fleet
        slot = self._slot
        limits = []
        for session in sessions:
            if not session.charger and session.left_s is None:
                default_kw = self._default_kw(session)
                if (slot, default_kw) != (session.told_slot, session.default_kw):
                    session.told_slot, session.default_kw = slot, default_kw
                    fleet.save(session)
                limits.append((session, session.limit_kw))
        return limits

    def sent(self, limits: Iterable[tuple[Session, float]]) -> None:
        """These limits are in a reply. The lower ones count as accepted once a charger has had time to follow them."""
        started = []
        for session, limit_kw in limits:
            if self._settling.get(session) == [limit_kw]:
                continue
            self._settling.pop(session, None)
            if session.reserved_kw > max(limit_kw, 0.0) or session.held_kw is not None:
                self._settling[session] = [limit_kw]
                started.append((session, self._settling[session]))
        wait_s = self._fleet.clock.real_s(self._fleet.setup.settle_s)
        if started and wait_s:
            asyncio.get_running_loop().call_later(wait_s, self._settle, started)
        else:
            self._settle(started)

    def _settle(self, started: list[tuple[Session, list[float]]]) -> None:
        for session, told in started:
            if self._settling.get(session) is told:
                del self._settling[session]
                self._fleet.accept(session, told[0])

    def lapse(self, slot: int) -> None:
        """Keep their defaults free for the sessions whose limits have expired. It is for the start of a slot."""
        self._slot = slot
        for session in self._fleet.sessions.values():
            if session.told_slot is not None and slot >= session.told_slot + EXPIRES_AFTER_SLOTS:
                if session.held_kw is None:
                    session.limit_kw = min(session.limit_kw, session.default_kw)
                self._fleet.hold(session, max(session.reserved_kw, session.default_kw))

    def _default_kw(self, session: Session) -> float:
        """An equal share, as far as the defaults that others were told leave room for it."""
        site = self._fleet.sites[session.site]
        if site.top.has_chargers:
            return 0.0
        if site.top not in self._defaults:
            self._defaults[site.top] = _defaults_behind(site.top, self._fleet.clock.now_s())
        path = [self._defaults[site.top][each] for each in site.path]
        amps_per_kw = session.wiring.amps_per_kw
        share_kw, left_kw = session.need.max_charge_kw, math.inf
        for each in path:
            share_kw = min(share_kw, min(each.room_kw, each.room_amps / amps_per_kw) / max(each.sessions, 1))
            left_kw = min(left_kw, each.room_kw - each.given_kw, (each.room_amps - each.given_amps) / amps_per_kw)
        default_kw = min(max(share_kw, session.min_kw), left_kw + session.default_kw + 1e-9)
        default_kw = max(math.floor(default_kw * 1000) / 1000, session.min_kw) if default_kw >= session.min_kw else 0.0
        for each in path:
            each.give(session, default_kw - session.default_kw)
        return default_kw


def _defaults_behind(top: LiveSite, now_s: float) -> dict[LiveSite, _Defaults]:
    defaults = {site: _Defaults(site.limit_between_kw(now_s, now_s + DAY_S), site.setup.max_amps) for site in top.tree}
    for site in top.tree:
        for each in (defaults[above] for above in site.path):
            each.room_kw -= site.worst_load_kw
            each.room_amps -= site.worst_load_kw * BALANCED.amps_per_kw
            each.sessions += len(site.sessions)
            for session in site.sessions.values():
                each.give(session, session.default_kw)
    return defaults
