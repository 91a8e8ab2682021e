"""A run's sites as tables, from which each slot takes its window."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fleetbid_aggregator.planning import NO_SITE, Sites
from fleetbid_aggregator.sites.accounts import Peaks, months_of, shares_of_months
from fleetbid_aggregator.sites.site import Series, Site
from fleetbid_aggregator.sites.sun import synthetic_solar_kw_per_kwp
from fleetbid_common.arrays import Floats, Ints, Texts
from fleetbid_common.clock import Clock


class SiteSeries:
    """The tables have a row a site and a column for each slot of the run."""

    def __init__(self, sites: Sequence[Site], clock: Clock) -> None:
        self.listed, self.clock = sites, clock
        self.name = np.array([site.name for site in sites], dtype=object)
        self._row = {site.name: row for row, site in enumerate(sites)} | {"": NO_SITE}
        self.parent = np.array([self._row[site.parent or ""] for site in sites], dtype=np.int64)
        self.import_limit_kw = self._table([site.import_limit_kw for site in sites])
        self.export_limit_kw = self._table([_either(site.export_limit_kw, site.import_limit_kw) for site in sites])
        self.load_kw = self._table([site.load_kw for site in sites])
        self._load_forecast_kw = self._table([_either(site.load_forecast_kw, site.load_kw) for site in sites])
        self.solar_kw = self._table([site.solar_kw for site in sites])
        self._solar_forecast_kw = self._table([_either(site.solar_forecast_kw, site.solar_kw) for site in sites])
        if any(site.solar_kwp for site in sites):
            sun_kw = np.outer([site.solar_kwp for site in sites], synthetic_solar_kw_per_kwp(clock))
            self.solar_kw, self._solar_forecast_kw = self.solar_kw + sun_kw, self._solar_forecast_kw + sun_kw
        self.import_fee_per_kwh = self._table([site.import_fee_per_kwh for site in sites])
        self.month = months_of(clock.starts_s(), clock.timezone)
        self._share_of_month = shares_of_months(clock)
        self._demand_charge_per_kw = np.array([site.demand_charge_per_kw for site in sites], dtype=np.float64)

    def _table(self, rows: Sequence[Series]) -> Floats:
        """Where every row is one value, the table takes no more memory than those."""
        return np.broadcast_to(
            np.array(np.broadcast_arrays(*map(np.atleast_1d, rows)), dtype=np.float64), (len(rows), self.clock.slots)
        )

    def rows_of(self, names: Texts) -> Ints:
        """The row of each named site, or -1 for an empty name."""
        return np.array([self._row[name] for name in names.tolist()], dtype=np.int64)

    def first_peaks(self) -> Peaks:
        """The peaks when the run starts."""
        return Peaks(int(self.month[0]), np.array([site.peak_so_far_kw for site in self.listed], dtype=np.float64))

    def window(self, slot: int, slots: int, peaks: Peaks) -> Sites:
        """The sites as they are in `slot`, and as they are forecast for the rest of so many slots."""
        now, later, both = slice(slot, slot + 1), slice(slot + 1, slot + slots), slice(slot, slot + slots)
        months, month = np.unique(self.month[both], return_inverse=True)
        shares = [self._share_of_month[each] for each in months.tolist()]
        return Sites(
            name=self.name,
            parent=self.parent,
            import_limit_kw=np.array(self.import_limit_kw[:, both], order="C"),
            export_limit_kw=np.array(self.export_limit_kw[:, both], order="C"),
            load_kw=np.hstack([self.load_kw[:, now], self._load_forecast_kw[:, later]]),
            solar_kw=np.hstack([self.solar_kw[:, now], self._solar_forecast_kw[:, later]]),
            import_fee_per_kwh=np.array(self.import_fee_per_kwh[:, both], order="C"),
            demand_charge_per_kw=np.outer(self._demand_charge_per_kw, shares),
            peak_so_far_kw=peaks.by_month(months),
            month=month,
        )

    def in_hindsight(self) -> Sites:
        """The sites over the whole run, with their real load and solar."""
        forecast = self.window(0, self.clock.slots, self.first_peaks())
        return replace(forecast, load_kw=np.array(self.load_kw, order="C"), solar_kw=np.array(self.solar_kw, order="C"))


def _either(given: Series | None, default: Series) -> Series:
    return default if given is None else given
