"""The system operator of a live market. Each slot names its own aggregators, and prices are looked up as it opens."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from fleetbid_common.arrays import Floats, Ints
from fleetbid_common.clock import iso_time
from fleetbid_common.day_files import DayFiles
from fleetbid_common.errors import DiskError, InputError, Refusal, SolverError
from fleetbid_common.live_node import PRICES_DUE_S, LiveNode, Opened, Opening, live_clock, other_slot_length
from fleetbid_common.live_state import LiveStore
from fleetbid_common.market import SO, LoadPricing, Participant, PlannedLoad, Step
from fleetbid_common.node import Folders
from fleetbid_common.output import Columns
from fleetbid_common.price_memory import PriceMemory
from fleetbid_common.wall_clock import DAY_S, WallClock
from fleetbid_so.grid.case import Case
from fleetbid_so.grid.opf import DcOpf
from fleetbid_so.later_slots import LaterSlots
from fleetbid_so.no_network import has_network, no_network
from fleetbid_so.outputs import Totals, make_entry, slot_tables

_PRICES = "prices"
_LOAD = ("load", "scale")
_COMMIT = "commit"
_SLOT_LENGTH = ("market", "slot_s")

log = logging.getLogger(__name__)


class Published(NamedTuple):
    """What the files hold for one aggregator now."""

    day_ahead_per_mwh: Mapping[int, float]
    """By slot: from the day before a slot, or else the latest day there is, to the day after the horizon."""
    real_time_per_mwh: float | None


class Sources(Protocol):
    """Prices and load as they are now. A file that cannot be read counts as empty."""

    def prices(self, price_node: str, bus: int, slot: int, slots: int) -> Published:
        """Raises InputError if the files have prices, but none for this node."""

    def load_scale(self, slot: int, slots: int) -> Mapping[int, float]:
        """By slot, the factor on the case's loads."""


@dataclass(frozen=True, eq=False)
class LiveOperatorSetup:
    """All that a live SO is started with."""

    slot_s: int
    timezone: str
    case: Case
    overload_price: float
    sources: Sources
    price_nodes: Mapping[Participant, str]
    """Of the aggregators that it was provisioned with. The coordinator names those of later ones."""
    synthetic: tuple[str, ...] = ()


class LiveOperator(LiveNode):
    """Its state is the latest prices and load, and the commits of the last day."""

    role = "so"

    def __init__(self, setup: LiveOperatorSetup, folders: Folders, wall: WallClock) -> None:
        super().__init__(SO, live_clock(setup.slot_s, setup.timezone), wall, tuple(setup.price_nodes))
        self._setup = setup
        self._store = store = LiveStore(folders.state, synced=folders.synced)
        stored_s = store.find(*_SLOT_LENGTH) or setup.slot_s
        if stored_s != setup.slot_s:
            raise other_slot_length(store.path, stored_s, setup.slot_s)
        self._prices = {key: self._memory(row) for key, row in store.load(_PRICES).items()}
        self._load = self._memory(store.find(*_LOAD) or ())
        self._commits = {int(slot): powers_kw for slot, powers_kw in store.load(_COMMIT).items()}
        facts = {"party": SO, "timezone": setup.timezone, "slot_minutes": setup.slot_s / 60}
        grid = {"synthetic": setup.synthetic, "buses": setup.case.bus_ids.size, "network": has_network(setup.case)}
        self._files = DayFiles(store, folders.out, "so.json", facts | grid)
        self._use(setup.case, 1)
        self._curves: Floats = np.zeros((0, 0))
        self._buses: Ints = np.zeros(0, np.int64)
        self._warned_hour = 0

    def _memory(self, row: Sequence[tuple[int, float]] = ()) -> PriceMemory:
        return PriceMemory(self.clock.slot_s, self.clock.timezone, row)

    def _use(self, case: Case, horizon_slots: int) -> None:
        self._case, self._horizon_slots = case, horizon_slots
        self._opf = DcOpf(case, self._setup.overload_price)
        self._pricer = LaterSlots(case, self._opf.overload_price, horizon_slots)

    @property
    def has_prices(self) -> bool:
        """Whether it remembers any."""
        return bool(self._prices)

    def close(self) -> None:
        """Free its state."""
        self._store.close()

    def open_slot(self, opening: Opening) -> Opened:
        """A slot of the last day may be opened again, to commit it."""
        self._check_opening(opening)
        self._check_time(opening.slot, slots_back=DAY_S // self.clock.slot_s)
        self.opening = None
        run, slot = opening.run, opening.slot
        self._fit_grid(run.participants, run.horizon_slots)
        curves, until_s, rejected = [], [], {}
        looked_up: dict[str, tuple[Floats, int]] = {}
        for number, member in enumerate(run.participants):
            node = self._setup.price_nodes.get(member) or "".join(opening.price_nodes[number : number + 1])
            key = node or f"bus {member.bus}"
            try:
                self._case.check_can_charge_at(member.bus)
                if key not in looked_up:
                    looked_up[key] = self._look_up(key, node, member.bus, slot, run.horizon_slots)
            except InputError as error:
                rejected[member.name] = str(error)
            else:
                curves.append(looked_up[key][0])
                until_s.append(looked_up[key][1])
        if rejected:
            return Opened(rejected=rejected)
        self._load.learn(self._setup.sources.load_scale(slot, run.horizon_slots), self.now_slot)
        self._curves = np.array(curves)
        self._buses = np.array([self._case.bus_index(each.bus) for each in run.participants], dtype=np.int64)
        self._files.facts["mode"] = run.mode
        self.opening = opening
        self._warn_if_overdue(min(until_s))
        return Opened(min(until_s))

    def _fit_grid(self, participants: Sequence[Participant], horizon_slots: int) -> None:
        buses = {each.bus for each in participants}
        if not has_network(self._case) and buses != set(self._case.bus_ids.tolist()):
            self._use(no_network(buses), horizon_slots)
        elif horizon_slots != self._horizon_slots:
            self._use(self._case, horizon_slots)

    def _look_up(self, key: str, node: str, bus: int, slot: int, slots: int) -> tuple[Floats, int]:
        """A node's prices over the horizon, and up to when they are real."""
        try:
            day_ahead, real_time = self._setup.sources.prices(node, bus, slot, slots)
        except InputError:
            if key not in self._prices:
                raise
            day_ahead, real_time = {}, None  # A file that is half written may lack the node.
        if not day_ahead and key not in self._prices:
            raise InputError("The SO has no prices yet. Its log says why.")
        memory = self._prices.setdefault(key, self._memory())
        memory.learn(day_ahead, self.now_slot)
        curve = memory.curve(slot, slots)
        if real_time is not None:
            curve[0] = real_time
        return curve, memory.known_until_s(slot)

    def _warn_if_overdue(self, until_s: int) -> None:
        now_s = self.wall.now_s()
        if until_s < now_s + PRICES_DUE_S and now_s // 3600 != self._warned_hour:
            self._warned_hour = int(now_s // 3600)
            until = iso_time(until_s, self.clock.timezone)
            log.warning("Prices are overdue: they end at %s. The same hours of the latest day stand in.", until)

    def market_prices(self, step: Step) -> Floats:
        """By aggregator and slot of the horizon."""
        self._expect(step)
        return self._curves.copy()

    def price_load(self, step: Step, powers_kw: Floats) -> LoadPricing:
        """As in a replay."""
        return self.price_horizon(step, [PlannedLoad(step.slot, powers_kw)])[0]

    def price_horizon(self, step: Step, loads: Sequence[PlannedLoad]) -> list[LoadPricing]:
        """As in a replay."""
        self._expect(step)
        pricings = []
        for slot, powers_kw in loads:
            if not step.slot <= slot < step.slot + self._horizon_slots:
                raise Refusal("INVALID_ARGUMENT", f"Slot {slot} is outside the horizon of slot {step.slot}.")
            try:
                pricings.append(self._pricer.pricing(self._load.at(slot), self._buses, self._checked(powers_kw)))
            except SolverError as error:
                raise SolverError(f"The SO, slot {slot} ({self.clock.label(slot)}): {error}") from None
        return pricings

    def _checked(self, powers_kw: Floats) -> Floats:
        powers = np.asarray(powers_kw, dtype=np.float64)
        if powers.shape != self._buses.shape:
            message = f"powers_kw has {powers.size} entries, but the slot has {self._buses.size} aggregators."
            raise Refusal("INVALID_ARGUMENT", message)
        return powers

    def commit_load(self, step: Step, powers_kw: Floats) -> None:
        """A repeat within a day has no second effect."""
        request = np.asarray(powers_kw, dtype=np.float64).tolist()
        if step.slot in self._commits:
            if self._commits[step.slot] != request:
                raise Refusal("ALREADY_EXISTS", f"'{self.name}' has committed slot {step.slot} on other terms.")
            return
        self._expect(step)
        day_slots = DAY_S // self.clock.slot_s + 1
        old = [slot for slot in self._commits if abs(slot - self.now_slot) > day_slots]
        self._store.write(
            {(_COMMIT, str(slot)): None for slot in old}
            | {(_COMMIT, str(step.slot)): request, _LOAD: self._load.stored(), _SLOT_LENGTH: self.clock.slot_s}
            | {(_PRICES, key): memory.stored() for key, memory in self._prices.items()}
            | self._files.rows_for(step.slot * self.clock.slot_s, self._tables(step.slot, self._checked(powers_kw)))
        )
        self._commits = {slot: each for slot, each in self._commits.items() if slot not in old} | {step.slot: request}
        try:
            self._files.write_out()
        except DiskError as error:
            log.error("%s", error)

    def _tables(self, slot: int, powers_kw: Floats) -> dict[str, Columns]:
        case, load_scale = self._case, self._load.at(slot)
        added_mw = np.bincount(self._buses, powers_kw / 1000, case.bus_ids.size).astype(np.float64)
        base, loaded = self._opf.dispatch(load_scale), self._opf.dispatch(load_scale, added_mw)
        totals = Totals(
            load_mw=float(case.load_mw.sum() * load_scale),
            fleet_mw=float(powers_kw.sum()) / 1000,
            market_price=float(self._curves[:, 0].mean()),
            cost_per_hour=loaded.cost_per_hour,
            base_cost_per_hour=base.cost_per_hour,
            overload_mw=loaded.overload_mw,
            base_overload_mw=base.overload_mw,
        )
        return slot_tables(case, self.clock, slot, make_entry(case, totals, loaded, base))
