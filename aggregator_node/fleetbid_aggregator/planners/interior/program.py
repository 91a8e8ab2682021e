"""Lays some sites and their cars out as a linear program, which can then be solved at any prices."""

import numpy as np

from fleetbid_aggregator.planners.interior.car_rows import CARS_AT_ONCE
from fleetbid_aggregator.planners.interior.dense import BLOCK
from fleetbid_aggregator.planners.interior.layout import SIZE, STATE_ROWS, Factors, Layout
from fleetbid_aggregator.planners.interior.method import optimise
from fleetbid_aggregator.planners.interior.steps import MOST_STEPS
from fleetbid_aggregator.planners.interior.tables import CarTables, SiteTables, Terms
from fleetbid_aggregator.planners.interior.variables import Solution
from fleetbid_common.arrays import Bools, Floats, Ints

ACCURACY_KW = 2e-5
"""The most by which a solution may miss a row. The current slot is fitted to the limits afterwards."""


class Program:
    """Some of a problem's sites, with all their circuits and cars."""

    def __init__(self, tables: tuple[CarTables, SiteTables, Terms], sites: Ints, pays_spread: bool) -> None:
        """`sites` lists circuits before their parents. With `pays_spread`, the last one's power is the fleet's."""
        all_cars, all_sites, terms = tables
        place = np.full(len(all_sites.parent) + 1, -1)
        place[sites] = np.arange(len(sites))
        cars = np.flatnonzero(place[all_cars.site] >= 0)
        self.cars, self.sites = cars[np.lexsort((-all_cars.slots[cars], place[all_cars.site[cars]]))], sites
        own_cars, own_sites = all_cars.rows(self.cars), all_sites.rows(sites)
        own_cars = own_cars._replace(site=place[own_cars.site])
        # Solved apart from the fleet, a connection has no parent, even beside the cars that have no site.
        is_top = (own_sites.parent == len(all_sites.parent) - 1) & (not pays_spread)
        own_sites = own_sites._replace(parent=np.where(is_top, -1, place[own_sites.parent]))
        self._tables, self._pays_spread = (own_cars, own_sites, terms), pays_spread
        self._layout = _layout(own_cars, own_sites, terms, pays_spread)

    def arguments(self, buy_per_mwh: Floats, sell_per_mwh: Floats, gap: float) -> tuple[object, ...]:
        """For `optimise`, whose last one gets the solution."""
        layout, terms = self._layout, self._tables[2]
        prices = np.array([buy_per_mwh, (buy_per_mwh - sell_per_mwh) * self._pays_spread]) * terms.per_mwh
        slots = len(layout.month)
        state = np.zeros((STATE_ROWS, layout.variables + slots))
        solution = Solution(*np.zeros((2, len(self.cars), slots)), *np.zeros((2, len(self.sites), slots)))
        return self._tables, prices, gap, layout, _empty_factors(layout), state, solution

    def solve(self, buy_per_mwh: Floats, sell_per_mwh: Floats, gap: float) -> Solution | None:
        """None if the method does not converge. `gap` is for each variable, in the cost of a kW at a usual price."""
        *arguments, solution = self.arguments(buy_per_mwh, sell_per_mwh, gap)
        self.steps, excess = optimise(*arguments, solution)
        assert isinstance(solution, Solution)
        is_finite = all(np.isfinite(table.sum()) for table in solution)
        return solution if self.steps < MOST_STEPS and is_finite and excess <= ACCURACY_KW else None


def example_arguments() -> tuple[object, ...]:
    """Arguments of the types that `optimise` is always called with."""
    numbers, whole, marks, table = np.ones(1), np.ones(1, np.int64), np.ones(1, np.bool_), np.ones((1, 1))
    cars = CarTables(whole - 1, whole, numbers, numbers, numbers, marks, table, numbers, numbers, numbers, numbers)
    sites = SiteTables(-whole, *[table] * 8)
    terms = Terms(marks, whole - 1, 1.0, 0.0, 0.0, 1.0)
    return Program((cars, sites, terms), whole - 1, pays_spread=True).arguments(numbers, numbers, 1.0)


def _layout(cars: CarTables, sites: SiteTables, terms: Terms, pays_spread: bool) -> Layout:
    count, slots = sites.load.shape
    has_peak = np.asarray(sites.demand_charge.any(axis=1))
    # Where importing costs more than exporting earns, they are two variables. Elsewhere the import may be negative.
    has_export = np.asarray(has_peak | sites.import_fee.any(axis=1))
    has_export[-1] |= pays_spread
    car_lengths = np.array([cars.slots, cars.slots, cars.slots * (cars.discharge_limit > 0)])
    kinds = np.array([np.ones(count, np.bool_), has_export, sites.solar.any(axis=1), has_peak, has_peak])
    site_lengths = kinds * np.array([[slots]] * 4 + [[sites.peak.shape[1]]])
    lengths = np.append(car_lengths, site_lengths)
    variables = int(lengths.sum())
    places = np.where(lengths > 0, np.cumsum(lengths) - lengths, variables)
    car_bounds, size = np.searchsorted(cars.site, np.arange(count + 1)), _matrix_sizes(cars, sites, has_peak)
    site_places = places[car_lengths.size :].reshape(site_lengths.shape)
    shift = sites.export_limit * ~has_export[:, None]
    site_right = -sites.load - shift
    np.add.at(site_right, sites.parent[sites.parent >= 0], shift[sites.parent >= 0])
    return Layout(
        cars=np.column_stack([*places[: car_lengths.size].reshape(car_lengths.shape), cars.slots]),
        sites=np.column_stack(
            [*site_places, sites.parent, car_bounds[:-1], car_bounds[1:], size, np.cumsum(size**2) - size**2]
        ),
        month=terms.month,
        variables=variables,
        loss=terms.loss,
        car_right=np.empty(cars.slots.sum()),
        site_right=site_right,
        peak_right=np.minimum(sites.peak, sites.import_limit.max(axis=1, keepdims=True)).take(terms.month, axis=1),
    )


def _matrix_sizes(cars: CarTables, sites: SiteTables, has_peak: Bools) -> Ints:
    """A site's slots are tied to each other while a car stays behind it, and always by a demand charge."""
    tied_slots = has_peak * sites.load.shape[1]
    np.maximum.at(tied_slots, cars.site, cars.slots)
    for site, parent in enumerate(sites.parent.tolist()):
        if parent >= 0:
            tied_slots[parent] = max(tied_slots[parent], tied_slots[site])
    return np.asarray(-(-tied_slots // BLOCK) * BLOCK)


def _empty_factors(layout: Layout) -> Factors:
    count, padded = len(layout.sites), -(-len(layout.month) // BLOCK) * BLOCK
    entries = layout.sites[:, SIZE] ** 2
    return Factors._make(
        [
            *np.empty((4, len(layout.car_right))),
            np.empty(entries.sum()),
            *np.zeros((6, count, padded)),
            np.zeros((count, layout.month[-1] + 1)),
            np.zeros((4, CARS_AT_ONCE, padded)),
            np.empty(entries.max()),
            np.zeros(padded),
            np.zeros(layout.month[-1] + 1),
        ]
    )
