from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fleetbid
from fleetbid_common.market import Quote
from fleetbid_coordinator.auction import balanced

bids = st.lists(st.tuples(st.integers(-5, 5).map(lambda n: 50 * n), st.integers(-4, 12).map(lambda n: 5 * n)))
rough_bids = st.lists(st.tuples(st.floats(-1e5, 1e5, width=32), st.floats(-500, 500, width=32)))


def cleared(pairs):
    return fleetbid.clear_auction([power for power, _ in pairs], [price for _, price in pairs])


@pytest.mark.parametrize(
    ("pairs", "price", "trades"),
    [
        ([(300, 40), (100, 35), (-200, 28)], 40, [200, 0, -200]),
        ([(100, 40), (300, 35), (-200, 28)], 35, [50, 150, -200]),
        ([(100, 40), (-100, 30), (-300, 32)], 40, [100, -25, -75]),
        ([(100, -5), (300, -8), (-200, -10)], -10, [50, 150, -200]),
        ([(100, 30), (-100, 35)], None, [0, 0]),
        ([(100, 30), (50, 35), (0, 99)], 35, [0, 0, 0]),
        ([(-100, 30), (-50, 35), (0, 1)], 30, [0, 0, 0]),
        ([(0, 30)], None, [0]),
        ([], None, []),
        ([(100, 40), (100, 20), (-200, 10)], 20, [100, 100, -200]),
    ],
)
def test_worked_examples(pairs, price, trades):
    result = cleared(pairs)
    assert result.price_per_mwh == price
    assert result.trades_kw.tolist() == pytest.approx(trades)


def price_by_the_book(pairs):
    """In exact arithmetic, one price after another."""
    volumes = {
        price: min(sum(-p for p, c in pairs if p < 0 and c <= price), sum(p for p, c in pairs if p > 0 and c >= price))
        for power, price in pairs
        if power
    }
    volumes = {price: Fraction(volume) for price, volume in volumes.items() if volume}
    by_volume = any(price <= 0 for price in volumes)
    return max(sorted(volumes), key=lambda price: volumes[price] * (1 if by_volume else price), default=None)


@given(bids)
def test_the_price_is_that_of_a_search_over_all_bids(pairs):
    pairs = [*pairs, (50, 10), (-50, 25)]
    assert cleared(pairs).price_per_mwh == price_by_the_book(pairs)


@given(bids | rough_bids)
def test_trades_balance_stay_within_bids_and_leave_nobody_worse_off(pairs):
    result, (powers, prices) = cleared(pairs), np.reshape(pairs, (-1, 2)).T
    trades = result.trades_kw
    assert trades.sum() == pytest.approx(0, abs=1e-8)
    assert (trades * powers >= 0).all()
    assert (np.abs(trades) <= np.abs(powers)).all()
    assert (trades * (prices - (result.price_per_mwh or 0)) >= 0).all()
    assert trades[trades > 0].sum() == pytest.approx(min(result.supply_kw, result.demand_kw))


@given(bids, st.randoms())
def test_the_order_of_bids_does_not_matter(pairs, random):
    order = random.sample(range(len(pairs)), len(pairs))
    first, second = cleared(pairs), cleared([pairs[place] for place in order])
    assert first.price_per_mwh == second.price_per_mwh
    assert first.trades_kw[order].tolist() == pytest.approx(second.trades_kw.tolist())


@pytest.mark.parametrize(
    ("powers", "quotes", "again"),
    [
        pytest.param(
            [300, -100, 0, 0, 50],
            [(40, 32), (30, 24), (45, 36), (60, 48), (20, 16)],
            [(40, 32), (40, 40), (45, 40), (60, 48), (20, 16)],
            id="a shortage tempts those that do not buy",
        ),
        pytest.param(
            [100, -300, 0, 0],
            [(40, 32), (30, 24), (45, 36), (60, 48)],
            [(40, 32), (30, 24), (40, 36), (40, 40)],
            id="a surplus tempts those that do not sell",
        ),
        pytest.param([100, 0], [(40, 32), (30, 24)], [(40, 32), (40, 40)], id="buyers only is a shortage"),
        pytest.param([-100, 0], [(40, 32), (50, 40)], [(40, 32), (32, 32)], id="sellers only is a surplus"),
        pytest.param([1e-5, 0], [(40, 32), (30, 24)], None, id="a trace of power is no shortage"),
        pytest.param([100, -100, 0], [(40, 32), (30, 24), (35, 28)], None, id="supply meets demand"),
        pytest.param([100, -100, 0], [(30, 24), (50, 40), (35, 28)], None, id="no prices cross"),
    ],
)
def test_balancing(powers, quotes, again):
    result = balanced(np.array(powers, float), [Quote(*each) for each in quotes])
    assert result == [Quote(*each) for each in again or quotes]


@pytest.mark.parametrize(
    ("powers", "prices", "message"),
    [
        ([1, 2], [1], "powers_kw has 2 entries and prices_per_mwh 1"),
        ([1, float("nan")], [1, 2], r"powers_kw\[1\] is nan"),
        ([1], ["dear"], "prices_per_mwh is not a list of numbers"),
        (1, 1, "powers_kw is not a list of numbers"),
    ],
)
def test_bad_bids_are_named(powers, prices, message):
    with pytest.raises(fleetbid.InputError, match=message):
        fleetbid.clear_auction(powers, prices)
