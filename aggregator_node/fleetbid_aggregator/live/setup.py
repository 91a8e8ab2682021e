"""All that a live aggregator is started with."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from fleetbid_aggregator.setup import PlannerChoice
from fleetbid_aggregator.terms import Terms
from fleetbid_common.arrays import Floats
from fleetbid_common.rpc.address import Address

VOLTS = 230.0
PHASES = (0, 1, 2)
"""A site's L1, L2 and L3."""


@dataclass(frozen=True)
class SiteSetup:
    """A grid connection, or a circuit behind one."""

    name: str
    parent: str | None = None
    import_limit_kw: float = math.inf
    export_limit_kw: float = math.inf
    max_amps: float = math.inf
    """On each phase."""
    max_load_kw: float | None = None
    """The site's own load while its meter is silent."""
    battery_kwh: float = 0.0
    battery_kw: float = 0.0
    demand_charge_per_kw: float = 0.0
    peak_so_far_kw: float = 0.0


class SiteSeries(NamedTuple):
    """What a site's files say of some slots. NaN is a slot that they do not cover."""

    load_kw: Floats
    solar_kw: Floats
    import_fee_per_kwh: Floats
    synthetic_solar_kw: Floats | None = None
    """For slots that neither a file nor yesterday knows."""


Forecasts = Callable[[int, int], tuple[Mapping[str, SiteSeries], str]]
"""From a first slot and a number of slots to the series of the sites that have any, and what is wrong with
their files."""


@dataclass(frozen=True)
class LiveSetup:
    """One aggregator of a live market."""

    name: str
    bus: int = 0
    slot_s: int = 900
    horizon_slots: int = 96
    timezone: str = "UTC"
    mode: str = "equilibrium"
    """Until a coordinator names its own."""
    sites: tuple[SiteSetup, ...] = ()
    forecasts: Forecasts | None = None
    terms: Terms = field(default_factory=Terms)
    planner: PlannerChoice = field(default_factory=PlannerChoice)
    share_plans: bool = True
    http: Address = Address("127.0.0.1", 8080)  # noqa: RUF009
    token: str = field(default="", repr=False)
    cert: Path | None = None
    key: Path | None = None
    default_kwh: float = 20.0
    default_hours: float = 8.0
    settle_s: float = 2.0
    """How long after a lower limit was fetched over HTTP it counts as accepted."""
    max_sessions: int = 50_000
    max_requests_per_s: float = 2_000.0
