"""A schedule that keeps the sites' limits, built with no regard to prices.

Energy flows from the grid through a slot's connections and circuits to the cars. So what the limits allow is a maximum
flow, and the cars that must go short are those behind a minimum cut.
"""

from copy import deepcopy
from typing import Self

import numpy as np

from fleetbid_aggregator.planning import NO_SITE
from fleetbid_aggregator.sites.loops import Chargers, Graph, Wires, fill, push, warm_up
from fleetbid_aggregator.sites.room import Room, connection_rows
from fleetbid_aggregator.sites.sharing import fair_parts_kwh
from fleetbid_common.arrays import Bools, Floats, Ints

SHORT_KWH = 1e-8
"""A car that lacks less than this is served."""
_NO_GROUP = -1


class Routing:
    """What each car stores in each slot. `kwh_per_kw` is what a slot at 1 kW stores."""

    def __init__(self, room: Room, kwh_per_kw: float, site: Ints, max_charge_kw: Floats, slots_left: Ints) -> None:
        warm_up()
        shape = room.free_kw.shape
        free_kwh, spare_kwh = (np.ascontiguousarray(kw * kwh_per_kw) for kw in (room.free_kw, room.spare_solar_kw))
        self._wires = Wires(np.array(room.sites.parent), free_kwh, spare_kwh, np.zeros(shape), np.zeros(shape))
        self.stored_kwh = np.zeros((len(site), shape[1]))
        self._chargers = Chargers(np.array(site), max_charge_kw * kwh_per_kw, self.stored_kwh)
        self._slots_left, self._kwh_per_kw = np.array(slots_left), kwh_per_kw
        self._connection = connection_rows(room.sites)

    def copy(self) -> Self:
        """One that can be filled further without changing this one."""
        return deepcopy(self)

    def fill_soonest(self, wanted_kwh: Floats) -> Floats:
        """Add as early as there is room, least laxity first. Returns what is left."""
        return self._fill(wanted_kwh, self._slots_left, np.zeros_like(self._wires.free_kwh), backwards=False)

    def fill_latest(self, wanted_kwh: Floats, end_slot: Ints, held_kw: Floats) -> Floats:
        """Add as late as there is room beside `held_kw`, and not in the current slot. Returns what is left."""
        return self._fill(wanted_kwh, end_slot, held_kw * self._kwh_per_kw, backwards=True)

    def _fill(self, wanted_kwh: Floats, end_slot: Ints, held_kwh: Floats, *, backwards: bool) -> Floats:
        left_kwh = np.array(wanted_kwh)
        if left_kwh.any():
            fill(self._wires, self._chargers, left_kwh, np.array(end_slot), np.ascontiguousarray(held_kwh), backwards)
        return left_kwh

    def complete(self, left_kwh: Floats, lost_kwh: Floats, need_kwh: Floats) -> Floats:
        """Move what is placed until all that is left fits, or else until the cars are short as fairly as can be.

        That makes the largest share of a need that is missing as small as possible, then the next. `lost_kwh` is what
        is missing already. Returns what each car lacks beyond that.
        """
        connection = self._connection[self._chargers.site]
        is_affected = np.isin(self._connection, connection[left_kwh > SHORT_KWH])
        if not is_affected.any():
            return left_kwh
        cars = is_affected[self._chargers.site]
        wanted_kwh = self.stored_kwh.sum(axis=1) + left_kwh
        network = _Network(self._wires, self._chargers, self._slots_left, cars, is_affected)
        left_kwh = network.push_to_the_grid(left_kwh)
        left_kwh = network.share_fairly(left_kwh, wanted_kwh, lost_kwh, need_kwh, self._connection)
        network.write_back()
        return left_kwh


class _Network:
    """The nodes are the cars, then each site in each slot, and last the grid. Demand flows towards the grid."""

    def __init__(self, wires: Wires, chargers: Chargers, slots_left: Ints, cars: Bools, sites: Bools) -> None:
        self._cars, self._slots = chargers.stored_kwh.shape
        self._site = chargers.site
        grid = self._cars + wires.free_kwh.size
        self._nodes = grid + 1
        plugged_in = np.nonzero(cars[:, None] & (np.arange(self._slots) < slots_left[:, None]))
        wired = np.nonzero(sites[:, None] & (wires.free_kwh > 0))
        sunny = np.nonzero(sites[:, None] & (wires.spare_kwh > 0))
        self._flows = ((chargers.stored_kwh, plugged_in), (wires.imported_kwh, wired), (wires.spare_used_kwh, sunny))
        parent = wires.parent[wired[0]]
        tails = [plugged_in[0], self._node(*wired), self._node(*sunny)]
        heads = [
            self._node(chargers.site[plugged_in[0]], plugged_in[1]),
            np.where(parent == NO_SITE, grid, self._node(parent, wired[1])),
            np.full(len(sunny[0]), grid),
        ]
        capacity_kwh = np.concatenate([chargers.full_kwh[plugged_in[0]], wires.free_kwh[wired], wires.spare_kwh[sunny]])
        flow_kwh = np.concatenate([table[places] for table, places in self._flows])
        self._graph = Graph(
            np.column_stack([np.concatenate(heads), np.concatenate(tails)]).ravel(),
            np.column_stack([capacity_kwh - flow_kwh, flow_kwh]).ravel(),
        )
        self._is_short = np.zeros(self._nodes, np.bool_)

    def _node(self, site: Ints, slot: Ints) -> Ints:
        return np.asarray(self._cars + site * self._slots + slot)

    def _balance(self, by_car: Floats) -> Floats:
        return np.concatenate([by_car, np.zeros(self._nodes - self._cars)])

    def push_to_the_grid(self, left_kwh: Floats) -> Floats:
        """Returns what is still left."""
        balance = self._balance(left_kwh)
        balance[-1] = -np.inf
        self._is_short = push(self._graph, balance, np.zeros(self._nodes, np.int64))
        return balance[: self._cars]

    def share_fairly(
        self, left_kwh: Floats, wanted_kwh: Floats, lost_kwh: Floats, need_kwh: Floats, connection: Ints
    ) -> Floats:
        """Fujishige's decomposition: aim at equal shares in a group, and split it at the cut that prevents them."""
        got_kwh = wanted_kwh - left_kwh
        label = np.concatenate([connection[self._site], np.repeat(connection, self._slots), [0]])
        group = _numbered(label, self._is_short)
        while (group != _NO_GROUP).any():
            cars = np.flatnonzero(group[: self._cars] != _NO_GROUP)
            total_kwh = np.bincount(group[cars], got_kwh[cars], group.max() + 1).astype(np.float64)
            missing_kwh = (wanted_kwh + lost_kwh)[cars]
            fair_kwh = fair_parts_kwh(total_kwh, group[cars], missing_kwh, need_kwh[cars], wanted_kwh[cars])
            balance = np.zeros(self._nodes)
            balance[cars] = fair_kwh - got_kwh[cars]
            is_behind_cut = push(self._graph, balance, group)
            got_kwh[cars] = fair_kwh - balance[cars]
            is_split = np.isin(group, np.intersect1d(group[balance > SHORT_KWH], group[cars][~is_behind_cut[cars]]))
            group = _numbered(2 * group + is_behind_cut, is_split)
        return np.maximum(wanted_kwh - got_kwh, 0.0)

    def write_back(self) -> None:
        """Put the flows into the tables that they came from."""
        flow_kwh = self._graph.room[1::2]
        for table, places in self._flows:
            table[places], flow_kwh = flow_kwh[: len(places[0])], flow_kwh[len(places[0]) :]


def _numbered(label: Ints, is_member: Bools) -> Ints:
    group = np.full(len(label), _NO_GROUP)
    group[is_member] = np.unique(label[is_member], return_inverse=True)[1]
    return group
