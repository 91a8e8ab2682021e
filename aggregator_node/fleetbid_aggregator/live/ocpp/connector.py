"""One connector: it tells the fleet the most that it may draw, and knows which profiles it should have."""

import math
from dataclasses import replace

from fleetbid_aggregator.live.ocpp.link import Link
from fleetbid_aggregator.live.ocpp.records import Transaction
from fleetbid_aggregator.live.ocpp.setup import whole_tenths
from fleetbid_aggregator.live.ocpp.stack import Plan, Stack
from fleetbid_aggregator.live.session import Session, Wiring
from fleetbid_aggregator.live.setup import PHASES

FIRST_PLAN_WAIT_S = 1.0
"""In real time. A new car is not sent a limit of 0 before the controller has had this long to find room for it."""


class Connector:
    """`number` counts from 1, as on the charger."""

    def __init__(self, number: int, stack: Stack, link: Link) -> None:
        self.number = number
        self.stack = stack
        self.link = link
        self.charger = link.charger
        self.granted_amps = stack.default_amps if stack.has_default else 0.0
        self.kept_amps = self.charger.max_amps
        self.transaction: Transaction | None = None
        self.status = ""
        self.available_s = 0.0
        """When it last became `Available`."""
        self.is_idle = False
        """Whether the charger has shown, on this connection, that no transaction runs here."""
        self.wants_start = False
        self.accepted: Plan | None = None
        """The plan that it has for this transaction, if that is sure."""
        self.tested_amps = math.inf
        """A limit that it was seen to pass stays for one more reading, which shows whether that was chance."""
        self.revision = 0
        """Counts the events that make a plan on its way void."""
        self.has_failed = False
        """Whether the last plan was refused or went unanswered."""
        self.failures = 0
        self.retry_s = 0.0
        self.default_retry_s: float | None = None
        """Set while its default is refused or goes unanswered."""
        self.default_failures = 0
        self.power_kw: float | None = None
        self._earlier_amps = stack.default_amps
        """What it was counted at before it lost its default. That stands for the moment that it takes to set one."""
        self._full_wiring = self.wiring([])
        self._name = f"{self.charger.id}/{number}"

    @property
    def session(self) -> Session | None:
        """Of its transaction, if the fleet has one."""
        return self.link.fleet.sessions.get(self.transaction.session_id) if self.transaction else None

    @property
    def takes_default(self) -> bool:
        """Whether its default can be changed now."""
        return self.link.connection is not None and self.default_retry_s is None

    def wiring(self, phases: list[int]) -> Wiring:
        """Of a car that draws on these of the charger's phases, or on all if none is given."""
        charger = self.charger
        phases = phases or list(range(charger.phases))
        on = tuple(sorted(charger.rotation[phase] for phase in phases)) if charger.rotation else PHASES
        return Wiring(len(phases), on, charger.volts, charger.least_amps)

    def void_plans(self) -> None:
        """What was accepted no longer counts, so a plan is sent afresh."""
        self.accepted = None
        self.tested_amps = math.inf
        self.revision += 1
        self.has_failed = False
        self.failures = 0
        self.retry_s = 0.0

    def forget_profiles(self, now_s: float) -> None:
        """It may have lost them all."""
        if self.stack.has_default or not self.stack.default_amps:
            self._earlier_amps = self.most_amps(now_s)
        self.stack.lose_default(self.charger.max_amps)
        self.stack.doubt()
        self.void_plans()

    # What it may draw

    def most_amps(self, now_s: float) -> float:
        """With no further word from us, until the site's plans end."""
        if self.stack.ignores:
            return self.charger.max_amps
        return max(self.stack.planned_amps(now_s), self.fallback_amps(now_s))

    def fallback_amps(self, now_s: float) -> float:
        """Its default, unless a plan keeps it from that. None can where the next car would get the default at once."""
        is_plan_firm = self.stack.delay_s > 0 and self.link.trusts_clock(now_s)
        planned_until_s = self.stack.planned_until_s if is_plan_firm else 0.0
        amps = self.stack.fallback_amps(self.link.lease.end_s, planned_until_s=planned_until_s)
        is_only_steered = not self.stack.has_default and self.link.connection is not None and not self.has_failed
        return min(amps, self.kept_amps) if is_only_steered else amps

    def update(self, now_s: float) -> None:
        """Tell the fleet what it may draw, and have it sent whatever it lacks."""
        self.report(now_s)
        if self.link.connection is not None and self._lacks_something(now_s):
            self.link.wake()

    def report(self, now_s: float) -> None:
        """Tell the fleet what it may draw."""
        link = self.link
        if self.is_idle:
            self.stack.idle_s = link.heard_s(now_s) or 0.0
        link.lease.unrenewed.discard(self)
        session = self.session
        if session is None:
            is_being_set_up = not self.stack.has_default and self.takes_default and not link.is_stalled
            is_unchanged = is_being_set_up and self.transaction is None
            self._keep_free(self._earlier_amps if is_unchanged else self.most_amps(now_s), self._full_wiring)
            return
        self._keep_other_phases_free(session, now_s)
        counted_kw = session.may_draw_kw
        if self._is_steerable(session):
            self._report_steered(session, now_s)
        else:
            link.fleet.set_floor(session, 0.0)
            link.fleet.hold(session, self.most_amps(now_s) / session.wiring.amps_per_kw)
        if session.may_draw_kw > counted_kw + 1e-9:
            link.lease.overcounted.add(self)

    def _is_steerable(self, session: Session) -> bool:
        # After a hold, the controller must first take back any raise that it had granted before.
        is_limit_covered = session.held_kw is None or session.limit_kw <= session.held_kw + 1e-9
        is_responsive = self.link.connection is not None and not (self.link.is_stalled or self.has_failed)
        return is_responsive and is_limit_covered and not self.stack.ignores

    def _report_steered(self, session: Session, now_s: float) -> None:
        link, stack = self.link, self.stack
        horizon_s = max(link.lease.high_end_s, now_s)
        amps = max(stack.planned_amps(now_s), stack.fallback_amps(horizon_s, planned_until_s=stack.planned_until_s))
        fallback_amps = self.fallback_amps(now_s)
        can_renew = stack.delay_s > 0 and link.trusts_clock(now_s)
        if can_renew and fallback_amps > amps:
            link.lease.unrenewed.add(self)
        link.fleet.set_floor(session, 0.0 if can_renew else fallback_amps / session.wiring.amps_per_kw)
        link.fleet.accept(session, amps / session.wiring.amps_per_kw)

    def _keep_other_phases_free(self, session: Session, now_s: float) -> None:
        """The next car may draw on the phases that this one leaves, before we can send it a plan."""
        full, stack = self._full_wiring, self.stack
        if session.wiring.phases >= full.phases or session.wiring.room_per_kw > 1:
            self._keep_free(0.0, full)
            return
        is_delayed = stack.delay_s > 0 and (self.link.heard_s(now_s) or 0.0) + stack.delay_s >= self.link.lease.end_s
        amps = max(stack.planned_amps(now_s, next_car=True), 0.0 if is_delayed else stack.default_amps)
        on = tuple(phase for phase in full.on if phase not in session.wiring.on)
        others = full._replace(phases=full.phases - session.wiring.phases, on=on)
        self._keep_free(self.charger.max_amps if stack.ignores else amps, others)

    def _keep_free(self, amps: float, wiring: Wiring) -> None:
        self.link.fleet.keep_free(self.charger.site, self._name, amps / wiring.amps_per_kw, wiring)

    def rewire(self, now_s: float) -> None:
        """Its transaction's phases have changed."""
        session = self.session
        if session is None or self.transaction is None:
            return
        wiring, full = self.wiring(self.transaction.phases), self._full_wiring
        if self.transaction.has_fallen_back:
            wiring = wiring._replace(on=full.on, room_per_kw=full.phases / wiring.phases)
        most_before_kw = self.charger.max_amps / session.wiring.amps_per_kw
        most_kw = self.charger.max_amps / wiring.amps_per_kw
        fleet = self.link.fleet
        fleet.rewire(session, wiring, self.stack.planned_amps(now_s) / wiring.amps_per_kw)
        if session.need.max_charge_kw >= min(most_before_kw, most_kw):
            fleet.change_need(session, replace(session.need, max_charge_kw=most_kw))
        self.update(now_s)

    # What it should have

    def _lacks_something(self, now_s: float) -> bool:
        is_lacking = self.lacks_default(now_s) or self.has_leftover(now_s) or self.wants_start
        return is_lacking or self.lacking_plan(now_s) is not None

    def lacks_default(self, now_s: float) -> bool:
        """Whether its default is to be written now."""
        stack = self.stack
        if self.default_retry_s is not None and now_s < self.default_retry_s:
            return False
        is_delay_right = stack.delay_s in (0, self.link.timing.delay_s)
        return not (stack.is_default_sure and is_delay_right and stack.default_amps == self.granted_amps)

    def has_leftover(self, now_s: float) -> bool:
        """Whether a plan that was for another transaction is to be cleared."""
        is_in_use = self.transaction is not None and (self.accepted is None or self.accepted.outlives)
        has_one = any(plan.outlives and plan.ends_s > now_s for plan in self.stack.plans)
        return has_one and not is_in_use and now_s >= self.retry_s

    def lacking_plan(self, now_s: float) -> Plan | None:
        """The plan to send now, if it does not have the right one."""
        if self.transaction is None or now_s < self.retry_s:
            return None
        amps = self._wanted_amps(self.transaction)
        if self in self.link.lease.overcounted:
            amps = min(amps, self._allowed_amps(now_s))
        is_new = now_s < self.transaction.start_s + FIRST_PLAN_WAIT_S * self.link.timing.clock.speed
        if is_new and amps == 0 and not self.stack.plans:
            return None
        plan = self.link.lease.plan_for(amps, min(self.stack.default_amps, self._coming_default_amps()), now_s)
        has_it = self.accepted is not None and (self.accepted.amps, self.accepted.ends_s) == (plan.amps, plan.ends_s)
        return None if has_it else plan

    def _allowed_amps(self, now_s: float) -> float:
        """The most that a profile of ours may allow it at this moment."""
        stack = self.stack
        default_amps = stack.fallback_amps(now_s, planned_until_s=stack.planned_until_s) if stack.has_default else 0.0
        return max(stack.planned_amps(now_s), default_amps)

    def _coming_default_amps(self) -> float:
        return self.granted_amps if self.takes_default else self.stack.default_amps

    def _wanted_amps(self, transaction: Transaction) -> float:
        session = self.session
        if session is None or not transaction.is_allowed:
            return 0.0
        limit_kw = min(session.limit_kw, session.may_draw_kw)
        amps = min(whole_tenths(limit_kw * session.wiring.amps_per_kw), self.charger.max_amps, self.tested_amps)
        return amps if amps >= self.charger.least_amps else 0.0
