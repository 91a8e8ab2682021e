"""One car at its charger: what it needs, what its meter has shown, and the limit that it is under."""

import math
from dataclasses import dataclass, fields
from itertools import takewhile
from typing import Any, Literal, NamedTuple, Self

from fleetbid_aggregator.live.setup import PHASES, VOLTS
from fleetbid_common.arrays import Floats

SERVED_KWH = 1e-3
"""A need that is met this closely is met."""
TRICKLE_KW = 1.4
"""6 A on one phase, which is the least that a car takes."""
RESPONSE_S = 15.0
"""How long a car may take to follow a limit that its charger has accepted."""

NeedSource = Literal["api", "car", "tag", "default"]


@dataclass(frozen=True)
class Need:
    """What a driver wants."""

    departure_s: float
    energy_kwh: float
    """At the meter, in all since the plug-in."""
    max_charge_kw: float
    max_discharge_kw: float = 0.0
    capacity_kwh: float | None = None
    arrival_soc: float | None = None
    min_soc: float | None = None
    charge_now: bool = False
    source: NeedSource = "api"
    departure_assumed: bool = False
    energy_assumed: bool = False
    """What is assumed is no ceiling: past it the car takes spare room."""


class Wiring(NamedTuple):
    """How a car's power turns into current at its site."""

    phases: int = 3
    """How many it draws on."""
    on: tuple[int, ...] = PHASES
    """The site's phases that its current counts against: all of them, unless it is known which it uses."""
    volts: float = VOLTS
    min_amps: float = 0.0
    room_per_kw: float = 1.0
    """Over 1 where its limit stays for the next car, which may draw the same current on more phases."""

    @property
    def amps_per_kw(self) -> float:
        """On each phase that it draws on."""
        return 1000 / (self.volts * self.phases)

    @property
    def min_kw(self) -> float:
        """The least limit that is not zero."""
        return self.min_amps / self.amps_per_kw


@dataclass(eq=False, slots=True)
class Session:
    """Only `LiveFleet` and the controller change one."""

    id: str
    site: str
    arrival_s: float
    need: Need
    wiring: Wiring
    charger: str = ""
    """The id of its OCPP charger. Empty if a backend drives it over HTTP."""
    fee_per_kwh: float = 0.0
    bill: float = 0.0

    left_s: float | None = None
    """When it was unplugged."""
    written: bool = False
    """Whether it has its row in sessions.csv."""

    metered_s: float = 0.0
    stamped_s: float = 0.0
    """The last reading's time by its sender's clock, which may be ahead of ours."""
    delivered_kwh: float = 0.0
    """The meter's count, net of what was discharged."""
    gained_kwh: float = 0.0
    """What that added to the battery."""
    seen_kw: float = 0.0
    """The power at the last reading."""
    takes_kw: float | None = None
    """The most that the car takes, if it was seen to take less than it was offered."""

    limit_kw: float = 0.0
    """What the charger is to follow now. The site has room for it. Negative is discharging."""
    reserved_kw: float = 0.0
    """The highest limit that may still be in force: the last one accepted, or any that was set since."""
    held_kw: float | None = None
    """While the charger cannot be steered: the most that it may be drawing."""
    ignored_kw: float | None = None
    """While it does not obey: the power that it was seen to draw over its limit."""
    revision: int = 0
    """Counts changes of the need."""
    told_slot: int | None = None
    """Over HTTP: the slot in which its limit was last fetched,"""
    default_kw: float = 0.0
    """and what it was then told to fall back on."""

    # The rest is worked out anew after a restart.
    planned_kw: float | None = None
    """For this slot. None if the slot's plan did not know the car as it is now."""
    planned_short_kwh: float = 0.0
    """By how much the plan lowered its target, at the meter."""
    schedule: tuple[int, Floats] | None = None
    """A first slot, and the power that was planned from there on."""
    turn_kw: float = 0.0
    carry_kw: float = 0.0
    """What it was planned less what its turns gave it, summed over slots."""
    rank: float = 0.0
    """Where room is short, the lowest goes first."""
    floor_kw: float = 0.0
    """Its charger's default limit, where that is kept free whatever it is told. It is the car's own to use."""
    hurried: bool = False
    """It has no time to spare. That lasts until the next plan."""
    welcomed_s: float = math.inf
    """When it was first offered power that it could hear of."""
    trial_readings: int = 0
    """How many more readings are to show it at full power, so that plans know what it takes."""
    low_readings: int = 0
    raised_s: float = -math.inf
    lowered_s: float = -math.inf
    """Since when a lower limit has waited to be accepted."""
    fell_s: float = -math.inf
    fell_from_kw: float = 0.0
    """A higher limit that was in force until `fell_s`."""

    @property
    def usable_kw(self) -> float:
        """The power that plans count on."""
        return min(self.need.max_charge_kw, self.takes_kw or self.need.max_charge_kw)

    @property
    def min_kw(self) -> float:
        """The least limit that is not zero."""
        return min(self.wiring.min_kw, self.need.max_charge_kw)

    @property
    def forced_kw(self) -> float:
        """What is kept free for it, whatever it is told."""
        if self.ignored_kw is not None:
            return max(self.ignored_kw, self.need.max_charge_kw, self.held_kw or 0.0)
        return self.held_kw or 0.0

    @property
    def may_draw_kw(self) -> float:
        """The most that it may be drawing."""
        return max(self.reserved_kw, self.forced_kw, self.floor_kw)

    def missing_kwh(self, charge_efficiency: float) -> float:
        """At the meter."""
        missing_kwh = self.need.energy_kwh - self.gained_kwh / charge_efficiency
        return missing_kwh if missing_kwh > SERVED_KWH else 0.0

    def set_reserve(self, reserved_kw: float, now_s: float) -> None:
        """Remembers a fall, since the next reading may still show the power before it."""
        if reserved_kw < self.reserved_kw:
            unread_kw = self.fell_from_kw if self.fell_s > self.metered_s - RESPONSE_S else 0.0
            self.fell_from_kw = max(self.reserved_kw, unread_kw)
            self.fell_s = now_s
        self.reserved_kw = reserved_kw

    def stored(self) -> dict[str, Any]:
        """The session's row."""
        return {name: getattr(self, name) for name in _STORED} | {"need": vars(self.need)}

    @classmethod
    def restored(cls, row: dict[str, Any]) -> Self:
        """From its row."""
        phases, on, *others = row["wiring"]
        parts: dict[str, Any] = {"need": Need(**row["need"]), "wiring": Wiring(phases, tuple(on), *others)}
        return cls(**row | parts)


_STORED = tuple(takewhile(lambda name: name != "planned_kw", (each.name for each in fields(Session))))
