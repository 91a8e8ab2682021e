"""All that a system operator node is started with."""

from dataclasses import dataclass, replace
from typing import Self

from fleetbid_common.arrays import Floats
from fleetbid_common.clock import Clock
from fleetbid_common.market import Participant
from fleetbid_so.grid.case import Case


@dataclass(frozen=True, eq=False)
class OperatorSetup:
    clock: Clock
    case: Case
    participants: tuple[Participant, ...]
    day_ahead_per_mwh: Floats
    """By participant and slot."""
    real_time_per_mwh: Floats
    """By participant and slot. Where there is none, it holds the day-ahead price."""
    load_scale: Floats
    """By slot: the factor on the case's bus loads."""
    overload_price: float = 10_000.0
    synthetic: tuple[str, ...] = ()
    """Which of "prices" and "load" were generated."""

    def without_words(self) -> Self:
        """For a digest. Moving the case's file, or a new wording of what was read from it, changes no answer."""
        return replace(self, case=replace(self.case, source="", notes=(), warnings=()))

    def as_released(self) -> Self:
        """With the case as the first release read it, for a run that began then: no DC lines and no interfaces."""
        return replace(self, case=replace(self.case, dc_lines=None, interfaces=None))
