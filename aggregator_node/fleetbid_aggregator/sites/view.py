"""What a node knows of its sites in one slot."""

from dataclasses import dataclass

import numpy as np

from fleetbid_aggregator.planning import Cars, Sites, battery_rows, site_rows
from fleetbid_aggregator.sites.needs import Needs
from fleetbid_aggregator.sites.room import barring_exports
from fleetbid_common.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class SiteView:
    """The sites over a window of slots, which starts with the current one and is no shorter than the horizon.

    The arrays that are by car have a row for each row of the slot's `Cars`, batteries too.
    """

    sites: Sites
    """With their real limits, the current slot's load and solar, and forecasts for the rest."""
    arrival_kwh: Floats
    """By car: what it came with."""
    promised_kwh: Floats
    """By car: its target when it arrived."""
    expected_kw: Floats
    """By site and slot, with its circuits: what cars that have not come yet may want. See `SiteHistory`."""
    trusted_slots: Ints
    """By car: the slots for which it can be counted on to stay. At most its `slots_left`."""

    def needs(self, cars: Cars) -> Needs:
        """What the cars must be given within the window."""
        return Needs.of(cars, len(self.sites.month), self.arrival_kwh, self.promised_kwh)

    def sites_at(self, cars: Cars, may_discharge: Bools) -> Sites:
        """The sites, where those with a battery export nothing in the slots in which no car may discharge."""
        has_battery = np.isin(np.arange(len(self.sites)), site_rows(cars)[battery_rows(cars)])
        is_barred = np.zeros(len(self.sites.month), np.bool_)
        is_barred[: len(may_discharge)] = ~may_discharge
        return barring_exports(self.sites, has_battery[:, None] & is_barred)
