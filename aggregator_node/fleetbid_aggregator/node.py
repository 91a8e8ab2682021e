"""An aggregator: it answers for its fleet slot by slot, and keeps its own books."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from fleetbid_aggregator.feed import SessionFeed
from fleetbid_aggregator.fleet import Fleet
from fleetbid_aggregator.ledger import Ledger
from fleetbid_aggregator.planners.choose import make_planner, planner_facts
from fleetbid_aggregator.setup import AggregatorSetup, GeneratedFleet
from fleetbid_aggregator.slot_plans import SlotPlans
from fleetbid_aggregator.terms import Terms
from fleetbid_common.errors import PlannerError, Refusal, SolverError
from fleetbid_common.fingerprint import fingerprint
from fleetbid_common.market import (
    Commitment,
    HorizonOffer,
    HorizonQuote,
    Offer,
    Outlook,
    Participant,
    Quote,
    Run,
    Settlement,
    Step,
    same_power,
    snap_to_zero,
)
from fleetbid_common.node import Folders, Node
from fleetbid_common.output import DECIMALS, Columns, write_csv
from fleetbid_common.state import Record


class Aggregator(Node):
    role = "aggregator"

    def __init__(self, setup: AggregatorSetup, folders: Folders) -> None:
        self._setup = setup
        self._planner = make_planner(setup.planner, setup.threads)
        self._sessions = setup.sessions()
        self._sites = setup.all_sites()
        self._planner_facts = planner_facts(setup.planner)
        participants = (Participant(setup.name, setup.bus),)
        super().__init__(setup.name, setup.clock, participants, self._digest(setup.terms), folders)

    def _digest(self, terms: Terms) -> str:
        setup = self._setup
        return fingerprint(setup.name, setup.bus, setup.clock, self._sessions, terms, self._planner_facts, *self._sites)

    def _began_with(self, inputs: str) -> bool:
        return inputs == self._inputs or inputs == self._digest(self._setup.terms.as_released())

    def _reset(self, run: Run) -> None:
        terms = self._setup.terms
        self._terms = terms.as_released() if self._began_under_older_rules(run) else terms
        self._feed = SessionFeed(self._sessions, self._terms, self.clock)
        self._fleet = Fleet(self._terms, self.clock.slot_hours, self._feed.on_arrival[np.arange(0)])
        self._ledger = Ledger(self._sessions, self.clock)
        self._enter(0)

    def _enter(self, slot: int) -> None:
        self._fleet.plug_in(self._feed.plug_ins(slot))
        self._ledger.book_leaving(self._fleet.unplug(self._feed.unplugs(slot)))
        self._cars = self._fleet.cars(slot)
        self._slot_plans: SlotPlans | None = None

    @contextmanager
    def planning(self, step: Step, outlook: Outlook) -> Iterator[SlotPlans]:
        """The slot's plans. An error in planning comes out with the aggregator's name and the slot."""
        self._expect(step)
        if (given := len(outlook.market_prices_per_mwh)) != (horizon := self.run.horizon_at(step.slot)):
            raise Refusal("INVALID_ARGUMENT", f"The outlook has {given} prices, but the horizon has {horizon} slots.")
        if self._slot_plans is None or self._slot_plans.outlook != outlook:
            self._slot_plans = SlotPlans(self._cars, outlook, self._planner)
        try:
            yield self._slot_plans
        except (PlannerError, SolverError) as error:
            place = f"Aggregator '{self.name}', slot {step.slot} ({self.clock.label(step.slot)})"
            raise type(error)(f"{place}: {error}") from error.__cause__

    def bid(self, step: Step, outlook: Outlook, quote: Quote) -> float:
        with self.planning(step, outlook) as slot_plans:
            return slot_plans.bid_kw(quote)

    def offer(self, step: Step, outlook: Outlook, price_per_mwh: float) -> Offer:
        with self.planning(step, outlook) as slot_plans:
            return slot_plans.offer(price_per_mwh)

    def horizon_offers(self, step: Step, outlook: Outlook, quotes: Sequence[HorizonQuote]) -> list[HorizonOffer]:
        """There are none unless the aggregator has agreed to share its plans."""
        with self.planning(step, outlook) as slot_plans:
            return [slot_plans.horizon_offer(quote) for quote in quotes] if self._setup.share_plans else []

    def commit(self, step: Step, commitment: Commitment) -> float:
        """Returns the power that was carried out."""
        return float(self._commit(step, commitment, lambda: self._work_out(step, commitment)).facts["power_kw"])

    def _work_out(self, step: Step, commitment: Commitment) -> Record:
        with self.planning(step, commitment.outlook) as slot_plans:
            car_power_kw = slot_plans.car_power_kw(commitment.shares)
        power_kw, cleared_kw = snap_to_zero(car_power_kw.sum()), commitment.power_kw
        if cleared_kw is not None and not same_power(power_kw, cleared_kw):
            raise Refusal(
                "ABORTED",
                f"The plans of '{self.name}' for slot {step.slot} give {power_kw:.3f} kW, not the {cleared_kw:.3f} kW "
                "that were cleared. Its inputs or its software have changed, or its planner is not repeatable.",
            )
        moving = np.flatnonzero(car_power_kw)
        numbers = self._fleet.planned_numbers(step.slot)[moving].astype(np.int32)
        facts = {"request": commitment, "settlement": commitment.settlement, "power_kw": power_kw}
        return Record(facts, (moving.astype(np.int32), numbers, car_power_kw[moving]))

    def _apply(self, record: Record) -> None:
        slot, (moving, _, moving_kw) = self.next_slot, record.arrays
        car_power_kw = np.zeros(len(self._cars))
        car_power_kw[moving] = moving_kw
        earnings = self._fleet.carry_out(slot, self._cars, car_power_kw)
        self._ledger.book_slot(slot, earnings, record.facts["power_kw"], Settlement(*record.facts["settlement"]))
        self._enter(slot + 1)

    def _facts_file(self, folder: Path) -> Path:
        return folder / "aggregators" / self.name / "aggregator.json"

    def _write_files(self, folder: Path) -> dict[str, Any]:
        folder = self._facts_file(folder).parent
        self._ledger.book_staying(self._fleet.plugged_in)
        write_csv(folder / "ledger.csv", self._ledger.slot_columns())
        write_csv(folder / "sessions.csv", self._ledger.session_columns())
        if self._setup.write_schedule:
            write_csv(folder / "schedule.csv", self._schedule())
        synthetic = ["fleet"] if isinstance(self._setup.fleet, GeneratedFleet) else []
        return {
            "bus": self._setup.bus,
            "synthetic": synthetic,
            "owns_cars": self._terms.owns_cars,
            **self._ledger.totals(),
        }

    def _schedule(self) -> Iterator[Columns]:
        for slot, record in enumerate(self._records()):
            _, numbers, power_kw = record.arrays
            rows = np.flatnonzero(power_kw.round(DECIMALS))
            rows = rows[np.argsort(numbers[rows])]
            ids = self._sessions.session_id[numbers[rows]]
            yield {"session_id": ids, "slot": np.full(len(rows), slot), "power_kw": power_kw[rows]}
