"""EV charging aggregators trade power and respond to grid congestion without showing anyone their cars.

The names here are the whole Python API. Each is loaded when it is first used, which keeps this import quick.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fleetbid.auction import clear_auction
    from fleetbid.central.gap import SlotGap, measure_gap
    from fleetbid.grid_prices import GridPrices, price_grid
    from fleetbid.report.write import write_report
    from fleetbid.results import Comparison, RunResult, Sweep, read_comparison, read_run, read_sweep
    from fleetbid.running import compare, run
    from fleetbid.scenario.load import load_scenario
    from fleetbid.scenario.model import Scenario
    from fleetbid.studies.sweep import sweep
    from fleetbid_aggregator.planners.reference import FleetModel, fleet_model
    from fleetbid_aggregator.planning import Cars, Planner, Problem, Schedule, Sites
    from fleetbid_common.errors import FleetbidError, InputError, NodeError, PlannerError, SolverError
    from fleetbid_common.market import LoadPricing
    from fleetbid_coordinator.auction import Clearing
    from fleetbid_coordinator.mechanisms.interface import OfferedPlan, Outcome, SlotMarket
    from fleetbid_coordinator.rules import MODES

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
    "LoadPricing",
    "NodeError",
    "OfferedPlan",
    "Outcome",
    "Planner",
    "PlannerError",
    "Problem",
    "RunResult",
    "Scenario",
    "Schedule",
    "Sites",
    "SlotGap",
    "SlotMarket",
    "SolverError",
    "Sweep",
    "clear_auction",
    "compare",
    "fleet_model",
    "load_scenario",
    "measure_gap",
    "price_grid",
    "read_comparison",
    "read_run",
    "read_sweep",
    "run",
    "sweep",
    "write_report",
]

_HOMES = {
    "fleetbid_aggregator.planners.reference": ("FleetModel", "fleet_model"),
    "fleetbid_aggregator.planning": ("Cars", "Planner", "Problem", "Schedule", "Sites"),
    "fleetbid_common.errors": ("FleetbidError", "InputError", "NodeError", "PlannerError", "SolverError"),
    "fleetbid_common.version": ("__version__",),
    "fleetbid_coordinator.auction": ("Clearing",),
    "fleetbid_common.market": ("LoadPricing",),
    "fleetbid_coordinator.mechanisms.interface": ("OfferedPlan", "Outcome", "SlotMarket"),
    "fleetbid_coordinator.rules": ("MODES",),
    "fleetbid.auction": ("clear_auction",),
    "fleetbid.central.gap": ("SlotGap", "measure_gap"),
    "fleetbid.grid_prices": ("GridPrices", "price_grid"),
    "fleetbid.report.write": ("write_report",),
    "fleetbid.results": ("Comparison", "RunResult", "Sweep", "read_comparison", "read_run", "read_sweep"),
    "fleetbid.studies.sweep": ("sweep",),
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
