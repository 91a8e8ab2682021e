"""The plans of one slot: each is worked out once, from the cars and the prices alone."""

from functools import cached_property

import numpy as np

from fleetbid_aggregator.planners.choose import blamed_on_planner
from fleetbid_aggregator.planners.limits import checked_plan
from fleetbid_aggregator.planning import Cars, Plan, Planner, Problem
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


class SlotPlans:
    """A plan starts only from the plan at market prices, which starts from nothing. So memory changes no answer."""

    def __init__(self, cars: Cars, outlook: Outlook, planner: Planner) -> None:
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
        return Problem(self.cars, self._market, buy, sell, start)

    def plan(self, quote: Quote | HorizonQuote) -> Plan:
        if quote in (self._at_market, self._horizon_at_market):
            return self._plan_at_market
        if quote not in self._plans:
            if len(self._plans) == _REMEMBERED_PLANS:
                del self._plans[next(iter(self._plans))]
            start = self._plan_at_market if getattr(self._planner, "uses_start", False) else None
            plan = self._solve(self.problem(quote, start))
            self._plans[quote] = Plan(plan.car_power_kw, plan.fleet_power_kw, plan.own_cost)  # Frees the search.
        return self._plans[quote]

    @cached_property
    def _plan_at_market(self) -> Plan:
        return self._solve(self.problem(self._at_market))

    def _solve(self, problem: Problem) -> Plan:
        if not len(self.cars):
            return Plan(np.zeros(0), np.zeros(problem.slots), 0.0)
        with blamed_on_planner("The planner failed"):
            return checked_plan(problem, self._planner.plan(problem))

    def car_power_kw(self, shares: tuple[Share, ...]) -> Floats:
        """Each car's net power in the current slot, for a mix of plans."""
        power_kw = np.zeros(len(self.cars))
        for quote, weight in shares:
            is_greedy = isinstance(quote, Quote) and quote.greedy
            power_kw += weight * (self._greedy_kw() if is_greedy else self.plan(quote).car_power_kw)
        power_kw[np.abs(power_kw) < _ROUNDING_KW] = 0.0
        return power_kw

    def _greedy_kw(self) -> Floats:
        cars = self.cars
        missing_kw = (cars.target_kwh - cars.energy_kwh) / (cars.slot_hours * cars.charge_efficiency)
        return np.clip(missing_kw, 0.0, cars.max_charge_kw)

    def bid_kw(self, quote: Quote | HorizonQuote) -> float:
        return snap_to_zero(self.car_power_kw((Share(quote, 1.0),)).sum())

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
