"""A live aggregator's books. Metered energy goes to the slots in which it flowed, which are priced as they close."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from fleetbid_aggregator.live.durable import Durable
from fleetbid_aggregator.live.forecast import Forecast
from fleetbid_aggregator.live.session import Session
from fleetbid_aggregator.live.session_rows import session_columns
from fleetbid_aggregator.live.setup import LiveSetup, SiteSetup
from fleetbid_aggregator.live.site import METER_TIMEOUT_S, LiveSite
from fleetbid_common.clock import iso_time
from fleetbid_common.day_files import DayFiles, day_of
from fleetbid_common.live_node import other_slot_length
from fleetbid_common.market import Outlook, Settlement
from fleetbid_common.price_memory import PriceMemory
from fleetbid_common.wall_clock import DAY_S

GRACE_S = 150.0
"""A slot stays open this long for late readings: after its end, and after a restart."""

_BOOKS = "books"
_FLOWS = "flows"
_DEAL = "deal"


@dataclass(slots=True)
class Flows:
    """What one site's meters have shown of one slot, and what its drivers owe for that."""

    cars_kwh: float = 0.0
    load_kwh: float = 0.0
    solar_kwh: float = 0.0
    battery_kwh: float = 0.0
    metered_s: float = 0.0
    """For how long the site's own meter was heard."""
    charging_income: float = 0.0
    penalty_income: float = 0.0
    wear_cost: float = 0.0

    def stored(self) -> dict[str, float]:
        """Its row."""
        return {name: getattr(self, name) for name in self.__slots__}

    @property
    def net_kwh(self) -> float:
        """Imported, without the site's circuits."""
        return self.cars_kwh + self.load_kwh - self.solar_kwh + self.battery_kwh


class Deal(NamedTuple):
    """What a slot was committed at."""

    settlement: Settlement
    power_kw: float
    request: str = ""
    """A digest of the coordinator's commit. Empty if the aggregator planned alone."""


@dataclass
class Position:
    """How far the books have come."""

    slot_s: int
    open_slot: int
    """The first that is not closed."""
    sell_ratio: float = 0.8
    priced_until_s: int = 0
    """Up to when the SO has real prices. Later ones stand in."""
    day: str = ""
    saving_today: float = 0.0
    energy_today_kwh: float = 0.0
    month: str = ""
    peaks_kw: dict[str, float] = field(default_factory=dict)
    """Of that month, by site."""
    late_trade_cost: float = 0.0
    late_grid_cost: float = 0.0
    """Of trades that were only heard of after their slots had closed."""


class Books:
    """It restores itself from `durable`."""

    def __init__(self, setup: LiveSetup, durable: Durable, out: Path, now_s: float) -> None:
        self._setup = setup
        self._durable = durable
        self._slot_hours = setup.slot_s / 3600
        self.heard_since_s = now_s
        """Since when readings could come in without a break."""
        stored = durable.load(_BOOKS)
        self.position = Position(**stored["position"]) if stored else self._first_position(now_s)
        if self.position.slot_s != setup.slot_s:
            raise other_slot_length(durable.store.path, self.position.slot_s, setup.slot_s)
        self.prices = PriceMemory(setup.slot_s, setup.timezone, stored.get("prices", ()))
        self.forecast = Forecast(setup, durable)
        self.deals = {int(slot): Deal(Settlement(*row[0]), *row[1:]) for slot, row in durable.load(_DEAL).items()}
        """By slot, for a day."""
        self._flows: dict[int, dict[str, Flows]] = {}
        for name, row in durable.load(_FLOWS).items():
            slot, _, site = name.partition("/")
            self._flows.setdefault(int(slot), {})[site] = Flows(**row)
        facts = {"party": setup.name, "mode": setup.mode, "bus": setup.bus, "timezone": setup.timezone}
        facts |= {"owns_cars": setup.terms.owns_cars, "sites": [_site_facts(site) for site in setup.sites]}
        facts_file = f"aggregators/{setup.name}/aggregator.json"
        self.files = DayFiles(durable.store, out, facts_file, facts | {"slot_minutes": setup.slot_s / 60})
        self._save_position()

    def _first_position(self, now_s: float) -> Position:
        setup = self._setup
        peaks_kw = {site.name: site.peak_so_far_kw for site in setup.sites if site.demand_charge_per_kw}
        month = day_of(now_s, setup.timezone)[:7]
        return Position(setup.slot_s, int(now_s // setup.slot_s), month=month, peaks_kw=peaks_kw)

    def _save_position(self) -> None:
        self._durable.put(_BOOKS, "position", lambda: vars(self.position))

    def learn_prices(self, slot: int, outlook: Outlook, priced_until_s: int = 0) -> None:
        """Remember the market's prices from a slot on."""
        self.prices.learn(dict(enumerate(outlook.market_prices_per_mwh, slot)), slot)
        self.position.priced_until_s = priced_until_s or self.position.priced_until_s
        self.position.sell_ratio = outlook.sell_ratio
        self._durable.put(_BOOKS, "prices", self.prices.stored)
        self._save_position()

    def book_deal(self, slot: int, deal: Deal) -> None:
        """Record what a slot was committed at. A trade in a slot that has closed goes into the next one to close."""
        self.deals[slot] = deal
        self._durable.put(_DEAL, str(slot), deal)
        if slot < self.position.open_slot and deal.settlement.trade_kw:
            buy, sell, trade_kw, trade_price = deal.settlement
            traded_mwh = trade_kw * self._slot_hours / 1000
            self.position.late_trade_cost += traded_mwh * trade_price
            self.position.late_grid_cost -= traded_mwh * (buy if trade_kw > 0 else sell)
            self._save_position()

    def _flows_of(self, slot: int, site: str) -> Flows:
        """To be added to. What is too late for its own slot goes into the first that is open."""
        slot = max(slot, self.position.open_slot)
        flows = self._flows.setdefault(slot, {}).setdefault(site, Flows())
        self._durable.put(_FLOWS, f"{slot}/{site}", flows.stored)
        return flows

    def _spread(self, start_s: float, end_s: float) -> Iterator[tuple[int, float]]:
        """The slots of a span of time, each with its share of it. A span of over a day counts as its last day."""
        slot_s = self._setup.slot_s
        start_s = max(start_s, end_s - DAY_S)
        if end_s <= start_s:
            yield int(end_s // slot_s), 1.0
            return
        for slot in range(int(start_s // slot_s), int(-(-end_s // slot_s))):
            yield slot, (min(end_s, (slot + 1) * slot_s) - max(start_s, slot * slot_s)) / (end_s - start_s)

    def book_reading(self, session: Session, time_s: float, energy_kwh: float) -> None:
        """Book what a car has taken or given since its last reading, as if at a steady power."""
        terms = self._setup.terms
        added_kwh = energy_kwh - session.delivered_kwh
        gained_kwh = added_kwh * terms.charge_efficiency if added_kwh > 0 else added_kwh / terms.discharge_efficiency
        fee = session.fee_per_kwh * gained_kwh / terms.charge_efficiency
        if added_kwh:
            at_once_cost = self._at_once_cost(session, energy_kwh)
            cost = 0.0
            for slot, share in self._spread(session.metered_s, time_s):
                flows = self._flows_of(slot, session.site)
                flows.cars_kwh += share * added_kwh
                flows.charging_income += share * fee
                flows.wear_cost += share * terms.wear_cost * max(-added_kwh, 0.0)
                cost += share * added_kwh * self._price_per_kwh(slot, session.site)
            self.position.saving_today += at_once_cost - cost
            self.position.energy_today_kwh += added_kwh
            self._save_position()
        session.metered_s = time_s
        session.delivered_kwh = energy_kwh
        session.gained_kwh += gained_kwh
        session.bill += fee

    def _at_once_cost(self, session: Session, energy_kwh: float) -> float:
        """What the same kWh of the session would have cost at full power from its plug-in."""
        counts_kwh = sorted((session.delivered_kwh, energy_kwh))
        start_s, end_s = (session.arrival_s + 3600 * max(each, 0.0) / session.usable_kw for each in counts_kwh)
        price = sum(share * self._price_per_kwh(slot, session.site) for slot, share in self._spread(start_s, end_s))
        return price * (energy_kwh - session.delivered_kwh)

    def _price_per_kwh(self, slot: int, site: str) -> float:
        return self.prices.at(slot) / 1000 + self.forecast.fee_per_kwh(site, slot)

    def book_penalty(self, session: Session, slot: int) -> None:
        """For a slot that starts with the car still there after its stated departure."""
        penalty = session.need.max_charge_kw * self._slot_hours * session.fee_per_kwh
        self._flows_of(slot, session.site).penalty_income += penalty
        session.bill += penalty

    def book_site(self, site: LiveSite, now_s: float) -> None:
        """Book its own load, solar and battery up to now: as last metered while that is fresh, and then as expected."""
        start_s = now_s if site.booked_s is None else min(site.booked_s, now_s)
        site.booked_s = now_s
        if site.reading:
            fresh_until_s = min(max(site.reading.time_s + METER_TIMEOUT_S, start_s), now_s)
            self._book_metered(site, start_s, fresh_until_s)
            start_s = fresh_until_s
        hours = min(now_s - start_s, DAY_S) / 3600
        for slot, share in self._spread(start_s, now_s):
            load_kw, solar_kw = self.forecast.expected_kw(site.name, slot)
            if hours and (load_kw or solar_kw):
                flows = self._flows_of(slot, site.name)
                flows.load_kwh += share * hours * load_kw
                flows.solar_kwh += share * hours * solar_kw

    def _book_metered(self, site: LiveSite, start_s: float, end_s: float) -> None:
        reading, terms = site.reading, self._setup.terms
        if reading is None or end_s <= start_s:
            return
        hours = (end_s - start_s) / 3600
        for slot, share in self._spread(start_s, end_s):
            flows = self._flows_of(slot, site.name)
            flows.load_kwh += share * hours * reading.load_kw
            flows.solar_kwh += share * hours * reading.solar_kw
            flows.battery_kwh += share * hours * reading.battery_kw
            flows.wear_cost += share * hours * max(-reading.battery_kw, 0.0) * terms.wear_cost
            flows.metered_s += share * hours * 3600
        factor = terms.charge_efficiency if reading.battery_kw > 0 else 1 / terms.discharge_efficiency
        site.battery_kwh = min(max(site.battery_kwh + hours * reading.battery_kw * factor, 0.0), site.setup.battery_kwh)

    def open_peak_kw(self, site: LiveSite) -> float:
        """The site's highest import so far in the slots that are still open, where a demand charge makes it count."""
        if not site.setup.demand_charge_per_kw:
            return 0.0
        behind = [each.name for each in site.top.tree if site in each.path]
        slots_kwh = (sum(flows[name].net_kwh for name in behind if name in flows) for flows in self._flows.values())
        return max(slots_kwh, default=0.0) / self._slot_hours

    def is_past(self, time_s: float | None, now_s: float) -> bool:
        """Whether the readings up to a time have had their chance to come in."""
        return time_s is not None and abs(now_s - time_s) >= GRACE_S and now_s >= self.heard_since_s + GRACE_S

    def close_due(self, now_s: float, sites: Iterable[LiveSite]) -> bool:
        """Close the slots that are over. Returns whether there were any."""
        position, slot_s = self.position, self._setup.slot_s
        today = day_of(now_s, self._setup.timezone)
        if today != position.day:
            position.day, position.saving_today, position.energy_today_kwh = today, 0.0, 0.0
            self._save_position()
        last = int((now_s - GRACE_S) // slot_s) - 1
        if position.open_slot * slot_s > now_s + DAY_S:  # The clock was far ahead. The books cannot wait for it.
            due, last = sorted(self._flows), int(now_s // slot_s) - 1
        elif last >= position.open_slot and now_s >= self.heard_since_s + GRACE_S:
            recent = range(max(position.open_slot, last - DAY_S // slot_s), last + 1)
            due = sorted({*recent, *(slot for slot in self._flows if slot <= last)})
        else:
            return False
        for slot in due:
            self._close(slot, list(sites))
        position.open_slot = last + 1
        for slot in [slot for slot in self.deals if abs(slot * slot_s - now_s) > DAY_S + 2 * slot_s]:
            del self.deals[slot]
            self._durable.delete(_DEAL, str(slot))
        self._save_position()
        return True

    def _close(self, slot: int, sites: Sequence[LiveSite]) -> None:
        start_s = slot * self._setup.slot_s
        flows = self._flows.pop(slot, {})
        for name, each in flows.items():
            self._durable.delete(_FLOWS, f"{slot}/{name}")
            if each.metered_s >= self._setup.slot_s / 2:
                self.forecast.remember(name, slot, each.load_kwh / self._slot_hours, each.solar_kwh / self._slot_hours)
        imports_kw = dict.fromkeys((site.name for site in sites), 0.0)
        for site in sites:
            for above in site.path if site.name in flows else ():
                imports_kw[above.name] += flows[site.name].net_kwh / self._slot_hours
        when = {"slot": slot, "time": iso_time(start_s, self._setup.timezone)}
        entries = self._entries(slot, list(flows.values()), self._network_cost(slot, sites, imports_kw))
        site_rows = [when | self._site_row(slot, site, flows.get(site.name), imports_kw[site.name]) for site in sites]
        tables = {"ledger.csv": _columns([when | entries])} | ({"sites.csv": _columns(site_rows)} if sites else {})
        self._add_to_files(start_s, tables)

    def _entries(self, slot: int, flows: list[Flows], network_cost: float) -> dict[str, float]:
        position = self.position
        power_kw = sum(each.net_kwh for each in flows) / self._slot_hours
        alone = Outlook((self.prices.at(slot),), position.sell_ratio).quote()
        settlement, committed_kw, _ = self.deals.get(slot) or Deal(Settlement(*alone[:2]), power_kw)
        buy, sell, trade_kw, trade_price = settlement
        mwh_per_kw = self._slot_hours / 1000

        def grid_cost(total_kw: float) -> float:
            return (total_kw - trade_kw) * mwh_per_kw * (buy if total_kw > trade_kw else sell)

        income = {name: sum((getattr(each, name) for each in flows), 0.0) for name in _INCOME}
        costs = {
            "grid_cost": grid_cost(committed_kw) + position.late_grid_cost,
            "trade_cost": trade_kw * mwh_per_kw * trade_price + position.late_trade_cost,
            "wear_cost": sum((each.wear_cost for each in flows), 0.0),
        }
        later_costs = {"network_cost": network_cost, "imbalance_cost": grid_cost(power_kw) - grid_cost(committed_kw)}
        position.late_grid_cost = position.late_trade_cost = 0.0
        profit = sum(income.values()) - sum(costs.values()) - sum(later_costs.values())
        powers = {"power_kw": power_kw, "committed_kw": committed_kw, "market_price": self.prices.at(slot)}
        return income | costs | {"profit": profit} | later_costs | powers

    def _network_cost(self, slot: int, sites: Sequence[LiveSite], imports_kw: dict[str, float]) -> float:
        """Import fees, and the whole month's demand charge on what the slot adds to the month's peak."""
        position = self.position
        month = day_of(slot * self._setup.slot_s, self._setup.timezone)[:7]
        if month != position.month:
            position.month, position.peaks_kw = month, {}
        cost = 0.0
        for site in sites:
            import_kw = max(imports_kw[site.name], 0.0)
            cost += import_kw * self._slot_hours * self.forecast.fee_per_kwh(site.name, slot)
            peak_kw = position.peaks_kw.get(site.name, 0.0)
            if site.setup.demand_charge_per_kw and import_kw > peak_kw:
                cost += site.setup.demand_charge_per_kw * (import_kw - peak_kw)
                position.peaks_kw[site.name] = import_kw
        return cost

    def _site_row(self, slot: int, site: LiveSite, flows: Flows | None, import_kw: float) -> dict[str, Any]:
        flows, slot_s = flows or Flows(), self._setup.slot_s
        edges_s = (slot * slot_s, (slot + 1) * slot_s - 1)
        limit_kw = max(site.limit_between_kw(edge_s, edge_s + 1) for edge_s in edges_s)
        return {
            "site": site.name,
            "cars_kw": flows.cars_kwh / self._slot_hours,
            "load_kw": flows.load_kwh / self._slot_hours,
            "solar_kw": flows.solar_kwh / self._slot_hours,
            "battery_kw": flows.battery_kwh / self._slot_hours,
            "power_kw": import_kw,
            "excess_kw": max(import_kw - limit_kw, 0.0),
        }

    def write_sessions(self, sessions: Sequence[Session]) -> None:
        """Give ended sessions their rows, each on the day on which it was unplugged."""
        by_day: dict[str, list[Session]] = {}
        for session in sessions:
            session.written = True
            by_day.setdefault(day_of(session.left_s or 0.0, self._setup.timezone), []).append(session)
        for ended in by_day.values():
            columns = session_columns(ended, self._setup.terms, self._setup.timezone)
            self._add_to_files(ended[0].left_s or 0.0, {"sessions.csv": columns})

    def _add_to_files(self, time_s: float, tables: dict[str, Any]) -> None:
        for key, row in self.files.rows_for(time_s, tables).items():
            self._durable.put(*key, row)


_INCOME = ("charging_income", "penalty_income")


def _site_facts(site: SiteSetup) -> dict[str, Any]:
    limits_kw = {"import_limit_kw": site.import_limit_kw, "export_limit_kw": site.export_limit_kw}
    limits = {name: limit_kw if limit_kw < math.inf else None for name, limit_kw in limits_kw.items()}
    return {"name": site.name, "parent": site.parent, **limits, "battery_kwh": site.battery_kwh}


def _columns(rows: list[dict[str, Any]]) -> dict[str, list[Any]]:
    return {name: [row[name] for row in rows] for name in rows[0]}
