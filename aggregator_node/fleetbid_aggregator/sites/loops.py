"""The two compiled loops under `routing`: filling slots in order of urgency, and pushing flow through a graph."""

from functools import cache
from typing import NamedTuple

import numpy as np

from fleetbid_aggregator.planners.compiling import entry_point, inlined
from fleetbid_aggregator.planners.warm_up import make_ready
from fleetbid_aggregator.planning import NO_SITE
from fleetbid_common.arrays import Bools, Floats, Ints

TRACE_KWH = 1e-10
"""What rounding leaves."""
_NONE = -1


class Wires(NamedTuple):
    """The sites' room and its use, in kWh stored. The tables have a row a site and a column a slot."""

    parent: Ints
    free_kwh: Floats
    spare_kwh: Floats
    imported_kwh: Floats
    spare_used_kwh: Floats


class Chargers(NamedTuple):
    """The cars, and what each stores in each slot."""

    site: Ints
    full_kwh: Floats
    """What a slot at full power stores."""
    stored_kwh: Floats


@inlined
def _available_kwh(wires: Wires, held_kwh: Floats, site: int, slot: int) -> float:
    """The least, over the sites on the way to the grid, of their free import plus the spare solar met so far."""
    least_kwh, spare_kwh = np.inf, 0.0
    while site != NO_SITE:
        spare_kwh += wires.spare_kwh[site, slot] - wires.spare_used_kwh[site, slot]
        free_kwh = wires.free_kwh[site, slot] - wires.imported_kwh[site, slot] - held_kwh[site, slot]
        least_kwh = min(least_kwh, spare_kwh + free_kwh)
        site = wires.parent[site]
    return least_kwh


@inlined
def _draw(wires: Wires, site: int, slot: int, kwh: float) -> None:
    while site != NO_SITE:
        from_sun_kwh = min(kwh, wires.spare_kwh[site, slot] - wires.spare_used_kwh[site, slot])
        wires.spare_used_kwh[site, slot] += from_sun_kwh
        kwh -= from_sun_kwh
        wires.imported_kwh[site, slot] += kwh
        site = wires.parent[site]


@entry_point
def fill(
    wires: Wires, chargers: Chargers, wanted_kwh: Floats, end_slot: Ints, held_kwh: Floats, backwards: bool
) -> None:
    """Place what cars want before their `end_slot`, and take it off `wanted_kwh`. `held_kwh` is room to leave free.

    Forwards, the car with the least laxity goes first. Backwards, the one with the longest charge left does, and the
    current slot is not used.
    """
    cars, slots = chargers.stored_kwh.shape
    to_come_kwh = wanted_kwh.copy()
    if not backwards:
        for car in range(cars):
            for slot in range(slots):
                to_come_kwh[car] += chargers.stored_kwh[car, slot]
    waiting, laxity = np.empty(cars, np.int64), np.empty(cars)
    for step in range(slots - 1 if backwards else slots):
        slot = slots - 1 - step if backwards else step
        count = 0
        for car in range(cars):
            if wanted_kwh[car] <= TRACE_KWH or slot >= end_slot[car] or chargers.full_kwh[car] == 0:
                continue
            if _available_kwh(wires, held_kwh, chargers.site[car], slot) > TRACE_KWH:
                waiting[count] = car
                laxity[count] = (0 if backwards else end_slot[car]) - to_come_kwh[car] / chargers.full_kwh[car]
                count += 1
        for place in np.argsort(laxity[:count]):
            car = waiting[place]
            kwh = min(wanted_kwh[car], chargers.full_kwh[car] - chargers.stored_kwh[car, slot])
            kwh = max(min(kwh, _available_kwh(wires, held_kwh, chargers.site[car], slot)), 0.0)
            _draw(wires, chargers.site[car], slot, kwh)
            chargers.stored_kwh[car, slot] += kwh
            wanted_kwh[car] -= kwh
            if backwards:
                to_come_kwh[car] -= kwh
        if not backwards:
            for car in range(cars):
                to_come_kwh[car] -= chargers.stored_kwh[car, slot]


class Graph(NamedTuple):
    """Arcs come in pairs: 2k is an edge, and 2k + 1 its reverse, whose room is the edge's flow."""

    head: Ints
    room: Floats


@inlined
def _arcs_by_node(graph: Graph, group: Ints) -> tuple[Ints, Ints]:
    """Linked lists of the arcs that lie within a group: each node's first arc, and each arc's next."""
    first, following = np.full(len(group), _NONE), np.empty(len(graph.head), np.int64)
    for arc in range(len(graph.head)):
        tail = graph.head[arc ^ 1]
        if group[tail] != _NONE and group[tail] == group[graph.head[arc]]:
            following[arc] = first[tail]
            first[tail] = arc
    return first, following


@inlined
def _search(graph: Graph, first: Ints, following: Ints, balance: Floats, distance: Ints, queue: Ints) -> bool:
    """Set each node's distance from the nearest surplus. Returns whether a deficit can be reached."""
    end, is_found = 0, False
    for node in range(len(balance)):
        distance[node] = _NONE
        if balance[node] > TRACE_KWH:
            distance[node], queue[end] = 0, node
            end += 1
    place = 0
    while place < end:
        node = queue[place]
        place += 1
        arc = first[node]
        while arc != _NONE:
            head = graph.head[arc]
            if graph.room[arc] > TRACE_KWH and balance[head] < -TRACE_KWH:
                is_found = True
            elif graph.room[arc] > TRACE_KWH and distance[head] == _NONE:
                distance[head], queue[end] = distance[node] + 1, head
                end += 1
            arc = following[arc]
    return is_found


@inlined
def _send(
    graph: Graph, untried: Ints, following: Ints, balance: Floats, distance: Ints, path: Ints, start: int
) -> None:
    """Send a node's surplus along shortest paths, until it is gone or they are all blocked."""
    node, length = start, 0
    while balance[start] > TRACE_KWH:
        if balance[node] < -TRACE_KWH:
            amount = min(balance[start], -balance[node])
            for step in range(length):
                amount = min(amount, graph.room[path[step]])
            for step in range(length):
                graph.room[path[step]] -= amount
                graph.room[path[step] ^ 1] += amount
            balance[start] -= amount
            balance[node] += amount
            node, length = start, 0
            continue
        arc = untried[node]
        if arc == _NONE and length == 0:
            return
        if arc == _NONE:
            length -= 1
            node = graph.head[path[length] ^ 1]
            untried[node] = following[untried[node]]
            continue
        head = graph.head[arc]
        if graph.room[arc] > TRACE_KWH and (distance[head] == distance[node] + 1 or balance[head] < -TRACE_KWH):
            path[length] = arc
            node, length = head, length + 1
        else:
            untried[node] = following[arc]


@entry_point
def push(graph: Graph, balance: Floats, group: Ints) -> Bools:
    """Move all that can be moved from the nodes with a surplus to those with a deficit, by Dinic's algorithm.

    Flow stays within a group, and nodes of group -1 take no part. Returns the nodes that a surplus can still reach.
    """
    first, following = _arcs_by_node(graph, group)
    distance, scratch = np.empty(len(balance), np.int64), np.empty(len(balance), np.int64)
    while _search(graph, first, following, balance, distance, scratch):
        untried = first.copy()
        for node in range(len(balance)):
            _send(graph, untried, following, balance, distance, scratch, node)
    reached: Bools = distance != _NONE
    return reached


@cache
def warm_up() -> None:
    """Ready both loops, so that no call's deadline has to cover their compilation."""
    numbers, amounts, table = np.zeros(0, np.int64), np.zeros(0), np.zeros((0, 0))
    wires, chargers = Wires(numbers, table, table, table, table), Chargers(numbers, amounts, table)
    make_ready(fill, (wires, chargers, amounts, numbers, table, False))
    make_ready(push, (Graph(numbers, amounts), amounts, numbers))
