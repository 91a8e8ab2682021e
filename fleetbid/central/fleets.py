"""Looking into every aggregator's cars, which only a market in one process can do."""

import logging
from collections.abc import Sequence

from fleetbid.scenario.inputs import Inputs
from fleetbid.scenario.memory import fleet_size
from fleetbid_aggregator.node import Aggregator
from fleetbid_aggregator.planners.choose import BUILT_IN
from fleetbid_aggregator.planning import Problem
from fleetbid_aggregator.setup import GeneratedFleet
from fleetbid_common.errors import some
from fleetbid_common.market import Quote
from fleetbid_coordinator.questions import QuestionedMarket

EASY_PLUGGED_IN_CARS = 300
_SUGGESTED_EVS = 100
_CARS_A_SECOND = 20

log = logging.getLogger(__name__)


def problems_of(
    aggregators: Sequence[Aggregator], slot_market: QuestionedMarket, quotes: Sequence[Quote]
) -> list[Problem]:
    problems = []
    for aggregator, outlook, quote in zip(aggregators, slot_market.outlooks, quotes, strict=True):
        with aggregator.planning(slot_market.step, outlook) as slot_plans:
            problems.append(slot_plans.problem(quote))
    return problems


def time_limit_s(slot_market: QuestionedMarket, problems: Sequence[Problem], least_s: float) -> float:
    return slot_market.rules.time_limit_s or max(
        least_s, sum(len(problem.cars) for problem in problems) / _CARS_A_SECOND
    )


def announce(inputs: Inputs) -> None:
    log.info("The central model needs everyone's cars, so all runs in one process and nothing is private.")
    if (cars := sum(fleet_size(setup)[1] for setup in inputs.aggregators)) > EASY_PLUGGED_IN_CARS:
        is_generated = all(isinstance(setup.fleet, GeneratedFleet) for setup in inputs.aggregators)
        remedy = f"--evs {_SUGGESTED_EVS}" if is_generated else f"about {_SUGGESTED_EVS} cars, in files or with --evs"
        log.warning(
            "%s",
            f"Up to {cars:,} cars are plugged in at once. Above {EASY_PLUGGED_IN_CARS} the central model is slow, and "
            f"a run can take hours. Try {remedy}.",
        )
    warn_of_own_planners(inputs, "The central model")


def warn_of_own_planners(inputs: Inputs, model: str) -> None:
    """A model of all fleets plans in place of their planners."""
    own = [f"'{setup.name}'" for setup in inputs.aggregators if setup.planner.planner not in BUILT_IN]
    if own:
        log.warning("%s knows only the cars' limits, and nothing of the own planner of %s.", model, some(own))
