"""Drivers come first: what a node has seen at its sites, and how much caution that calls for."""

import numpy as np

from fleetbid_aggregator.planning import NO_SITE, Sites
from fleetbid_aggregator.sites.room import Room
from fleetbid_common.arrays import Floats, Ints

DAYS_REMEMBERED = 7
UNSEEN_SHARE = 0.5
"""Of a site's room: what is expected at a time of day that the node has not seen yet."""
EARLY_QUANTILE = 0.05
"""A car is counted on for the share of its stated stay that all but this part of a site's drivers have kept."""

_SLOT, _SITE, _POWER, _LENGTH = range(4)


class SiteHistory:
    """Knows nothing of a run's end or of cars to come. Slots may count from any origin."""

    def __init__(self, sites: int, slot_hours: float, first_slot: int) -> None:
        self._sites, self._first_slot = sites, first_slot
        self._day = max(round(24 / slot_hours), 1)
        self._arrivals = np.zeros((4, 0))
        self._departures = np.zeros((3, 0))
        self._trusted_share = np.ones(sites + 1)  # The last is for cars at no site.

    def arrived(self, slot: int, site: Ints, max_charge_kw: Floats, charging_slots: Floats) -> None:
        """Take in cars that are first planned in `slot`, and need `charging_slots` at full power."""
        if len(site):
            new = np.array([np.full(len(site), slot), site, max_charge_kw, charging_slots])[:, site != NO_SITE]
            self._arrivals = np.hstack([self._remembered(self._arrivals, slot), new])

    def left(self, slot: int, site: Ints, stated: Ints, stayed: Ints) -> None:
        """Take in cars that have gone, with the slots for which they were to stay and those for which they did."""
        is_counted = (site != NO_SITE) & (stated > 0) & (stayed > 0)
        if not is_counted.any():
            return
        share = np.minimum(stayed / np.maximum(stated, 1), 1.0)
        new = np.array([np.full(len(site), slot), site, share])[:, is_counted]
        self._departures = np.hstack([self._remembered(self._departures, slot), new])
        _, sites, shares = self._departures
        self._trusted_share[:] = 1.0
        for each in np.unique(sites[shares < 1]).astype(int):
            self._trusted_share[each] = np.quantile(shares[sites == each], EARLY_QUANTILE, method="lower")

    def _remembered(self, events: Floats, slot: int) -> Floats:
        return events[:, np.searchsorted(events[_SLOT], slot - DAYS_REMEMBERED * self._day) :]

    def trusted_slots(self, site: Ints, stated: Ints, slots_left: Ints) -> Ints:
        """For each car, how many of its `slots_left` it can be counted on to stay."""
        doubted = np.round((1 - self._trusted_share[site]) * stated).astype(np.int64)
        return np.where(doubted > 0, np.maximum(slots_left - doubted, 0), slots_left)

    def expected_kw(self, slot: int, sites: Sites) -> Floats:
        """By site and slot of the window from `slot` on: what cars that have not come yet may want."""
        slots = len(sites.month)
        expected_kw = np.zeros((self._sites, slots))
        for days in range(1, DAYS_REMEMBERED + 1):
            earlier_kw = sites.with_circuits(self._wanted_kw(slot - days * self._day, slots))
            expected_kw = np.maximum(expected_kw, earlier_kw)
        unseen = slice(1, max(self._first_slot + self._day - slot, 1))
        room_kw = np.nan_to_num(Room.at(sites).free_kw[:, unseen], posinf=0.0)
        expected_kw[:, unseen] = np.maximum(expected_kw[:, unseen], UNSEEN_SHARE * room_kw)
        return expected_kw

    def _wanted_kw(self, after: int, slots: int) -> Floats:
        """What the cars that came after a slot would have drawn with no limit, in the window from that slot on."""
        first, end = np.searchsorted(self._arrivals[_SLOT], [after + 1, after + slots])
        arrival, site, power_kw, length = self._arrivals[:, first:end]
        start = (site * (slots + 2) + arrival - after).astype(np.int64)
        whole, part = np.divmod(np.minimum(length, after + slots - arrival), 1)
        stop = start + whole.astype(np.int64)
        places = np.concatenate([start, stop, stop + 1])
        steps_kw = np.concatenate([power_kw, (part - 1) * power_kw, -part * power_kw])
        by_place_kw = np.bincount(places, steps_kw, self._sites * (slots + 2)).reshape(self._sites, -1)
        return np.maximum(np.cumsum(by_place_kw[:, :slots], axis=1), 0.0)
