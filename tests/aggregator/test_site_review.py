"""What `check` is told of sites that cannot serve their cars."""

import numpy as np
import pytest

from fleetbid_aggregator.setup import AggregatorSetup
from fleetbid_aggregator.sites.review import SiteReview, review_sites
from fleetbid_aggregator.sites.site import Site
from tests.aggregator.driving import hourly
from tests.aggregator.site_runs import LOSSLESS, car, sited


def reviews(sites, *cars):
    return review_sites(AggregatorSetup("north", 7, hourly(6), sited(*cars), LOSSLESS, sites=tuple(sites)))


def test_a_site_that_can_just_serve_its_cars_has_no_fault():
    cars = car(20, 4), car(20, 3, arrival=1)
    assert reviews([Site("yard", import_limit_kw=10)], *cars) == [SiteReview("yard", 2, 0, 0, 0, 0)]


def test_only_what_the_limit_costs_is_counted():
    hopeless = car(50, 6, arrival=5)
    (review,) = reviews([Site("yard", import_limit_kw=10)], car(20, 2), car(20, 3), hopeless)
    assert review == SiteReview("yard", 3, 2, pytest.approx(10), 0, 0)


def test_the_limit_that_is_full_is_blamed():
    sites = [Site("campus", import_limit_kw=12), Site("yard", "campus", 10), Site("hall", "campus", 4)]
    campus, yard, hall = reviews(sites, car(10, 1), car(4, 1, "hall"), car(10, 4, "hall", arrival=2))
    assert (campus.sessions, campus.short_kwh, yard.short_kwh, hall.short_kwh) == (3, 2, 0, 2)


def test_a_battery_covers_load_first_and_then_cars():
    load_kw = np.array([14.0, 0, 0, 0, 0, 30])
    (alone,) = reviews([Site("yard", import_limit_kw=10, load_kw=load_kw)], car(5, 1))
    assert (alone.short_kwh, alone.excess_slots, alone.peak_excess_kw) == (5, 2, 20)
    (helped,) = reviews([Site("yard", import_limit_kw=10, load_kw=load_kw, battery_kwh=12, battery_kw=8)], car(5, 1))
    assert (helped.short_kwh, helped.excess_slots, helped.peak_excess_kw) == (3, 1, 12)
