"""Mode `central`, the paper's Fig. 3: solve the central model, let the SO price it, and repeat."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace

import numpy as np

from fleetbid.central.fleets import announce, problems_of, time_limit_s
from fleetbid.central.model import CentralPlan, is_empty, solve_exact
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
from fleetbid_coordinator.auction import matched
from fleetbid_coordinator.mechanisms.interface import Mechanism, Outcome, SlotMarket, grid_prices_now
from fleetbid_coordinator.mechanisms.rounds import grid_quotes, until_still
from fleetbid_coordinator.questions import QuestionedMarket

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
            yield (operator, aggregators), _Central(aggregators, orders)


class _Obedient:
    """A planner that returns what the central model ordered. Orders are stored, so that a run can be resumed."""

    aggregator: Aggregator
    takes_no_cars = True

    def __init__(self, orders: Store, name: str) -> None:
        self._orders, self._name = orders, name

    def plan(self, problem: Problem) -> Plan:
        own_cost, arrays = self._orders.get(self.aggregator.run.run_id, self.aggregator.next_slot, self._name)
        return Plan(arrays[0], arrays[1], own_cost, solar_kw=arrays[2] if len(arrays) > 2 else None)


@dataclass(frozen=True)
class _Central:
    """The central model's plans are stored as orders, and each aggregator then bids what it was ordered."""

    aggregators: Sequence[Aggregator]
    orders: Store

    def clear(self, market: SlotMarket) -> Outcome:
        assert isinstance(market, QuestionedMarket)  # It also looks into the aggregators, which no other mode can.
        rounds: list[CentralPlan] = []
        notes: list[str] = []

        def powers_at(adders_per_mwh: Floats) -> Floats:
            problems = problems_of(self.aggregators, market, grid_quotes(market, adders_per_mwh))
            limit_s = time_limit_s(market, problems, _LEAST_TIME_LIMIT_S)
            solved = solve_exact(problems, limit_s, lambda: [_alone(problem) for problem in problems])
            rounds.append(solved)
            if solved.bound is not None:
                notes.append(
                    f"In round {len(rounds)} the central model hit its time limit of {limit_s:g} s. Its plan earns "
                    f"{solved.profit:,.3f} over the horizon, and the bound is {solved.bound:,.3f}."
                )
            return np.array([snap_to_zero(plan.fleet_power_kw[0]) for plan in solved.plans])

        adders_per_mwh, end = until_still(market, powers_at)
        last = rounds[-1]
        for aggregator, plan in zip(self.aggregators, last.plans, strict=True):
            solar_kw = () if plan.solar_kw is None else (plan.solar_kw,)
            order = Record(plan.own_cost, (plan.car_power_kw, plan.fleet_power_kw, *solar_kw))
            self.orders.put(*market.step, order, aggregator.name)
        plans = market.bids(*grid_prices_now(market, adders_per_mwh))
        gap = None if last.bound is None else last.bound - last.profit
        trades_kw = matched(last.trades_kw, np.array([plan.power_kw for plan in plans]))
        return Outcome(plans, trades_kw, rounds=end.rounds, settled=end.settled, gap=gap, note=" ".join(notes))


def _alone(problem: Problem) -> Plan:
    if is_empty(problem):
        return Plan(np.zeros(0), np.zeros(problem.slots), 0.0)
    return checked_plan(problem, make_planner(PlannerChoice()).plan(problem))
