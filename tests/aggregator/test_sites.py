"""One aggregator through whole runs: cases with a plain answer, and what holds for any sites and cars."""

import numpy as np
import pytest

from fleetbid_aggregator.sites.site import Site
from fleetbid_aggregator.terms import Terms
from tests.aggregator.site_runs import books_of, car, random_cars, random_sites

YARD = Site("yard", import_limit_kw=10)


def test_cars_share_the_cheapest_hours_that_the_limit_leaves(tmp_path):
    later = [car(10, 30, arrival=26), car(10, 30, arrival=26)]
    books = books_of(tmp_path, [YARD], later, [50] * 26 + [40, 10, 30, 20])
    assert books.powers_kw[26:] == pytest.approx([0, 10, 0, 10], abs=1e-3)


def test_where_the_limit_is_too_low_all_lack_the_same_share(tmp_path):
    books = books_of(tmp_path, [YARD], [car(20, 2), car(10, 2)], [30, 10])
    assert books.sessions["shortfall_kwh"] == pytest.approx([20 / 3, 10 / 3], abs=1e-3)


def test_greedy_shares_a_limit_equally(tmp_path):
    books = books_of(tmp_path, [YARD], [car(20, 2), car(10, 8)], [30, 10, 10], greedy=True)
    assert [books.car_kw(0)[0], books.car_kw(1)[0]] == pytest.approx([5, 5])


def test_if_the_load_alone_breaks_the_limit_cars_draw_nothing_and_it_is_reported(tmp_path):
    site = Site("yard", import_limit_kw=10, load_kw=np.array([14.0, 2.0]))
    books = books_of(tmp_path, [site], [car(20, 2)], [10, 30])
    assert [*books.car_kw(0), *books.site("excess_kw")] == pytest.approx([0, 8, 4, 0], abs=1e-5)


def test_room_is_left_for_the_cars_that_came_at_this_hour_yesterday(tmp_path):
    prices = ([50] * 4 + [10] * 2 + [50] * 18) * 2
    cars = [car(20, 6, arrival=4), car(20, 30, arrival=24), car(20, 30, arrival=28)]
    assert books_of(tmp_path, [YARD], cars, prices).totals["shortfall_kwh"] == pytest.approx(0, abs=1e-4)


def test_where_drivers_have_left_early_a_car_is_ready_early(tmp_path):
    prices = ([50] * 8 + [10] * 2 + [50] * 14) * 2
    cars = [car(20, 10, actual_departure=5), car(20, 34, arrival=24, actual_departure=29)]
    books = books_of(tmp_path, [Site("yard", import_limit_kw=100)], cars, prices)
    assert books.sessions["shortfall_kwh"] == pytest.approx([20, 0], abs=1e-4)


@pytest.mark.parametrize("greedy", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_only_the_load_alone_ever_passes_a_limit(tmp_path, seed, greedy):
    rng = np.random.default_rng(seed)
    sites = random_sites(rng, 12)
    books = books_of(
        tmp_path, sites, random_cars(rng, sites, 12, 10), rng.normal(40, 40, 12), greedy=greedy, terms=Terms()
    )
    for site in sites:
        behind = {site.name}
        for each in sites:
            behind |= {each.name} if each.parent in behind else set()
        load_kw = sum(books.site("load_kw", name) for name in behind)
        power_kw = books.site("power_kw", site.name)
        assert (power_kw <= np.maximum(site.import_limit_kw, load_kw) + 1e-5).all()
        assert (
            power_kw.min() >= -(site.import_limit_kw if site.export_limit_kw is None else site.export_limit_kw) - 1e-5
        )
        assert books.site("excess_kw", site.name) == pytest.approx(
            np.maximum(power_kw - site.import_limit_kw, 0), abs=1e-5
        )


@pytest.mark.parametrize("seed", range(8))
def test_at_a_flat_price_nothing_is_discharged(tmp_path, seed):
    rng = np.random.default_rng(seed)
    cars = [car(rng.uniform(0, 40), int(rng.integers(2, 30)), "", max_discharge_kw=10) for _ in range(6)]
    books = books_of(tmp_path, [], cars, [rng.choice([20, 150, 900])] * 20, terms=Terms(), horizon=6)
    assert min(books.car_kw(number).min() for number in range(6)) == 0
    assert books.powers_kw[0] > 0


@pytest.mark.parametrize("seed", range(8))
def test_a_constant_on_every_price_changes_no_one_way_cars_schedule(tmp_path, seed):
    rng = np.random.default_rng(seed)
    cars = [car(rng.uniform(5, 40), int(rng.integers(2, 20)), "") for _ in range(6)]
    prices = rng.uniform(10, 90, 20)
    low, high = (books_of(tmp_path / str(more), [], cars, prices + more, terms=Terms(), horizon=6) for more in (0, 300))
    for number in range(6):
        assert low.car_kw(number) == pytest.approx(high.car_kw(number), abs=1e-4)
