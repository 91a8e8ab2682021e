"""The prices of one grid at one load, outside any run."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from pathlib import Path

from fleetbid_common.errors import InputError


@dataclass(frozen=True)
class GridPrices:
    feasible: bool
    """Whether the cheapest dispatch keeps within all limits."""
    cost: float
    """Per hour, with the overload's cost."""
    overload_mw: float
    lmp: dict[int, float]
    """Per MWh, by bus number."""
    warnings: tuple[str, ...]
    """What was ignored in the case."""
    overload_price: float = 10_000.0
    """Per MWh: what the cost and the prices count for overload."""


def price_grid(
    case: str | Path, add_load_mw: Mapping[int, float] | None = None, *, overload_price: float | None = None
) -> GridPrices:
    """Solve the DC optimal power flow of a built-in grid or a MATPOWER file, with MW added at some buses.

    Left out, `overload_price` is ten times the dearest generator's cost, and at least 10,000 per MWh.

    >>> round(price_grid("ieee118", {7: 20.0}).lmp[7], 2)
    26.69
    """
    import numpy as np

    from fleetbid.importers.matpower.read import read_case
    from fleetbid_so.grid.opf import DcOpf

    grid = read_case(case)
    added_mw = np.zeros(grid.bus_ids.size)
    for bus, power_mw in (add_load_mw or {}).items():
        if not (isinstance(bus, Real) and isinstance(power_mw, Real)):
            raise InputError(f"add_load_mw has {bus!r}: {power_mw!r}. Give bus numbers and MW, as in {{7: 2.5}}.")
        added_mw[grid.bus_index(bus)] = power_mw
    opf = DcOpf(grid, overload_price)
    dispatch = opf.dispatch(1.0, added_mw)
    lmp = dict(zip(grid.bus_ids.tolist(), dispatch.lmp.tolist(), strict=True))
    return GridPrices(
        dispatch.overload_mw == 0, dispatch.cost_per_hour, dispatch.overload_mw, lmp, grid.warnings, opf.overload_price
    )
