"""Pools: aggregators with the same market prices, among whom a kWh traded saves the grid's spread."""

import numpy as np

from fleetbid_common.arrays import Floats, Ints
from fleetbid_common.market import ZERO_KW
from fleetbid_coordinator.auction import clear, matched


def pools_of(market_prices_per_mwh: Floats) -> Ints:
    """Each aggregator's pool, numbered in the order in which they first appear."""
    numbers: dict[bytes, int] = {}
    # Adding zero turns -0.0 into 0.0, so that equal prices have equal bytes.
    return np.array([numbers.setdefault((curve + 0.0).tobytes(), len(numbers)) for curve in market_prices_per_mwh])


def pooled_trades(
    powers_kw: Floats, pools: Ints, pool_prices_per_mwh: Floats, buy_per_mwh: Floats, sell_per_mwh: Floats
) -> tuple[Floats, Floats]:
    """Each aggregator's trade in one slot, and the mean price of it. No price here holds an adder.

    Within a pool the short side trades all its power at the pool's price, and the long side shares that pro rata.
    What the pools leave over goes to the auction.
    """
    in_pool_kw = np.zeros(len(powers_kw))
    for pool in np.flatnonzero(np.bincount(pools) > 1):
        members = pools == pool
        in_pool_kw[members] = matched(powers_kw[members], powers_kw[members])
    left_kw = powers_kw - in_pool_kw
    left_kw[np.abs(left_kw) < ZERO_KW] = 0.0
    auction = clear(left_kw, np.where(left_kw > 0, buy_per_mwh, sell_per_mwh))
    trades_kw = in_pool_kw + auction.trades_kw
    auctioned = np.divide(auction.trades_kw, trades_kw, out=np.zeros(len(trades_kw)), where=trades_kw != 0)
    return trades_kw, (1 - auctioned) * pool_prices_per_mwh + auctioned * (auction.price_per_mwh or 0.0)
