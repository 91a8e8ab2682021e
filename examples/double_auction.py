"""A uniform-price double auction. Try it with: fleetbid demo community --mode examples/double_auction.py:DoubleAuction

The auctioneer calls out prices. At each, every aggregator says how much it would draw or deliver, knowing that it can
always turn to the grid. The auction clears at the price at which supply meets demand.
"""

import numpy as np

import fleetbid

HALVINGS = 6


class DoubleAuction:
    """One price for all trades of a slot. The short side trades all that it bid, and the long side pro rata."""

    def clear(self, market: fleetbid.SlotMarket) -> fleetbid.Outcome:
        grid_buy = market.market_prices_per_mwh[:, 0]
        grid_sell = grid_buy - market.spreads_per_mwh[:, 0]

        def bids_at(price: float) -> tuple[list[fleetbid.OfferedPlan], np.ndarray]:
            """Everyone's plan, and the power that it wants to trade. Nobody takes a price worse than the grid's."""
            own_price = np.clip(price, grid_sell, grid_buy)
            plans = market.bids(own_price, own_price)
            powers_kw = np.array([plan.power_kw for plan in plans])
            is_willing = np.where(powers_kw > 0, price <= grid_buy, price >= grid_sell)
            return plans, powers_kw * is_willing

        low, high = grid_sell.min(), grid_buy.max()
        for _ in range(HALVINGS):
            price = (low + high) / 2
            plans, wanted_kw = bids_at(price)
            if wanted_kw.sum() > 0:  # Demand exceeds supply, so the price must rise.
                low = price
            else:
                high = price

        demand_kw, supply_kw = np.maximum(wanted_kw, 0), np.maximum(-wanted_kw, 0)
        volume_kw = min(demand_kw.sum(), supply_kw.sum())
        if volume_kw == 0:  # With nobody to trade with, everyone plans at the grid's prices.
            return fleetbid.Outcome(market.bids(grid_buy, grid_sell), trades_kw=0, rounds=HALVINGS + 1)
        trades_kw = volume_kw * (demand_kw / demand_kw.sum() - supply_kw / supply_kw.sum())
        return fleetbid.Outcome(plans, trades_kw, trade_prices_per_mwh=price, rounds=HALVINGS)
