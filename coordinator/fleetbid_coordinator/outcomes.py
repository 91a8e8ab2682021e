"""From a mechanism's outcome to the decision that every node commits. An outcome that cannot stand is refused."""

import json
import math
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from fleetbid_common.arrays import Floats
from fleetbid_common.errors import InputError
from fleetbid_common.market import ZERO_KW, Commitment, Quote, Settlement, Share
from fleetbid_coordinator.auction import clear_at, grid_prices
from fleetbid_coordinator.mechanisms.interface import OfferedPlan, Outcome, power_of
from fleetbid_coordinator.mechanisms.rounds import grid_quotes
from fleetbid_coordinator.questions import QuestionedMarket, as_numbers
from fleetbid_coordinator.settlement import Decision

_ROUNDING = 1e-9
"""Of a sum's size."""
_MOST_SHARES = 1000


class _Flaw(Exception):
    """Why an outcome is refused."""


def settle(market: QuestionedMarket, outcome: Outcome) -> Decision:
    """Price the powers, and clear the trades at those prices."""
    try:
        _check_facts(outcome)
        return _decision(market, outcome)
    except _Flaw as flaw:
        raise InputError(
            f"The outcome of the mechanism '{market.rules.mode}' for slot {market.slot} is refused, and nothing of it "
            f"is committed. {flaw}"
        ) from None


def _decision(market: QuestionedMarket, outcome: Outcome) -> Decision:
    if not isinstance(outcome.plans, Sequence) or len(outcome.plans) != len(market.names):
        raise _Flaw(f"Its plans must be a list with an entry for each of the slot's {len(market.names)} aggregators.")
    mixes = [_mix(market, place, plans) for place, plans in enumerate(outcome.plans)]
    powers_kw = np.array([power_of(mix) for mix in mixes])
    if outcome.adders_per_mwh is None:
        adders_per_mwh = market.price_load(powers_kw).adders_per_mwh
    else:
        adders_per_mwh = _numbers(market, outcome.adders_per_mwh, "adders_per_mwh")
    quotes = grid_quotes(market, adders_per_mwh)
    trades_kw, prices_per_mwh = _trades(market, outcome, powers_kw, quotes)
    if prices_per_mwh is not None:
        _check_payments(trades_kw, prices_per_mwh, adders_per_mwh, market.slot_hours)
    commitments = []
    for place, (buy, sell, _) in enumerate(quotes):
        shares = tuple(Share(market.offered[plan][1], weight) for plan, weight in mixes[place].items())
        price = 0.0 if prices_per_mwh is None else float(prices_per_mwh[place])
        settlement = Settlement(buy, sell, float(trades_kw[place]), price)
        commitments.append(Commitment(market.outlooks[place], shares, settlement, float(powers_kw[place])))
    one_price = None if prices_per_mwh is None or np.ptp(prices_per_mwh) else float(prices_per_mwh[0])
    gap = None if outcome.gap is None else float(outcome.gap)
    memory = _as_stored(outcome.memory)
    return Decision(
        tuple(commitments), one_price, int(outcome.rounds), bool(outcome.settled), gap, outcome.note, memory
    )


def _check_facts(outcome: object) -> None:
    if not isinstance(outcome, Outcome):
        raise _Flaw(f"It is of the type {type(outcome).__name__}. Return a fleetbid.Outcome from clear.")
    given: dict[str, Any] = vars(outcome)
    if not isinstance(given["rounds"], Integral) or not 0 <= outcome.rounds < 2**31:
        raise _Flaw("Its rounds must be a whole number, and not negative.")
    if given["gap"] is not None and not (isinstance(given["gap"], Real) and math.isfinite(given["gap"])):
        raise _Flaw("Its gap must be a finite number, or None.")
    if not isinstance(given["note"], str):
        raise _Flaw("Its note must be text.")


def _as_stored(memory: Any) -> Any:
    """The next slot sees the same, whether or not the coordinator was restarted in between."""
    try:
        return json.loads(json.dumps(memory))
    except (TypeError, ValueError) as error:
        raise _Flaw(f"Its memory cannot be stored as JSON: {error}. Use lists, dicts, numbers and text.") from None


def _numbers(market: QuestionedMarket, values: Any, name: str) -> Floats:
    try:
        return as_numbers(values, (len(market.names),), name)
    except ValueError as error:
        raise _Flaw(f"Its {error}") from None


def _mix(market: QuestionedMarket, place: int, plans: Any) -> dict[OfferedPlan, float]:
    name = market.names[place]
    weighted = list(plans.items()) if isinstance(plans, Mapping) else [(plans, 1.0)]
    for plan, weight in weighted:
        if not isinstance(plan, OfferedPlan) or plan not in market.offered:
            raise _Flaw(f"It gives '{name}' a plan that nobody offered in this slot. Use the market's own answers.")
        owner, _ = market.offered[plan]
        if owner != place:
            raise _Flaw(f"It gives '{name}' a plan that '{market.names[owner]}' offered. Keep the order of names.")
        if not isinstance(weight, Real) or not -_ROUNDING <= float(weight) <= 1 + _ROUNDING:
            raise _Flaw(f"It gives a plan of '{name}' the weight {weight}. A weight must be from 0 to 1.")
    mix = {plan: min(float(weight), 1.0) for plan, weight in weighted if weight > 0}
    total = math.fsum(mix.values())
    if abs(total - 1) > _ROUNDING:
        raise _Flaw(f"The weights of the plans of '{name}' sum to {total:.12g}. They must sum to 1.")
    if len(mix) > _MOST_SHARES:
        raise _Flaw(f"It mixes {len(mix):,} plans of '{name}'. A mix can have up to {_MOST_SHARES:,}.")
    return mix


def _trades(
    market: QuestionedMarket, outcome: Outcome, powers_kw: Floats, quotes: Sequence[Quote]
) -> tuple[Floats, Floats | None]:
    """Each aggregator's trade, and its price unless there is none."""
    if outcome.trades_kw is None:
        if outcome.trade_prices_per_mwh is not None:
            raise _Flaw("It has trade_prices_per_mwh but no trades_kw. Give both, or leave both to the auction.")
        clearing = clear_at(powers_kw, quotes)
        price = clearing.price_per_mwh
        return clearing.trades_kw, None if price is None else np.full(len(quotes), price)
    trades_kw = _checked_trades(market, _numbers(market, outcome.trades_kw, "trades_kw"), powers_kw)
    if not trades_kw.any():
        return trades_kw, None
    if outcome.trade_prices_per_mwh is not None:
        return trades_kw, _numbers(market, outcome.trade_prices_per_mwh, "trade_prices_per_mwh")
    # Both sides have the same volume, so this mean lies midway between theirs.
    midway = np.average(grid_prices(trades_kw, quotes), weights=np.abs(trades_kw))
    return trades_kw, np.full(len(quotes), midway)


def _checked_trades(market: QuestionedMarket, trades_kw: Floats, powers_kw: Floats) -> Floats:
    slack_kw = ZERO_KW + _ROUNDING * float(np.abs(powers_kw).sum())
    within_kw = np.clip(trades_kw, np.minimum(powers_kw, 0.0), np.maximum(powers_kw, 0.0))
    place = int(np.abs(trades_kw - within_kw).argmax())
    if abs(trades_kw[place] - within_kw[place]) > slack_kw:
        raise _Flaw(
            f"It has '{market.names[place]}' trade {trades_kw[place]:,.6g} kW, but its plan's power is "
            f"{powers_kw[place]:,.6g} kW. A trade must lie between 0 and that power."
        )
    bought_kw, sold_kw = np.maximum(within_kw, 0.0).sum(), np.maximum(-within_kw, 0.0).sum()
    if abs(bought_kw - sold_kw) > slack_kw * len(trades_kw):
        raise _Flaw(f"Its trades do not balance: {bought_kw:,.9g} kW are bought, and {sold_kw:,.9g} kW are sold.")
    return within_kw + 0.0


def _check_payments(trades_kw: Floats, prices_per_mwh: Floats, adders_per_mwh: Floats, slot_hours: float) -> None:
    """What buyers pay, sellers get. A price may hold its aggregator's adder, which then goes to the grid."""
    traded_mwh = trades_kw * slot_hours / 1000
    payments = traded_mwh * prices_per_mwh
    left_over = float(payments.sum())
    unmatched = abs(float(traded_mwh.sum())) * float(np.abs(prices_per_mwh).max() + np.abs(adders_per_mwh).max())
    slack = _ROUNDING * (1 + float(np.abs(payments).sum())) + unmatched
    if min(abs(left_over), abs(left_over - float(traded_mwh @ adders_per_mwh))) > slack:
        paid, received = payments[trades_kw > 0].sum(), -payments[trades_kw < 0].sum()
        raise _Flaw(
            f"Its payments do not balance: the buyers pay {paid:,.9g}, and the sellers get {received:,.9g}. "
            "These must be equal, either as they stand or with each aggregator's adder taken off its price."
        )
