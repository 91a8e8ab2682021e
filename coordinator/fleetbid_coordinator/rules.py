"""What a coordinator is started with: the market's rules, and how patient it is with its nodes."""

import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from fleetbid_common.clock import Clock
from fleetbid_common.fingerprint import added_later
from fleetbid_common.market import Participant
from fleetbid_common.own_code import own_file

MODES: tuple[str, ...] = (
    "greedy",
    "plan",
    "no-lmp",
    "no-trade",
    "all",
    "equilibrium",
    "central",
    "forward",
    "foresight",
)
IN_ONE_PROCESS = ("central", "foresight")
"""The modes that need everyone's cars."""


class OwnMechanism:
    """A user's mechanism: "FILE.py:Class", "module:Class", or an object. FILE.py is looked for in `folder`."""

    def __init__(self, source: object, folder: Path) -> None:
        self.source, self.folder = source, folder
        self.name = source.rpartition(":")[2] if isinstance(source, str) else type(source).__name__
        """Its class's, which is the mode's name."""
        self.file = own_file(source, folder) if isinstance(source, str) else None

    def __str__(self) -> str:
        """What identifies it in a run's digest, wherever its folder is moved."""
        code = self.file.read_bytes() if self.file and self.file.is_file() else b""
        return f"{self.name} {hashlib.sha256(code).hexdigest()}"


@dataclass(frozen=True)
class Rules:
    mode: str = "equilibrium"
    horizon_slots: int = 24
    sell_ratio: float = 0.8
    max_rounds: int | None = None
    """None is 6 in the paper's modes, 60 in `forward`, and 30 in `equilibrium` and a user's own."""
    tolerance_per_mwh: float = 0.01
    """The gap at which `equilibrium` or `forward` calls a slot settled."""
    time_limit_s: float | None = None
    """For one solve of the central model. None suits it to the number of cars."""
    own_mechanism: OwnMechanism | None = added_later(None)

    @property
    def round_limit(self) -> int:
        default = 30 if self.own_mechanism else {"equilibrium": 30, "forward": 60}.get(self.mode, 6)
        return self.max_rounds or default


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
