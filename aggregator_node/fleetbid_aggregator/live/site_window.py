"""The sites over the coming slots, as a planner is to see them."""

from typing import NamedTuple

import numpy as np

from fleetbid_aggregator.live.fleet import LiveFleet
from fleetbid_aggregator.live.room import BALANCED
from fleetbid_aggregator.live.setup import PHASES, SiteSetup
from fleetbid_aggregator.live.site import LiveSite, Order, SiteReading
from fleetbid_aggregator.planning import NO_SITE, Sites
from fleetbid_common.arrays import Floats
from fleetbid_common.day_files import day_of


class FrozenSite(NamedTuple):
    """A site at the moment of freezing."""

    setup: SiteSetup
    orders: tuple[Order, ...]
    reading: SiteReading | None
    """None if its meter is silent."""
    worst_load_kw: float
    kept_free_kw: float
    """For what cannot be steered."""
    amps_per_kw: float
    """On the fullest phase, when all cars at it and its circuits draw alike."""
    battery_kwh: float
    peak_kw: float
    peak_month: str


def freeze_sites(fleet: LiveFleet) -> list[FrozenSite]:
    """In the order of the setup."""
    now_s, position = fleet.clock.now_s(), fleet.books.position
    return [
        FrozenSite(
            setup=site.setup,
            orders=tuple(site.orders),
            reading=site.fresh_reading(now_s),
            worst_load_kw=site.worst_load_kw,
            kept_free_kw=sum(kw for kw, _ in site.kept_free.values())
            + sum(session.forced_kw for session in site.sessions.values()),
            amps_per_kw=_amps_per_kw(site),
            battery_kwh=site.battery_kwh,
            peak_kw=max(position.peaks_kw.get(site.name, 0.0), fleet.books.open_peak_kw(site)),
            peak_month=position.month,
        )
        for site in fleet.sites.values()
    ]


def _amps_per_kw(site: LiveSite) -> float:
    if site.setup.max_amps == np.inf:
        return BALANCED.amps_per_kw
    amps, total_kw = [0.0] * len(PHASES), 0.0
    for session in (session for each in site.top.tree if site in each.path for session in each.sessions.values()):
        total_kw += session.usable_kw
        for phase in session.wiring.on:
            amps[phase] += session.usable_kw * session.wiring.amps_per_kw
    return max(amps) / total_kw if total_kw else BALANCED.amps_per_kw


def site_window(fleet: LiveFleet, sites: list[FrozenSite], slot: int, slots: int) -> Sites:
    """Plans may count only on room that the controller would give, so the import limits are lowered to that."""
    slot_s = fleet.setup.slot_s
    starts_s = range(slot * slot_s, (slot + slots) * slot_s, slot_s)
    row_of = {each.setup.name: row for row, each in enumerate(sites)}
    load_kw, solar_kw, fee_per_kwh = np.stack([_series(fleet, each, slot, slots) for each in sites], axis=1)
    months, month = np.unique(np.array([day_of(s, fleet.setup.timezone)[:7] for s in starts_s]), return_inverse=True)
    window = Sites(
        name=np.array(list(row_of), dtype=object),
        parent=np.array([row_of.get(each.setup.parent or "", NO_SITE) for each in sites]),
        import_limit_kw=np.array([_ordered_kw(each, starts_s, slot_s) for each in sites]),
        export_limit_kw=np.repeat([[float(each.setup.export_limit_kw)] for each in sites], slots, axis=1),
        load_kw=load_kw,
        solar_kw=solar_kw,
        import_fee_per_kwh=fee_per_kwh,
        demand_charge_per_kw=np.repeat([[float(each.setup.demand_charge_per_kw)] for each in sites], len(months), 1),
        peak_so_far_kw=np.array([[each.peak_kw * (name == each.peak_month) for name in months] for each in sites]),
        month=month,
    )
    _lower_to_what_is_sure(window, sites)
    return window


def _series(fleet: LiveFleet, site: FrozenSite, slot: int, slots: int) -> Floats:
    """Load, solar and import fee. With nothing else to go by, the load stays as it is."""
    forecast, name = fleet.books.forecast, site.setup.name
    series = np.zeros((3, slots))
    series[0] = load_kw = site.reading.load_kw if site.reading else 0.0
    if forecast.knows(name):
        for column, each in enumerate(range(slot, slot + slots)):
            series[:, column] = *forecast.expected_kw(name, each, load_kw), forecast.fee_per_kwh(name, each)
    if site.reading:
        series[:2, 0] = site.reading.load_kw, site.reading.solar_kw
    return series


def _ordered_kw(site: FrozenSite, starts_s: range, slot_s: int) -> Floats:
    limit_kw = np.full(len(starts_s), float(site.setup.import_limit_kw))
    for order in site.orders:
        holds = [order.overlaps(start_s, start_s + slot_s) for start_s in starts_s]
        limit_kw[holds] = np.minimum(limit_kw[holds], order.import_limit_kw)
    return limit_kw


def _lower_to_what_is_sure(window: Sites, sites: list[FrozenSite]) -> None:
    """For fuses, for chargers that cannot be steered, and for meters that are silent."""

    def column(values: list[float]) -> Floats:
        return np.array(values, dtype=np.float64)[:, None]

    is_silent = column([each.reading is None for each in sites])
    worst_kw = np.maximum(column([each.worst_load_kw for each in sites]), window.load_kw)
    assumed_load_kw = np.where(is_silent, worst_kw, window.load_kw)
    kept_kw = column([each.kept_free_kw for each in sites])
    unsure_kw = assumed_load_kw - window.load_kw + is_silent * window.solar_kw + kept_kw
    free_amps = column([each.setup.max_amps for each in sites]) - window.with_circuits(
        (assumed_load_kw + kept_kw) * BALANCED.amps_per_kw
    )
    fuse_kw = np.maximum(free_amps, 0.0) / column([each.amps_per_kw for each in sites])
    own_kw = window.with_circuits(window.load_kw - window.solar_kw)
    sure_kw = np.minimum(window.import_limit_kw - window.with_circuits(unsure_kw), own_kw + fuse_kw)
    window.import_limit_kw[:] = np.maximum(sure_kw, 0.0)
