"""Carrying out the foreseen run on ordinary nodes, so that its books are kept as every other mode's are."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace

import numpy as np

from fleetbid.central.fleets import warn_of_own_planners
from fleetbid.foresight.fleet_block import FleetOrders
from fleetbid.foresight.model import Foreseen, foresee
from fleetbid.foresight.size import estimate
from fleetbid.local.folder import RunFolder
from fleetbid.local.nodes import Nodes
from fleetbid.scenario.inputs import Inputs
from fleetbid_aggregator.node import Aggregator
from fleetbid_aggregator.setup import AggregatorSetup, PlannerChoice
from fleetbid_aggregator.slot_plans import Dispatch, SlotPlans
from fleetbid_common.market import SO, Commitment, Outlook, Quote, Step
from fleetbid_common.node import Folders
from fleetbid_coordinator.mechanisms.forward.pools import pooled_trades
from fleetbid_coordinator.mechanisms.interface import Mechanism, Outcome, SlotMarket, grid_prices_now
from fleetbid_so.node import SystemOperator

log = logging.getLogger(__name__)


@contextmanager
def foresight_market(inputs: Inputs, folder: RunFolder) -> Iterator[tuple[Nodes, Mechanism]]:
    """A run that is resumed solves the LP again, and gets the same."""
    log.info("Foresight needs everyone's cars, so all runs in one process. Its model needs %s.", estimate(inputs))
    warn_of_own_planners(inputs, "Foresight")
    foreseen = foresee(inputs)
    with ExitStack() as stack:
        operator = stack.enter_context(closing(SystemOperator(inputs.operator, folder.of(SO))))
        aggregators = [
            stack.enter_context(closing(_Obedient(setup, folder.of(setup.name), orders)))
            for setup, orders in zip(inputs.aggregators, foreseen.orders, strict=True)
        ]
        yield (operator, aggregators), _Foresight(foreseen)


class _Obedient(Aggregator):
    """It plans nothing, and bids and does what it was ordered to."""

    def __init__(self, setup: AggregatorSetup, folders: Folders, orders: FleetOrders) -> None:
        super().__init__(replace(setup, planner=PlannerChoice()), folders)
        self._orders = orders

    def bid(self, step: Step, outlook: Outlook, quote: Quote) -> float:
        with self.planning(step, outlook) as slot_plans:
            return slot_plans.power_kw(self._ordered())

    def _dispatch(self, slot_plans: SlotPlans, commitment: Commitment) -> Dispatch:
        return self._ordered()

    def _ordered(self) -> Dispatch:
        slot = self.next_slot
        return Dispatch(self._orders.power_kw(self._fleet.planned(slot).number, slot), self._orders.solar_kw[:, slot])


@dataclass(frozen=True)
class _Foresight:
    """Settles each slot as `forward` does, at the LP's duals."""

    foreseen: Foreseen

    def clear(self, market: SlotMarket) -> Outcome:
        foreseen, slot = self.foreseen, market.slot
        buy_per_mwh, sell_per_mwh = grid_prices_now(market)
        plans = market.bids(buy_per_mwh, sell_per_mwh)
        powers_kw = np.array([plan.power_kw for plan in plans])
        pool_per_mwh = np.maximum(foreseen.pool_prices_per_mwh[:, slot], sell_per_mwh)
        trades_kw, prices = pooled_trades(powers_kw, foreseen.pools[:, slot], pool_per_mwh, buy_per_mwh, sell_per_mwh)
        adders = foreseen.adders_per_mwh[:, slot]
        gap = None if slot else foreseen.gap  # It is the whole run's, so it stands once.
        return Outcome(plans, trades_kw, prices + adders, adders, settled=foreseen.settled, gap=gap)
