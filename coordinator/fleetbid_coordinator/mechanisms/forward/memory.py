"""What one slot hands the next: its best prices, to start from. They are stored with the slot's decision."""

from typing import Any

import numpy as np

from fleetbid_coordinator.mechanisms.forward.duals import Duals
from fleetbid_coordinator.mechanisms.forward.master import GRID
from fleetbid_coordinator.mechanisms.forward.search import Search

_VERSION = 1


def remembered(search: Search, best: Duals) -> dict[str, Any]:
    """A pool goes by a member's name, and a cut of the grid by the powers that it was asked at."""
    market, pools, grid = search.market, [], []
    for number in np.flatnonzero(best.cut_weights).tolist():
        cut, weight = search.master.cuts[number], float(best.cut_weights[number])
        member = int(np.argmax(search.pools == cut.pool))
        if cut.slot and cut.pool == GRID:
            grid.append([market.slot + cut.slot, weight, search.grid.powers_of_cut[number].tolist()])
        elif cut.slot and not search.alone[member, cut.slot]:
            pools.append([market.slot + cut.slot, weight, member])
    return {"version": _VERSION, "names": market.names, "pools": pools, "grid": grid, "limits": search.limits()}


def recalled(search: Search) -> Duals:
    """The prices to start from. The SO is asked for its cuts anew, so nothing that is remembered need still be true."""
    market, memory = search.market, search.market.memory
    if not memory or memory["version"] != _VERSION:
        return search.duals(np.zeros(0))
    horizon = range(market.slot, market.slot + search.shape[1])
    place_of = {name: place for place, name in enumerate(market.names)}
    places = [place_of.get(name) for name in memory["names"]]
    grid = [each for each in memory["grid"] if each[0] in horizon]
    powers_kw = np.zeros((len(grid), len(market.names)))
    for old, place in enumerate(places):
        if place is not None:
            powers_kw[:, place] = [each[2][old] for each in grid]
    grid_cuts = search.grid.add_at([slot - market.slot for slot, _, _ in grid], powers_kw)
    pools = [each for each in memory["pools"] if each[0] in horizon and places[each[2]] is not None]
    numbers = search.pool_cuts([(int(search.pools[places[member]]), slot - market.slot) for slot, _, member in pools])
    weights = np.zeros(len(search.master.cuts))
    for row, number in grid_cuts.items():
        weights[number] = grid[row][1]
    weights[numbers] = [weight for _, weight, _ in pools]
    return search.duals(weights)
