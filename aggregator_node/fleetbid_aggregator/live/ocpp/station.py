"""One charger as the central system sees it: its connection, its connectors, and the calls that it makes."""

import asyncio
import logging
from collections.abc import Mapping
from dataclasses import replace

from fleetbid_aggregator.live.ocpp.connection import Connection
from fleetbid_aggregator.live.ocpp.connector import Connector
from fleetbid_aggregator.live.ocpp.dialect import Receipt, Report
from fleetbid_aggregator.live.ocpp.frames import CallError, Payload
from fleetbid_aggregator.live.ocpp.link import Link
from fleetbid_aggregator.live.ocpp.records import Transaction
from fleetbid_aggregator.live.ocpp.setup import MOST_CONNECTORS, TagSetup
from fleetbid_aggregator.live.ocpp.skew import Skew
from fleetbid_aggregator.live.ocpp.stack import Stack
from fleetbid_aggregator.live.ocpp.steering import Steering
from fleetbid_aggregator.live.ocpp.transactions import Transactions
from fleetbid_common.errors import DiskError

log = logging.getLogger(__name__)

_WITHOUT_TRANSACTION = ("Available", "Preparing", "Finishing", "Reserved", "Unavailable")
_IN_TRANSACTION = ("Charging", "SuspendedEV", "SuspendedEVSE")
_PLUGGED_IN = ("Preparing", "Occupied")
_NOT_STORED = ("Heartbeat", "Authorize", "BootNotification")
"""A charger can come in, and be given limits, even while the disk fails."""
_BOOT_WAIT_S = 0.5
"""In real time. Most chargers boot first, and take no call until they are accepted."""
_STATUS_WAIT_S = 10.0
"""In real time. A charger that tells no status for so long, and no transaction, is taken to have none."""


class Station:
    """It lasts from the aggregator's start to its end, connected or not."""

    def __init__(self, link: Link, tags: Mapping[str, TagSetup] | None, stored: list[Transaction]) -> None:
        self.link = link
        self.connectors: list[Connector] = []
        self._steering: Steering | None = None
        self._timers: list[asyncio.TimerHandle] = []
        self._told: set[int] = set()
        """The connectors whose status has come on this connection."""
        link.wake = self._wake
        self._add_connectors(max(link.charger.connectors, len(link.record.stacks)))
        self.transactions = Transactions(link, tags, self._connector_for, stored)

    # The connection

    async def serve(self, connection: Connection) -> None:
        """Talk to the charger until this connection ends, or another takes its place."""
        if self.link.connection is not None:
            log.info("Charger %s has connected again, so its first connection is closed.", self.link.charger.id)
            self.disconnect()
        self._connect(connection)
        try:
            await connection.serve(lambda action, payload: self._answer(connection, action, payload))
        finally:
            if self.link.connection is connection:
                self.disconnect()

    def disconnect(self) -> None:
        """End its connection."""
        link, now_s = self.link, self.now()
        if link.connection is None:
            return
        log.debug("Charger %s is offline.", link.charger.id)
        self._update(now_s)
        link.record.left_s = link.heard_s(now_s)
        link.connection.abort()
        link.connection, link.is_stalled = None, False
        if self._steering is not None:
            self._steering.stop()
        self._steering = None
        for timer in self._timers:
            timer.cancel()
        for connector in self.connectors:
            connector.is_idle = connector.wants_start = False
            if connector.stack.plans != [connector.accepted]:
                connector.accepted = None
            if not connector.stack.is_default_sure:
                link.lease.reallot()
        link.save()
        self._update(now_s)

    def _connect(self, connection: Connection) -> None:
        link, now_s = self.link, self.now()
        log.debug("Charger %s has connected, with OCPP %s.", link.charger.id, connection.dialect.version)
        link.connection = connection
        link.record.left_s = now_s
        if link.record.version != connection.dialect.version:
            link.record.version, link.record.is_cleared = connection.dialect.version, False
            self._forget_profiles()
        self._told.clear()
        for connector in self.connectors:
            connector.has_failed, connector.retry_s = False, 0.0
            if connector.default_retry_s is not None:
                connector.default_retry_s = now_s
        loop = asyncio.get_running_loop()
        self._timers = [loop.call_later(_BOOT_WAIT_S, self._steer), loop.call_later(_STATUS_WAIT_S, self._assume_idle)]
        link.save()
        self._update(now_s)

    def _steer(self) -> None:
        if self._steering is None and self.link.connection is not None:
            self._steering = Steering(self.link, self.link.connection, self.connectors)
            self._steering.wake()

    def _wake(self) -> None:
        if self._steering is not None:
            self._steering.wake()

    def _assume_idle(self) -> None:
        for connector in self.connectors:
            if connector.number not in self._told and connector.transaction is None:
                connector.is_idle = True
        self._update(self.now())

    async def _answer(self, connection: Connection, action: str, payload: Payload) -> Payload:
        try:
            result = connection.dialect.answer(self, action, payload)
            self._steer()
            if action not in _NOT_STORED:
                await self.link.fleet.durable.saved()
        except DiskError:
            raise CallError("InternalError", "The message cannot be stored. Send it again later.") from None
        except CallError:
            raise
        except Exception:
            log.exception("Charger %s: fleetbid failed on its %s.", self.link.charger.id, action)
            raise CallError("InternalError", "The message could not be handled.") from None
        return result

    def sweep(self, now_s: float) -> None:
        """Do what has come due."""
        self.transactions.book_late()
        link = self.link
        if link.connection is None:
            return
        silent_s = now_s - (link.heard_s(now_s) or now_s)
        if silent_s > link.timing.dead_s:
            log.warning("Charger %s has been silent for %.0f s, and counts as offline.", link.charger.id, silent_s)
            self.disconnect()
        elif silent_s > link.timing.ping_s:
            link.connection.ping()

    def shift(self, step_s: float) -> None:
        """Our clock has stepped, and every time that was taken from it moves along."""
        record = self.link.record
        record.skew = Skew(record.skew.ahead_s - step_s, record.skew.is_measured)
        record.left_s = None if record.left_s is None else record.left_s + step_s
        self.transactions.shift(step_s)
        for connector in self.connectors:
            connector.stack.shift(step_s)
            connector.available_s += step_s
            if connector.default_retry_s is not None:
                connector.default_retry_s += step_s
            connector.void_plans()
        self.link.save()

    # Connectors

    def _connector_for(self, number: int) -> Connector | None:
        if len(self.connectors) < number <= MOST_CONNECTORS:
            fault = f"it has a connector {number}, which is steered too. Set connectors = {number} for it"
            self.link.faults["connectors"] = fault
            log.warning("Charger %s: %s.", self.link.charger.id, fault)
            self._add_connectors(number)
            self.link.lease.allot(self.now())
        return self.connectors[number - 1] if 1 <= number <= len(self.connectors) else None

    def _add_connectors(self, count: int) -> None:
        link = self.link
        while len(self.connectors) < count:
            if len(link.record.stacks) == len(self.connectors):
                link.record.stacks.append(Stack())
                if link.record.version:
                    link.record.stacks[-1].lose_default(link.charger.max_amps)
            connector = Connector(len(self.connectors) + 1, link.record.stacks[len(self.connectors)], link)
            self.connectors.append(connector)
            link.lease.members.append(connector)
            link.lease.reallot()

    def _forget_profiles(self) -> None:
        self.link.record.unit = self.link.record.top_level = None
        for connector in self.connectors:
            connector.forget_profiles(self.now())

    def _update(self, now_s: float) -> None:
        for connector in self.connectors:
            connector.update(now_s)

    def _check_clock(self, clock_s: float | None, now_s: float) -> None:
        link, skew = self.link, self.link.record.skew
        before_s = skew.ahead_s
        if clock_s is None or not skew.observe(clock_s, now_s, link.timing.tolerance_s):
            return
        if skew.ahead_s != before_s and link.charger.schedules != "relative":
            log.debug("The clock of charger %s is %+.0f s from ours.", link.charger.id, skew.ahead_s)
            for connector in self.connectors:
                connector.stack.doubt(before_s - skew.ahead_s)
                connector.void_plans()
        link.save()
        self._update(now_s)

    # The charger's calls

    @property
    def heartbeat_s(self) -> int:
        """How often it is to show that it is alive."""
        return self.link.timing.heartbeat_s

    def now(self) -> float:
        """The market's time."""
        return self.link.timing.now_s()

    def booted(self, model: str) -> None:
        """It may have lost its profiles and its settings, and may set its clock by our reply."""
        link = self.link
        link.boots += 1
        link.record.model = model
        self._forget_profiles()
        for connector in self.connectors:
            connector.stack.doubt(link.record.skew.ahead_s)
            if connector.default_retry_s is not None:
                connector.default_retry_s = 0.0
        link.record.skew = Skew()
        link.faults.pop("meter", None)
        link.save()
        if self._steering is not None:
            self._steering.restart()
        self._update(self.now())

    def allows(self, tag: str) -> bool:
        """Whether a tag may charge."""
        return self.transactions.allows(tag)

    def status_changed(self, connector: int, plug: int, status: str, clock_s: float | None) -> None:
        """A connector has a new status. Number 0 is the charger as a whole."""
        now_s = self.now()
        self._check_clock(clock_s, now_s)
        found = self._connector_for(connector)
        if found is not None and (found.transaction is None or found.transaction.plug == plug):
            self._take_status(found, status, self.link.record.skew.our_time_s(clock_s, now_s), now_s)

    def _take_status(self, connector: Connector, status: str, time_s: float, now_s: float) -> None:
        running = connector.transaction
        if running is not None and time_s < running.start_s - self.link.timing.tolerance_s:
            return  # It waited in a queue.
        self._told.add(connector.number)
        if status == "Available":
            connector.available_s = time_s
            self.transactions.close(connector, time_s, now_s)
        if status in _IN_TRANSACTION:
            connector.is_idle = False
            connector.stack.idle_s = min(connector.stack.idle_s, time_s)
        elif status in _WITHOUT_TRANSACTION:
            connector.is_idle = connector.transaction is None
        is_unstarted = running is None or not (running.tag or connector.status in _IN_TRANSACTION)
        connector.wants_start = self.link.charger.remote_start and status in _PLUGGED_IN and is_unstarted
        if running is None or status != "Occupied":  # The transaction's own state says more.
            connector.status = status
        connector.update(now_s)

    def reported(self, report: Report) -> Receipt:
        """It tells of a transaction."""
        now_s = self.now()
        if not report.was_offline:
            self._check_clock(report.clock_s, now_s)
        return self.transactions.take(report, now_s)

    def needs_told(self, connector: int, energy_kwh: float | None, departure_s: float | None) -> bool:
        """The car says how much more it needs, and by when. What a driver has said over HTTP stands."""
        found = self._connector_for(connector)
        session = found.session if found else None
        if found is None or session is None:
            return False
        need = session.need
        if energy_kwh is not None:
            need = replace(need, energy_kwh=session.delivered_kwh + energy_kwh, energy_assumed=False, source="car")
        leaves_s = None if departure_s is None else departure_s - self.link.record.skew.ahead_s
        if leaves_s is not None and leaves_s > self.now():
            need = replace(need, departure_s=leaves_s, departure_assumed=False, source="car")
        if session.need.source != "api":
            self.link.fleet.change_need(session, need)
        found.accepted = None  # The car waits for a profile.
        found.update(self.now())
        return True
