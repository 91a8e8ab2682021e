"""The plan as a plain cvxpy model: the readable statement of what the fast planner solves, and its test oracle."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from fleetbid_aggregator.planning import Problem, Schedule
from fleetbid_common.errors import PlannerError, SolverError


@dataclass(frozen=True, eq=False)
class FleetModel:
    """A fleet in cvxpy. Add constraints or costs of your own, and call `solve`."""

    charge_kw: cp.Variable
    """By car and slot."""
    discharge_kw: cp.Variable
    fleet_power_kw: cp.Expression
    """By slot."""
    energy_bill: cp.Expression
    own_cost: cp.Expression
    """Wear less fees."""
    constraints: list[cp.Constraint]

    def schedule(self) -> Schedule:
        """The variables' values, once a problem that holds them is solved."""
        return Schedule(np.maximum(self.charge_kw.value, 0.0), np.maximum(self.discharge_kw.value, 0.0))

    def solve(self, *constraints: cp.Constraint, extra_cost: cp.Expression | float = 0.0) -> Schedule:
        model = cp.Problem(
            cp.Minimize(self.energy_bill + self.own_cost + extra_cost), [*self.constraints, *constraints]
        )
        try:
            model.solve(solver=cp.HIGHS if model.objective.expr.is_pwl() else cp.CLARABEL)
        except cp.SolverError as error:
            raise SolverError(f"The solver failed on an aggregator's plan: {error}") from None
        if constraints and model.status in (cp.INFEASIBLE, cp.settings.INFEASIBLE_OR_UNBOUNDED):
            raise PlannerError(
                "No plan meets both the planner's own constraints and the cars' limits, which include their targets. "
                "Loosen the constraints, or turn them into an extra_cost."
            )
        if model.status != cp.OPTIMAL:
            raise SolverError(f"The solver ended an aggregator's plan with the status '{model.status}'.")
        return self.schedule()


def fleet_model(problem: Problem) -> FleetModel:
    """The cars' limits and the aggregator's costs, for a problem with at least one car."""
    cars, hours = problem.cars, problem.cars.slot_hours
    shape = (len(cars), problem.slots)
    charge = cp.Variable(shape, bounds=[np.zeros(shape), problem.charge_limit_kw])
    discharge = cp.Variable(shape, bounds=[np.zeros(shape), problem.discharge_limit_kw])
    stored = hours * (cars.charge_efficiency * charge - discharge / cars.discharge_efficiency)
    energy = cars.energy_kwh[:, None] + cp.cumsum(stored, axis=1)
    power = cp.sum(charge - discharge, axis=0)
    bought, sold = cp.multiply(problem.buy_price_per_mwh, power), cp.multiply(problem.sell_price_per_mwh, power)
    fees = cars.fee_per_kwh @ cp.sum(stored, axis=1) / cars.charge_efficiency
    wear = cars.wear_cost_per_kwh * hours * cp.sum(discharge)
    return FleetModel(
        charge_kw=charge,
        discharge_kw=discharge,
        fleet_power_kw=power,
        energy_bill=hours / 1000 * cp.sum(cp.maximum(bought, sold)),
        own_cost=wear - fees,
        constraints=[energy >= problem.min_energy_kwh, energy <= problem.max_energy_kwh],
    )


class ReferencePlanner:
    def plan(self, problem: Problem) -> Schedule:
        return fleet_model(problem).solve()
