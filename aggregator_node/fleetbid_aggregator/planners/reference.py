"""The plan as a plain cvxpy model: the readable statement of what the fast planner solves, and its test oracle."""

import warnings
from dataclasses import dataclass, field

import cvxpy as cp
import numpy as np
from scipy import sparse

from fleetbid_aggregator.planners.ties import tie_costs
from fleetbid_aggregator.planning import NO_SITE, Problem, Schedule, Sites, end_values_per_kwh, site_rows
from fleetbid_common.arrays import Floats, Ints
from fleetbid_common.errors import PlannerError, SolverError

_NO_PLAN = (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE, cp.settings.INFEASIBLE_OR_UNBOUNDED)


@dataclass(frozen=True, eq=False)
class FleetModel:
    """A fleet in cvxpy. Add constraints or costs of your own, and call `solve`."""

    charge_kw: cp.Variable
    """By car and slot."""
    discharge_kw: cp.Variable
    fleet_power_kw: cp.Expression
    """By slot, with the sites' load and solar."""
    energy_bill: cp.Expression
    own_cost: cp.Expression
    """Wear, import fees and demand charges, less the end value of the energy stored."""
    constraints: list[cp.Constraint]
    """The limits that a plan is checked against."""
    floors: list[cp.Constraint] = field(default_factory=list)
    """`Problem.wanted_energy_kwh`. `solve` drops these if your constraints leave no plan that keeps them."""
    tie_cost: cp.Expression | float = 0.0
    """A trace of a cost that prefers, among equally cheap plans, the one that charges now."""
    solar_kw: cp.Variable | None = None
    """The solar used, by site and slot. None without sites."""
    site_power_kw: cp.Expression | None = None
    """The net import, by site and slot. None without sites."""

    def schedule(self) -> Schedule:
        """The variables' values, once a problem that holds them is solved."""
        solar_kw = None if self.solar_kw is None else _value(self.solar_kw)
        return Schedule(_value(self.charge_kw), _value(self.discharge_kw), solar_kw)

    def solve(self, *constraints: cp.Constraint, extra_cost: cp.Expression | float = 0.0) -> Schedule:
        """The cheapest schedule that also keeps `constraints`, with `extra_cost` added to the objective."""
        objective = cp.Minimize(self.energy_bill + self.own_cost + self.tie_cost + extra_cost)
        status = _solve(cp.Problem(objective, [*self.constraints, *self.floors, *constraints]))
        if constraints and self.floors and status in _NO_PLAN:
            status = _solve(cp.Problem(objective, [*self.constraints, *constraints]))
        if constraints and status in _NO_PLAN:
            raise PlannerError(
                "No plan meets both the planner's own constraints and the cars' limits, which include their targets. "
                "Loosen the constraints, or turn them into an extra_cost."
            )
        if status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            raise SolverError(f"The solver ended an aggregator's plan with the status '{status}'.")
        return self.schedule()


def _value(variable: cp.Variable) -> Floats:
    return np.maximum(variable.value, 0.0) if variable.size else np.zeros(variable.shape)


def _solve(model: cp.Problem) -> str:
    """Returns the status. Whether an inaccurate optimum will do is for the check of limits to say."""
    is_linear = model.is_qp() and model.objective.expr.is_pwl()
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            model.solve(solver=cp.HIGHS if is_linear else cp.CLARABEL)
    except cp.SolverError as error:
        raise SolverError(f"The solver failed on an aggregator's plan: {error}") from None
    return str(model.status)


def fleet_model(problem: Problem) -> FleetModel:
    """The limits of the cars and sites, and the aggregator's costs, for a problem with at least one car or site."""
    cars, hours = problem.cars, problem.cars.slot_hours
    charge = _between_zero_and(problem.charge_limit_kw)
    discharge = _between_zero_and(problem.discharge_limit_kw)
    ties = tie_costs(problem)
    power, own_cost, tie_cost = cp.Constant(np.zeros(problem.slots)), cp.Constant(0.0), cp.Constant(0.0)
    constraints, floors = [], []
    if len(cars):
        stored = hours * (cars.charge_efficiency * charge - discharge / cars.discharge_efficiency)
        energy = cars.energy_kwh[:, None] + cp.cumsum(stored, axis=1)
        constraints += [energy >= problem.min_energy_kwh, energy <= problem.max_energy_kwh]
        if (problem.wanted_energy_kwh > problem.min_energy_kwh).any():
            floors += [energy >= problem.wanted_energy_kwh]
        power += cp.sum(charge - discharge, axis=0)
        own_cost += cars.wear_cost_per_kwh * hours * cp.sum(discharge)
        own_cost -= end_values_per_kwh(cars) @ cp.sum(stored, axis=1) / cars.charge_efficiency
        tie_cost += ties.charge_per_kw @ charge[:, 0] + ties.discharge_per_kw @ discharge[:, 0]
    solar = site_power = None
    if problem.sites is not None:
        sites = problem.sites
        solar = _between_zero_and(sites.solar_kw)
        site_power = _site_power(sites, site_rows(cars), charge, discharge, solar)
        constraints += [*_at_most(site_power, sites.import_limit_kw), *_at_most(-site_power, problem.export_limit_kw)]
        power += cp.sum(sites.load_kw - solar, axis=0)
        own_cost += _network_cost(sites, site_power, hours)
        tie_cost += ties.solar_per_kw * cp.sum(solar[:, 0])
    bought, sold = cp.multiply(problem.buy_price_per_mwh, power), cp.multiply(problem.sell_price_per_mwh, power)
    energy_bill = hours / 1000 * cp.sum(cp.maximum(bought, sold))
    return FleetModel(charge, discharge, power, energy_bill, own_cost, constraints, floors, tie_cost, solar, site_power)


def _between_zero_and(limit: Floats) -> cp.Variable:
    return cp.Variable(limit.shape, bounds=[np.zeros(limit.shape), limit])


def _site_power(
    sites: Sites, site: Ints, charge: cp.Variable, discharge: cp.Variable, solar: cp.Variable
) -> cp.Expression:
    """S = Σ cars (c − d) + load − solar + Σ circuits S."""
    own: cp.Expression = sites.load_kw - solar
    sited = np.flatnonzero(site != NO_SITE)
    if len(sited):
        members = sparse.csr_array((np.ones(len(sited)), (site[sited], sited)), (len(sites), len(site)))
        own += members @ (charge - discharge)
    power: cp.Expression = sparse.csr_array(sites.with_circuits(np.eye(len(sites)))) @ own
    return power


def _at_most(power: cp.Expression, limit_kw: Floats) -> list[cp.Constraint]:
    limited = np.isfinite(limit_kw)
    return [power[limited] <= limit_kw[limited]] if limited.any() else []


def _network_cost(sites: Sites, power: cp.Expression, hours: float) -> cp.Expression:
    cost: cp.Expression = cp.Constant(0.0)
    if sites.import_fee_per_kwh.any():
        cost += hours * cp.sum(cp.multiply(sites.import_fee_per_kwh, cp.pos(power)))
    for month in np.unique(sites.month):
        if sites.demand_charge_per_kw[:, month].any():
            peak = cp.max(power[:, np.flatnonzero(sites.month == month)], axis=1)
            cost += sites.demand_charge_per_kw[:, month] @ cp.pos(peak - sites.peak_so_far_kw[:, month])
    return cost


class ReferencePlanner:
    """Solves `fleet_model` as it stands."""

    def plan(self, problem: Problem) -> Schedule:
        """The optimal schedule."""
        return fleet_model(problem).solve()
