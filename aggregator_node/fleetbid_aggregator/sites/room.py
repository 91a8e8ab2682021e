"""What a site's limits leave for its cars, once its load and solar are counted."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fleetbid_aggregator.planning import NO_SITE, Sites
from fleetbid_common.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Room:
    """The tables have a row a site and a column a slot, and hold while no car draws and all usable solar is used."""

    sites: Sites
    """With each limit raised where the load alone breaks it."""
    least_kw: Floats
    """The site's net import."""
    free_kw: Floats
    """How much more the site may import."""
    spare_solar_kw: Floats
    """What its export limit shuts off. Cars behind it can have this without importing more."""

    @classmethod
    def at(cls, sites: Sites, battery_kw: Floats | float = 0.0) -> Self:
        """`battery_kw`, by site and slot, counts as load where it is positive and as solar where it is negative."""
        export_limit_kw = np.maximum(sites.export_limit_kw, _unavoidable_export_kw(sites))
        unchecked_kw = sites.load_kw - sites.solar_kw + battery_kw
        least_kw = np.empty_like(unchecked_kw)
        for rows in reversed(sites.levels):
            least_kw[rows] = np.maximum(unchecked_kw[rows], -export_limit_kw[rows])
            _add_to_parents(sites, rows, unchecked_kw, least_kw)
        import_limit_kw = np.maximum(sites.import_limit_kw, least_kw)
        raised = replace(sites, import_limit_kw=import_limit_kw, export_limit_kw=export_limit_kw)
        return cls(raised, least_kw, import_limit_kw - least_kw, least_kw - unchecked_kw)

    def drawn_kw(self, cars_kw: Floats) -> Floats:
        """What each site's own cars drawing `cars_kw`, and those of its circuits, add to its import."""
        drawn_kw = np.array(cars_kw)
        for rows in reversed(self.sites.levels):
            drawn_kw[rows] = np.maximum(drawn_kw[rows] - self.spare_solar_kw[rows], 0.0)
            _add_to_parents(self.sites, rows, drawn_kw, drawn_kw)
        return drawn_kw


def _unavoidable_export_kw(sites: Sites) -> Floats:
    """A load can be negative, where a meter also sees generation that nobody controls."""
    most_kw = np.array(sites.load_kw)
    for rows in reversed(sites.levels):
        most_kw[rows] = np.minimum(most_kw[rows], sites.import_limit_kw[rows])
        _add_to_parents(sites, rows, most_kw, most_kw)
    return -most_kw


def _add_to_parents(sites: Sites, rows: Ints, totals: Floats, values: Floats) -> None:
    if sites.parent[rows[0]] != NO_SITE:
        np.add.at(totals, sites.parent[rows], values[rows])


def connection_rows(sites: Sites) -> Ints:
    """For each site, the row of the grid connection that it is behind, or its own."""
    connection = np.arange(len(sites))
    for rows in sites.levels[1:]:
        connection[rows] = connection[sites.parent[rows]]
    return connection


def with_parents(sites: Sites, values: Floats, combine: np.ufunc = np.add) -> Floats:
    """Combine each site's row with those of all the sites that it is a circuit of."""
    total = np.array(values)
    for rows in sites.levels[1:]:
        total[rows] = combine(total[rows], total[sites.parent[rows]])
    return total


def first_slots(sites: Sites, slots: int) -> Sites:
    """The sites over a shorter horizon."""
    by_slot = ("import_limit_kw", "export_limit_kw", "load_kw", "solar_kw", "import_fee_per_kwh")
    tables = {name: getattr(sites, name)[:, :slots] for name in by_slot}
    months = sites.month[slots - 1] + 1
    tables |= {name: getattr(sites, name)[:, :months] for name in ("demand_charge_per_kw", "peak_so_far_kw")}
    return replace(sites, month=sites.month[:slots], **tables)


def barring_exports(sites: Sites, barred: Bools) -> Sites:
    """The sites with no exports where `barred`, by site and slot, as `Problem.export_limit_kw` has it."""
    return replace(sites, export_limit_kw=np.where(barred, 0.0, sites.export_limit_kw))
