"""Which of several equally cheap plans to take.

Only the current slot is carried out, so a preference for charging in that slot makes a run charge as soon as it can.
"""

from typing import NamedTuple

import numpy as np

from fleetbid_aggregator.planning import Problem, battery_rows
from fleetbid_common.arrays import Floats

_SHARE_OF_A_PRICE = 5e-5
"""Under a cent on any usual price per MWh, and yet more than solvers' tolerances."""
_LEAST_PRICE_PER_MWH = 20.0


class TieCosts(NamedTuple):
    """Traces of a cost on the current slot's powers: a car charges, a battery rests, and solar is used."""

    charge_per_kw: Floats
    discharge_per_kw: Floats
    solar_per_kw: float


def usual_cost_per_kw(problem: Problem) -> float:
    """What a kW typically costs for a slot. It sets the scale of the problem's costs, in any currency."""
    price_per_mwh = max(float(np.median(np.abs(problem.market_price_per_mwh))), _LEAST_PRICE_PER_MWH)
    return price_per_mwh * problem.cars.slot_hours / 1000


def is_released(problem: Problem) -> bool:
    """Whether the first release began the run, whose ties must then fall as they did."""
    return problem.cars.end_value_per_kwh is None and problem.sites is None


def tie_costs(problem: Problem) -> TieCosts:
    """In money for a kW, as the objective has it."""
    cars = problem.cars
    trace = 0.0 if is_released(problem) else _SHARE_OF_A_PRICE * usual_cost_per_kw(problem)
    charge_per_kw = np.where(battery_rows(cars), trace, -trace)
    discharge_per_kw = np.full(len(cars), trace / (cars.charge_efficiency * cars.discharge_efficiency))
    return TieCosts(charge_per_kw, discharge_per_kw, -2 * trace)
