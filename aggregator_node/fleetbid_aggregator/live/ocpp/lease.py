"""When the plans behind one grid connection expire, and which default each connector there is to have.

The controller fits what it counts for each connector into the site. Defaults fit it too. A mix of the two need not, so:

- A *high* plan, one over its connector's default, is over by `high_end_s`.
- A connector is counted at less than its default only if it is sure to stay there until `high_end_s`.

Up to that time no connector draws more than it is counted at, and after it none draws more than its default. To renew,
`end_s` moves first, and low plans follow it. A connector that cannot be renewed has its default kept free. Only when
each is one or the other, and all fits, does `high_end_s` move too.
"""

import asyncio
import math
from typing import Protocol

from fleetbid_aggregator.live.fleet import LiveFleet
from fleetbid_aggregator.live.ocpp.defaults import Headroom, SiteRoom, default_amps
from fleetbid_aggregator.live.ocpp.setup import ChargerSetup
from fleetbid_aggregator.live.ocpp.stack import Plan, Stack
from fleetbid_aggregator.live.ocpp.timing import Timing
from fleetbid_aggregator.live.site import LiveSite
from fleetbid_common.wall_clock import DAY_S

_GATHER_S = 0.2
_LOAD_STEP_KW = 2.0
"""A load that is only known from its meter is rounded up to this, so that defaults are seldom written."""


class Member(Protocol):
    """A connector."""

    charger: ChargerSetup
    stack: Stack
    granted_amps: float
    """The default that it is to have."""
    kept_amps: float
    """If it takes no default: its maximum, or as much of that as the site can keep free."""

    @property
    def takes_default(self) -> bool:
        """Whether its default can be changed now."""

    def update(self, now_s: float) -> None:
        """Tell the fleet what it may draw, and send it whatever it lacks."""


class Lease:
    """Of one grid connection."""

    def __init__(self, top: LiveSite, timing: Timing, fleet: LiveFleet) -> None:
        self.members: list[Member] = []
        self.end_s = 0.0
        self.high_end_s = 0.0
        self.unrenewed: set[Member] = set()
        """Those that are counted under their default, and are sure to stay there only until `high_end_s`."""
        self.overcounted: set[Member] = set()
        """Those that are counted at more than the controller granted. They do not rise into that before all fits."""
        self._fleet = fleet
        self._is_checking = False
        self._top = top
        self._timing = timing
        self._rooms: dict[str, SiteRoom] = {}
        self._is_allotted = False

    def resume(self, now_s: float) -> None:
        """Take up the ends of the plans that chargers have, after a restart or a step of the clock."""
        self.end_s = self.high_end_s = 0.0
        self.overcounted = set(self.members)
        for member in self.members:
            for plan in member.stack.plans:
                self.end_s = max(self.end_s, plan.lasts_s)
                if plan.amps > member.stack.default_amps:
                    self.high_end_s = max(self.high_end_s, plan.ends_s)
        self.end_s = max(min(self.end_s, now_s + self._timing.lease_s), self.high_end_s)
        self.sweep(now_s)

    def sweep(self, now_s: float) -> None:
        """Do what has come due."""
        if self.end_s < now_s + self._timing.renew_s:
            self.end_s = math.floor(now_s + self._timing.lease_s)
        self.allot(now_s)
        for member in self.members:
            member.update(now_s)
        self._check_fit()

    def check_fit_soon(self) -> None:
        """Something has changed. One look serves for all the changes of a moment."""
        if not self._is_checking and (self.overcounted or self._awaits_fit):
            self._is_checking = True
            asyncio.get_running_loop().call_later(self._timing.clock.real_s(_GATHER_S), self._check_fit)

    @property
    def _awaits_fit(self) -> bool:
        return self.high_end_s < self.end_s and not self.unrenewed

    def _check_fit(self) -> None:
        """If all fits, let high plans last as long as low ones, and let everyone use what it is counted at."""
        self._is_checking = False
        now_s = self._timing.now_s()
        if not (self.overcounted or self._awaits_fit) or not self._fleet.fits(self._top.name):
            return
        freed, self.overcounted = list(self.overcounted), set()
        if self._awaits_fit:
            self.high_end_s, freed = self.end_s, self.members
        for member in freed:
            member.update(now_s)

    def plan_for(self, amps: float, default: float, now_s: float) -> Plan:
        """The plan for a limit. Where no high plan can be given, it is cut to the connector's default."""
        spread_s = 2 * self._timing.margin_s
        if amps > default and self.high_end_s - spread_s > now_s:
            return Plan(amps, self.high_end_s - spread_s, self.high_end_s)
        return Plan(min(amps, default), self.end_s, self.end_s + spread_s)

    def reallot(self) -> None:
        """Have the defaults worked out again, at the next sweep."""
        self._is_allotted = False

    def allot(self, now_s: float) -> None:
        """Grant the defaults, if anything has changed. One rises only into room that others have given up."""
        rooms = {site.name: self._room(site, now_s) for site in self._top.tree}
        if self._is_allotted and rooms == self._rooms:
            return
        self._rooms = rooms
        self._keep_room_for_those_without_default()
        ideal_amps, target_amps = self._targets()
        lasting_amps = [self._lasting_amps(member) for member in self.members]
        headroom = Headroom(rooms)
        for member, amps in zip(self.members, lasting_amps, strict=True):
            headroom.take(member.charger, amps)
        for member, had, target in zip(self.members, lasting_amps, target_amps, strict=True):
            if member.stack.ignores:
                continue
            if target <= had or headroom.take_if_free(member.charger, target - had):
                member.granted_amps = target
            else:
                member.granted_amps = min(member.granted_amps, had)
        self._is_allotted = all(
            member.granted_amps == ideal and had <= ideal
            for member, had, ideal in zip(self.members, lasting_amps, ideal_amps, strict=True)
        )

    def _keep_room_for_those_without_default(self) -> None:
        """Where they alone could pass a limit, nothing can make the site safe without us, and they share it."""
        without = [member for member in self.members if not (member.stack.has_default or member.takes_default)]
        without = [member for member in without if member.stack.default_amps]
        shares = default_amps(self._rooms, [member.charger for member in without], {})
        for member, amps in zip(without, shares, strict=True):
            member.kept_amps = amps

    def _targets(self) -> tuple[list[float], list[float]]:
        """The defaults as they should be, and as they can be while some that are too high cannot be lowered."""
        chargers = [member.charger for member in self.members]
        wild = {index: chargers[index].max_amps for index, member in enumerate(self.members) if member.stack.ignores}
        ideal_amps = target_amps = default_amps(self._rooms, chargers, wild)
        fixed_amps = wild
        while True:
            stuck_amps = {
                index: self._lasting_amps(member)
                for index, member in enumerate(self.members)
                if not member.takes_default and self._lasting_amps(member) > target_amps[index]
            }
            if not stuck_amps.keys() - fixed_amps.keys():
                # One that is stuck is still to get its proper default when it can.
                return ideal_amps, [ideal_amps[i] if i in fixed_amps else amps for i, amps in enumerate(target_amps)]
            fixed_amps = fixed_amps | stuck_amps
            target_amps = default_amps(self._rooms, chargers, fixed_amps)

    def _lasting_amps(self, member: Member) -> float:
        if member.stack.ignores:
            return member.charger.max_amps
        if member.takes_default and not member.stack.has_default:
            return member.granted_amps  # It is getting that just now.
        return member.stack.lasting_amps(self.high_end_s)

    def _room(self, site: LiveSite, now_s: float) -> SiteRoom:
        """With the lowest limit that is ordered for the coming day, since we may be gone by then."""
        load_kw = site.worst_load_kw
        if site.setup.max_load_kw is None:
            before_kw = self._rooms[site.name].load_kw if self._rooms else 0.0
            load_kw = max(math.ceil(load_kw / _LOAD_STEP_KW) * _LOAD_STEP_KW, before_kw)
        return SiteRoom(site.setup.parent, site.limit_between_kw(now_s, now_s + DAY_S), site.setup.max_amps, load_kw)
