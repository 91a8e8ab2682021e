"""Clears each slot shortly before it starts, with whoever answers, and sees that every node hears of the outcome."""

import logging
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fleetbid_common.clock import Clock
from fleetbid_common.day_files import DayFiles
from fleetbid_common.errors import DiskError, FleetbidError, NodeError, Refusal
from fleetbid_common.live_node import LIVE_RUN, Opened, Opening, other_slot_length
from fleetbid_common.live_state import LiveStore, RowKey
from fleetbid_common.market import COORDINATOR, SO, Participant, Run, Step
from fleetbid_common.node import Folders
from fleetbid_common.wall_clock import DAY_S, WallClock
from fleetbid_coordinator.journal import read_decision
from fleetbid_coordinator.live.pool import Caller, LiveOperatorParty, Member, SlotPool
from fleetbid_coordinator.mechanisms.choose import mechanism_of
from fleetbid_coordinator.outputs import MarketOutputs
from fleetbid_coordinator.rules import Market, Rules
from fleetbid_coordinator.settlement import Decision
from fleetbid_coordinator.slot import decide

LONGEST_LEAD_S = 60.0
"""A slot is opened this long before it starts, or a third of a slot if that is less."""

_DECISION = "decision"
_DECIDED = ("market", "decided")
_SLOT_LENGTH = ("market", "slot_s")
_RETRY_S = 5.0
_LEAST_PATIENCE_S = 2.0
"""In real time. It matters only on a trial's fast clock."""

Roster = list[tuple[str, int, str]]
"""Each aggregator's name, bus and price node."""

log = logging.getLogger(__name__)


@dataclass
class _Undelivered:
    """A decision that some nodes have not yet committed."""

    roster: Roster
    decision: Decision
    parties: list[str]

    def stored(self) -> list[Any] | None:
        return [self.roster, self.decision, self.parties] if self.parties else None


class LiveCoordinator:
    """`members` is asked before each slot. Whoever made the nodes closes them."""

    def __init__(
        self,
        clock: Clock,
        rules: Rules,
        operator: LiveOperatorParty,
        members: Callable[[], Sequence[Member]],
        folders: Folders,
        wall: WallClock,
    ) -> None:
        self._clock, self._rules, self._wall = clock, rules, wall
        self._operator, self._members = operator, members
        self._mechanism = mechanism_of(rules)
        self._lead_s = min(clock.slot_s / 3, LONGEST_LEAD_S)
        self._caller = Caller()
        self._memory: tuple[int, list[str], Any] | None = None
        self._store = store = LiveStore(folders.state, synced=folders.synced)
        stored_s = store.find(*_SLOT_LENGTH) or clock.slot_s
        if stored_s != clock.slot_s:
            raise other_slot_length(store.path, stored_s, clock.slot_s)
        self._decided: list[int] = store.find(*_DECIDED) or []
        self._undelivered = {
            int(slot): _Undelivered([tuple(each) for each in roster], read_decision(decision), parties)
            for slot, (roster, decision, parties) in store.load(_DECISION).items()
        }
        facts = {"party": COORDINATOR, "mode": rules.mode, "timezone": clock.timezone}
        self._files = DayFiles(store, folders.out, "coordinator.json", facts | {"slot_minutes": clock.slot_s / 60})

    def close(self) -> None:
        """Free its state."""
        self._store.close()

    def position(self) -> Step:
        """The run, and the slot that is being cleared or was last."""
        return Step(LIVE_RUN, self._due_slot())

    def _due_slot(self) -> int:
        return int((self._wall.now_s() + self._lead_s) // self._clock.slot_s)

    def run(self, stopped: threading.Event) -> None:
        """Until stopped. Nothing that a node or the disk does ends it."""
        while not stopped.is_set():
            self.tick()
            until_next_s = self._clock.slot_s - (self._wall.now_s() + self._lead_s) % self._clock.slot_s
            stopped.wait(min(max(self._wall.real_s(min(until_next_s, _RETRY_S)), 0.02), 1.0))

    def tick(self) -> None:
        """Clear the slot that is due, unless that is done, and send what nodes still lack."""
        slot = self._due_slot()
        try:
            if slot not in self._decided:
                self._clear(slot)
        except FleetbidError as error:
            self._caller.note(COORDINATOR, error, "Slots cannot be cleared, so the aggregators plan alone.")
        try:
            self._deliver()
        except DiskError as error:
            self._caller.note(COORDINATOR, error)

    def _patience_s(self, share_of_lead: float) -> float:
        return max(self._wall.real_s(share_of_lead * self._lead_s), 4 * share_of_lead * _LEAST_PATIENCE_S)

    def _opening(self, party: str, slot: int, roster: Roster, priced_until_s: int = 0) -> Opening:
        participants = tuple(Participant(name, bus) for name, bus, _ in roster)
        run = Run(LIVE_RUN, party, self._clock, self._rules.horizon_slots, self._rules.mode, participants)
        price_nodes = tuple(price_node for _, _, price_node in roster) if party == SO else ()
        return Opening(run, slot, price_nodes, priced_until_s)

    def _clear(self, slot: int) -> None:
        members, priced_until_s = self._open_operator(slot, list(self._members()))
        present = self._open_aggregators(slot, members, priced_until_s)
        market = Market(self._clock, self._rules, tuple(Participant(each.name, each.bus) for each in members))
        pool = SlotPool(self._caller, self._operator, members, present, self._patience_s(0.6))
        names = [member.name for member in members]
        memory = self._memory[2] if self._memory and self._memory[:2] == (slot - 1, names) else None
        decision = decide(market, Step(LIVE_RUN, slot), pool, self._mechanism, memory)
        self._record(slot, market, _Undelivered(_roster(members), decision._replace(memory=None), [SO, *names]))
        self._memory = slot, names, decision.memory
        self._caller.note(COORDINATOR, None, "Slots are being cleared again.")
        for number in pool.present:
            self._caller.note(names[number], None)
        if decision.note:
            log.warning("Slot %d: %s", slot, decision.note)
        log.debug("Cleared %s with %d of %d aggregators.", self._clock.label(slot), len(pool.present), len(members))

    def _open_operator(self, slot: int, members: list[Member]) -> tuple[list[Member], int]:
        """Returns the members that the SO can serve, and up to when it has prices."""
        cause = "The market has no members."
        while members:
            call = partial(self._operator.open_slot, self._opening(SO, slot, _roster(members)))
            answer = self._caller.call({SO: call}, {SO: self._patience_s(0.5)})[SO]
            if answer.error:
                raise NodeError(str(answer.error))
            opened: Opened = answer.reply
            served = [member for member in members if member.name not in opened.rejected]
            if len(served) == len(members):
                return members, opened.priced_until_s
            for name, cause in opened.rejected.items():
                self._caller.note(name, NodeError(cause), f"The SO cannot serve '{name}'.")
            members = served
        raise NodeError(cause)

    def _open_aggregators(self, slot: int, members: list[Member], priced_until_s: int) -> set[str]:
        calls = {
            member.name: partial(member.node.open_slot, self._opening(member.name, slot, roster, priced_until_s))
            for member, *roster in zip(members, _roster(members), strict=True)
        }
        answers = self._caller.call(calls, dict.fromkeys(calls, self._patience_s(0.25)))
        for name, answer in answers.items():
            if answer.error:
                self._caller.note(name, answer.error, f"Going on without '{name}'.")
        return {name for name, answer in answers.items() if not answer.error}

    def _record(self, slot: int, market: Market, outcome: _Undelivered) -> None:
        """A decision is on disk before any node hears of it."""
        slot_s = self._clock.slot_s
        decided = [each for each in self._decided if abs(each - slot) * slot_s <= DAY_S] + [slot]
        one_slot = Market(Clock(slot * slot_s, slot_s, 1, 1, self._clock.timezone), market.rules, market.participants)
        columns = MarketOutputs(one_slot, [outcome.decision]).columns()
        columns["slot"] = columns["slot"] + slot
        columns["bus"] = np.array([each.bus for each in market.participants])
        rows: dict[RowKey, Any] = {_DECIDED: decided, _SLOT_LENGTH: slot_s, (_DECISION, str(slot)): outcome.stored()}
        self._store.write(rows | self._files.rows_for(slot * slot_s, {"market.csv": columns}))
        self._decided = decided
        self._undelivered[slot] = outcome

    def _deliver(self) -> None:
        """The newest decision goes first, and a node that fails is not asked again until the next tick."""
        if not self._undelivered:
            return
        nodes = {member.name: member.node for member in self._members()}
        failed: set[str] = set()
        for slot, outcome in sorted(self._undelivered.items(), reverse=True):
            before = outcome.parties
            calls = self._commits(slot, outcome, nodes)
            asked = {name: call for name, call in calls.items() if name not in failed}
            for name, answer in self._caller.call(asked, dict.fromkeys(asked, self._patience_s(0.25))).items():
                if answer.error and not _is_final(answer.error):
                    failed.add(name)
                elif answer.error:
                    log.warning("'%s' will not commit slot %d. %s", name, slot, answer.error)
            outcome.parties = [name for name in calls if name in failed]
            if not outcome.parties:
                del self._undelivered[slot]
            if outcome.parties != before:
                self._store.write({(_DECISION, str(slot)): outcome.stored()})
        self._files.write_out()

    def _commits(self, slot: int, outcome: _Undelivered, nodes: dict[str, Any]) -> dict[str, Callable[[], object]]:
        """The calls that are still worth making. One that was absent only gains by this slot's prices."""
        age_s = self._wall.now_s() - slot * self._clock.slot_s
        step = Step(LIVE_RUN, slot)
        calls: dict[str, Callable[[], object]] = {SO: partial(self._commit_load, step, outcome)}
        for (name, _, _), commitment in zip(outcome.roster, outcome.decision.commitments, strict=True):
            if name in nodes and (commitment.power_kw is not None or age_s < self._clock.slot_s):
                calls[name] = partial(nodes[name].commit, step, commitment)
        return {name: call for name, call in calls.items() if name in outcome.parties and abs(age_s) < DAY_S}

    def _commit_load(self, step: Step, outcome: _Undelivered) -> None:
        try:
            self._operator.commit_load(step, outcome.decision.powers_kw)
        except Refusal as refusal:
            if _is_final(refusal):
                raise
            self._operator.open_slot(self._opening(SO, step.slot, outcome.roster))  # It has lost the slot since.
            self._operator.commit_load(step, outcome.decision.powers_kw)


def _roster(members: Sequence[Member]) -> Roster:
    return [(member.name, member.bus, member.price_node or "") for member in members]


def _is_final(error: Exception) -> bool:
    return isinstance(error, Refusal) and error.code in ("ALREADY_EXISTS", "ABORTED", "INVALID_ARGUMENT")
