"""Sharing what is too little: equally, as a common load manager does, or by the size of each car's need."""

from collections.abc import Callable

import numpy as np

from fleetbid_aggregator.planning import NO_SITE
from fleetbid_aggregator.sites.room import Room
from fleetbid_common.arrays import Bools, Floats, Ints

_HALVINGS = 56


def equal_shares_kw(wanted_kw: Floats, site: Ints, room: Room) -> Floats:
    """Each car's power in a `room` of one slot. Behind a full limit all get the same, unless they want less."""
    sites, power_kw = room.sites, np.array(wanted_kw)
    # The rows of `behind` are sites, and a last one for no site. Each names its ancestor on the level in hand.
    behind = np.append(np.arange(len(sites)), NO_SITE)
    for rows in reversed(sites.levels):
        power_kw = _within_limits_kw(power_kw, site, rows, behind[site], room)
        behind = np.where(np.isin(behind, rows), sites.parent[behind], behind)
    return power_kw


def _within_limits_kw(wanted_kw: Floats, site: Ints, rows: Ints, behind: Ints, room: Room) -> Floats:
    def fits(share_kw: Floats) -> Bools:
        cars_kw = room.sites.sum_by_site(site, np.minimum(wanted_kw, share_kw[behind])[:, None])
        is_within = np.ones(len(share_kw), np.bool_)
        is_within[rows] = room.drawn_kw(cars_kw)[rows, 0] <= room.free_kw[rows, 0]
        return is_within

    most_kw = np.full(len(room.sites) + 1, wanted_kw.max(initial=0.0))
    return np.minimum(wanted_kw, _highest(fits, np.zeros_like(most_kw), most_kw)[behind])


def fair_parts_kwh(total_kwh: Floats, group: Ints, missing_kwh: Floats, need_kwh: Floats, most_kwh: Floats) -> Floats:
    """Split each group's total, so that its cars then miss equal shares of their needs, as far as `most_kwh` allows."""

    def parts_kwh(level: Floats) -> Floats:
        return np.clip(missing_kwh + level[group] * need_kwh, 0.0, most_kwh)

    def fits(level: Floats) -> Bools:
        return np.bincount(group, parts_kwh(level), len(total_kwh)) <= total_kwh

    lowest = np.zeros(len(total_kwh))
    np.minimum.at(lowest, group, -missing_kwh / need_kwh)
    return parts_kwh(_highest(fits, lowest, np.zeros_like(lowest)))


def _highest(fits: Callable[[Floats], Bools], low: Floats, high: Floats) -> Floats:
    """By bisection, the highest values up to `high` that fit. `low` must fit."""
    is_enough = fits(high)
    if is_enough.all():
        return high
    low = np.where(is_enough, high, low)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        is_within = fits(middle)
        low, high = np.where(is_within, middle, low), np.where(is_within, high, middle)
    return low
