"""An aggregator: it answers for its fleet slot by slot, and keeps its own books."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fleetbid_aggregator.feed import SessionFeed
from fleetbid_aggregator.fleet import Fleet
from fleetbid_aggregator.ledger import Ledger
from fleetbid_aggregator.planners.choose import as_released, make_planner, planner_facts
from fleetbid_aggregator.setup import AggregatorSetup, GeneratedFleet
from fleetbid_aggregator.sites.run import SiteRun, SiteSlot
from fleetbid_aggregator.sites.series import SiteSeries
from fleetbid_aggregator.slot_plans import Dispatch, SlotPlans
from fleetbid_aggregator.terms import Terms
from fleetbid_common.arrays import Floats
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
)
from fleetbid_common.node import Folders, Node
from fleetbid_common.output import DECIMALS, Columns, write_csv
from fleetbid_common.state import Record

_CAR_ARRAYS = 3
"""A record has the rows, numbers and powers of the cars that moved. With sites, a `SiteSlot` follows."""


class Aggregator(Node):
    role = "aggregator"

    def __init__(self, setup: AggregatorSetup, folders: Folders) -> None:
        self._setup = setup
        self._chosen_planner = make_planner(setup.planner, setup.threads)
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
        self._planner = self._chosen_planner
        if not (self._terms.raises_floors or self._sites):
            self._planner = as_released(self._planner, self._setup.planner, self._setup.threads)
        series = SiteSeries(self._sites, self.clock) if self._sites else None
        self._site_run = None if series is None else SiteRun(series, self._terms.charge_efficiency)
        site = None if series is None or self._sessions.site is None else series.rows_of(self._sessions.site)
        self._feed = SessionFeed(self._sessions, self._terms, self.clock, site)
        self._fleet = Fleet(self._terms, self.clock.slot_hours, self._feed.on_arrival[np.arange(0)], self.clock.slots)
        self._ledger = Ledger(self._sessions, self.clock)
        self._enter(0)

    def _enter(self, slot: int) -> None:
        arrivals = self._feed.plug_ins(slot)
        self._fleet.plug_in(arrivals)
        gone = self._fleet.unplug(self._feed.unplugs(slot))
        self._ledger.book_leaving(gone)
        if self._site_run is not None:
            self._site_run.arrived(slot, arrivals)
            self._site_run.left(slot, gone)
        self._cars = self._fleet.cars(slot, at_sites=self._site_run is not None)
        self._slot_plans: SlotPlans | None = None

    def _plans_of(self, slot: int, outlook: Outlook) -> SlotPlans:
        end_value = self._terms.end_value if self._terms.raises_floors else None  # The release had none.
        if self._site_run is None:
            return SlotPlans(self._cars, outlook, self._planner, end_value)
        cars = self._site_run.batteries.after(self._cars, self.clock.slots - slot)
        view = self._site_run.view(slot, len(outlook.market_prices_per_mwh), self._fleet.planned(slot))
        return SlotPlans(cars, outlook, self._planner, self._terms.end_value, view)

    @contextmanager
    def planning(self, step: Step, outlook: Outlook) -> Iterator[SlotPlans]:
        """The slot's plans. An error in planning comes out with the aggregator's name and the slot."""
        self._expect(step)
        if (given := len(outlook.market_prices_per_mwh)) != (horizon := self.run.horizon_at(step.slot)):
            raise Refusal("INVALID_ARGUMENT", f"The outlook has {given} prices, but the horizon has {horizon} slots.")
        if self._slot_plans is None or self._slot_plans.outlook != outlook:
            self._slot_plans = self._plans_of(step.slot, outlook)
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
            dispatch = self._dispatch(slot_plans, commitment)
        power_kw, cleared_kw = slot_plans.power_kw(dispatch), commitment.power_kw
        if cleared_kw is not None and not same_power(power_kw, cleared_kw):
            raise Refusal(
                "ABORTED",
                f"The plans of '{self.name}' for slot {step.slot} give {power_kw:.3f} kW, not the {cleared_kw:.3f} kW "
                "that were cleared. Its inputs or its software have changed, or its planner is not repeatable.",
            )
        planned = self._fleet.planned(step.slot)
        moving = np.flatnonzero(dispatch.car_power_kw[: len(self._cars)])
        arrays = (moving.astype(np.int32), planned.number[moving].astype(np.int32), dispatch.car_power_kw[moving])
        by_site = () if self._site_run is None else self._site_run.by_site(planned.site, *dispatch)
        facts = {"request": commitment, "settlement": commitment.settlement, "power_kw": power_kw}
        return Record(facts, (*arrays, *by_site))

    def _dispatch(self, slot_plans: SlotPlans, commitment: Commitment) -> Dispatch:
        """What a commitment has the cars, batteries and solar do."""
        return slot_plans.dispatch(commitment.shares)

    def _apply(self, record: Record) -> None:
        slot, (moving, _, moving_kw) = self.next_slot, record.arrays[:_CAR_ARRAYS]
        car_power_kw = np.zeros(len(self._cars))
        car_power_kw[moving] = moving_kw
        earnings = self._fleet.carry_out(slot, self._cars, car_power_kw)
        if self._site_run is not None:
            network_cost, wear_cost = self._site_run.carry_out(slot, self._cars, _site_slot(record))
            earnings = replace(earnings, wear_cost=earnings.wear_cost + wear_cost, network_cost=network_cost)
        outlook, settlement = Outlook(*record.facts["request"][0]), Settlement(*record.facts["settlement"])
        self._ledger.book_slot(slot, earnings, record.facts["power_kw"], settlement, outlook.market_prices_per_mwh[0])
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
        if any(site.solar_kwp for site in self._sites):
            synthetic.append("solar")
        facts = {
            "bus": self._setup.bus,
            "synthetic": synthetic,
            "owns_cars": self._terms.owns_cars,
            **self._ledger.totals(),
            **self._ledger.lacking(self._owed_kwh(), self._terms.charge_efficiency),
        }
        if self._site_run is not None:
            write_csv(folder / "sites.csv", self._site_run.columns(map(_site_slot, self._records())))
            facts["sites"] = self._site_run.facts(self._feed.on_arrival.site, self._ledger.shortfall_kwh)
        return facts

    def _owed_kwh(self) -> Floats:
        """What each car that is still plugged in lacks of its required energy, and each battery of its start."""
        staying = self._fleet.plugged_in
        owed_kwh = staying.required_kwh - staying.energy_kwh
        if self._site_run is None:
            return owed_kwh
        batteries = self._site_run.batteries
        return np.concatenate([owed_kwh, batteries.start_kwh - batteries.energy_kwh])

    def _schedule(self) -> Iterator[Columns]:
        for slot, record in enumerate(self._records()):
            _, numbers, power_kw = record.arrays[:_CAR_ARRAYS]
            rows = np.flatnonzero(power_kw.round(DECIMALS))
            rows = rows[np.argsort(numbers[rows])]
            ids = self._sessions.session_id[numbers[rows]]
            yield {"session_id": ids, "slot": np.full(len(rows), slot), "power_kw": power_kw[rows]}


def _site_slot(record: Record) -> SiteSlot:
    return SiteSlot(*record.arrays[_CAR_ARRAYS:])
