"""From an aggregator's table to what its live node is started with."""

import math
import os
import secrets
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from fleetbid.importers.series.series import LOAD_NODE, Series
from fleetbid.scenario.fleets import planner_choice
from fleetbid.scenario.live_keys import LiveKeys
from fleetbid.scenario.read_context import ReadContext, input_paths
from fleetbid.scenario.site_keys import FILE_KEYS
from fleetbid.scenario.site_list import ListedSite, listed_sites
from fleetbid.scenario.sites import site_of, site_series
from fleetbid.scenario.tables import AggregatorTable, MarketTable, SiteTable
from fleetbid.scenario.watched import WatchedSeries
from fleetbid_aggregator.live.setup import LiveSetup, SiteSeries, SiteSetup
from fleetbid_aggregator.sites.sun import synthetic_solar_kw_per_kwp
from fleetbid_common.arrays import Floats
from fleetbid_common.clock import Clock
from fleetbid_common.errors import DiskError, InputError, quoted
from fleetbid_common.rpc.address import parse_address
from fleetbid_common.wall_clock import DAY_S

_SHORT_TOKEN = 16


def live_setup(table: AggregatorTable, market: MarketTable, folder: Path, context: ReadContext) -> LiveSetup:
    """It has no token yet. An aggregator that lists no site has one with its own name, and no limits."""
    keys = table.live or LiveKeys()
    where = f"{context.source}: [[aggregator]] {quoted(table.name)}"
    listed = listed_sites(table, folder, context) or [ListedSite(SiteTable(name=table.name), where, folder)]
    forecasts = _SiteFiles(listed, market)
    context.warnings += forecasts.refresh(quiet=True)
    cert, key = (
        input_paths([name], folder, f"{where} live {label}")[0].absolute() if name else None
        for label, name in (("cert", keys.cert), ("key", keys.key))
    )
    return LiveSetup(
        name=table.name,
        bus=table.bus,
        slot_s=market.slot_minutes * 60,
        horizon_slots=market.horizon_slots,
        timezone=market.timezone,
        mode=market.mode if market.mode == "greedy" else LiveSetup.mode,
        sites=tuple(_site_setup(site.table) for site in listed),
        forecasts=forecasts if forecasts.sites else None,
        terms=table.terms(),
        planner=planner_choice(table, folder),
        share_plans=table.share_plans is not False,
        http=parse_address(keys.http),
        cert=cert,
        key=key,
        default_kwh=keys.default_kwh,
        default_hours=keys.default_hours,
        settle_s=keys.settle_seconds,
        max_sessions=keys.max_sessions,
        max_requests_per_s=keys.max_requests_per_second,
    )


def _site_setup(table: SiteTable) -> SiteSetup:
    import_limit_kw = math.inf if table.import_limit_kw is None else table.import_limit_kw
    return SiteSetup(
        name=table.name,
        parent=table.parent,
        import_limit_kw=import_limit_kw,
        export_limit_kw=import_limit_kw if table.export_limit_kw is None else table.export_limit_kw,
        max_amps=table.max_amps or math.inf,
        max_load_kw=table.max_load_kw,
        battery_kwh=table.battery_kwh or 0.0,
        battery_kw=table.battery_kw or 0.0,
        demand_charge_per_kw=table.demand_charge,
        peak_so_far_kw=table.peak_so_far_kw,
    )


class _SiteFiles:
    """The sites' files of load, solar and fees, read again whenever they change."""

    def __init__(self, listed: Sequence[ListedSite], market: MarketTable) -> None:
        self._slot_s, self._timezone = market.slot_minutes * 60, market.timezone
        self._watched = {
            (site.table.name, key): WatchedSeries(
                site.table.files(key), site.folder, f"{site.where} {key}", partial(self._read, site, key)
            )
            for site in listed
            for key in filter(site.table.files, FILE_KEYS)
        }
        with_files = {name for name, _ in self._watched}
        self.sites = [s for s in listed if s.table.name in with_files or s.table.import_fee or s.table.solar_kwp]

    def _read(self, site: ListedSite, key: str, path: Path) -> Series:
        one_file = site._replace(table=site.table.model_copy(update={key: (str(path.absolute()),)}))
        return site_series(one_file, key, self._timezone, ReadContext())

    def refresh(self, *, quiet: bool = False) -> list[str]:
        """Returns why files could not be read."""
        for watched in self._watched.values():
            watched.refresh(quiet=quiet)
        return [trouble for watched in self._watched.values() for trouble in watched.troubles]

    def __call__(self, slot: int, slots: int) -> tuple[dict[str, SiteSeries], str]:
        troubles = self.refresh()
        clock = Clock(slot * self._slot_s, self._slot_s, slots, slots, self._timezone)
        return {site.table.name: self._series(site, clock) for site in self.sites}, " ".join(troubles[:3])

    def _series(self, site: ListedSite, clock: Clock) -> SiteSeries:
        def filed(*keys: str) -> Floats:
            """From the first key that has a value for the slot."""
            values = np.full(clock.slots, np.nan)
            for key in keys:
                watched = self._watched.get((site.table.name, key))
                if watched:
                    found = watched.on_slots(lambda series: LOAD_NODE if series.steps else None, clock)
                    values = np.where(np.isnan(values), found, values)
            return values

        solar_kw = np.maximum(filed("solar_forecast", "solar"), 0.0)
        guess_kw = site.table.solar_kwp * synthetic_solar_kw_per_kwp(clock) if site.table.solar_kwp else None
        fee = site_of(site, {"import_fee": _as_the_day_before(filed("import_fee"), clock)}, clock).import_fee_per_kwh
        return SiteSeries(filed("load_forecast", "load"), solar_kw, np.broadcast_to(fee, clock.slots), guess_kw)


def _as_the_day_before(fees: Floats, clock: Clock) -> Floats:
    """Fills the gaps of a tariff, where need be with no fee."""
    day_slots = DAY_S // clock.slot_s
    for slot in np.flatnonzero(np.isnan(fees)).tolist():
        fees[slot] = fees[slot - day_slots] if slot >= day_slots else 0.0
    return np.maximum(fees, 0.0)


def token_path(table: AggregatorTable, folder: Path) -> Path:
    """Where the aggregator's token is kept."""
    return folder / Path((table.live or LiveKeys()).token_file).expanduser()


def read_token(path: Path, context: ReadContext) -> str:
    """Makes the file, for its owner's eyes only, if it is missing."""
    if not os.path.lexists(path):
        _make_token(path)
    try:
        token = path.read_text(encoding="utf-8-sig").strip()
    except (OSError, UnicodeDecodeError) as error:
        raise InputError(f"{path}: cannot be read ({error}). Give access, or remove it to have a token made.") from None
    if not (token and token.isascii() and token.isprintable()):
        raise InputError(f"{path}: holds no token. Write one line of ASCII text, or remove it to have a token made.")
    if len(token) < _SHORT_TOKEN:
        context.warn(f"{path}: the token is short enough to be guessed. Remove the file to have a long one made.")
    return token


def _make_token(path: Path) -> None:
    draft = path.with_name(f".{path.name}.{os.getpid()}.draft")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "w") as stream:
            stream.write(f"{secrets.token_hex(24)}\n")
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(path)
    except OSError as error:
        raise DiskError(f"{path}: cannot be written ({error.strerror}). Give access, or set token_file.") from None
