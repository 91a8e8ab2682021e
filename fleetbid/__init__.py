"""EV charging aggregators trade power and respond to grid congestion without showing anyone their cars.

The names here are the whole Python API. Each is loaded when it is first used, which keeps this import quick.
"""

import importlib
from typing import TYPE_CHECKING

from fleetbid.own_packages import uncover_own_packages as _uncover_own_packages

_uncover_own_packages()

if TYPE_CHECKING:
    from aggregator_node.planners.reference import FleetModel, fleet_model
    from aggregator_node.planning import Cars, Planner, Problem, Schedule
    from common.errors import FleetbidError, InputError, NodeError, PlannerError, SolverError
    from coordinator.auction import Clearing
    from coordinator.rules import MODES
    from fleetbid.auction import clear_auction
    from fleetbid.central.gap import SlotGap, measure_gap
    from fleetbid.grid_prices import GridPrices, price_grid
    from fleetbid.report.write import write_report
    from fleetbid.results import Comparison, RunResult, read_comparison, read_run
    from fleetbid.running import compare, run
    from fleetbid.scenario.load import load_scenario
    from fleetbid.scenario.model import Scenario

    __version__: str

__all__ = [
    "MODES",
    "Cars",
    "Clearing",
    "Comparison",
    "FleetModel",
    "FleetbidError",
    "GridPrices",
    "InputError",
    "NodeError",
    "Planner",
    "PlannerError",
    "Problem",
    "RunResult",
    "Scenario",
    "Schedule",
    "SlotGap",
    "SolverError",
    "clear_auction",
    "compare",
    "fleet_model",
    "load_scenario",
    "measure_gap",
    "price_grid",
    "read_comparison",
    "read_run",
    "run",
    "write_report",
]

_HOMES = {
    "aggregator_node.planners.reference": ("FleetModel", "fleet_model"),
    "aggregator_node.planning": ("Cars", "Planner", "Problem", "Schedule"),
    "common.errors": ("FleetbidError", "InputError", "NodeError", "PlannerError", "SolverError"),
    "common.version": ("__version__",),
    "coordinator.auction": ("Clearing",),
    "coordinator.rules": ("MODES",),
    "fleetbid.auction": ("clear_auction",),
    "fleetbid.central.gap": ("SlotGap", "measure_gap"),
    "fleetbid.grid_prices": ("GridPrices", "price_grid"),
    "fleetbid.report.write": ("write_report",),
    "fleetbid.results": ("Comparison", "RunResult", "read_comparison", "read_run"),
    "fleetbid.running": ("compare", "run"),
    "fleetbid.scenario.load": ("load_scenario",),
    "fleetbid.scenario.model": ("Scenario",),
}


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if not TYPE_CHECKING:  # A type checker that saw this would accept any misspelt name.

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(importlib.import_module(home), "VERSION" if name == "__version__" else name)
        raise AttributeError(f"module 'fleetbid' has no attribute '{name}'")
