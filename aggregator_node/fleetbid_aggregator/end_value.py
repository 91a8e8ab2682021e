"""What a plan earns on the energy that it stores."""

import numpy as np

from fleetbid_aggregator.planning import Cars, Sites, battery_rows, site_rows
from fleetbid_aggregator.sites.room import with_parents
from fleetbid_aggregator.terms import EndValue
from fleetbid_common.arrays import Floats


def end_value_per_kwh(cars: Cars, market_price_per_mwh: Floats, sites: Sites | None, rule: EndValue) -> Floats:
    """A car that stays past the horizon reaches its target either way, so what it stores now saves a later purchase.

    That is worth the horizon's mean of the market price and of its sites' import fees. So is what a battery stores.
    Any other car's energy earns its fee.
    """
    slots = len(market_price_per_mwh)
    later_per_kwh = np.full(len(cars), market_price_per_mwh.mean() / 1000)
    if sites is not None:
        fee_per_kwh = with_parents(sites, sites.import_fee_per_kwh[:, :slots].mean(axis=1))
        later_per_kwh += np.append(fee_per_kwh, 0.0)[site_rows(cars)]
    stays = (cars.slots_left > slots) & (rule == "market")
    return np.where(stays | battery_rows(cars), later_per_kwh, cars.fee_per_kwh)
