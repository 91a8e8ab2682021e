"""Deciding one slot with whoever is there."""

from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

import numpy as np

from fleetbid_common.arrays import Floats
from fleetbid_common.market import LoadPricing, Offer, Outlook, Quote, Step
from fleetbid_coordinator.clients.parties import AggregatorParty
from fleetbid_coordinator.clients.pool import NodePool
from fleetbid_coordinator.mechanisms.interface import Mechanism
from fleetbid_coordinator.rules import Market
from fleetbid_coordinator.settlement import Decision, settle, with_absentees

Question = TypeVar("Question", bound=Hashable)
Reply = TypeVar("Reply")


class _Absence(Exception):
    """An aggregator dropped out in the middle of a slot."""


def decide(market: Market, step: Step, nodes: NodePool, mechanism: Mechanism) -> Decision:
    """When an aggregator drops out, the slot starts again without it. So none of its bids shapes the outcome."""
    nodes.readmit()
    prices_per_mwh = nodes.ask_operator(lambda so: so.market_prices(step))
    outlooks = [Outlook(tuple(curve), market.rules.sell_ratio) for curve in prices_per_mwh.tolist()]
    while present := nodes.present:
        with suppress(_Absence):
            slot_market = _QuestionedMarket(market, step, outlooks, nodes)
            return with_absentees(settle(slot_market, mechanism(slot_market)), present, outlooks)
    return with_absentees(Decision(()), [], outlooks)


class _QuestionedMarket:
    """A reply depends only on committed state and the request, so nothing is asked twice."""

    def __init__(self, market: Market, step: Step, outlooks: list[Outlook], nodes: NodePool) -> None:
        self.step, self.rules, self.slot_hours = step, market.rules, market.clock.slot_hours
        self._nodes, self._present, self._all = nodes, nodes.present, len(outlooks)
        self.outlooks = [outlooks[number] for number in self._present]
        self._replies: dict[tuple[int, Hashable], Any] = {}
        self._pricings: dict[bytes, LoadPricing] = {}

    def bids_kw(self, quotes: Sequence[Quote]) -> Floats:
        return np.array(self._ask(quotes, lambda outlook, quote, node: node.bid(self.step, outlook, quote)))

    def offers(self, prices_per_mwh: Sequence[float]) -> list[Offer]:
        return self._ask(prices_per_mwh, lambda outlook, price, node: node.offer(self.step, outlook, price))

    def _ask(
        self, questions: Sequence[Question], call: Callable[[Outlook, Question, AggregatorParty], Reply]
    ) -> list[Reply]:
        asked = dict(zip(self._present, questions, strict=True))
        calls = {
            number: partial(call, outlook, question)
            for (number, question), outlook in zip(asked.items(), self.outlooks, strict=True)
            if (number, question) not in self._replies
        }
        replies = self._nodes.ask(calls)
        if len(replies) < len(calls):
            raise _Absence
        self._replies.update({(number, asked[number]): reply for number, reply in replies.items()})
        return [self._replies[key] for key in asked.items()]

    def pricing(self, powers_kw: Floats) -> LoadPricing:
        if (key := powers_kw.tobytes()) not in self._pricings:
            all_kw = np.zeros(self._all)
            all_kw[self._present] = powers_kw
            of_all = self._nodes.ask_operator(lambda so: so.price_load(self.step, all_kw))
            lmps, base_lmps = of_all.lmps_per_mwh[self._present], of_all.base_lmps_per_mwh[self._present]
            costs = of_all.cost_per_hour, of_all.base_cost_per_hour
            self._pricings[key] = LoadPricing(lmps, base_lmps, *costs, of_all.overload_mw)
        return self._pricings[key]
