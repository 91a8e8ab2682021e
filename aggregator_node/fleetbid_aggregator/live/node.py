"""A live aggregator as the coordinator sees it. These calls come on threads, and reach the fleet through its loop."""

import asyncio
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

from fleetbid_aggregator.live.books import Deal
from fleetbid_aggregator.live.frozen import Frozen, FrozenPlans, SlotPlan
from fleetbid_aggregator.live.timeline import Timeline
from fleetbid_common.errors import FleetbidError, PlannerError, Refusal, SolverError
from fleetbid_common.fingerprint import fingerprint
from fleetbid_common.live_node import LIVE_RUN, LiveNode, Opened, Opening, live_clock
from fleetbid_common.market import (
    Commitment,
    HorizonOffer,
    HorizonQuote,
    Offer,
    Outlook,
    Participant,
    Quote,
    Step,
    same_power,
)
from fleetbid_common.wall_clock import DAY_S

Result = TypeVar("Result")


class LiveAggregator(LiveNode):
    """It is made on the event loop. Its callers take turns."""

    role = "aggregator"

    def __init__(self, timeline: Timeline) -> None:
        fleet, setup = timeline.fleet, timeline.fleet.setup
        clock = live_clock(setup.slot_s, setup.timezone)
        super().__init__(setup.name, clock, fleet.clock, (Participant(setup.name, setup.bus),))
        self._timeline = timeline
        self._books = fleet.books
        self._loop = asyncio.get_running_loop()
        self._frozen: Frozen | None = None
        self._learnt: Outlook | None = None

    def _on_loop(self, work: Callable[[], Result], *, saved: bool = False) -> Result:
        async def do() -> Result:
            result = work()
            if saved:
                await self._timeline.fleet.durable.saved()
            return result

        return asyncio.run_coroutine_threadsafe(do(), self._loop).result()

    def open_slot(self, opening: Opening) -> Opened:
        """Freeze the fleet for the slot, unless that was done."""
        self._check_opening(opening)
        if opening.run.participants != self.participants:
            raise Refusal("FAILED_PRECONDITION", f"'{self.name}' is at bus {self.participants[0].bus}.")
        self._check_time(opening.slot, slots_back=0)
        if self.opening is None or self.opening.slot != opening.slot:
            self._frozen = self._on_loop(lambda: self._freeze(opening))
            self._learnt = None
        self.opening = opening
        return Opened()

    def _freeze(self, opening: Opening) -> Frozen:
        self._timeline.fleet.charges_at_once = opening.run.mode == "greedy"
        self._books.files.facts["mode"] = opening.run.mode
        return self._timeline.freeze(opening.slot)

    @contextmanager
    def _planning(self, step: Step, outlook: Outlook) -> Iterator[FrozenPlans]:
        opening = self._expect(step)
        given, horizon = len(outlook.market_prices_per_mwh), opening.run.horizon_slots
        if given != horizon:
            raise Refusal("INVALID_ARGUMENT", f"The outlook has {given} prices, but the horizon has {horizon} slots.")
        if outlook != self._learnt:
            self._on_loop(lambda: self._books.learn_prices(step.slot, outlook, opening.priced_until_s))
            self._learnt = outlook
        assert self._frozen is not None
        with self._plans(self._frozen, outlook) as plans:
            yield plans

    @contextmanager
    def _plans(self, frozen: Frozen, outlook: Outlook) -> Iterator[FrozenPlans]:
        try:
            with self._timeline.planner.plans(frozen, outlook) as plans:
                yield plans
        except (PlannerError, SolverError) as error:
            place = f"Aggregator '{self.name}', slot {frozen.slot} ({self.clock.label(frozen.slot)})"
            raise type(error)(f"{place}: {error}") from error.__cause__

    def bid(self, step: Step, outlook: Outlook, quote: Quote) -> float:
        """As in a replay."""
        with self._planning(step, outlook) as plans:
            return plans.bid_kw(quote)

    def offer(self, step: Step, outlook: Outlook, price_per_mwh: float) -> Offer:
        """As in a replay."""
        with self._planning(step, outlook) as plans:
            return plans.offer(price_per_mwh)

    def horizon_offers(self, step: Step, outlook: Outlook, quotes: Sequence[HorizonQuote]) -> list[HorizonOffer]:
        """There are none unless the aggregator has agreed to share its plans."""
        with self._planning(step, outlook) as plans:
            return [plans.horizon_offer(quote) for quote in quotes] if self._timeline.fleet.setup.share_plans else []

    def commit(self, step: Step, commitment: Commitment) -> float:
        """A commit is honoured for a day, also if the fleet that bid for it was lost in a restart."""
        if step.run_id != LIVE_RUN:
            raise Refusal("NOT_FOUND", f"'{self.name}' is live, and has no run '{step.run_id[:64]}'.")
        self._check_time(step.slot, slots_back=DAY_S // self.clock.slot_s)
        if commitment.power_kw is None:
            self._on_loop(lambda: self._hear_of_absence(step.slot, commitment.outlook))
            return 0.0
        deal = Deal(commitment.settlement, commitment.power_kw, fingerprint(commitment)[:16])
        known = self._on_loop(lambda: self._books.deals.get(step.slot))
        if known and known.request and known.request != deal.request:
            raise Refusal("ALREADY_EXISTS", f"'{self.name}' has committed slot {step.slot} on other terms.")
        is_repeat = bool(known and known.request)
        plan = None if is_repeat else self._plan(step, commitment, deal.power_kw)
        self._on_loop(lambda: None if is_repeat else self._carry_out(step.slot, deal, plan), saved=True)
        return deal.power_kw

    def _hear_of_absence(self, slot: int, outlook: Outlook) -> None:
        """The slot was cleared without this aggregator, which learns the prices all the same."""
        self._books.learn_prices(slot, outlook)
        if not self._timeline.has_plan:
            self._timeline.plan_alone()

    def _plan(self, step: Step, commitment: Commitment, cleared_kw: float) -> SlotPlan | None:
        if self.opening and self.opening.slot == step.slot:
            with self._planning(step, commitment.outlook) as plans:
                plan, power_kw = plans.slot_plan(commitment.shares, is_cleared=True)
            if not same_power(power_kw, cleared_kw):
                message = f"give {power_kw:.3f} kW, not the {cleared_kw:.3f} kW that were cleared"
                raise Refusal("ABORTED", f"The plans of '{self.name}' for slot {step.slot} {message}.")
            return plan
        if step.slot < self.now_slot:
            return None
        self._on_loop(lambda: self._books.learn_prices(step.slot, commitment.outlook))
        frozen = self._on_loop(lambda: self._timeline.freeze(step.slot))
        try:
            with self._plans(frozen, commitment.outlook) as plans:
                return plans.slot_plan(commitment.shares, is_cleared=True)[0]
        except FleetbidError:
            return None  # The deal stands. Planning alone will meet the same error, and tell of it.

    def _carry_out(self, slot: int, deal: Deal, plan: SlotPlan | None) -> None:
        self._books.book_deal(slot, deal)
        if plan:
            self._timeline.take(plan)
