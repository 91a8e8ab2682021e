"""The auction of one slot, and the balancing that follows it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fleetbid_common.arrays import Floats
from fleetbid_common.market import ZERO_KW, Quote

_ROUNDING = 1e-12
"""Sums that differ by this share of their size count as equal, so that no result depends on the order of the bids."""
_LEAST_BID_KW = 0.001
"""One buyer alone makes a shortage, to which whole fleets respond. A battery's last rounding error must not do that."""


@dataclass(frozen=True, eq=False)
class Clearing:
    price_per_mwh: float | None
    trades_kw: Floats
    """For each bid: bought if positive, sold if negative."""
    supply_kw: float = 0.0
    """Offered at the price or below."""
    demand_kw: float = 0.0
    """Wanted at the price or above."""


def clear(powers_kw: Floats, prices_per_mwh: Floats) -> Clearing:
    """Clear bids at one price. The short side trades all its power, and the long side shares that pro rata."""
    price = _trade_price(powers_kw, prices_per_mwh)
    if price is None:
        return Clearing(None, np.zeros(len(powers_kw)))
    bought_kw = np.where((powers_kw > 0) & (prices_per_mwh >= price), powers_kw, 0.0)
    sold_kw = np.where((powers_kw < 0) & (prices_per_mwh <= price), -powers_kw, 0.0)
    supply_kw, demand_kw = float(sold_kw.sum()), float(bought_kw.sum())
    if (volume_kw := min(supply_kw, demand_kw)) == 0:
        return Clearing(price, np.zeros(len(powers_kw)), supply_kw, demand_kw)
    trades_kw = bought_kw * (volume_kw / demand_kw) - sold_kw * (volume_kw / supply_kw)
    return Clearing(price, trades_kw, supply_kw, demand_kw)


def matched(wanted_kw: Floats, powers_kw: Floats) -> Floats:
    """Trades that lie within the powers and sum to zero. The short side gets all that it wants, the other pro rata."""
    wanted_kw = np.clip(wanted_kw, np.minimum(powers_kw, 0), np.maximum(powers_kw, 0))
    bought_kw = np.where(wanted_kw > ZERO_KW, wanted_kw, 0.0)
    sold_kw = np.where(wanted_kw < -ZERO_KW, -wanted_kw, 0.0)
    volume_kw = min(bought_kw.sum(), sold_kw.sum())
    if not volume_kw:
        return np.zeros(len(wanted_kw))
    return np.asarray(bought_kw * (volume_kw / bought_kw.sum()) - sold_kw * (volume_kw / sold_kw.sum()))


def _trade_price(powers_kw: Floats, prices_per_mwh: Floats) -> float | None:
    buyers, sellers = powers_kw > 0, powers_kw < 0
    if not sellers.any():
        return float(prices_per_mwh[buyers].max()) if buyers.any() else None
    if not buyers.any():
        return float(prices_per_mwh[sellers].min())
    prices, level = np.unique(prices_per_mwh[buyers | sellers], return_inverse=True)
    bids_kw = powers_kw[buyers | sellers]
    supply_kw = np.bincount(level, np.maximum(-bids_kw, 0)).cumsum()
    demand_kw = np.bincount(level, np.maximum(bids_kw, 0))[::-1].cumsum()[::-1]
    volumes_kw = np.minimum(supply_kw, demand_kw)
    prices, volumes_kw = prices[volumes_kw > 0], volumes_kw[volumes_kw > 0]
    if not prices.size:
        return None
    # At a price of zero or below, the greatest turnover would be the least volume.
    merit = volumes_kw * prices if prices[0] > 0 else volumes_kw
    return float(prices[np.argmax(merit >= merit.max() * (1 - _ROUNDING))])


def clear_at(powers_kw: Floats, quotes: Sequence[Quote]) -> Clearing:
    """A buyer bids the price that the grid would charge it, and a seller the price that the grid would pay."""
    return clear(powers_kw, grid_prices(powers_kw, quotes))


def grid_prices(powers_kw: Floats, quotes: Sequence[Quote]) -> Floats:
    buy, sell = [quote.buy_price_per_mwh for quote in quotes], [quote.sell_price_per_mwh for quote in quotes]
    return np.where(powers_kw > 0, buy, sell)


def balanced(powers_kw: Floats, quotes: Sequence[Quote]) -> list[Quote]:
    """The quotes to plan at again: in a shortage the trade price tempts sellers, and in a surplus buyers."""
    powers_kw = np.where(np.abs(powers_kw) < _LEAST_BID_KW, 0.0, powers_kw)
    clearing = clear_at(powers_kw, quotes)
    price, excess_kw = clearing.price_per_mwh, clearing.demand_kw - clearing.supply_kw
    if price is None or abs(excess_kw) <= _ROUNDING * clearing.demand_kw:
        return list(quotes)

    def tempted(power_kw: float, quote: Quote) -> Quote:
        if excess_kw > 0 and power_kw <= 0 and quote.sell_price_per_mwh < price:
            return Quote(max(quote.buy_price_per_mwh, price), price)
        if excess_kw < 0 and power_kw >= 0 and quote.buy_price_per_mwh > price:
            return Quote(price, min(quote.sell_price_per_mwh, price))
        return quote

    return [tempted(power_kw, quote) for power_kw, quote in zip(powers_kw.tolist(), quotes, strict=True)]
