"""A charger's transactions as the fleet's sessions, however late, often or out of order they are reported."""

import asyncio
import logging
from collections.abc import Callable, Mapping
from dataclasses import replace

from fleetbid_aggregator.live.ocpp.connector import FIRST_PLAN_WAIT_S, Connector
from fleetbid_aggregator.live.ocpp.dialect import REMOTE_TAG, Receipt, Report
from fleetbid_aggregator.live.ocpp.evidence import Evidence
from fleetbid_aggregator.live.ocpp.link import Link
from fleetbid_aggregator.live.ocpp.readings import Reading
from fleetbid_aggregator.live.ocpp.records import Transaction
from fleetbid_aggregator.live.ocpp.register import Register
from fleetbid_aggregator.live.ocpp.setup import TagSetup
from fleetbid_aggregator.live.session import Need, Session
from fleetbid_common.errors import quoted
from fleetbid_common.wall_clock import DAY_S

log = logging.getLogger(__name__)

_MOST_KEPT = 20
_KEPT_S = 2 * DAY_S
"""An ended transaction is remembered, so that a late or repeated message about it is known for what it is."""


class Transactions:
    """Of one charger. `connector_for` gives a connector by its number, or None if there can be no such one."""

    def __init__(
        self,
        link: Link,
        tags: Mapping[str, TagSetup] | None,
        connector_for: Callable[[int], Connector | None],
        stored: list[Transaction],
    ) -> None:
        self._link = link
        self._fleet = link.fleet
        self._tags = tags
        self._connector_for = connector_for
        self._known = {transaction.key: transaction for transaction in stored}
        self._evidence: dict[int, Evidence] = {}
        self._unbooked = {each.key for each in stored if each.state == "closed" and not each.is_session}
        for transaction in stored:
            connector = connector_for(transaction.connector) if transaction.state == "open" else None
            if connector is not None:
                connector.transaction = transaction
                self._evidence[connector.number] = Evidence(connector)

    def allows(self, tag: str) -> bool:
        """Whether a tag may charge."""
        is_ours = tag.upper() == REMOTE_TAG.upper() and self._link.charger.remote_start
        is_allowed = self._tags is None or tag.upper() in self._tags or is_ours
        if tag and not is_allowed:
            log.warning("Charger %s: the tag %s is refused, since `tags` lacks it.", self._link.charger.id, quoted(tag))
        return is_allowed

    def take(self, report: Report, now_s: float) -> Receipt:
        """Act on a report."""
        transaction = self._find(report) or self._begin(report, now_s)
        if transaction is None:
            return Receipt(0, self.allows(report.tag))
        time_s = self._link.record.skew.our_time_s(report.clock_s, now_s)
        if report.kind == "start" and not transaction.is_session:
            transaction.start_s, transaction.start_clock_s = time_s, report.clock_s
        is_tag_allowed = self.allows(report.tag) if report.tag else transaction.is_allowed
        if report.tag and report.kind != "stop":
            self._authorise(transaction, report.tag, is_tag_allowed, time_s)
        if transaction.state == "unplaced":
            self._place(transaction, report, now_s)
        connector = self._connector_for(transaction.connector) if transaction.state == "open" else None
        if connector is not None:
            self._follow(connector, transaction, report, time_s, now_s)
        else:
            self._follow_closed(transaction, report, time_s, now_s)
        self._link.records.save(transaction)
        return Receipt(transaction.number, is_tag_allowed)

    def close(self, connector: Connector, time_s: float, now_s: float) -> None:
        """End a connector's transaction."""
        transaction, session = connector.transaction, connector.session
        if transaction is None:
            return
        transaction.state, transaction.end_s = "closed", time_s
        if session is not None:
            self._fleet.unplug(session, time_s)
        connector.transaction = connector.power_kw = None
        connector.stack.drop(outliving=False)
        connector.stack.doubt()
        connector.void_plans()
        self._link.faults.pop(f"plan {connector.number}", None)
        self._link.records.save(transaction)
        self._link.save()
        connector.update(now_s)

    def book_late(self) -> None:
        """Book the transactions that were over before we heard of them, and whose start or stop has not come."""
        while self._unbooked:
            transaction = self._known.get(self._unbooked.pop())
            if transaction is not None:
                self._book_closed(transaction)
                self._link.records.save(transaction)

    def shift(self, step_s: float) -> None:
        """Our clock has stepped."""
        for transaction in self._known.values():
            transaction.start_s += step_s
            self._link.records.save(transaction)

    # Finding and beginning

    def _find(self, report: Report) -> Transaction | None:
        if report.key:
            return self._known.get(report.key)
        if report.kind == "start":
            return next((each for each in self._known.values() if _is_repeat(report, each)), None)
        connector = self._connector_for(report.connector or 0) if report.kind == "update" else None
        running = connector.transaction if connector else None
        if running is None or report.clock_s is None or running.start_clock_s is None:
            return running
        return running if report.clock_s >= running.start_clock_s else None

    def _begin(self, report: Report, now_s: float) -> Transaction | None:
        if not report.key and report.kind != "start":
            return None
        self._forget_old(now_s)
        number = self._link.records.next_number(now_s)
        start_s = self._link.record.skew.our_time_s(report.clock_s, now_s)
        transaction = Transaction(self._link.charger.id, number, report.key or str(number), start_s, report.clock_s)
        transaction.start_wh = report.readings[0].register_wh if report.readings else None
        # One that is under way when we first hear of it was authorised by someone else.
        transaction.is_allowed = self._tags is None or report.kind != "start"
        self._known[transaction.key] = transaction
        return transaction

    def _forget_old(self, now_s: float) -> None:
        self.book_late()
        over = [each for each in self._known.values() if each.state != "open"]
        for index, transaction in enumerate(reversed(over)):
            if index >= _MOST_KEPT or (transaction.end_s or transaction.start_s) < now_s - _KEPT_S:
                del self._known[transaction.key]
                self._link.records.forget(transaction)

    def _authorise(self, transaction: Transaction, tag: str, is_allowed: bool, time_s: float) -> None:
        if transaction.tag and transaction.is_allowed:
            return
        transaction.tag, transaction.is_allowed = tag, is_allowed
        session = self._fleet.sessions.get(transaction.session_id)
        if session is not None and session.need.source == "default":
            self._fleet.change_need(session, self._need(transaction, session.need.max_charge_kw))
        if transaction.state == "open":
            transaction.start_s = max(transaction.start_s, time_s)  # A relative schedule counts from here.

    def _place(self, transaction: Transaction, report: Report, now_s: float) -> None:
        """Open it on its connector, unless it is known to be over."""
        only_number = 1 if len(self._link.record.stacks) == 1 else 0
        connector = self._connector_for(report.connector or only_number)
        transaction.connector, transaction.plug = connector.number if connector else 0, report.plug
        if report.kind == "stop" or (connector is not None and self._is_over(transaction, connector)):
            transaction.state = "closed"
        elif connector is not None:
            if connector.is_idle:
                connector.stack.idle_s = now_s
            connector.stack.idle_s = min(connector.stack.idle_s, transaction.start_s)
            connector.is_idle = False
            self.close(connector, transaction.start_s, now_s)  # Its stop was lost.
            transaction.state, connector.transaction = "open", transaction
            connector.void_plans()
            self._evidence[connector.number] = Evidence(connector)
            self._link.save()
            asyncio.get_running_loop().call_later(1.1 * FIRST_PLAN_WAIT_S, self._link.wake)

    def _is_over(self, transaction: Transaction, connector: Connector) -> bool:
        """Whether the connector has been free, or has had another transaction, since this one began."""
        running = connector.transaction
        if running is not None and transaction.start_clock_s is not None and running.start_clock_s is not None:
            return transaction.start_clock_s < running.start_clock_s
        was_free_later = transaction.start_s < connector.available_s - self._link.timing.tolerance_s
        return was_free_later and connector.status not in ("Charging", "SuspendedEV", "SuspendedEVSE")

    # Following

    def _follow(
        self, connector: Connector, transaction: Transaction, report: Report, time_s: float, now_s: float
    ) -> None:
        connector.status = report.state or connector.status
        if transaction.tag or report.state in ("Charging", "SuspendedEV", "SuspendedEVSE"):
            connector.wants_start = False
        is_fresh = not report.was_offline and time_s >= now_s - self._link.timing.meter_s / 2
        was_session = transaction.is_session
        for reading in report.readings:
            self._read(transaction, reading, connector)
        if not transaction.is_session and (transaction.is_allowed or _energy_kwh(transaction) > 0):
            amps = connector.most_amps(now_s)
            self._plug_in(transaction, connector, amps)
            if amps:
                self._link.lease.overcounted.add(connector)
        session = connector.session
        if session is not None and report.readings:
            latest = report.readings[-1]
            is_evidence = is_fresh and was_session and report.kind == "update"
            if is_evidence:
                self._evidence[connector.number].learn_phases(latest, now_s)
            self._fleet.meter(session, time_s, _energy_kwh(transaction), self._power_kw(latest))
            if is_evidence:
                self._evidence[connector.number].judge_obedience(session, now_s)
        if report.kind == "stop":
            connector.is_idle = is_fresh
            self.close(connector, time_s, now_s)
        elif not was_session or report.tag:
            connector.update(now_s)

    def _follow_closed(self, transaction: Transaction, report: Report, time_s: float, now_s: float) -> None:
        for reading in report.readings:
            self._read(transaction, reading, None)
        if transaction.state == "unplaced":
            return
        if not transaction.is_session:
            transaction.end_s = max(transaction.end_s or 0.0, time_s)
            self._unbooked.add(transaction.key)
        has_start = transaction.start_s < (transaction.end_s or 0.0)
        if transaction.is_session or (has_start and report.kind == "stop"):
            self._book_closed(transaction)

    def _book_closed(self, transaction: Transaction) -> None:
        energy_kwh = _energy_kwh(transaction)
        if energy_kwh <= 0:
            return
        connector = self._connector_for(transaction.connector or 1)
        if not transaction.is_session and connector is not None:
            self._fleet.unplug(self._plug_in(transaction, connector, 0.0), transaction.end_s)
        session = self._fleet.ended.get(transaction.session_id)
        if session is None:
            log.warning(
                "Session %s ended over a day ago, so a late reading of it is not booked.", transaction.session_id
            )
        else:
            self._fleet.meter(session, transaction.end_s or transaction.start_s, energy_kwh)

    def _read(self, transaction: Transaction, reading: Reading, connector: Connector | None) -> None:
        power_kw = self._power_kw(reading)
        least_kw = min(power_kw or 0.0, connector.power_kw or 0.0) if connector else 0.0
        if connector is not None and power_kw is not None:
            connector.power_kw = power_kw
        if reading.register_wh is None:
            return
        clock_s = reading.clock_s or self._link.timing.now_s() + self._link.record.skew.ahead_s
        if transaction.register is None:
            transaction.register = Register.starting(clock_s, reading.register_wh, self._link.record.register_scale)
            return
        charger = self._link.charger
        fault = transaction.register.read(
            clock_s, reading.register_wh, labelled_kwh=reading.labelled_kwh, max_kw=charger.max_kw, power_kw=least_kw
        )
        if transaction.register.is_scale_known and transaction.register.first_scale != self._link.record.register_scale:
            self._link.record.register_scale = transaction.register.first_scale
            self._link.save()
        if fault and self._link.faults.get("meter") != fault:
            self._link.faults["meter"] = fault
            log.warning("Charger %s: %s.", charger.id, fault)

    def _power_kw(self, reading: Reading) -> float | None:
        charger = self._link.charger
        if reading.power_kw is None:
            is_whole = len(reading.amps) >= charger.phases
            return sum(reading.amps.values()) * charger.volts / 1000 if is_whole else None
        # Units of power are mislabelled too. No charger gives ten times its rating, and no car charges on a few watts.
        if reading.power_kw > 10 * charger.max_kw:
            return reading.power_kw / 1000
        is_in_kw = reading.power_kw * 1000 <= 1.25 * charger.max_kw and max(reading.amps.values(), default=0.0) > 4
        return reading.power_kw * 1000 if is_in_kw else reading.power_kw

    def _plug_in(self, transaction: Transaction, connector: Connector, amps: float) -> Session:
        charger, wiring = self._link.charger, connector.wiring([])
        transaction.is_session = True
        return self._fleet.plug_in(
            transaction.session_id,
            charger.site,
            self._need(transaction, charger.max_amps / wiring.amps_per_kw),
            wiring,
            charger=charger.id,
            time_s=transaction.start_s,
            drawing_kw=amps / wiring.amps_per_kw,
        )

    def _need(self, transaction: Transaction, max_kw: float) -> Need:
        need = self._fleet.default_need(max_kw, transaction.start_s)
        if not transaction.is_allowed:
            return replace(need, energy_kwh=0.0, energy_assumed=False)
        tag = (self._tags or {}).get(transaction.tag.upper(), TagSetup())
        if tag.default_kwh is not None:
            need = replace(need, energy_kwh=tag.default_kwh, source="tag")
        if tag.default_hours is not None:
            need = replace(need, departure_s=transaction.start_s + 3600 * tag.default_hours, source="tag")
        return need


def _is_repeat(start: Report, known: Transaction) -> bool:
    """Whether a start of 1.6 has been answered before. Some chargers date each attempt anew."""
    is_alike = (start.connector, start.readings[0].register_wh, start.tag) == (
        known.connector,
        known.start_wh,
        known.tag,
    )
    is_unused = known.state == "open" and _energy_kwh(known) == 0
    return is_alike and (start.clock_s == known.start_clock_s or is_unused)


def _energy_kwh(transaction: Transaction) -> float:
    return transaction.register.energy_wh / 1000 if transaction.register else 0.0
