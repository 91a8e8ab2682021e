"""What an aggregator's files say of its sites, and what a run kept of the same cars under greedy charging."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fleetbid.report.columns import expect_cells, read_by_slot
from fleetbid.report.files import GREEDY, Facts, expect_files, reading
from fleetbid_common.arrays import Floats
from fleetbid_common.output import guard_text

_SERIES = ("cars_kw", "load_kw", "solar_kw", "battery_kw", "power_kw", "excess_kw")
_TOTALS = ("peak_kw", "excess_kwh", "solar_used_kwh", "solar_available_kwh", "shortfall_kwh")
_AT_LIMIT = 0.999


@dataclass(frozen=True)
class SiteTotals:
    """A site's entry in aggregator.json."""

    aggregator: str
    name: str
    import_limit_kw: float
    export_limit_kw: float
    peak_kw: float
    excess_kwh: float
    solar_used_kwh: float
    solar_available_kwh: float
    shortfall_kwh: float

    def label(self, aggregators: int) -> str:
        """Two aggregators can each have a site of one name."""
        return self.name if aggregators == 1 else f"{self.aggregator}: {self.name}"


@dataclass(frozen=True, eq=False)
class SiteOutputs:
    totals: SiteTotals
    by_slot: Mapping[str, Floats]
    """The site's columns of sites.csv."""

    @property
    def slots_at_limit(self) -> int:
        power_kw = self.by_slot["power_kw"]
        return int(np.count_nonzero((power_kw > 0) & (power_kw >= _AT_LIMIT * self.totals.import_limit_kw)))


def site_totals(fleets: Mapping[str, Facts]) -> list[SiteTotals]:
    """The sites of all these aggregators, in the order of their files."""
    sites = []
    for aggregator, facts in fleets.items():
        with facts.inside("sites"):
            for entry in facts.values.get("sites", ()):
                limits = (entry[f"{way}_limit_kw"] for way in ("import", "export"))
                limits_kw = (math.inf if limit is None else float(limit) for limit in limits)
                figures = (float(entry[key]) for key in _TOTALS)
                sites.append(SiteTotals(aggregator, str(entry["name"]), *limits_kw, *figures))
    return sites


def read_sites(fleets: Mapping[str, Facts], slots: int) -> list[SiteOutputs]:
    """Each aggregator's sites.csv lies beside its aggregator.json."""
    sites = []
    for aggregator, facts in fleets.items():
        totals = site_totals({aggregator: facts})
        if totals:
            columns = _read_columns(facts.path.parent, [site.name for site in totals], slots)
            for row, site in enumerate(totals):
                sites.append(SiteOutputs(site, {name: values[row] for name, values in columns.items()}))
    return sites


def _read_columns(folder: Path, names: list[str], slots: int) -> dict[str, Floats]:
    expect_files(folder, ["sites.csv"])
    path, row_of = folder / "sites.csv", {guard_text(name): row for row, name in enumerate(names)}
    converters = {"site": lambda name: row_of.get(name, -1)}
    columns = read_by_slot(path, " ".join(("site", *_SERIES)), slots, len(names), converters)
    in_order = np.arange(len(names)) == columns.pop("site").T
    expect_cells(path, "site", in_order.ravel(), "is not the one that aggregator.json has in that place")
    return columns


@dataclass(frozen=True, eq=False)
class GreedyOutputs:
    facts: Facts
    power_kw: Floats
    site_peaks_kw: Mapping[tuple[str, str], float]
    """By aggregator and site."""


def read_greedy(folder: Path, slots: int) -> GreedyOutputs | None:
    """None for a run that was set against no greedy one."""
    with reading(folder):
        if not (folder / GREEDY).exists():
            return None
    facts = Facts(folder / GREEDY)
    with facts.inside("power_kw"):
        power_kw = np.array(facts.values["power_kw"], dtype=float).reshape(slots)
    with facts.inside("site_peaks_kw"):
        by_aggregator = facts.values["site_peaks_kw"].items()
        peaks_kw = {(name, site): float(peak) for name, own in by_aggregator for site, peak in own.items()}
    return GreedyOutputs(facts, power_kw, peaks_kw)
