"""Deciding one slot with whoever is there."""

from contextlib import suppress
from copy import deepcopy
from typing import Any

from fleetbid_common.market import Outlook, Step
from fleetbid_coordinator.clients.parties import SlotNodes
from fleetbid_coordinator.mechanisms.interface import Mechanism
from fleetbid_coordinator.outcomes import settle
from fleetbid_coordinator.questions import QuestionedMarket, StartAgain
from fleetbid_coordinator.rules import Market
from fleetbid_coordinator.settlement import Decision, with_absentees


def decide(market: Market, step: Step, nodes: SlotNodes, mechanism: Mechanism, memory: Any = None) -> Decision:
    """When an aggregator drops out, the slot starts again without it. So none of its bids shapes the outcome.

    `memory` is that of the decision before.
    """
    nodes.readmit()
    prices_per_mwh = nodes.ask_operator(lambda so: so.market_prices(step))
    outlooks = [Outlook(tuple(curve), market.rules.sell_ratio) for curve in prices_per_mwh.tolist()]
    while present := nodes.present:
        with suppress(StartAgain):
            slot_market = QuestionedMarket(market, step, outlooks, nodes, deepcopy(memory))
            return with_absentees(settle(slot_market, mechanism.clear(slot_market)), present, outlooks)
    return with_absentees(Decision((), memory=memory), [], outlooks)
