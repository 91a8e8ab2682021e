"""What the SO and an aggregator have in common: runs, the order of slots, and commits that count once."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fleetbid_common.clock import Clock, zones_remedy
from fleetbid_common.errors import InputError, Refusal, did_you_mean
from fleetbid_common.market import Description, Participant, Role, Run, Step
from fleetbid_common.output import replacing, write_json, write_record
from fleetbid_common.state import Record, Store, StoredRun, as_stored
from fleetbid_common.version import PROTOCOL_VERSION, VERSION

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Folders:
    state: Path
    out: Path
    out_per_run: bool = False
    """Give each run after the first a folder of its own under `out`."""
    synced: bool = True
    record: str | None = None
    """The text that says how the party's part of a run was made. A local run writes one for all its parties."""

    def of_run(self, run_id: str, first: bool) -> Path:
        """Where a run's files go. `first` says that it is the earliest run in the party's store."""
        if not self.out_per_run:
            return self.out
        # A store that was lost makes a later run look like the first, so `out` itself remembers whose it is.
        owner = self.out / ".first-run"
        if first and not owner.exists():
            with replacing(owner) as stream:
                stream.write(run_id)
        return self.out if owner.is_file() and owner.read_bytes() == run_id.encode() else self.out / run_id


def clock_facts(clock: Clock) -> dict[str, Any]:
    """How every party's files describe the run's slots."""
    return {
        "start": clock.label(0),
        "timezone": clock.timezone,
        "slot_minutes": clock.slot_s / 60,
        "slots": clock.slots,
        "hours": clock.arrival_slots * clock.slot_hours,
    }


class Node(ABC):
    """A subclass holds the state in memory. It only ever changes by `_apply`, so replaying the records restores it."""

    role: Role

    def __init__(
        self, name: str, clock: Clock, participants: tuple[Participant, ...], inputs: str, folders: Folders
    ) -> None:
        self.name, self.clock, self.participants = name, clock, participants
        self._inputs, self._folders = inputs, folders
        self._store = Store(folders.state, synced=folders.synced)
        self._run: Run | None = None
        self.next_slot = 0

    @abstractmethod
    def _reset(self, run: Run) -> None:
        """Go back to the state before slot 0."""

    @abstractmethod
    def _apply(self, record: Record) -> None:
        """Carry out the slot `next_slot`."""

    @abstractmethod
    def _write_files(self, folder: Path) -> dict[str, Any]:
        """Write the run's tables, and return the facts for `_facts_file`."""

    @abstractmethod
    def _facts_file(self, folder: Path) -> Path: ...

    def _began_with(self, inputs: str) -> bool:
        """Whether a stored run with this digest had the inputs that the node has now."""
        return inputs == self._inputs

    def _began_under_older_rules(self, run: Run) -> bool:
        """A run keeps the rules that it began with. Only its digest tells, as `_began_with` has accepted it."""
        stored = self._stored(run.run_id)
        return stored is not None and stored.fingerprint != self._inputs

    @property
    def run(self) -> Run:
        assert self._run is not None
        return self._run

    def close(self) -> None:
        self._store.close()

    def restore(self, *, abandon: bool = False) -> None:
        """Reopen the latest run, so that a node says at its start if it cannot go on with it."""
        if not (runs := self._store.runs()):
            return
        latest = runs[-1]
        if self._began_with(latest.fingerprint):
            horizon_slots, mode, participants = latest.facts
            roster = tuple(Participant(*each) for each in participants)
            self._open(Run(latest.run_id, self.name, self.clock, horizon_slots, mode, roster))
        elif self._store.count(latest.run_id) and not (latest.ended or abandon):
            raise InputError(
                f"{self._store.path}: {self._changed_inputs(latest)} Put them back to go on with it, or start with "
                f"--abandon-run to leave it unfinished and serve the next run.{zones_remedy(self.clock)}"
            )

    def _changed_inputs(self, run: StoredRun) -> str:
        return f"The inputs of '{self.name}' have changed since it began the run {run.run_id}."

    def describe(self) -> Description:
        run_id = self._run.run_id if self._run else ""
        return Description(
            self.name, self.role, PROTOCOL_VERSION, VERSION, self.clock, self.participants, run_id, self.next_slot
        )

    def begin_run(self, run: Run) -> int:
        """Returns the next slot to commit."""
        if mismatch := next(self._mismatches(run), None):
            raise Refusal("FAILED_PRECONDITION", mismatch)
        facts = as_stored([run.horizon_slots, run.mode, run.participants])
        known = self._stored(run.run_id)
        if known and not self._began_with(known.fingerprint):
            raise Refusal("FAILED_PRECONDITION", f"{self._changed_inputs(known)} Put them back, or start a new run.")
        if known and known.facts != facts:
            raise Refusal("ALREADY_EXISTS", f"The run {run.run_id} began with another mode, horizon or participants.")
        if self._run is None or self._run.run_id != run.run_id:
            self._store.open_run(run.run_id, facts, self._inputs)
            self._open(run)
        return self.next_slot

    def _stored(self, run_id: str) -> StoredRun | None:
        return next((run for run in self._store.runs() if run.run_id == run_id), None)

    def _mismatches(self, run: Run) -> Iterator[str]:
        if run.protocol_version != PROTOCOL_VERSION:
            yield (
                f"'{self.name}' speaks protocol version {PROTOCOL_VERSION}, and the coordinator version "
                f"{run.protocol_version}. Upgrade the older of the two."
            )
        if run.party != self.name:
            yield f"This node is '{self.name}', not '{run.party}'. Check the addresses in the coordinator's node.toml."
        for what, mine, theirs in (
            ("slot length in minutes", self.clock.slot_s / 60, run.clock.slot_s / 60),
            ("start in Unix seconds", self.clock.start_s, run.clock.start_s),
            ("number of slots with arrivals", self.clock.arrival_slots, run.clock.arrival_slots),
            ("number of slots", self.clock.slots, run.clock.slots),
        ):
            if mine != theirs:
                yield (
                    f"The {what} is {mine:.12g} for '{self.name}', and {theirs:.12g} for the coordinator. "
                    "Give both the same [market] table."
                )
        buses = dict(self.participants)
        for name, bus in run.participants:
            if name not in buses:
                yield f"'{self.name}' knows no aggregator '{name}'.{did_you_mean(name, buses)}"
            elif buses[name] != bus:
                yield f"'{self.name}' has '{name}' at bus {buses[name]}, and the coordinator has it at bus {bus}."

    def _open(self, run: Run) -> None:
        self._run, self.next_slot = None, 0  # If the replay fails, no run is open.
        self._reset(run)
        for slot in range(self._store.count(run.run_id)):
            self._apply(self._store.get(run.run_id, slot))
            self.next_slot += 1
        self._run = run
        log.info("The run is open, with %d of %d slots committed.", self.next_slot, self.clock.slots)

    def _records(self) -> Iterator[Record]:
        return (self._store.get(self.run.run_id, slot) for slot in range(self.next_slot))

    def _expect_run(self, run_id: str) -> None:
        if self._run is None or self._run.run_id != run_id:
            raise Refusal("NOT_FOUND", f"The run '{run_id[:64]}' is not open at '{self.name}'. Call BeginRun first.")

    def _expect(self, step: Step) -> None:
        self._expect_run(step.run_id)
        if step.slot >= self.clock.slots:
            raise Refusal("OUT_OF_RANGE", f"The run has no slot {step.slot}: its last is {self.clock.slots - 1}.")
        if step.slot != self.next_slot:
            raise Refusal("OUT_OF_RANGE", f"'{self.name}' is at slot {self.next_slot}, not at slot {step.slot}.")

    def _commit(self, step: Step, request: Any, work_out: Callable[[], Record]) -> Record:
        """`work_out` gives the slot's record, with `request` under that name in its facts, and changes nothing."""
        self._expect_run(step.run_id)
        if step.slot < self.next_slot:
            record = self._store.get(*step)
            if record.facts["request"] != as_stored(request):
                raise Refusal("ALREADY_EXISTS", f"'{self.name}' has committed slot {step.slot} on other terms.")
            return record
        self._expect(step)
        record = work_out()
        self._store.put(*step, record)
        self._apply(record)
        self.next_slot += 1
        log.debug("Committed.")
        return record

    def end_run(self, run_id: str) -> None:
        self._expect_run(run_id)
        if self.next_slot < self.clock.slots:
            raise Refusal("FAILED_PRECONDITION", f"Only {self.next_slot} of {self.clock.slots} slots are committed.")
        folder = self._folders.of_run(run_id, first=self._store.begun_runs()[0].run_id == run_id)
        stored = self._stored(run_id)
        if stored and stored.ended and self._facts_file(folder).exists():
            return
        facts = self._write_files(folder)
        write_record(folder, self._folders.record)
        write_json(
            self._facts_file(folder), {"party": self.name, "mode": self.run.mode, **clock_facts(self.clock), **facts}
        )
        self._store.end_run(run_id)
        log.info("The run has ended. Its files are in %s.", folder)
