"""Lays some sites and their cars out as a linear program, which can then be solved at any prices."""

from typing import NamedTuple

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


class Attempt(NamedTuple):
    """The method's two settings."""

    gap: float
    """For each variable, in the cost of a kW at a usual price."""
    give: float
    """See `Layout.give`."""


ATTEMPTS = (Attempt(1e-10, 1e-6), Attempt(1e-10, 1e-9), Attempt(1e-7, 1e-12), Attempt(1e-7, 1e-6))
"""The first nearly always does. Where some costs dwarf the others, duals have far to go, and the rows must give less.
A gap of 1e-10 settles ties too. If rounding keeps the method from reaching it, 1e-7 still gives the optimum."""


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

    def arguments(self, buy_per_mwh: Floats, sell_per_mwh: Floats, attempt: Attempt) -> tuple[object, ...]:
        """For `optimise`, but for the last one, which gets the solution."""
        layout, terms = self._layout._replace(give=attempt.give), self._tables[2]
        prices = np.array([buy_per_mwh, (buy_per_mwh - sell_per_mwh) * self._pays_spread]) * terms.per_mwh
        state = np.zeros((STATE_ROWS, layout.variables + len(layout.month)))
        return self._tables, prices, attempt.gap, layout, _empty_factors(layout), state

    def solve(self, buy_per_mwh: Floats, sell_per_mwh: Floats) -> tuple[Solution, bool]:
        """A solution, and whether it is optimal. If not, it is the nearest to the limits, or else has all at rest."""
        nearest, least_excess_kw = None, np.inf
        for attempt in ATTEMPTS:
            solution = self._at_rest()
            steps, excess_kw = optimise(*self.arguments(buy_per_mwh, sell_per_mwh, attempt), solution)
            if not all(np.isfinite(table.sum()) for table in solution):
                continue
            if steps < MOST_STEPS and excess_kw <= ACCURACY_KW:
                return solution, True
            if excess_kw < least_excess_kw:
                nearest, least_excess_kw = solution, excess_kw
        return nearest or self._at_rest(), False

    def _at_rest(self) -> Solution:
        return at_rest(len(self.cars), len(self.sites), len(self._layout.month))


def at_rest(cars: int, sites: int, slots: int) -> Solution:
    """No power anywhere."""
    return Solution(*np.zeros((2, cars, slots)), *np.zeros((2, sites, slots)))


def example_arguments() -> tuple[object, ...]:
    """Arguments of the types that `optimise` is always called with."""
    numbers, whole, marks, table = np.ones(1), np.ones(1, np.int64), np.ones(1, np.bool_), np.ones((1, 1))
    cars = CarTables(whole - 1, whole, numbers, numbers, numbers, marks, table, numbers, numbers, numbers, numbers)
    sites = SiteTables(-whole, *[table] * 8)
    terms = Terms(marks, whole - 1, 1.0, 0.0, 0.0, 1.0)
    program = Program((cars, sites, terms), whole - 1, pays_spread=True)
    return *program.arguments(numbers, numbers, ATTEMPTS[0]), at_rest(1, 1, 1)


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
        give=0.0,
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
