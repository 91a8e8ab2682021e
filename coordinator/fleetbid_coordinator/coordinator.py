"""The run loop: decide a slot, record the decision, have every node commit it."""

import logging
import secrets
import time
from collections.abc import Callable, Container, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from fleetbid_common.errors import InputError, SolverError
from fleetbid_common.fingerprint import fingerprint
from fleetbid_common.market import Step
from fleetbid_common.node import Folders
from fleetbid_common.output import write_record
from fleetbid_common.state import Store, StoredRun
from fleetbid_common.version import RULES_VERSION
from fleetbid_coordinator.clients.parties import AggregatorParty, OperatorParty
from fleetbid_coordinator.clients.pool import NodePool
from fleetbid_coordinator.journal import Journal
from fleetbid_coordinator.mechanisms.choose import as_of_version, mechanism_of
from fleetbid_coordinator.mechanisms.interface import Mechanism
from fleetbid_coordinator.outputs import MarketOutputs
from fleetbid_coordinator.rules import Market, RetryPolicy
from fleetbid_coordinator.settlement import Decision
from fleetbid_coordinator.slot import decide

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class SlotReport:
    """A slot that has just been committed."""

    slot: int
    slots: int
    time: str
    market_price_per_mwh: float
    """The mean over the aggregators."""
    power_mw: float
    traded_mw: float
    rounds: int
    settled: bool
    absent: tuple[str, ...]


Watch = Callable[[SlotReport], None]


def new_run_id() -> str:
    return f"{datetime.now(UTC):%Y%m%d-%H%M%S}-{secrets.token_hex(3)}"


class Coordinator:
    """`aggregators` are in the order of the market's participants. Whoever made the nodes closes them.

    Those whose names are, or come to be, in `expelled` are absent from then on, and are not waited for.
    """

    def __init__(
        self,
        market: Market,
        operator: OperatorParty,
        aggregators: Sequence[AggregatorParty],
        folders: Folders,
        retry_policy: RetryPolicy | None = None,
        *,
        mechanism: Mechanism | None = None,
        in_process: bool = False,
        expelled: Container[str] = (),
    ) -> None:
        self._expelled = expelled
        self._market, self._nodes, self._folders = market, (operator, aggregators), folders
        self._retry_policy, self._in_process = retry_policy or RetryPolicy(), in_process
        self._mechanism = mechanism or mechanism_of(market.rules)
        self._store = Store(folders.state, synced=folders.synced)
        self._journal: Journal | None = None

    def close(self) -> None:
        self._store.close()

    def latest_run(self) -> StoredRun | None:
        return next(reversed(self._store.begun_runs()), None)

    def position(self) -> Step:
        """The run, and the slot that is to be decided next."""
        return Step(self._journal.run_id, self._journal.decided) if self._journal else Step("", 0)

    def run(self, run_id: str, watch: Watch | None = None, notes: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """Start a run or go on with it, to its end. Returns the content of coordinator.json.

        `notes` are kept among the facts of a new run, for whoever goes on with it.
        """
        journal = self._journal = self._open(run_id, notes or {})
        [stored] = (run for run in self._store.runs() if run.run_id == run_id)
        mechanism = as_of_version(self._mechanism, stored.facts.get("rules_version", 1))
        nodes = NodePool(
            self._market,
            *self._nodes,
            journal,
            self._retry_policy,
            in_process=self._in_process,
            expelled=self._expelled,
        )
        with closing(nodes):
            nodes.open_run()
            for slot in range(journal.decided, self._market.clock.slots):
                began = time.monotonic()
                memory = journal.decision(slot - 1).memory if slot else None
                decision = self._decide(Step(run_id, slot), nodes, mechanism, memory)
                journal.record(decision)
                nodes.send_decision()
                if watch:
                    watch(self._report(slot, decision))
                if (early_s := began + self._retry_policy.min_slot_s - time.monotonic()) > 0:
                    time.sleep(early_s)
            return self._finish(journal, nodes)

    def _open(self, run_id: str, notes: Mapping[str, Any]) -> Journal:
        # A run that stopped at its time limit can go on with a longer one.
        rules = fingerprint(replace(self._market, rules=replace(self._market.rules, time_limit_s=None)))
        if any(run.run_id == run_id and run.fingerprint != rules for run in self._store.runs()):
            raise InputError(
                f"{self._store.path}: the market's mode, times, rules or aggregators have changed since the run "
                f"{run_id} began. Put them back to go on with it, or start a new run."
            )
        self._store.open_run(run_id, {"mode": self._market.rules.mode, "rules_version": RULES_VERSION, **notes}, rules)
        return Journal(self._store, run_id)

    def _decide(self, step: Step, nodes: NodePool, mechanism: Mechanism, memory: Any) -> Decision:
        try:
            decision = decide(self._market, step, nodes, mechanism, memory)
        except SolverError as error:
            if f"slot {step.slot} (" in str(error):  # A node has named the slot.
                raise
            raise SolverError(f"The coordinator, slot {step.slot} ({self._label(step.slot)}): {error}") from None
        if decision.note:
            log.warning("Slot %d: %s", step.slot, decision.note)
        return decision

    def _label(self, slot: int) -> str:
        return self._market.clock.label(slot)

    def _report(self, slot: int, decision: Decision) -> SlotReport:
        commitments, names = decision.commitments, [name for name, _ in self._market.participants]
        return SlotReport(
            slot=slot,
            slots=self._market.clock.slots,
            time=self._label(slot),
            market_price_per_mwh=sum(each.outlook.market_prices_per_mwh[0] for each in commitments) / len(names),
            power_mw=float(decision.powers_kw.sum()) / 1000,
            traded_mw=sum(max(each.settlement.trade_kw, 0.0) for each in commitments) / 1000,
            rounds=decision.rounds,
            settled=decision.settled,
            absent=tuple(name for name, each in zip(names, commitments, strict=True) if each.power_kw is None),
        )

    def _finish(self, journal: Journal, nodes: NodePool) -> dict[str, Any]:
        run_id, outputs = journal.run_id, MarketOutputs(self._market, journal)

        def learn_missed_powers(number: int, node: AggregatorParty) -> None:
            """A repeated commit has no effect, and tells what the aggregator drew in a slot that it missed."""
            for slot in np.flatnonzero(outputs.absent[:, number]).tolist():
                commitment = journal.decision(slot).commitments[number]
                outputs.power_kw[slot, number] = node.commit(Step(run_id, slot), commitment)

        folder = self._folders.of_run(run_id, first=self._store.begun_runs()[0].run_id == run_id)
        try:
            nodes.end_run(learn_missed_powers, run_id)
        finally:  # The market's own record does not wait for a node that stays away.
            write_record(folder, self._folders.record)
            facts = outputs.write(folder)
        self._store.end_run(run_id)
        return facts
