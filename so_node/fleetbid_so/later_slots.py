"""Pricing the aggregators' power in the later slots of a horizon."""

from collections import OrderedDict

import numpy as np

from fleetbid_common.arrays import Floats, Ints
from fleetbid_common.market import LoadPricing
from fleetbid_so.grid.case import Case
from fleetbid_so.grid.opf import DcOpf, Dispatch
from fleetbid_so.no_network import has_network

_MOST_BUSES_KEPT = 20_000
"""Over all the solvers that are kept. It bounds their memory."""


class LaterSlots:
    """Keeps a solver at each load of the horizon, because a slot is priced again and again until it comes.

    A solver's answer depends on its arguments alone, so what is kept changes none.
    """

    def __init__(self, case: Case, overload_price: float, horizon_slots: int) -> None:
        self._case, self._overload_price = case, overload_price
        self._has_network = has_network(case)
        self._most_kept = max(min(horizon_slots, _MOST_BUSES_KEPT // case.bus_ids.size), 1)
        self._kept: OrderedDict[float, tuple[DcOpf, Dispatch]] = OrderedDict()

    def pricing(self, load_scale: float, bus_indices: Ints, powers_kw: Floats) -> LoadPricing:
        """The grid's prices at this load, with and without each aggregator's power at its bus."""
        if not self._has_network:
            return LoadPricing(np.zeros(len(powers_kw)), np.zeros(len(powers_kw)), 0.0, 0.0, 0.0)
        opf, base = self._at(load_scale)
        added_mw = np.zeros(self._case.bus_ids.size)
        np.add.at(added_mw, bus_indices, powers_kw / 1000)
        loaded = opf.dispatch(load_scale, added_mw)
        lmps, base_lmps = loaded.lmp[bus_indices], base.lmp[bus_indices]
        return LoadPricing(lmps, base_lmps, loaded.cost_per_hour, base.cost_per_hour, loaded.overload_mw)

    def _at(self, load_scale: float) -> tuple[DcOpf, Dispatch]:
        if load_scale not in self._kept:
            if len(self._kept) == self._most_kept:
                _, (opf, _) = self._kept.popitem(last=False)
            else:
                opf = DcOpf(self._case, self._overload_price)
            self._kept[load_scale] = opf, opf.dispatch(load_scale)
        self._kept.move_to_end(load_scale)
        return self._kept[load_scale]
