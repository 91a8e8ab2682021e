"""What the central system is started with."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from fleetbid_common.rpc.address import Address

Schedules = Literal["both", "relative", "absolute"]
MOST_CONNECTORS = 32


@dataclass(frozen=True)
class ChargerSetup:
    """A charger that speaks OCPP."""

    id: str
    site: str
    max_kw: float
    """Of each connector."""
    phases: int = 3
    volts: float = 230.0
    min_amps: float = 6.0
    connectors: int = 1
    rotation: tuple[int, ...] | None = None
    """The site's phase, from 0 to 2, for each of the charger's own. None if that is not known."""
    remote_start: bool = False
    password: str | None = field(default=None, repr=False)
    schedules: Schedules = "both"
    """The kinds of schedule that it gets right."""
    log_frames: bool = False

    @property
    def max_amps(self) -> float:
        """On each phase."""
        return whole_tenths(self.max_kw * 1000 / (self.volts * self.phases))

    @property
    def least_amps(self) -> float:
        """The least limit that is not zero."""
        return math.ceil(self.min_amps * 10 - 1e-6) / 10


@dataclass(frozen=True)
class TagSetup:
    """What a tag's driver needs who has said nothing. None leaves it to the aggregator's default."""

    default_kwh: float | None = None
    default_hours: float | None = None


@dataclass(frozen=True)
class OcppSetup:
    """Where chargers connect, which ones may, and who may charge."""

    address: Address
    chargers: tuple[ChargerSetup, ...]
    tags: Mapping[str, TagSetup] | None = None
    """By the tag in upper case, since OCPP compares tags without case. None lets every tag charge."""


def whole_tenths(amps: float) -> float:
    """Rounded down to the one decimal that OCPP 1.6 allows."""
    return math.floor(amps * 10 + 1e-6) / 10
