"""The paper's modes: its Fig. 4, and that with parts left out."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from common.arrays import Floats
from coordinator.auction import balanced
from coordinator.floor import Floor, Outcome, grid_quotes, single_plans

STILL_ADDER_PER_MWH = 0.001
STILL_BID_KW = 1.0


def greedy(floor: Floor) -> Outcome:
    quotes = [outlook.quote()._replace(greedy=True) for outlook in floor.outlooks]
    return Outcome(single_plans(quotes), floor.bids_kw(quotes))


def one_round(floor: Floor) -> Outcome:
    return _round(floor, np.zeros(len(floor.outlooks)))


def repeated_rounds(floor: Floor) -> Outcome:
    return until_still(floor, lambda adders_per_mwh: _round(floor, adders_per_mwh))


def _round(floor: Floor, adders_per_mwh: Floats) -> Outcome:
    """Plan and, in a mode that trades, hold the auction and balance."""
    quotes = grid_quotes(floor, adders_per_mwh)
    if floor.rules.trades:
        quotes = balanced(floor.bids_kw(quotes), quotes)
    return Outcome(single_plans(quotes), floor.bids_kw(quotes))


def until_still(floor: Floor, plan_at: Callable[[Floats], Outcome]) -> Outcome:
    """Plan at the adders, let the SO price the plans, and repeat until either of them stops moving."""
    adders_per_mwh = np.zeros(len(floor.outlooks))
    earlier_kw = np.full(len(floor.outlooks), np.inf)
    for number in range(1, floor.rules.round_limit + 1):
        outcome = plan_at(adders_per_mwh)
        new_adders_per_mwh = floor.pricing(outcome.powers_kw).adders_per_mwh
        adders_still = np.abs(new_adders_per_mwh - adders_per_mwh).max() < STILL_ADDER_PER_MWH
        if adders_still or np.abs(outcome.powers_kw - earlier_kw).max() < STILL_BID_KW:
            return replace(outcome, rounds=number)
        adders_per_mwh, earlier_kw = new_adders_per_mwh, outcome.powers_kw
    return replace(outcome, rounds=floor.rules.round_limit, settled=False)
