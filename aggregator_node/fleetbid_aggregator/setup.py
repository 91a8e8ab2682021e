"""All that an aggregator node is started with."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fleetbid_aggregator.generate import FleetMix, generate_sessions
from fleetbid_aggregator.planning import Planner
from fleetbid_aggregator.sessions import Sessions
from fleetbid_aggregator.terms import Terms
from fleetbid_common.clock import Clock


@dataclass(frozen=True)
class GeneratedFleet:
    evs: int
    seed: int
    mix: FleetMix = field(default_factory=FleetMix)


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

    def sessions(self) -> Sessions:
        """The run's own charging sessions."""
        if isinstance(self.fleet, GeneratedFleet):
            return generate_sessions(self.fleet.evs, self.fleet.seed, self.fleet.mix, self.clock)
        return self.fleet.of_run(self.clock)
