"""From a mode's outcome to the decision that every node commits."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fleetbid_common.arrays import Floats
from fleetbid_common.market import Commitment, Outlook, Quote, Settlement, Share
from fleetbid_coordinator.auction import Clearing, clear_at, grid_prices
from fleetbid_coordinator.mechanisms.interface import Outcome, SlotMarket, grid_quotes


class Decision(NamedTuple):
    commitments: tuple[Commitment, ...]
    trade_price_per_mwh: float | None = None
    rounds: int = 0
    settled: bool = True
    gap: float | None = None
    note: str = ""

    @property
    def powers_kw(self) -> Floats:
        """As the SO sees them: nothing from an aggregator that was absent."""
        return np.array([each.power_kw or 0.0 for each in self.commitments])


def settle(slot_market: SlotMarket, outcome: Outcome) -> Decision:
    """Price the powers, and clear the trades at those prices."""
    powers_kw, adders = outcome.powers_kw, outcome.adders_per_mwh
    quotes = grid_quotes(slot_market, slot_market.pricing(powers_kw).adders_per_mwh if adders is None else adders)
    if outcome.trades_kw is not None:
        clearing = _priced_midway(outcome.trades_kw, quotes)
    elif slot_market.rules.trades:
        clearing = clear_at(powers_kw, quotes)
    else:
        clearing = Clearing(None, np.zeros(len(quotes)))
    price = clearing.price_per_mwh
    commitments = tuple(
        Commitment(outlook, shares, Settlement(buy, sell, trade_kw, price or 0.0), power_kw)
        for outlook, shares, (buy, sell, _), trade_kw, power_kw in zip(
            slot_market.outlooks, outcome.shares, quotes, clearing.trades_kw.tolist(), powers_kw.tolist(), strict=True
        )
    )
    return Decision(commitments, price, outcome.rounds, outcome.settled, outcome.gap, outcome.note)


def _priced_midway(trades_kw: Floats, quotes: Sequence[Quote]) -> Clearing:
    """Between the mean grid prices of the power bought and of the power sold. Both sides have the same volume."""
    if not trades_kw.any():
        return Clearing(None, trades_kw)
    return Clearing(float(np.average(grid_prices(trades_kw, quotes), weights=np.abs(trades_kw))), trades_kw)


def with_absentees(decision: Decision, present: Sequence[int], outlooks: Sequence[Outlook]) -> Decision:
    """The decision for all aggregators. One that was absent plans alone, at market prices and with no trade."""
    cleared = dict(zip(present, decision.commitments, strict=True))
    return decision._replace(commitments=tuple(cleared.get(i) or _alone(each) for i, each in enumerate(outlooks)))


def _alone(outlook: Outlook) -> Commitment:
    quote = outlook.quote()
    return Commitment(outlook, (Share(quote, 1.0),), Settlement(*quote[:2]), None)
