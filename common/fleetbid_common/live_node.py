"""What the live SO and a live aggregator have in common: slots that are opened one by one, and never an end."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from fleetbid_common.clock import Clock
from fleetbid_common.errors import InputError, Refusal
from fleetbid_common.market import Description, Participant, Role, Run, Step
from fleetbid_common.version import PROTOCOL_VERSION, VERSION
from fleetbid_common.wall_clock import WallClock

LIVE_RUN = "live"
"""The id of every live market's one run."""
PRICES_DUE_S = 8 * 3600
"""Prices are overdue when they reach less far ahead than this: tomorrow's, from 16:00 on."""

_ENDLESS = 2**32 - 1


def live_clock(slot_s: int, timezone: str) -> Clock:
    """Slots that count from the Unix epoch."""
    return Clock(0, slot_s, _ENDLESS, _ENDLESS, timezone)


def is_live(clock: Clock) -> bool:
    """Whether it is one that `live_clock` gives."""
    return clock.slots == _ENDLESS


def other_slot_length(state: Path, stored_s: int, slot_s: int) -> InputError:
    """The error for a state that was kept in other slots."""
    return InputError(
        f"{state}: was kept with slot_minutes = {stored_s // 60}, and it is now {slot_s // 60}. Put it back, or start "
        "in another folder."
    )


@dataclass(frozen=True)
class Opening:
    """A slot that is about to be cleared, as one node is told of it."""

    run: Run
    slot: int
    price_nodes: tuple[str, ...] = ()
    """For the SO: each participant's, or an empty text."""
    priced_until_s: int = 0
    """For an aggregator: up to when the SO has real prices."""


@dataclass(frozen=True)
class Opened:
    """A node's reply. Only the SO has something to say."""

    priced_until_s: int = 0
    rejected: Mapping[str, str] = field(default_factory=dict)
    """The participants that it cannot serve, each with the reason. If there are any, the slot is not open."""


class LiveNode:
    """A subclass answers for the open slot."""

    role: Role

    def __init__(self, name: str, clock: Clock, wall: WallClock, participants: tuple[Participant, ...]) -> None:
        self.name = name
        self.clock = clock
        self.wall = wall
        self.participants = participants
        self.opening: Opening | None = None

    @property
    def now_slot(self) -> int:
        """The slot that this node's own clock is in."""
        return int(self.wall.now_s() // self.clock.slot_s)

    def describe(self) -> Description:
        """Its next slot is the one that was last opened."""
        run_id, slot = (LIVE_RUN, self.opening.slot) if self.opening else ("", 0)
        return Description(self.name, self.role, PROTOCOL_VERSION, VERSION, self.clock, self.participants, run_id, slot)

    def begin_run(self, run: Run) -> int:
        """A live node takes part in no replay."""
        raise Refusal("FAILED_PRECONDITION", f"'{self.name}' is live. Give every party the same [market] table.")

    def end_run(self, run_id: str) -> None:
        """A live market has no end."""
        raise Refusal("FAILED_PRECONDITION", f"'{self.name}' is live, and so has no run to end.")

    def open_slot(self, opening: Opening) -> Opened:
        """Get ready for the questions of a slot."""
        raise NotImplementedError

    def _check_opening(self, opening: Opening) -> None:
        run = opening.run
        if run.protocol_version != PROTOCOL_VERSION:
            fault = f"speaks protocol version {PROTOCOL_VERSION}, not {run.protocol_version}. Upgrade the older side."
        elif run.party != self.name:
            fault = f"is not '{run.party}'. Check the addresses in the coordinator's node.toml."
        elif run.run_id != LIVE_RUN or not is_live(run.clock) or run.clock.slot_s != self.clock.slot_s:
            fault = f"is live in slots of {self.clock.slot_s / 60:g} minutes. Give every party the same [market] table."
        else:
            return
        raise Refusal("FAILED_PRECONDITION", f"'{self.name}' {fault}")

    def _check_time(self, slot: int, slots_back: int) -> None:
        now_slot = self.now_slot
        if not now_slot - slots_back <= slot <= now_slot + 1:
            raise Refusal(
                "OUT_OF_RANGE",
                f"Slot {slot} is too far from the clock of '{self.name}', which is in slot {now_slot} "
                f"({self.clock.label(now_slot)}). Set the clocks of both machines.",
            )

    def _expect(self, step: Step) -> Opening:
        if self.opening is None or step.run_id != LIVE_RUN:
            raise Refusal("NOT_FOUND", f"No slot of the run '{step.run_id[:64]}' is open at '{self.name}'.")
        if step.slot != self.opening.slot:
            raise Refusal("OUT_OF_RANGE", f"'{self.name}' has slot {self.opening.slot} open, not slot {step.slot}.")
        return self.opening
