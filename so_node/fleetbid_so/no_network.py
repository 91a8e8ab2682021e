"""The grid of a market that has none, such as a depot that only follows its tariff."""

from collections.abc import Iterable

import numpy as np

from fleetbid_so.grid.case import Case, Supply

NO_NETWORK = "none"
"""Its name in a scenario."""


def no_network(buses: Iterable[int]) -> Case:
    """Each bus is an island that gives or takes any power for nothing, so every LMP and every adder is zero."""
    bus_ids = np.unique(np.array(list(buses), dtype=np.int64))
    each, zeros, endless = np.arange(bus_ids.size), np.zeros(bus_ids.size), np.full(bus_ids.size, np.inf)
    no_indices, no_values = np.empty(0, dtype=np.int64), np.empty(0)
    return Case(
        source=NO_NETWORK,
        bus_ids=bus_ids,
        load_mw=zeros,
        shunt_mw=zeros,
        island=each,
        isolated_bus_ids=no_indices,
        reference_index=each,
        reference_angle_rad=zeros,
        branch_row=no_indices,
        branch_from_index=no_indices,
        branch_to_index=no_indices,
        branch_rad_per_mw=no_values,
        branch_shift_rad=no_values,
        branch_limit_mw=no_values,
        branch_min_mw=no_values,
        branch_max_mw=no_values,
        supply=Supply(each, -endless, endless, price=zeros, price_rise=zeros, fixed_cost_per_hour=0.0),
        notes=(),
        warnings=(),
    )


def has_network(case: Case) -> bool:
    """Whether the case is any other than `no_network` gives."""
    return bool(case.branch_row.size or case.load_mw.any() or np.isfinite(case.supply.max_mw).any())
