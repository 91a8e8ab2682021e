"""Mode `central`, the paper's Fig. 3: solve the central model, let the SO price it, and repeat."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace

import numpy as np

from fleetbid.central.fleets import announce, problems_of, time_limit_s
from fleetbid.central.model import CentralPlan, solve_exact
from fleetbid.local.folder import RunFolder
from fleetbid.local.nodes import Nodes, nodes_in_process
from fleetbid.scenario.inputs import Inputs
from fleetbid_aggregator.node import Aggregator
from fleetbid_aggregator.planners.choose import make_planner
from fleetbid_aggregator.planners.limits import checked_plan
from fleetbid_aggregator.planning import Plan, Problem
from fleetbid_aggregator.setup import PlannerChoice
from fleetbid_common.arrays import Floats
from fleetbid_common.market import COORDINATOR, snap_to_zero
from fleetbid_common.state import Record, Store
from fleetbid_coordinator.mechanisms.interface import Mechanism, Outcome, SlotMarket, grid_quotes, single_plans
from fleetbid_coordinator.mechanisms.rounds import until_still

_LEAST_TIME_LIMIT_S = 5.0


@contextmanager
def central_market(inputs: Inputs, folder: RunFolder) -> Iterator[tuple[Nodes, Mechanism]]:
    announce(inputs)
    with closing(Store(folder.of(COORDINATOR).state / "central", synced=False)) as orders:
        planners = [_Obedient(orders, setup.name) for setup in inputs.aggregators]
        setups = [
            replace(setup, planner=PlannerChoice(planner))
            for setup, planner in zip(inputs.aggregators, planners, strict=True)
        ]
        with nodes_in_process(replace(inputs, aggregators=tuple(setups)), folder) as (operator, aggregators):
            for planner, aggregator in zip(planners, aggregators, strict=True):
                planner.aggregator = aggregator
            yield (operator, aggregators), lambda slot_market: _negotiate(slot_market, aggregators, orders)


class _Obedient:
    """A planner that returns what the central model ordered. Orders are stored, so that a run can be resumed."""

    aggregator: Aggregator

    def __init__(self, orders: Store, name: str) -> None:
        self._orders, self._name = orders, name

    def plan(self, problem: Problem) -> Plan:
        own_cost, arrays = self._orders.get(self.aggregator.run.run_id, self.aggregator.next_slot, self._name)
        return Plan(arrays[0], arrays[1], own_cost)


def _negotiate(slot_market: SlotMarket, aggregators: Sequence[Aggregator], orders: Store) -> Outcome:
    rounds: list[CentralPlan] = []
    notes: list[str] = []

    def plan_at(adders_per_mwh: Floats) -> Outcome:
        quotes = grid_quotes(slot_market, adders_per_mwh)
        problems = problems_of(aggregators, slot_market, quotes)
        limit_s = time_limit_s(slot_market, problems, _LEAST_TIME_LIMIT_S)
        rounds.append(solved := solve_exact(problems, limit_s, lambda: [_alone(problem) for problem in problems]))
        if solved.bound is not None:
            notes.append(
                f"In round {len(rounds)} the central model hit its time limit of {limit_s:g} s. Its plan earns "
                f"{solved.profit:,.3f} over the horizon, and the bound is {solved.bound:,.3f}."
            )
        powers_kw = np.array([snap_to_zero(plan.car_power_kw.sum()) for plan in solved.plans])
        return Outcome(single_plans(quotes), powers_kw, trades_kw=solved.trades_kw)

    outcome = until_still(slot_market, plan_at)
    for aggregator, plan in zip(aggregators, rounds[-1].plans, strict=True):
        orders.put(*slot_market.step, Record(plan.own_cost, (plan.car_power_kw, plan.fleet_power_kw)), aggregator.name)
    last = rounds[-1]
    return replace(outcome, note=" ".join(notes), gap=None if last.bound is None else last.bound - last.profit)


def _alone(problem: Problem) -> Plan:
    if not len(problem.cars):
        return Plan(np.zeros(0), np.zeros(problem.slots), 0.0)
    return checked_plan(problem, make_planner(PlannerChoice()).plan(problem))
