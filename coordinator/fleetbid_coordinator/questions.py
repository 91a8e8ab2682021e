"""The market of one slot that a mechanism questions, answered by the nodes."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from fleetbid_common.arrays import Floats
from fleetbid_common.market import HorizonQuote, LoadPricing, Outlook, PlannedLoad, Quote, Step, spread_per_mwh
from fleetbid_coordinator.clients.parties import AggregatorParty, SlotNodes
from fleetbid_coordinator.mechanisms.interface import OfferedPlan
from fleetbid_coordinator.rules import Market

Question = TypeVar("Question", bound=Hashable)
Reply = TypeVar("Reply")

_LARGEST_NUMBER = 1e9
_QUOTES_A_CALL = 64
_NUMBERS_A_CALL = 100_000
"""With this many, a request and its reply stay well under gRPC's 4 MiB."""


class StartAgain(BaseException):
    """An aggregator dropped out, or stopped sharing, in the middle of a slot. No `except Exception` may swallow it."""


class QuestionedMarket:
    """A `SlotMarket`. A reply depends only on committed state and the request, so nothing is asked twice."""

    def __init__(self, market: Market, step: Step, outlooks: list[Outlook], nodes: SlotNodes, memory: Any) -> None:
        self._nodes, self._present, self._all = nodes, nodes.present, len(outlooks)
        self.step, self.rules, self.memory = step, market.rules, memory
        self.outlooks = [outlooks[number] for number in self._present]
        self.slot, self.slot_hours = step.slot, market.clock.slot_hours
        self.names = tuple(market.participants[number].name for number in self._present)
        self.market_prices_per_mwh: Floats = np.array([each.market_prices_per_mwh for each in self.outlooks])
        self.spreads_per_mwh: Floats = spread_per_mwh(self.market_prices_per_mwh, self.rules.sell_ratio)
        self.market_prices_per_mwh.flags.writeable = self.spreads_per_mwh.flags.writeable = False
        self.max_rounds, self.tolerance_per_mwh = self.rules.round_limit, self.rules.tolerance_per_mwh
        self.offered: dict[OfferedPlan, tuple[int, Quote | HorizonQuote]] = {}
        """Every plan that was given out, with its aggregator's place and the quote that names it."""
        self._plans: dict[tuple[int, Hashable], OfferedPlan] = {}
        self._shares_plans: dict[int, bool] = {}
        self._pricings: dict[bytes, LoadPricing] = {}

    def bids(
        self, buy_prices_per_mwh: ArrayLike, sell_prices_per_mwh: ArrayLike, *, greedy: bool = False
    ) -> list[OfferedPlan]:
        buy, sell = _buy_and_sell(buy_prices_per_mwh, sell_prices_per_mwh, (len(self.names),))
        quotes = {place: Quote(buy[place].item(), sell[place].item(), bool(greedy)) for place in range(len(buy))}
        new = self._new(quotes)
        for place, power_kw in self._ask(new, lambda node, *question: node.bid(*question)).items():
            self._keep(place, new[place], new[place], OfferedPlan(power_kw))
        return [self._plans[key] for key in quotes.items()]

    def offers(self, prices_per_mwh: ArrayLike, *, among: Sequence[int] | None = None) -> list[OfferedPlan]:
        everyone = range(len(self.names))
        places = everyone if among is None else [everyone[place] for place in among]
        prices = dict(zip(places, as_numbers(prices_per_mwh, (len(places),), "prices_per_mwh").tolist(), strict=True))
        new = self._new(prices)
        for place, offer in self._ask(new, lambda node, *question: node.offer(*question)).items():
            self._keep(place, new[place], Quote(new[place], new[place]), OfferedPlan(*offer))
        return [self._plans[key] for key in prices.items()]

    def horizon_offers(self, buy_prices_per_mwh: ArrayLike, sell_prices_per_mwh: ArrayLike) -> list[list[OfferedPlan]]:
        tables = len(np.asarray(buy_prices_per_mwh)) if np.ndim(buy_prices_per_mwh) == 3 else 1
        buy, sell = _buy_and_sell(buy_prices_per_mwh, sell_prices_per_mwh, (tables, *self.spreads_per_mwh.shape))
        quotes = [
            list(map(HorizonQuote, map(tuple, buy[:, place].tolist()), map(tuple, sell[:, place].tolist())))
            for place in range(len(self.names))
        ]
        at_once = min(_QUOTES_A_CALL, _NUMBERS_A_CALL // buy.shape[2])
        for first in range(0, tables, at_once):
            self._ask_for_horizon([each[first : first + at_once] for each in quotes])
        return [
            [self._plans[place, quote] for quote in each] if self._shares_plans.get(place) else []
            for place, each in enumerate(quotes)
        ]

    def _ask_for_horizon(self, quotes: list[list[HorizonQuote]]) -> None:
        new = {
            place: tuple(quote for quote in dict.fromkeys(each) if (place, quote) not in self._plans)
            for place, each in enumerate(quotes)
            if self._shares_plans.get(place, True)
        }
        new = {place: each for place, each in new.items() if each}
        for place, offers in self._ask(new, lambda node, *question: node.horizon_offers(*question)).items():
            if self._shares_plans.setdefault(place, bool(offers)) != bool(offers):
                raise StartAgain
            for quote, (powers_kw, cost) in zip(new[place], offers, strict=False):
                powers_kw.flags.writeable = False
                self._keep(place, quote, quote, OfferedPlan(float(powers_kw[0]), cost, powers_kw))

    def _new(self, questions: Mapping[int, Question]) -> dict[int, Question]:
        return {place: question for place, question in questions.items() if (place, question) not in self._plans}

    def _keep(self, place: int, question: Hashable, quote: Quote | HorizonQuote, plan: OfferedPlan) -> None:
        self._plans[place, question] = plan
        self.offered[plan] = place, quote

    def _ask(
        self, questions: Mapping[int, Question], call: Callable[[AggregatorParty, Step, Outlook, Question], Reply]
    ) -> dict[int, Reply]:
        def put(place: int, node: AggregatorParty) -> Reply:
            return call(node, self.step, self.outlooks[place], questions[place])

        replies = self._nodes.ask({self._present[place]: partial(put, place) for place in questions})
        if len(replies) < len(questions):
            raise StartAgain
        return {place: replies[self._present[place]] for place in questions}

    def price_load(self, powers_kw: ArrayLike) -> LoadPricing:
        all_kw = self._of_all(as_numbers(powers_kw, (len(self.names),), "powers_kw"))
        key = all_kw.tobytes()
        if key not in self._pricings:
            self._pricings[key] = self._of_present(
                self._nodes.ask_operator(lambda so: so.price_load(self.step, all_kw))
            )
        return self._pricings[key]

    def price_horizon(self, slots_ahead: Sequence[int], powers_kw: ArrayLike) -> list[LoadPricing]:
        horizon = self.spreads_per_mwh.shape[1]
        if any(ahead not in range(horizon) for ahead in slots_ahead):
            raise ValueError(f"slots_ahead must be whole numbers from 0 to {horizon - 1}, the horizon's last slot.")
        rows_kw = as_numbers(powers_kw, (len(slots_ahead), len(self.names)), "powers_kw")
        slots = [self.slot + int(ahead) for ahead in slots_ahead]
        loads = list(map(PlannedLoad, slots, map(self._of_all, rows_kw)))
        at_once = _NUMBERS_A_CALL // self._all
        pricings = []
        for first in range(0, len(loads), at_once):
            pricings += self._price_planned(loads[first : first + at_once])
        return list(map(self._of_present, pricings)) if len(pricings) == len(loads) else []

    def _price_planned(self, loads: list[PlannedLoad]) -> list[LoadPricing]:
        return self._nodes.ask_operator(lambda so: so.price_horizon(self.step, loads))

    def _of_all(self, powers_kw: Floats) -> Floats:
        """An aggregator that is absent draws nothing."""
        all_kw = np.zeros(self._all)
        all_kw[self._present] = powers_kw
        return all_kw

    def _of_present(self, of_all: LoadPricing) -> LoadPricing:
        lmps, base_lmps = of_all.lmps_per_mwh[self._present], of_all.base_lmps_per_mwh[self._present]
        return LoadPricing(lmps, base_lmps, of_all.cost_per_hour, of_all.base_cost_per_hour, of_all.overload_mw)


def as_numbers(values: ArrayLike, shape: tuple[int, ...], name: str) -> Floats:
    """A mechanism's numbers, in the shape that they must have. Raises ValueError with the cause."""
    try:
        given = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a number, or a list or array of numbers.") from None
    if given.shape != shape[len(shape) - given.ndim :]:
        raise ValueError(f"{name} has the shape {given.shape}, but the aggregators of this slot need {shape}.")
    if not (np.abs(given) <= _LARGEST_NUMBER).all():
        raise ValueError(f"{name} must be finite, and at most {_LARGEST_NUMBER:g} in size.")
    return np.broadcast_to(given, shape).copy()


def _buy_and_sell(buy_per_mwh: ArrayLike, sell_per_mwh: ArrayLike, shape: tuple[int, ...]) -> tuple[Floats, Floats]:
    buy = as_numbers(buy_per_mwh, shape, "buy_prices_per_mwh")
    sell = as_numbers(sell_per_mwh, shape, "sell_prices_per_mwh")
    if (sell > buy).any():
        raise ValueError("A selling price must not be above its buying price.")
    return buy, sell
