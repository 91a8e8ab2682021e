"""The system operator: it gives market prices, and prices the aggregators' power on its grid, slot by slot."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fleetbid_common.arrays import Floats
from fleetbid_common.errors import Refusal, SolverError
from fleetbid_common.fingerprint import fingerprint
from fleetbid_common.market import SO, LoadPricing, PlannedLoad, Run, Step
from fleetbid_common.node import Folders, Node
from fleetbid_common.state import Record
from fleetbid_so.grid.opf import DcOpf, Dispatch
from fleetbid_so.later_slots import LaterSlots
from fleetbid_so.no_network import has_network
from fleetbid_so.outputs import Entry, Totals, make_entry, write_tables
from fleetbid_so.setup import OperatorSetup


class SystemOperator(Node):
    """No slot's dispatch depends on an earlier one's, so its only state is how far the run has come."""

    role = "so"

    def __init__(self, setup: OperatorSetup, folders: Folders) -> None:
        self._take(setup)
        super().__init__(SO, setup.clock, setup.participants, fingerprint(setup.without_words()), folders)

    def change_members(self, setup: OperatorSetup) -> None:
        """Go on as if started with this set-up, which has other participants. No run is left open."""
        self._take(setup)
        self.participants, self._inputs = setup.participants, fingerprint(setup.without_words())
        self._run, self.next_slot = None, 0

    def _take(self, setup: OperatorSetup) -> None:
        self._setup = self._given_setup = setup
        self._opf = DcOpf(setup.case, setup.overload_price)
        self._row_of = {each.name: row for row, each in enumerate(setup.participants)}
        self._bus_indices = np.array([setup.case.bus_index(each.bus) for each in setup.participants], dtype=np.int64)

    def _began_with(self, inputs: str) -> bool:
        return inputs == self._inputs or inputs == fingerprint(self._given_setup.as_released().without_words())

    def _reset(self, run: Run) -> None:
        setup = self._given_setup.as_released() if self._began_under_older_rules(run) else self._given_setup
        if setup is not self._setup:
            self._setup, self._opf = setup, DcOpf(setup.case, setup.overload_price)
        self._rows = np.array([self._row_of[each.name] for each in run.participants], dtype=np.int64)
        self._buses = self._bus_indices[self._rows]
        self._base: Dispatch | None = None
        self._later = LaterSlots(self._setup.case, self._opf.overload_price, run.horizon_slots)

    def _apply(self, record: Record) -> None:
        self._base = None

    def market_prices(self, step: Step) -> Floats:
        """By aggregator and slot of the horizon: the real-time price now, and day-ahead prices after it."""
        self._expect(step)
        horizon = slice(step.slot, step.slot + self.run.horizon_at(step.slot))
        prices = self._setup.day_ahead_per_mwh[self._rows, horizon].astype(np.float64)
        prices[:, 0] = self._setup.real_time_per_mwh[self._rows, step.slot]
        return prices

    def price_load(self, step: Step, powers_kw: Floats) -> LoadPricing:
        self._expect(step)
        loaded, base = self._dispatches(self._checked(powers_kw))
        lmps, base_lmps = loaded.lmp[self._buses], base.lmp[self._buses]
        return LoadPricing(lmps, base_lmps, loaded.cost_per_hour, base.cost_per_hour, loaded.overload_mw)

    def price_horizon(self, step: Step, loads: Sequence[PlannedLoad]) -> list[LoadPricing]:
        """`price_load`, for any slots of the horizon."""
        self._expect(step)
        return [self._price_planned(step, load) for load in loads]

    def _price_planned(self, step: Step, load: PlannedLoad) -> LoadPricing:
        if load.slot == step.slot:
            return self.price_load(step, load.powers_kw)
        if not step.slot < load.slot < step.slot + self.run.horizon_at(step.slot):
            raise Refusal("INVALID_ARGUMENT", f"Slot {load.slot} is outside the horizon of slot {step.slot}.")
        load_scale = float(self._setup.load_scale[load.slot])
        try:
            return self._later.pricing(load_scale, self._buses, self._checked(load.powers_kw))
        except SolverError as error:
            raise SolverError(f"The SO, slot {load.slot} ({self.clock.label(load.slot)}): {error}") from None

    def commit_load(self, step: Step, powers_kw: Floats) -> None:
        request = np.asarray(powers_kw, dtype=np.float64).tolist()
        self._commit(step, request, lambda: self._work_out(self._checked(powers_kw)).as_record(request))

    def _checked(self, powers_kw: Floats) -> Floats:
        powers = np.asarray(powers_kw, dtype=np.float64)
        if powers.shape != self._rows.shape:
            raise Refusal(
                "INVALID_ARGUMENT",
                f"powers_kw has {powers.size} entries, but the run has {self._rows.size} aggregators.",
            )
        return powers

    def _dispatches(self, powers_kw: Floats) -> tuple[Dispatch, Dispatch]:
        """The next slot's, with the aggregators' power and without."""
        slot = self.next_slot
        load_scale = float(self._setup.load_scale[slot])
        added_mw = np.zeros(self._setup.case.bus_ids.size)
        np.add.at(added_mw, self._buses, powers_kw / 1000)
        try:
            self._base = self._base or self._opf.dispatch(load_scale)
            return self._opf.dispatch(load_scale, added_mw), self._base
        except SolverError as error:
            raise SolverError(f"The SO, slot {slot} ({self.clock.label(slot)}): {error}") from None

    def _work_out(self, powers_kw: Floats) -> Entry:
        setup, slot = self._setup, self.next_slot
        loaded, base = self._dispatches(powers_kw)
        totals = Totals(
            load_mw=float(setup.case.load_mw.sum() * setup.load_scale[slot]),
            fleet_mw=float(powers_kw.sum()) / 1000,
            market_price=float(setup.real_time_per_mwh[self._rows, slot].mean()),
            cost_per_hour=loaded.cost_per_hour,
            base_cost_per_hour=base.cost_per_hour,
            overload_mw=loaded.overload_mw,
            base_overload_mw=base.overload_mw,
        )
        return make_entry(setup.case, totals, loaded, base)

    def _facts_file(self, folder: Path) -> Path:
        return folder / "so.json"

    def _write_files(self, folder: Path) -> dict[str, Any]:
        case = self._setup.case
        overloads = write_tables(folder, case, self.clock, map(Entry.from_record, self._records()))
        return {
            "synthetic": list(self._setup.synthetic),
            "aggregators": [each._asdict() for each in self.run.participants],
            "buses": case.bus_ids.size,
            **({} if has_network(case) else {"network": False}),
            **overloads,
        }
