"""All that an aggregator node is started with."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from fleetbid_aggregator.generate import FleetMix, generate_sessions
from fleetbid_aggregator.planning import Planner
from fleetbid_aggregator.sessions import Sessions
from fleetbid_aggregator.sites.site import Site
from fleetbid_aggregator.terms import Terms
from fleetbid_common.arrays import Texts
from fleetbid_common.clock import Clock
from fleetbid_common.fingerprint import added_later


@dataclass(frozen=True)
class GeneratedFleet:
    evs: int
    seed: int
    mix: FleetMix = field(default_factory=FleetMix)
    cars_per_site: int | None = added_later(None)
    """Gives a fleet whose aggregator lists no sites its own: site1, site2 and so on."""
    site_kw_per_car: float | None = added_later(None)
    """The import limit of those sites, for each car that they have. Alone, it puts all cars at one site."""

    def own_sites(self) -> tuple[Site, ...]:
        """The sites that `cars_per_site` and `site_kw_per_car` describe."""
        if not self.evs or (self.cars_per_site is None and self.site_kw_per_car is None):
            return ()
        size = self.cars_per_site or self.evs
        kw_per_car = math.inf if self.site_kw_per_car is None else self.site_kw_per_car
        counts = [min(size, self.evs - first) for first in range(0, self.evs, size)]
        return tuple(Site(f"site{row + 1}", import_limit_kw=kw_per_car * count) for row, count in enumerate(counts))

    def site_of_each_car(self, sites: tuple[Site, ...]) -> Texts:
        """The cars go to the sites that have no circuits, in turns of `cars_per_site` or of one."""
        parents = {site.parent for site in sites}
        names = np.array([site.name for site in sites if site.name not in parents], dtype=object)
        return names[np.arange(self.evs) // (self.cars_per_site or 1) % len(names)]


@dataclass(frozen=True)
class PlannerChoice:
    planner: str | Planner = "fast"
    """One of "fast", "reference", "FILE.py:Class" and "module:Class", or a planner itself."""
    options: Mapping[str, Any] = field(default_factory=dict)
    """Keyword arguments for the class."""
    folder: Path = Path()
    """Where FILE.py is looked for."""


@dataclass(frozen=True)
class AggregatorSetup:
    name: str
    bus: int
    clock: Clock
    fleet: Sessions | GeneratedFleet
    terms: Terms = field(default_factory=Terms)
    planner: PlannerChoice = field(default_factory=PlannerChoice)
    threads: int = 1
    write_schedule: bool = False
    sites: tuple[Site, ...] = ()
    """As listed. Their names differ, and their parents are among them and form no circle."""
    share_plans: bool = True
    """Whether it tells the coordinator its planned power in later slots, if asked."""

    def all_sites(self) -> tuple[Site, ...]:
        """The sites that are listed, or else a generated fleet's own."""
        if self.sites or not isinstance(self.fleet, GeneratedFleet):
            return self.sites
        return self.fleet.own_sites()

    def sessions(self) -> Sessions:
        """The run's own charging sessions. They name their sites if, and only if, the aggregator has any."""
        sites = self.all_sites()
        if isinstance(self.fleet, GeneratedFleet):
            site = self.fleet.site_of_each_car(sites) if sites else None
            return generate_sessions(self.fleet.evs, self.fleet.seed, self.fleet.mix, self.clock, site)
        sessions = self.fleet.of_run(self.clock)
        if not sites:
            return replace(sessions, site=None)
        if sessions.site is None:
            name = sites[0].name if len(sites) == 1 else ""
            return replace(sessions, site=np.full(len(sessions), name, dtype=object))
        return sessions
