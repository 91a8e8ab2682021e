"""Which sites cannot serve their cars, whatever is planned.

This is a maximum flow over the whole run, which knows every arrival and departure and takes batteries to lose nothing.
So a run can only do worse.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fleetbid_aggregator.feed import SessionFeed
from fleetbid_aggregator.planning import NO_SITE, Sites
from fleetbid_aggregator.setup import AggregatorSetup
from fleetbid_aggregator.sites.batteries import START_SOC
from fleetbid_aggregator.sites.loops import Graph, push, warm_up
from fleetbid_aggregator.sites.room import Room, connection_rows
from fleetbid_aggregator.sites.series import SiteSeries
from fleetbid_aggregator.sites.site import Site
from fleetbid_common.arrays import Bools, Floats, Ints

_ROUNDING_KW = 1e-6


@dataclass(frozen=True)
class SiteReview:
    """What a site's own limit costs at the least. The counts include the cars in its circuits."""

    name: str
    sessions: int
    sessions_short: int
    """Those that share the shortage."""
    short_kwh: float
    """Stored energy that the cars' chargers could deliver, and the limit does not let through."""
    excess_slots: int
    """In which the load alone breaks the import limit, after solar and battery."""
    peak_excess_kw: float


@dataclass(frozen=True, eq=False)
class _Stays:
    """Amounts are in kW for one slot."""

    site: Ints
    first_slot: Ints
    end_slot: Ints
    max_charge_kw: Floats
    wanted_kw: Floats

    def __getitem__(self, rows: Bools) -> "_Stays":
        return _Stays(*[column[rows] for column in vars(self).values()])


def review_sites(setup: AggregatorSetup) -> list[SiteReview]:
    """One review for each of the aggregator's sites, in their order."""
    listed = setup.all_sites()
    if not listed:
        return []
    series = SiteSeries(listed, setup.clock)
    sites, stays = series.in_hindsight(), _stays(setup, series)
    room, connection = Room.at(sites), connection_rows(sites)
    over_kw = np.maximum(room.least_kw - sites.import_limit_kw, 0.0)
    short_kw, sessions_short = np.zeros(len(sites)), np.zeros(len(sites), np.int64)
    for each in np.unique(connection[_may_bind(room, stays) | over_kw.any(axis=1)]):
        rows, behind = np.flatnonzero(connection == each), stays[connection[stays.site] == each]
        network = _RunNetwork(room, rows, behind, listed, setup.clock.slot_hours)
        over_kw[rows] = network.serve_load(over_kw[rows])
        left_kw, blamed = network.serve_cars()
        np.add.at(short_kw, blamed[blamed != NO_SITE], left_kw[blamed != NO_SITE])
        np.add.at(sessions_short, blamed[blamed != NO_SITE], 1)
    over_kw[over_kw < _ROUNDING_KW] = 0.0
    columns = (
        sites.name,
        sites.with_circuits(sites.sum_by_site(stays.site, np.ones(len(stays.site)))).astype(np.int64),
        sessions_short,
        short_kw * setup.clock.slot_hours * setup.terms.charge_efficiency,
        np.count_nonzero(over_kw, axis=1),
        over_kw.max(axis=1),
    )
    return [SiteReview(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]


def _stays(setup: AggregatorSetup, series: SiteSeries) -> _Stays:
    sessions, clock = setup.sessions(), setup.clock
    assert sessions.site is not None
    feed = SessionFeed(sessions, setup.terms, clock, series.rows_of(sessions.site))
    cars = feed.on_arrival
    gone_slot = np.maximum(np.minimum(cars.departure_slot, feed.unplug_slot), cars.arrival_slot)
    first_slot, end_slot = np.minimum(cars.arrival_slot, clock.slots), np.minimum(gone_slot, clock.slots)
    need_kw = (cars.required_kwh - cars.arrival_kwh) / (clock.slot_hours * setup.terms.charge_efficiency)
    after_the_run_kw = (gone_slot - np.maximum(end_slot, cars.arrival_slot)) * cars.max_charge_kw
    wanted_kw = np.clip(need_kw - after_the_run_kw, 0.0, (end_slot - first_slot) * cars.max_charge_kw)
    return _Stays(cars.site, first_slot, end_slot, cars.max_charge_kw, wanted_kw)[cars.site != NO_SITE]


def _may_bind(room: Room, stays: _Stays) -> Bools:
    """The sites that cannot give every car a steady power for its whole stay."""
    steady_kw = stays.wanted_kw / np.maximum(stays.end_slot - stays.first_slot, 1)
    steps_kw = np.zeros((len(room.sites), room.free_kw.shape[1] + 1))
    np.add.at(steps_kw, (stays.site, stays.first_slot), steady_kw)
    np.add.at(steps_kw, (stays.site, stays.end_slot), -steady_kw)
    is_over = room.drawn_kw(steps_kw.cumsum(axis=1)[:, :-1]) > room.free_kw + _ROUNDING_KW
    return np.asarray(is_over.any(axis=1))


class _RunNetwork:
    """One connection over the run. Node 0 is the grid, and demand flows towards it."""

    def __init__(self, room: Room, rows: Ints, stays: _Stays, listed: tuple[Site, ...], slot_hours: float) -> None:
        self._sites: Sites = room.sites
        self._rows, self._stays, self._nodes = rows, stays, 1
        self._edges: list[list[Floats]] = []
        self._node = self._new_nodes(len(rows), room.free_kw.shape[1])
        self._cars = self._new_nodes(len(stays.site))
        self._add_cars()
        for place, row in enumerate(rows.tolist()):
            self._add_site(room, place, row)
            if listed[row].battery_kwh:
                self._add_battery(self._node[place], listed[row].battery_kw, listed[row].battery_kwh / slot_hours)
        tail, head, capacity = map(np.concatenate, zip(*self._edges, strict=True))
        self._graph = Graph(np.column_stack([head, tail]).ravel(), np.column_stack([capacity, 0 * tail]).ravel())

    def _new_nodes(self, *shape: int) -> Ints:
        first, self._nodes = self._nodes, self._nodes + int(np.prod(shape))
        return np.arange(first, self._nodes).reshape(shape)

    def _link(self, tail: ArrayLike, head: ArrayLike, capacity: ArrayLike) -> None:
        self._edges.append([each.ravel() for each in np.broadcast_arrays(tail, head, capacity)])

    def _add_cars(self) -> None:
        stays = self._stays
        lengths = stays.end_slot - stays.first_slot
        car = np.repeat(np.arange(len(lengths)), lengths)
        slot = np.arange(len(car)) + (stays.end_slot - np.cumsum(lengths))[car]
        place = np.searchsorted(self._rows, stays.site)
        self._link(self._cars[car], self._node[place[car], slot], stays.max_charge_kw[car])

    def _add_site(self, room: Room, place: int, row: int) -> None:
        node, parent = self._node[place], self._sites.parent[row]
        self._link(node, 0, room.spare_solar_kw[row])
        if parent == NO_SITE:
            self._link(node, 0, room.free_kw[row])
            return
        above = self._node[np.searchsorted(self._rows, parent)]
        self._link(node, above, room.free_kw[row])
        self._link(above, node, room.least_kw[row] + self._sites.export_limit_kw[row])

    def _add_battery(self, site: Ints, power_kw: float, capacity_kw: float) -> None:
        held = self._new_nodes(len(site))
        self._link(site, held, power_kw)
        self._link(held, site, power_kw)
        self._link(held[1:], held[:-1], capacity_kw)
        self._link(held[0], 0, START_SOC * capacity_kw)

    def _serve(self, nodes: Ints, wanted_kw: Floats) -> tuple[Floats, Bools]:
        warm_up()
        balance = np.zeros(self._nodes)
        balance[0], balance[nodes] = -np.inf, np.where(wanted_kw > _ROUNDING_KW, wanted_kw, 0.0)
        is_reached = push(self._graph, balance, np.zeros(self._nodes, np.int64))
        return balance[nodes], is_reached

    def serve_load(self, over_kw: Floats) -> Floats:
        """Returns the load over the limits that batteries cannot cover."""
        return self._serve(self._node, over_kw)[0]

    def serve_cars(self) -> tuple[Floats, Ints]:
        """Returns what each car lacks, and the outermost site whose limit is full for it, or -1."""
        stays = self._stays
        left_kw, is_reached = self._serve(self._cars, stays.wanted_kw)
        full_slots = np.pad(is_reached[self._node].cumsum(axis=1), ((0, 0), (1, 0)))
        blamed, site = np.where(is_reached[self._cars], stays.site, NO_SITE), stays.site
        for _ in self._sites.levels[1:]:
            site = np.where(self._sites.parent[site] == NO_SITE, site, self._sites.parent[site])
            place = np.searchsorted(self._rows, site)
            is_full = full_slots[place, stays.end_slot] > full_slots[place, stays.first_slot]
            blamed = np.where(is_full & (blamed != NO_SITE), site, blamed)
        return left_kw, blamed if left_kw.sum() > _ROUNDING_KW else np.full_like(blamed, NO_SITE)
