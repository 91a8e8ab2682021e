"""Moves powers, as little as it takes, so that every site keeps its limits."""

from typing import NamedTuple

import numpy as np

from fleetbid_aggregator.planning import NO_SITE, Problem, Sites, site_rows
from fleetbid_common.arrays import Floats


class _Room(NamedTuple):
    """How far a power can fall, and how far it can rise."""

    down_kw: Floats
    up_kw: Floats


def site_power_kw(problem: Problem, sites: Sites, car_kw: Floats, solar_kw: Floats) -> Floats:
    """Each site's net import, in as many slots as the two tables have columns."""
    cars_kw = sites.sum_by_site(site_rows(problem.cars), car_kw)
    return sites.with_circuits(cars_kw + sites.load_kw[:, : solar_kw.shape[1]] - solar_kw)


def usable_solar_kw(problem: Problem, sites: Sites, car_kw: Floats) -> Floats:
    """All the solar that the export limits allow beside these powers of the cars."""
    sun_kw = sites.solar_kw[:, : car_kw.shape[1]]
    return fit_to_sites(problem, sites, (car_kw, car_kw, car_kw), sun_kw)[1]


def fit_to_sites(
    problem: Problem, sites: Sites, cars_kw: tuple[Floats, Floats, Floats], solar_kw: Floats
) -> tuple[Floats, Floats]:
    """The cars' powers and the solar used. `cars_kw` has each car's least, planned and most power.

    Whatever is behind a broken limit moves by the same share of the room that it has.
    """
    least_kw, car_kw, most_kw = cars_kw
    site, slots = site_rows(problem.cars), solar_kw.shape[1]
    cars_room = _Room(car_kw - least_kw, most_kw - car_kw)
    solar_room = _Room(sites.solar_kw[:, :slots] - solar_kw, solar_kw)
    own_kw = sites.sum_by_site(site, car_kw) + sites.load_kw[:, :slots] - solar_kw
    own_room = _Room(*(sites.sum_by_site(site, a) + b for a, b in zip(cars_room, solar_room, strict=True)))
    limits_kw = -problem.export_limit_kw[:, :slots], sites.import_limit_kw[:, :slots]
    share = _shares(sites, own_kw, own_room, limits_kw)
    return car_kw + _moved_kw(share[site], cars_room), solar_kw - _moved_kw(share[:-1], solar_room)


def _moved_kw(share: Floats, room: _Room) -> Floats:
    return share * np.where(share < 0, room.down_kw, room.up_kw)


def _shares(sites: Sites, own_kw: Floats, own_room: _Room, limits_kw: tuple[Floats, Floats]) -> Floats:
    """By site, the share of their room by which its members move: negative for down. A last row is for no site."""
    power_kw, inside = own_kw.copy(), _Room(own_room.down_kw.copy(), own_room.up_kw.copy())
    move_kw, left = np.zeros_like(own_kw), _Room(np.zeros_like(own_kw), np.zeros_like(own_kw))
    for rows in reversed(sites.levels):
        least_kw, most_kw = limits_kw[0][rows], limits_kw[1][rows]
        wanted_kw = np.clip(power_kw[rows], least_kw, most_kw) - power_kw[rows]
        move_kw[rows] = np.clip(wanted_kw, -inside.down_kw[rows], inside.up_kw[rows])
        fitted_kw = power_kw[rows] + move_kw[rows]
        left.down_kw[rows] = np.minimum(inside.down_kw[rows] + move_kw[rows], np.maximum(fitted_kw - least_kw, 0.0))
        left.up_kw[rows] = np.minimum(inside.up_kw[rows] - move_kw[rows], np.maximum(most_kw - fitted_kw, 0.0))
        parents = sites.parent[rows]
        if parents[0] != NO_SITE:
            np.add.at(power_kw, parents, fitted_kw)
            np.add.at(inside.down_kw, parents, left.down_kw[rows])
            np.add.at(inside.up_kw, parents, left.up_kw[rows])
    share = np.zeros((len(sites) + 1, own_kw.shape[1]))
    for rows in sites.levels:
        for_parent_kw = _moved_kw(share[sites.parent[rows]], _Room(left.down_kw[rows], left.up_kw[rows]))
        total_kw = move_kw[rows] + for_parent_kw
        room_kw = np.where(total_kw < 0, inside.down_kw[rows], inside.up_kw[rows])
        share[rows] = np.clip(total_kw / np.where(room_kw > 0, room_kw, np.inf), -1.0, 1.0)
    return share
