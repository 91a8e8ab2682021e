"""The plans of one slot: each is worked out once, from the cars and the prices alone."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fleetbid_aggregator.end_value import end_value_per_kwh
from fleetbid_aggregator.planners.choose import blamed_on_planner, make_planner
from fleetbid_aggregator.planners.limits import checked_plan
from fleetbid_aggregator.planning import Cars, Plan, Planner, Problem
from fleetbid_aggregator.setup import PlannerChoice
from fleetbid_aggregator.sites.greedy import greedy_dispatch
from fleetbid_aggregator.sites.view import SiteView
from fleetbid_aggregator.terms import EndValue
from fleetbid_common.arrays import Floats
from fleetbid_common.market import (
    HorizonOffer,
    HorizonQuote,
    Offer,
    Outlook,
    Quote,
    Share,
    snap_to_zero,
    spread_per_mwh,
)

_REMEMBERED_PLANS = 64
_ROUNDING_KW = 1e-9


class Dispatch(NamedTuple):
    """What is carried out in the current slot."""

    car_power_kw: Floats
    """For each row of the slot's cars, batteries too."""
    solar_kw: Floats
    """What each site uses."""


class SlotPlans:
    """A plan starts only from the plan at market prices, which starts from nothing. So memory changes no answer."""

    def __init__(
        self,
        cars: Cars,
        outlook: Outlook,
        planner: Planner,
        end_value: EndValue | None = None,
        view: SiteView | None = None,
    ) -> None:
        """With no `end_value`, the cars keep the one that they have. `view` is for an aggregator with sites."""
        self._end_value, self._view = end_value, view
        self.cars, self.outlook, self._planner = cars, outlook, planner
        self._market = np.array(outlook.market_prices_per_mwh)
        self._market.flags.writeable = False
        self._sell = self._market - spread_per_mwh(self._market, outlook.sell_ratio)
        self._at_market = outlook.quote()
        self._horizon_at_market = HorizonQuote(outlook.market_prices_per_mwh, tuple(self._sell.tolist()))
        self._plans: dict[Quote | HorizonQuote, Plan] = {}

    def problem(self, quote: Quote | HorizonQuote, start: Plan | None = None) -> Problem:
        if isinstance(quote, HorizonQuote):
            buy, sell = np.array(quote)
        else:
            buy, sell = self._market.copy(), self._sell.copy()
            buy[0], sell[0] = quote.buy_price_per_mwh, quote.sell_price_per_mwh
        return replace(self.problem_at_market, buy_price_per_mwh=buy, sell_price_per_mwh=sell, start=start)

    @cached_property
    def problem_at_market(self) -> Problem:
        """All but its prices holds for every plan of the slot, so that any mix of them keeps the limits."""
        cars, view = self.cars, self._view
        if self._end_value is not None:
            value = end_value_per_kwh(cars, self._market, None if view is None else view.sites, self._end_value)
            cars = replace(cars, end_value_per_kwh=value)
        problem = Problem(cars, self._market, self._market, self._sell)
        if view is None:
            return problem
        from fleetbid_aggregator.sites.targets import within_limits  # with numba, which not every planner needs

        return within_limits(problem, view)

    def plan(self, quote: Quote | HorizonQuote) -> Plan:
        if quote == (self._horizon_at_market if isinstance(quote, HorizonQuote) else self._at_market):
            return self._plan_at_market
        if quote not in self._plans:
            if len(self._plans) == _REMEMBERED_PLANS:
                del self._plans[next(iter(self._plans))]
            start = self._plan_at_market if getattr(self._planner, "uses_start", False) else None
            plan = self._solve(self.problem(quote, start))
            # Copying only these frees the search.
            self._plans[quote] = Plan(
                plan.car_power_kw,
                plan.fleet_power_kw,
                plan.own_cost,
                solar_kw=plan.solar_kw,
                car_schedule_kw=plan.car_schedule_kw,
            )
        return self._plans[quote]

    @cached_property
    def _plan_at_market(self) -> Plan:
        return self._solve(self.problem(self._at_market))

    def _solve(self, problem: Problem) -> Plan:
        if not len(self.cars) and self._view is None:
            return Plan(np.zeros(0), np.zeros(problem.slots), 0.0)
        # With no cars there is still the solar to plan, but a user's planner is never given an empty fleet.
        is_own = len(self.cars) or getattr(self._planner, "takes_no_cars", False)
        planner = self._planner if is_own else make_planner(PlannerChoice())
        with blamed_on_planner("The planner failed"):
            return checked_plan(problem, planner.plan(problem))

    def dispatch(self, shares: tuple[Share, ...]) -> Dispatch:
        """The current slot of a mix of plans."""
        power_kw, solar_kw = np.zeros(len(self.cars)), np.zeros(0 if self._view is None else len(self._view.sites))
        for quote, weight in shares:
            part = self._greedy if isinstance(quote, Quote) and quote.greedy else self.plan(quote)
            power_kw += weight * part.car_power_kw
            if part.solar_kw is not None:
                solar_kw += weight * part.solar_kw
        power_kw[np.abs(power_kw) < _ROUNDING_KW] = 0.0
        return Dispatch(power_kw, solar_kw)

    def power_kw(self, dispatch: Dispatch) -> float:
        """The aggregator's net power, with its sites' load and solar."""
        sites_kw = 0.0 if self._view is None else (self._view.sites.load_kw[:, 0] - dispatch.solar_kw).sum()
        return snap_to_zero(dispatch.car_power_kw.sum() + sites_kw)

    @cached_property
    def _greedy(self) -> Dispatch:
        cars = self.cars
        missing_kw = (cars.target_kwh - cars.energy_kwh) / (cars.slot_hours * cars.charge_efficiency)
        wanted_kw = np.clip(missing_kw, 0.0, cars.max_charge_kw)
        if self._view is None:
            return Dispatch(wanted_kw, np.zeros(0))
        return Dispatch(*greedy_dispatch(cars, self._view.sites, wanted_kw))

    def bid_kw(self, quote: Quote | HorizonQuote) -> float:
        return self.power_kw(self.dispatch((Share(quote, 1.0),)))

    def offer(self, price_per_mwh: float) -> Offer:
        later_cost = self._later_cost(price_per_mwh) - self._later_cost(self._at_market.buy_price_per_mwh)
        return Offer(self.bid_kw(Quote(price_per_mwh, price_per_mwh)), later_cost)

    def horizon_offer(self, quote: HorizonQuote) -> HorizonOffer:
        plan = self.plan(quote)
        powers_kw = plan.fleet_power_kw.copy()
        powers_kw[0] = self.bid_kw(quote)
        return HorizonOffer(powers_kw, plan.own_cost - self._plan_at_market.own_cost)

    def _later_cost(self, price_per_mwh: float) -> float:
        """All that the plan at this price costs but the current slot's energy bill."""
        return self.problem(Quote(0.0, 0.0)).cost(self.plan(Quote(price_per_mwh, price_per_mwh)))
