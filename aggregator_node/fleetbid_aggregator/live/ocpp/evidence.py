"""What a connector's readings show over time: the phases that its car draws on, and whether the charger obeys."""

import logging
import math

from fleetbid_aggregator.live.ocpp.connector import Connector
from fleetbid_aggregator.live.ocpp.readings import Reading
from fleetbid_aggregator.live.session import Session

log = logging.getLogger(__name__)

_CHARGING_AMPS = 4.0
_TRACE_AMPS = 1.0
_READINGS_TO_AGREE = 2
"""In a row. A car may start on one phase, and a charger may take a moment to follow a limit."""


class Evidence:
    """Of one transaction."""

    def __init__(self, connector: Connector) -> None:
        self._connector = connector
        self._phases: set[int] = set()
        self._phase_readings = 0
        self._overdraws = 0
        self._last_kw = 0.0

    def learn_phases(self, reading: Reading, now_s: float) -> None:
        """From a reading that has just been made. A phase that was used once counts for the rest of the stay."""
        transaction = self._connector.transaction
        phases = self._phases_in(reading)
        if transaction is None or not phases:
            return
        self._phases |= phases | set(transaction.phases)
        self._phase_readings += 1
        is_known = bool(transaction.phases) or self._phase_readings >= _READINGS_TO_AGREE
        if is_known and sorted(self._phases) != transaction.phases:
            transaction.phases = sorted(self._phases)
            self._connector.rewire(now_s)

    def _phases_in(self, reading: Reading) -> set[int]:
        """Empty if the reading does not show them."""
        charger = self._connector.charger
        amps = {phase: each for phase, each in reading.amps.items() if phase < charger.phases}
        if max(amps.values(), default=0.0) < _CHARGING_AMPS:
            return set()
        if reading.power_kw is not None and reading.power_kw * 1000 > 1.3 * charger.volts * sum(amps.values()):
            return set(range(charger.phases))  # Its currents do not account for its power.
        if reading.power_kw is None and len(amps) < charger.phases:
            return set()
        return {phase for phase, each in amps.items() if each > _TRACE_AMPS}

    def judge_obedience(self, session: Session, now_s: float) -> None:
        """The fleet makes room within a session. Here the fault is remembered for the next car, and for defaults."""
        connector = self._connector
        was_kw, self._last_kw = self._last_kw, session.seen_kw
        if connector.accepted is None:
            return
        tolerated_kw = 1.1 * connector.accepted.amps / session.wiring.amps_per_kw + 0.3
        is_over = session.seen_kw > tolerated_kw
        self._overdraws = self._overdraws + 1 if is_over and session.ignored_kw is not None else 0
        connector.tested_amps = connector.accepted.amps if 0 < self._overdraws < _READINGS_TO_AGREE else math.inf
        # A car that takes little proves nothing. It must be the charger that holds it back.
        has_followed = (
            was_kw > tolerated_kw and connector.status != "SuspendedEV" and session.seen_kw > 0.7 * tolerated_kw
        )
        obeys = not is_over and (has_followed or connector.status == "SuspendedEVSE")
        ignores = self._overdraws >= _READINGS_TO_AGREE or (connector.stack.ignores and not obeys)
        if ignores != connector.stack.ignores:
            verdict = "ignores its limits. Its full power is kept free" if ignores else "keeps to its limits again"
            log.warning("Charger %s %s.", connector.charger.id, verdict)
            connector.stack.ignores = ignores
            connector.link.save()
            connector.link.lease.reallot()
            connector.update(now_s)
