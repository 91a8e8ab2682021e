"""All that a system operator node is started with."""

from dataclasses import dataclass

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
