"""An aggregator's sites in the course of a run: their batteries, their peaks, what they have seen, and their books."""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from fleetbid_aggregator.fleet import PluggedIn
from fleetbid_aggregator.planning import NO_SITE, Cars, Sites
from fleetbid_aggregator.sites.accounts import excess_kw
from fleetbid_aggregator.sites.batteries import Batteries
from fleetbid_aggregator.sites.history import SiteHistory
from fleetbid_aggregator.sites.series import SiteSeries
from fleetbid_aggregator.sites.view import SiteView
from fleetbid_common.arrays import Floats, Ints
from fleetbid_common.output import Columns

_HOURS_PAST_THE_HORIZON = 24
_ROUNDING_KW = 1e-6


class SiteSlot(NamedTuple):
    """What was carried out in a slot, by site and without its circuits. A slot's record holds these arrays."""

    cars_kw: Floats
    battery_kw: Floats
    solar_kw: Floats


class SiteRun:
    """It changes only by a slot's record and by cars that come and go, so replaying the records restores it."""

    def __init__(self, series: SiteSeries, charge_efficiency: float) -> None:
        self._series, self._clock = series, series.clock
        self._kwh_per_kw = self._clock.slot_hours * charge_efficiency
        self.batteries = Batteries(series.listed)
        self._peaks = series.first_peaks()
        self._history = SiteHistory(len(series.name), self._clock.slot_hours, first_slot=0)
        self._network_cost, self._peak_kw, self._solar_kwh, self._excess_kwh = np.zeros((4, len(series.name)))

    def arrived(self, slot: int, cars: PluggedIn) -> None:
        """Take note of cars that plug in."""
        self._history.arrived(slot, cars.site, cars.max_charge_kw, charging_slots(cars, self._kwh_per_kw))

    def left(self, slot: int, cars: PluggedIn) -> None:
        """Take note of cars that are gone."""
        stated, stayed = cars.departure_slot - cars.arrival_slot, slot - cars.arrival_slot
        self._history.left(slot, cars.site, stated, stayed)

    def view(self, slot: int, horizon: int, planned: PluggedIn) -> SiteView:
        """What plans may know in a slot, for the `planned` cars and then the batteries."""
        slots = min(window_slots(slot, horizon, planned, self._clock.slot_hours), self._clock.slots - slot)
        sites = self._series.window(slot, slots, self._peaks)
        return site_view(slot, sites, planned, self.batteries, self._history, self._kwh_per_kw)

    def by_site(self, site: Ints, power_kw: Floats, solar_kw: Floats) -> SiteSlot:
        """`power_kw` is of the cars at `site`, and then of the batteries."""
        count = len(solar_kw)
        cars_kw = np.bincount(site + 1, power_kw[: len(site)], count + 1)[1:]
        battery_kw = np.bincount(self.batteries.site, power_kw[len(site) :], count)
        return SiteSlot(cars_kw.astype(np.float64), battery_kw.astype(np.float64), solar_kw)

    def carry_out(self, slot: int, cars: Cars, done: SiteSlot) -> tuple[float, float]:
        """Returns what the slot cost in import fees and demand charges, and in the batteries' wear."""
        hours, sites = self._clock.slot_hours, self._series.window(slot, 1, self._peaks)
        power_kw = _net_import_kw(sites, done)
        raised_kw = self._peaks.raise_to(int(self._series.month[slot]), power_kw)
        fees = hours * sites.import_fee_per_kwh[:, 0] * np.maximum(power_kw, 0.0)
        cost = fees + sites.demand_charge_per_kw[:, 0] * raised_kw
        self._network_cost += cost
        self._peak_kw = np.maximum(self._peak_kw, power_kw)
        self._solar_kwh += hours * done.solar_kw
        self._excess_kwh += hours * _excess_kw(sites, power_kw)
        return float(cost.sum()), self.batteries.carry_out(cars, done.battery_kw[self.batteries.site])

    def columns(self, slots: Iterable[SiteSlot]) -> Iterator[Columns]:
        """The rows of sites.csv, slot by slot."""
        for slot, done in enumerate(slots):
            sites = self._series.window(slot, 1, self._peaks)
            power_kw = _net_import_kw(sites, done)
            yield {
                "slot": np.full(len(sites), slot),
                "time": np.full(len(sites), self._clock.label(slot), dtype=object),
                "site": sites.name,
                "cars_kw": done.cars_kw,
                "load_kw": sites.load_kw[:, 0],
                "solar_kw": done.solar_kw,
                "battery_kw": done.battery_kw,
                "power_kw": power_kw,
                "excess_kw": _excess_kw(sites, power_kw),
            }

    def facts(self, site: Ints, shortfall_kwh: Floats) -> list[dict[str, Any]]:
        """Each site's part of aggregator.json. The arguments are by charging session."""
        series, bins = self._series, len(self._series.name) + 1
        columns = {
            "name": series.name.tolist(),
            "parent": [each.parent for each in series.listed],
            "import_limit_kw": _or_none(series.import_limit_kw[:, 0]),
            "export_limit_kw": _or_none(series.export_limit_kw[:, 0]),
            "battery_kwh": [float(each.battery_kwh) for each in series.listed],
            "solar_available_kwh": (self._clock.slot_hours * series.solar_kw.sum(axis=1)).tolist(),
            "solar_used_kwh": self._solar_kwh.tolist(),
            "peak_kw": self._peak_kw.tolist(),
            "excess_kwh": self._excess_kwh.tolist(),
            "network_cost": self._network_cost.tolist(),
            "sessions": np.bincount(site + 1, minlength=bins)[1:].tolist(),
            "shortfall_kwh": np.bincount(site + 1, shortfall_kwh, bins)[1:].astype(np.float64).tolist(),
        }
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def charging_slots(cars: PluggedIn, kwh_per_kw: float) -> Floats:
    """How long each car's whole need takes at full power. `kwh_per_kw` is what a slot at 1 kW stores."""
    full_kwh = kwh_per_kw * cars.max_charge_kw
    need_kwh = np.maximum(cars.promised_kwh - cars.arrival_kwh, 0.0)
    return np.asarray(need_kwh / np.where(full_kwh > 0, full_kwh, np.inf))


def window_slots(slot: int, horizon: int, planned: PluggedIn, slot_hours: float) -> int:
    """For how many slots the limits are counted: the horizon, and up to a day more if cars stay that long."""
    last_departure = int(planned.departure_slot[planned.site != NO_SITE].max(initial=slot))
    return min(max(horizon, last_departure - slot), horizon + math.ceil(_HOURS_PAST_THE_HORIZON / slot_hours))


def site_view(
    slot: int, sites: Sites, planned: PluggedIn, batteries: Batteries, history: SiteHistory, kwh_per_kw: float
) -> SiteView:
    """For the `planned` cars and then the batteries. `sites` cover the `window_slots` from `slot` on."""
    stated, slots_left = planned.departure_slot - planned.arrival_slot, planned.departure_slot - slot
    trusted_slots = history.trusted_slots(planned.site, stated, slots_left)
    return SiteView(
        sites=sites,
        arrival_kwh=np.concatenate([planned.arrival_kwh, batteries.start_kwh]),
        promised_kwh=np.concatenate([planned.promised_kwh, np.zeros(len(batteries))]),
        expected_kw=history.expected_kw(slot, sites),
        trusted_slots=np.concatenate([trusted_slots, np.full(len(batteries), np.iinfo(np.int64).max)]),
    )


def _net_import_kw(sites: Sites, done: SiteSlot) -> Floats:
    return sites.with_circuits(done.cars_kw + done.battery_kw + sites.load_kw[:, 0] - done.solar_kw)


def _excess_kw(sites: Sites, power_kw: Floats) -> Floats:
    over_kw = excess_kw(power_kw, sites.import_limit_kw[:, 0], sites.export_limit_kw[:, 0])
    return np.where(over_kw > _ROUNDING_KW, over_kw, 0.0)


def _or_none(limits_kw: Floats) -> list[float | None]:
    return [limit_kw if math.isfinite(limit_kw) else None for limit_kw in limits_kw.tolist()]
