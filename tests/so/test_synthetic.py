"""Made-up prices and load have the statistics that the model states, and belong to the hour, not to the run."""

from dataclasses import replace

import numpy as np
import pytest

from fleetbid_common.clock import Clock
from fleetbid_so.synthetic import HOURLY_DAY_AHEAD_PER_MWH, HOURLY_LOAD, synthetic_load, synthetic_prices
from tests.so.setups import START_S

DAY_S = 86_400


def clock_of(slots, slot_s=3600, start_s=START_S, timezone="Etc/GMT+4"):
    return Clock(start_s, slot_s, slots, slots, timezone)


@pytest.fixture(scope="module")
def prices():
    """Day-ahead and real time, by node, day and hour."""
    keys = [f"node{number}" for number in range(400)]
    return [each.reshape(len(keys), -1, 24) for each in synthetic_prices(clock_of(24 * 500), keys, seed=0)]


def test_hourly_means(prices):
    assert prices[0].mean(axis=(0, 1)) == pytest.approx(HOURLY_DAY_AHEAD_PER_MWH, rel=0.03)


def test_daily_peaks_of_the_mean_over_nodes(prices):
    peaks = prices[0].mean(axis=0).max(axis=1)
    assert (peaks.min(), peaks.max()) == pytest.approx((36, 53), rel=0.04)


def test_nodes_differ_and_mostly_in_the_afternoon(prices):
    variance = np.log(prices[0]).var(axis=0).mean(axis=0)
    assert np.sqrt(variance.mean()) == pytest.approx(0.11, rel=0.1)
    assert variance[12:19].sum() > 0.85 * variance.sum()


def test_real_time_against_day_ahead(prices):
    ratio = np.log(prices[1][0] / prices[0][0]).ravel()
    assert ratio.mean() == pytest.approx(-0.08, abs=0.015)
    assert ratio.std() == pytest.approx(0.19, abs=0.01)
    assert np.corrcoef(ratio[1:], ratio[:-1])[0, 1] == pytest.approx(0.86, abs=0.015)


@pytest.mark.parametrize("slot_s", [60, 300, 420, 900, 3600, 7200])
def test_a_slot_keeps_its_figures_whatever_the_run_and_the_other_nodes(slot_s):
    whole = clock_of(20 * DAY_S // slot_s, slot_s, timezone="Asia/Kathmandu")
    prices, load = np.array(synthetic_prices(whole, ["a", "b", "c"], seed=3)), synthetic_load(whole)
    for first, slots in ((0, 1), (0, 97), (whole.slots // 2 + 1, whole.slots // 3)):
        part = replace(whole, start_s=START_S + first * slot_s, slots=slots)
        assert np.array_equal(synthetic_prices(part, ["c", "a"], seed=3), prices[:, [2, 0], first : first + slots])
        assert np.array_equal(synthetic_load(part), load[first : first + slots])


def test_seeds_and_keys_tell_prices_apart():
    (a, b, again), _ = synthetic_prices(clock_of(24), ["a", "b", "a"], seed=0)
    (other_seed,), _ = synthetic_prices(clock_of(24), ["a"], seed=1)
    assert a[15] == again[15]
    assert len({a[15], b[15], other_seed[15]}) == 3


def test_short_slots_hold_an_hours_figure_and_long_ones_average():
    assert synthetic_load(clock_of(96, 900)).tolist() == np.repeat(HOURLY_LOAD, 4).tolist()
    assert synthetic_load(clock_of(12, 7200)) == pytest.approx(HOURLY_LOAD.reshape(12, 2).mean(axis=1))


def test_load_follows_the_local_clock_when_it_changes():
    autumn = clock_of(25, start_s=1_446_350_400, timezone="America/New_York")
    assert autumn.label(0) == "2015-11-01T00:00:00-04:00"
    assert synthetic_load(autumn).tolist() == HOURLY_LOAD[[0, 1, *range(1, 24)]].tolist()
