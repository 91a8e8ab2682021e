"""The one compiled function that Python calls."""

import hashlib
from collections.abc import Callable
from pathlib import Path

from fleetbid_aggregator.planners import compiling
from fleetbid_aggregator.planners.interior import steps, variables
from fleetbid_aggregator.planners.interior.layout import LOW, Factors, Layout
from fleetbid_aggregator.planners.interior.tables import CarTables, SiteTables, Terms
from fleetbid_aggregator.planners.interior.variables import Solution
from fleetbid_common.arrays import Floats


def _digest_of_sources() -> str:
    paths = [Path(compiling.__file__), *sorted(Path(__file__).parent.glob("*.py"))]
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths if path.stem != "program")).hexdigest()


def _compiled_for(sources: str) -> Callable[..., tuple[int, float]]:
    """numba's cache notices a change only in a function's own file, or in its closure. So that holds the others'."""

    def optimise(
        tables: tuple[CarTables, SiteTables, Terms],
        prices: Floats,
        gap: float,
        layout: Layout,
        factors: Factors,
        state: Floats,
        solution: Solution,
    ) -> tuple[int, float]:
        """Returns how many steps it took, and how far the solution lies outside the limits."""
        _ = sources
        cars, sites, terms = tables
        variables.fill_cars(layout, cars, sites, terms, prices[0], state)
        variables.fill_sites(layout, sites, terms, prices[0], prices[1], state)
        variables.centre(state, layout.variables)
        taken = steps.iterate(layout, factors, state, gap)
        return taken, variables.read(layout, cars, sites, state[LOW], solution)

    return compiling.entry_point(optimise)


optimise = _compiled_for(_digest_of_sources())
