"""All that we ask of a charger, one call at a time and the most urgent first."""

import asyncio
import logging
import math
from collections.abc import Awaitable, Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

from fleetbid_aggregator.live.ocpp.connection import Connection, NoAnswerError
from fleetbid_aggregator.live.ocpp.connector import Connector
from fleetbid_aggregator.live.ocpp.dialect import Profile, Request, Unit, result_of
from fleetbid_aggregator.live.ocpp.frames import CallError, Payload
from fleetbid_aggregator.live.ocpp.link import Link
from fleetbid_aggregator.live.ocpp.records import Transaction
from fleetbid_aggregator.live.ocpp.stack import Plan
from fleetbid_common.errors import DiskError
from fleetbid_common.wall_clock import DAY_S

log = logging.getLogger(__name__)

DEFAULT_ID, PLAN_ID, OUTLIVING_ID = 100, 200, 300
"""Plus the connector's number. Ids are fixed, so that each profile takes the place of the last."""
BACKDATE_S = 60
OVERDUE_S = 5.0
_SECOND_TRY_S = 0.3
_LOOKS_FOR_ROOM = 10
_MOST_RETRY_S = 60.0
_DEFAULT_RETRY_S = 3600.0


class Steering:
    """Of one connection. It has a task only while there is something to send."""

    def __init__(self, link: Link, connection: Connection, connectors: list[Connector]) -> None:
        self._link = link
        self._connection = connection
        self._dialect = connection.dialect
        self._connectors = connectors
        self._task: asyncio.Task[None] | None = None
        self._is_prepared = self._is_configured = False
        self._has_fallen_back = False

    def wake(self) -> None:
        """See what the charger lacks."""
        if self._connection.is_open and (self._task is None or self._task.done()):
            self._task = asyncio.create_task(self._work())

    def restart(self) -> None:
        """The charger has booted, so it is set up again."""
        self._is_prepared = self._is_configured = False
        self.wake()

    def stop(self) -> None:
        """Whatever is on its way stays in doubt."""
        if self._task is not None:
            self._task.cancel()

    async def _work(self) -> None:
        try:
            while self._connection.is_open:
                await self._send_limits()
                if self._is_configured:
                    return
                await self._configure()
        except Exception:
            log.exception("Charger %s is cut off, after a fault in fleetbid.", self._link.charger.id)
            self._connection.abort()

    async def _send_limits(self) -> None:
        while self._connection.is_open:
            job = self._next_job(self._link.timing.now_s())
            if job is None:
                return
            await job()
            self._link.lease.check_fit_soon()

    def _next_job(self, now_s: float) -> Callable[[], Awaitable[None]] | None:
        if not self._is_prepared:
            return self._prepare
        for connector in self._connectors:
            if connector.lacks_default(now_s):
                return partial(self._set_default, connector)
        for connector in self._connectors:
            plan = connector.lacking_plan(now_s)
            if plan is not None and connector.transaction is not None:
                return partial(self._set_plan, connector, connector.transaction, plan)
        for connector in self._connectors:
            if connector.has_leftover(now_s):
                return partial(self._clear_leftover, connector)
            if connector.wants_start:
                return partial(self._start, connector)
        return None

    # Calls

    async def _call(self, action: str, payload: Payload) -> Payload:
        overdue_s = max(self._link.timing.clock.real_s(OVERDUE_S), 1.0)
        timer = asyncio.get_running_loop().call_later(overdue_s, self._set_stalled, True)
        try:
            return await self._connection.call(action, payload)
        finally:
            timer.cancel()
            self._set_stalled(False)

    def _set_stalled(self, is_stalled: bool) -> None:
        if self._link.connection is self._connection and is_stalled != self._link.is_stalled:
            self._link.is_stalled = is_stalled
            for connector in self._connectors:
                connector.report(self._link.timing.now_s())

    async def _status_of(self, request: Request) -> str:
        """Empty if the charger sends an error."""
        return str((await result_of(self._call, request)).get("status", ""))

    async def _is_recorded(self) -> bool:
        """Put on disk what is about to be sent, since we must know of it after a restart."""
        self._link.save()
        try:
            await self._link.fleet.durable.saved()
        except DiskError:
            return False
        return True

    # Setting up

    async def _prepare(self) -> None:
        """Find what its profiles may be like, and clear what another central system has left."""
        self._is_prepared = True
        record = self._link.record
        with suppress(NoAnswerError):
            if record.unit is None:
                record.unit = _unit_in(await self._dialect.ask_units(self._call))
            if record.top_level is None and len(self._connectors) > 1:
                record.top_level = await self._dialect.ask_top_level(self._call)
        if not record.is_cleared:
            record.is_cleared = await self._clear_all()
            self._link.save()
            fault = "its old profiles could not be cleared, and may stand above ours. Restart it"
            self._note("clear", "" if record.is_cleared else fault)

    async def _clear_all(self) -> bool:
        """False if it is to be tried again, when the charger next boots or connects."""
        for connector in self._connectors:
            connector.forget_profiles(self._link.timing.now_s())  # Ours go too.
        if not await self._is_recorded():
            return False
        answers = set()
        for request in self._dialect.clear_profiles():
            try:
                answers.add(str((await self._call(*request)).get("status")))
            except CallError as error:
                answers.add(error.code)
            except NoAnswerError:
                return False
        return answers <= {"Accepted", "Unknown", "NotImplemented", "NotSupported"}

    async def _configure(self) -> None:
        async def call(action: str, payload: Payload) -> Payload:
            await self._send_limits()  # They do not wait for this.
            return await self._call(action, payload)

        self._is_configured = True
        timing = self._link.timing
        try:
            for request in self._dialect.ask_status(len(self._connectors)):
                await result_of(call, request)
            is_metered = await self._dialect.configure(call, timing.meter_s, timing.heartbeat_s)
        except NoAnswerError:
            is_metered = False
        self._note("interval", "" if is_metered else f"it did not accept a meter interval of {timing.meter_s} s")

    def _units(self) -> list[Unit]:
        return [self._link.record.unit] if self._link.record.unit else ["A", "W"]

    def _limit(self, amps: float, unit: Unit, phases: int) -> float:
        return amps if unit == "A" else math.floor(amps * self._link.charger.volts * phases + 1e-6)

    def _stated_phases(self, unit: Unit, phases: int) -> int | None:
        """Watts mean nothing without it. With amps it is left out, since it makes some chargers switch phases."""
        if unit == "W":
            return phases
        return None if self._link.charger.phases == 3 else self._link.charger.phases

    def _level(self, connector: Connector) -> int:
        """The lower of a connector's two levels.

        By the words of 1.6, a profile takes the place of any with its purpose and level in the whole charger. So each
        connector has levels of its own, if there are enough.
        """
        level = 2 * (connector.number - 1)
        return level if level < (self._link.record.top_level or 0) else 0

    def _note(self, kind: str, fault: str) -> None:
        faults = self._link.faults
        if not fault:
            faults.pop(kind, None)
        elif faults.get(kind) != fault and self._connection.is_open:
            faults[kind] = fault
            log.warning("Charger %s: %s.", self._link.charger.id, fault)

    # Defaults

    async def _set_default(self, connector: Connector) -> None:
        link, stack, amps = self._link, connector.stack, connector.granted_amps
        before = stack.default_amps, stack.delay_s
        try:
            for profile in self._defaults(connector, amps):
                delay_s = link.timing.delay_s if len(profile.periods) > 1 or amps == 0 else 0.0
                if await self._is_default_taken(connector, profile, amps, delay_s):
                    return
            stack.default_amps, stack.delay_s = before
            fault = "it refuses a default limit" + ("" if stack.has_default else ", so its full power is kept free")
        except NoAnswerError:
            fault = "its default limit could not be set yet"
        self._note(f"default {connector.number}", fault)
        retry_s = min(_MOST_RETRY_S * 2.0 ** min(connector.default_failures, 10), _DEFAULT_RETRY_S)
        connector.default_failures += 1
        connector.default_retry_s = link.timing.now_s() + retry_s
        link.lease.reallot()
        link.save()
        connector.report(link.timing.now_s())

    async def _is_default_taken(self, connector: Connector, profile: Profile, amps: float, delay_s: float) -> bool:
        link, stack, boots = self._link, connector.stack, self._link.boots
        is_lower = not stack.has_default or amps == 0 or (amps < stack.default_amps and delay_s >= stack.delay_s)
        stack.offer_default(amps, delay_s)
        connector.report(link.timing.now_s())
        is_recorded = await self._is_recorded()
        if not is_lower and not (is_recorded and await self._has_room(connector)):
            raise NoAnswerError
        if await self._status_of(self._dialect.set_profile(profile)) != "Accepted":
            return False
        if boots == link.boots:
            stack.accept_default(amps, delay_s)
        if connector.default_retry_s is not None:
            connector.default_retry_s, connector.default_failures = None, 0
            connector.kept_amps = connector.charger.max_amps
            link.lease.reallot()
        link.record.unit = profile.unit
        link.save()
        self._note(f"default {connector.number}", "")
        connector.report(link.timing.now_s())
        return True

    async def _has_room(self, connector: Connector) -> bool:
        """A higher default that may come into force beside high plans waits until they have made room."""
        link = self._link
        for _ in range(_LOOKS_FOR_ROOM):
            if not connector.fallback_amps(link.timing.now_s()) or link.fleet.fits(link.charger.site):
                return True
            await asyncio.sleep(_SECOND_TRY_S)
        return False

    def _defaults(self, connector: Connector, amps: float) -> Iterator[Profile]:
        """The forms to try: delayed, and then flat."""
        charger, timing = connector.charger, self._link.timing
        number, level = connector.number, self._level(connector)
        long_ago_s = int(timing.now_s() + min(self._link.record.skew.ahead_s, 0.0)) - 2 * DAY_S
        for unit in self._units():
            limit = self._limit(amps, unit, charger.phases)
            phases = self._stated_phases(unit, charger.phases)
            flat = Profile(DEFAULT_ID + number, number, "TxDefaultProfile", level, unit, ((0, limit),), phases)
            if charger.schedules != "absolute":
                if amps > 0:
                    yield replace(flat, periods=((0, 0), (timing.delay_s, limit)))
                yield flat
            if charger.schedules != "relative":
                yield replace(flat, start_s=long_ago_s)

    # Plans

    async def _set_plan(self, connector: Connector, transaction: Transaction, plan: Plan) -> None:
        revision = connector.revision
        try:
            for attempt, unit, wait_s in self._attempts(connector, plan):
                if wait_s:
                    await asyncio.sleep(wait_s)
                is_stale = connector.revision != revision or connector.lacking_plan(self._link.timing.now_s()) != plan
                if is_stale or (attempt.outlives and not self._may_fall_back(connector, transaction)):
                    return
                if await self._is_plan_taken(connector, transaction, attempt, unit):
                    return
            fault = "it refuses its limit, so the most that it may draw is kept free"
        except NoAnswerError:
            fault = "it did not confirm its limit, so the most that it may draw is kept free"
        if connector.revision == revision:
            self._note(f"plan {connector.number}", fault)
            connector.accepted, connector.has_failed = None, True
            self._retry_later(connector)

    def _attempts(self, connector: Connector, plan: Plan) -> Iterator[tuple[Plan, Unit, float]]:
        """The forms to try, each with how long to wait before it."""
        stack, now_s = connector.stack, self._link.timing.now_s()
        # A TxProfile stands above any TxDefaultProfile, and a relative default would start anew for every car.
        has_tx_profile = any(not each.outlives and each.ends_s > now_s for each in stack.plans)
        may_fall_back = not has_tx_profile and connector.charger.schedules != "relative"
        has_fallen_back = connector.accepted is not None and connector.accepted.outlives
        for unit in self._units():
            if not has_fallen_back:
                yield plan, unit, 0.0
            if not (stack.plans or self._has_fallen_back):
                yield plan, unit, _SECOND_TRY_S  # The charger may not have read its transaction's id yet.
            if may_fall_back:
                yield replace(plan, outlives=True), unit, 0.0

    def _may_fall_back(self, connector: Connector, transaction: Transaction) -> bool:
        """False if its limit was granted for fewer phases than the next car may use, and must be granted anew."""
        if transaction.has_fallen_back:
            return True
        transaction.has_fallen_back = True
        self._link.records.save(transaction)
        connector.rewire(self._link.timing.now_s())
        return len(transaction.phases) in (0, connector.charger.phases)

    async def _is_plan_taken(self, connector: Connector, transaction: Transaction, plan: Plan, unit: Unit) -> bool:
        """True also if the plan has become void on its way."""
        link, stack, revision = self._link, connector.stack, connector.revision
        is_lower = plan.amps < stack.planned_amps(link.timing.now_s())
        was_offered = plan in stack.plans
        stack.offer(plan, link.timing.now_s())
        if not await self._is_recorded() and not is_lower:
            stack.withdraw(plan, was_offered)
            raise NoAnswerError
        if connector.revision != revision:
            return True
        status = await self._status_of(self._dialect.set_profile(self._profile(connector, transaction, plan, unit)))
        if status != "Accepted":
            stack.withdraw(plan, was_offered)
        elif connector.revision == revision:
            stack.accept(plan)
            connector.accepted, connector.has_failed = plan, False
            connector.failures = connector.failures if plan.amps == 0 else 0
            link.record.unit = unit
            self._has_fallen_back = plan.outlives
            self._note(f"plan {connector.number}", "")
        link.save()
        connector.report(link.timing.now_s())
        return status == "Accepted"

    def _profile(self, connector: Connector, transaction: Transaction, plan: Plan, unit: Unit) -> Profile:
        link, level = self._link, self._level(connector)
        phases = len(transaction.phases) or link.charger.phases
        periods = ((0, self._limit(plan.amps, unit, phases)),)
        profile = Profile(PLAN_ID + connector.number, connector.number, "TxProfile", level, unit, periods)
        profile = replace(profile, phases=self._stated_phases(unit, phases), transaction=transaction.key)
        if plan.outlives:
            profile_id = OUTLIVING_ID + connector.number
            profile = replace(
                profile, id=profile_id, purpose="TxDefaultProfile", stack_level=level + 1, transaction=None
            )
        expiry_s = (plan.lasts_s + plan.ends_s) / 2
        if link.charger.schedules == "relative":
            return replace(profile, duration_s=max(round(expiry_s - transaction.start_s), 1))
        ahead_s = link.record.skew.ahead_s
        start_s = max(int(link.timing.now_s() + ahead_s - max(BACKDATE_S, 2 * link.timing.margin_s)), 0)
        return replace(profile, start_s=start_s, duration_s=max(round(expiry_s + ahead_s) - start_s, 1))

    async def _clear_leftover(self, connector: Connector) -> None:
        try:
            status = await self._status_of(self._dialect.clear_profile(OUTLIVING_ID + connector.number))
        except NoAnswerError:
            status = ""
        if status not in ("Accepted", "Unknown"):
            self._retry_later(connector)
            return
        connector.stack.drop(outliving=True)
        self._link.save()
        connector.report(self._link.timing.now_s())

    def _retry_later(self, connector: Connector) -> None:
        timing = self._link.timing
        wait_s = min(OVERDUE_S * 2.0 ** min(connector.failures, 10), _MOST_RETRY_S, timing.renew_s / 4)
        connector.failures += 1
        connector.retry_s = timing.now_s() + wait_s
        asyncio.get_running_loop().call_later(1.01 * timing.clock.real_s(wait_s), self.wake)
        connector.report(timing.now_s())

    async def _start(self, connector: Connector) -> None:
        connector.wants_start = False
        request_id = self._link.records.next_number(self._link.timing.now_s())
        try:
            status = await self._status_of(self._dialect.remote_start(connector.number, request_id))
        except NoAnswerError:
            status = ""
        self._note("start", "" if status == "Accepted" else "it did not accept a remote start")


def _unit_in(allowed: str) -> Unit | None:
    """From a list such as "Current,Power" in 1.6, or "A,W" in 2.0.1. Amps are preferred."""
    names = {name.strip().lower() for name in allowed.split(",")}
    if names & {"current", "a"}:
        return "A"
    return "W" if names & {"power", "w"} else None
