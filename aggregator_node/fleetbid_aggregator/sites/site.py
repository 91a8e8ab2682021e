"""A site, as an aggregator node is started with it."""

import math
from dataclasses import dataclass

from fleetbid_common.arrays import Floats

Series = float | Floats
"""One value for the whole run, or one for each of its slots."""


@dataclass(frozen=True, eq=False)
class Site:
    """A grid connection, or a circuit behind one."""

    name: str
    parent: str | None = None
    """The site that this one is a circuit of."""
    import_limit_kw: float = math.inf
    export_limit_kw: float | None = None
    """None: the import limit."""
    load_kw: Series = 0.0
    solar_kw: Series = 0.0
    """What the sun gives."""
    load_forecast_kw: Series | None = None
    """What plans see of later slots. None: the load itself."""
    solar_forecast_kw: Series | None = None
    solar_kwp: float = 0.0
    """Panels of this size add a synthetic shape to the solar and to its forecast."""
    battery_kwh: float = 0.0
    battery_kw: float = 0.0
    import_fee_per_kwh: Series = 0.0
    demand_charge_per_kw: float = 0.0
    """On a calendar month's highest slot."""
    peak_so_far_kw: float = 0.0
    """In the month in which the run starts."""
