"""What a simulated charger is like, and the cars that come to it."""

import math
from dataclasses import dataclass, field


@dataclass
class Quirks:
    """Ways in which real chargers differ. They may be changed while one runs."""

    unit: str = "A"
    """Its limits must be in "A", or in "W"."""
    tells_unit: bool = True
    refuses: tuple[str, ...] = ()
    """Profiles of these purposes and kinds: "TxProfile", "TxDefaultProfile", "Relative", "Absolute"."""
    ignores_limits: bool = False
    has_old_profile: bool = False
    """One that allows full power, on a high level."""
    top_level: int = 8
    """Of its stack of profiles."""
    has_one_stack: bool = False
    """In 1.6: a profile takes the place of any with its purpose and level, even on another connector."""
    boots_after_s: float = 0.0
    """It is connected for this long before it boots, and answers every call with an error until then."""
    fixed_meter_s: float | None = None
    """It refuses any other interval for its readings."""
    clock_ahead_s: float = 0.0
    reply_s: float = 0.0
    """It takes this long to act on a call."""
    labels_kwh_as_wh: bool = False
    """In its periodic samples, though not at a transaction's start and stop."""
    gives_only_phases: bool = False
    repeats_start: bool = False
    loses_stop: bool = False
    reverses_queue: bool = False
    """What waited while it was offline comes last first, as far as its version allows."""
    sends_subprotocol: bool = True


@dataclass
class Car:
    """It draws what it is allowed until it is full."""

    room_kwh: float = math.inf
    phases: int = 3
    max_amps: float = 32.0
    sleeps_after_s: float = math.inf
    """If it has had no power by then, it takes none afterwards."""
    tag: str = "DRIVER"
    taken_kwh: float = 0.0


@dataclass(eq=False)
class Stay:
    """A transaction, and the truth about it."""

    connector: int
    car: Car
    start_s: float
    """On the true clock."""
    start_wh: float
    key: str | None = None
    """In 1.6 there is none until the central system has answered the start."""
    is_allowed: bool = True
    events: int = 0
    end_s: float | None = None


@dataclass
class Outlet:
    """A connector."""

    number: int
    register_wh: float
    counted_s: float
    """Up to when the register has counted."""
    stay: Stay | None = None
    waiting_car: Car | None = None
    """Plugged in, with no tag shown."""
    status: str = "Available"
    stays: list[Stay] = field(default_factory=list)
