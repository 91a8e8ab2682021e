"""The paper's modes: its Fig. 4, and that with parts left out."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fleetbid_common.arrays import Floats
from fleetbid_coordinator.auction import balanced
from fleetbid_coordinator.mechanisms.interface import Outcome, SlotMarket, grid_quotes, single_plans

STILL_ADDER_PER_MWH = 0.001
STILL_BID_KW = 1.0


def greedy(slot_market: SlotMarket) -> Outcome:
    quotes = [outlook.quote()._replace(greedy=True) for outlook in slot_market.outlooks]
    return Outcome(single_plans(quotes), slot_market.bids_kw(quotes))


def one_round(slot_market: SlotMarket) -> Outcome:
    return _round(slot_market, np.zeros(len(slot_market.outlooks)))


def repeated_rounds(slot_market: SlotMarket) -> Outcome:
    return until_still(slot_market, lambda adders_per_mwh: _round(slot_market, adders_per_mwh))


def _round(slot_market: SlotMarket, adders_per_mwh: Floats) -> Outcome:
    """Plan and, in a mode that trades, hold the auction and balance."""
    quotes = grid_quotes(slot_market, adders_per_mwh)
    if slot_market.rules.trades:
        quotes = balanced(slot_market.bids_kw(quotes), quotes)
    return Outcome(single_plans(quotes), slot_market.bids_kw(quotes))


def until_still(slot_market: SlotMarket, plan_at: Callable[[Floats], Outcome]) -> Outcome:
    """Plan at the adders, let the SO price the plans, and repeat until either of them stops moving."""
    adders_per_mwh = np.zeros(len(slot_market.outlooks))
    earlier_kw = np.full(len(slot_market.outlooks), np.inf)
    for number in range(1, slot_market.rules.round_limit + 1):
        outcome = plan_at(adders_per_mwh)
        new_adders_per_mwh = slot_market.pricing(outcome.powers_kw).adders_per_mwh
        adders_still = np.abs(new_adders_per_mwh - adders_per_mwh).max() < STILL_ADDER_PER_MWH
        if adders_still or np.abs(outcome.powers_kw - earlier_kw).max() < STILL_BID_KW:
            return replace(outcome, rounds=number)
        adders_per_mwh, earlier_kw = new_adders_per_mwh, outcome.powers_kw
    return replace(outcome, rounds=slot_market.rules.round_limit, settled=False)
