"""What a coordinator is started with: the market's rules, and how patient it is with its nodes."""

from dataclasses import dataclass
from typing import Literal, get_args

from fleetbid_common.clock import Clock
from fleetbid_common.market import Participant

Mode = Literal["greedy", "plan", "no-lmp", "no-trade", "all", "equilibrium", "central"]
MODES: tuple[Mode, ...] = get_args(Mode)


@dataclass(frozen=True)
class Rules:
    mode: Mode = "equilibrium"
    horizon_slots: int = 24
    sell_ratio: float = 0.8
    max_rounds: int | None = None
    """None is 30 in mode `equilibrium`, and 6 in the others."""
    tolerance_per_mwh: float = 0.01
    """The gap at which `equilibrium` calls a slot settled."""
    time_limit_s: float | None = None
    """For one solve of the central model. None suits it to the number of cars."""

    @property
    def round_limit(self) -> int:
        return self.max_rounds or (30 if self.mode == "equilibrium" else 6)

    @property
    def trades(self) -> bool:
        return self.mode in ("no-lmp", "all", "equilibrium", "central")


@dataclass(frozen=True)
class Market:
    clock: Clock
    rules: Rules
    participants: tuple[Participant, ...]


@dataclass(frozen=True)
class RetryPolicy:
    """None of this changes a result while every node answers, so it can change in the middle of a run."""

    absent: Literal["wait", "continue"] = "wait"
    deadline_s: float = 60.0
    """For one call."""
    wait_s: float = 600.0
    """How long to keep trying a node that the run cannot do without."""
    min_slot_s: float = 0.0
    """A slot takes at least this long. It paces a trial, and gives an absent node time to return."""
