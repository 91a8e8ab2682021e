"""What is expected of the sites' own load, solar and import fees: by their files, and otherwise as yesterday."""

from collections.abc import Mapping
from datetime import datetime
from functools import lru_cache

import numpy as np

from fleetbid_aggregator.live.durable import Durable
from fleetbid_aggregator.live.setup import LiveSetup, SiteSeries
from fleetbid_common.clock import zone
from fleetbid_common.wall_clock import DAY_S

_YESTERDAY = "yesterday"


class Forecast:
    """It restores yesterday from `durable`."""

    def __init__(self, setup: LiveSetup, durable: Durable) -> None:
        self._setup = setup
        self._durable = durable
        self.trouble = ""
        """What is wrong with the files."""
        self._first_slot = 0
        self._series: Mapping[str, SiteSeries] = {}
        self._yesterday: dict[str, dict[int, tuple[float, float]]] = {}
        """Load and solar, by site and local time of day."""
        for name, (load_kw, solar_kw) in durable.load(_YESTERDAY).items():
            second, _, site = name.partition("/")
            self._yesterday.setdefault(site, {})[int(second)] = load_kw, solar_kw

    def read_files(self, slot: int) -> None:
        """Take what the files say from a day before the slot to a day past the horizon. Use a thread."""
        setup = self._setup
        if setup.forecasts:
            day_slots = DAY_S // setup.slot_s + 2
            series, self.trouble = setup.forecasts(slot - day_slots, 2 * day_slots + setup.horizon_slots)
            self._first_slot, self._series = slot - day_slots, series

    def remember(self, site: str, slot: int, load_kw: float, solar_kw: float) -> None:
        """What the site's meter showed of a slot."""
        second = _second_of_day(slot * self._setup.slot_s, self._setup.timezone)
        self._yesterday.setdefault(site, {})[second] = load_kw, solar_kw
        self._durable.put(_YESTERDAY, f"{second}/{site}", [load_kw, solar_kw])

    def _column(self, series: SiteSeries, slot: int) -> int:
        return min(max(slot - self._first_slot, 0), len(series.load_kw) - 1)

    def fee_per_kwh(self, site: str, slot: int) -> float:
        """The site's import fee."""
        series = self._series.get(site)
        return float(series.import_fee_per_kwh[self._column(series, slot)]) if series else 0.0

    def expected_kw(self, site: str, slot: int, load_kw: float = 0.0) -> tuple[float, float]:
        """Load and solar. With neither a file nor a yesterday they are `load_kw` and none."""
        series = self._series.get(site)
        column = self._column(series, slot) if series else 0
        solar_kw = 0.0 if not series or series.synthetic_solar_kw is None else float(series.synthetic_solar_kw[column])
        if site in self._yesterday:
            second = _second_of_day(slot * self._setup.slot_s, self._setup.timezone)
            load_kw, solar_kw = self._yesterday[site].get(second, (load_kw, solar_kw))
        if series is None:
            return load_kw, solar_kw
        filed_load_kw, filed_solar_kw = float(series.load_kw[column]), float(series.solar_kw[column])
        return (
            load_kw if np.isnan(filed_load_kw) else filed_load_kw,
            solar_kw if np.isnan(filed_solar_kw) else filed_solar_kw,
        )

    def knows(self, site: str) -> bool:
        """Whether anything is expected of the site."""
        return site in self._series or site in self._yesterday


@lru_cache(4096)
def _second_of_day(time_s: int, timezone: str) -> int:
    moment = datetime.fromtimestamp(time_s, zone(timezone))
    return moment.hour * 3600 + moment.minute * 60 + moment.second
