"""The paper's modes, on markets small enough to work out by hand."""

import numpy as np
import pytest

import fleetbid
from tests.coordinator.markets import car, scenario_in

# One-way cars of 40 kW that need one slot at full power, and may take it now or in the next slot.
ONE_SLOT = {"soc": 0.4, "required": 0.49, "capacity": 100, "charge": 40, "discharge": 0}


def first_slot(tmp_path, mode, fleets, prices, **options):
    curves = [[*curve, *[curve[-1]] * (12 - len(curve))] for curve in prices]
    scenario = scenario_in(tmp_path, fleets, prices=curves, **options)
    market = fleetbid.run(scenario, mode=mode, out=tmp_path / "out", in_process=True).market
    return market[market.slot == 0]


@pytest.mark.parametrize(
    ("mode", "power_kw", "buy_price", "rounds", "settled"),
    [
        ("greedy", 40, 60, 1, True),
        ("plan", 40, 60, 1, True),
        ("no-lmp", 40, 60, 1, True),
        ("no-trade", 0, 20, 6, False),
        ("all", 0, 20, 6, False),
        ("central", 0, 20, 6, False),
        ("equilibrium", 35, 30, 3, True),
    ],
)
def test_a_car_that_congests_the_cheap_slot(mode, power_kw, buy_price, rounds, settled, tmp_path):
    """Past 35 kW the adder is 40, so Fig. 4 swings. The fixed point fills the branch, at the next slot's price."""
    row = first_slot(tmp_path, mode, [(3, [car("c", 0, 2, **ONE_SLOT)])], [[20, 30]]).iloc[0]
    assert (row.power_kw, row.buy_price, row.sell_price) == pytest.approx((power_kw, buy_price, buy_price - 4))
    assert (row.rounds, row.settled) == (rounds, settled)


def test_rounds_end_when_no_bid_moves(tmp_path):
    row = first_slot(tmp_path, "all", [(3, [car("c", 0, 1, **ONE_SLOT)])], [[20, 30]]).iloc[0]
    assert (row.power_kw, row.buy_price, row.rounds, row.settled) == pytest.approx((40, 60, 2, True))


@pytest.mark.parametrize(
    ("mode", "powers_kw", "trades_kw", "trade_price"),
    [
        ("plan", [40, 0], [0, 0], np.nan),
        ("no-trade", [40, 0], [0, 0], np.nan),
        ("no-lmp", [40, -8.1], [8.1, -8.1], 50),
        ("all", [40, -8.1], [8.1, -8.1], 50),
        ("central", [40, -8.1], [8.1, -8.1], (50 + 16) / 2),
    ],
)
def test_a_shortage_draws_a_seller_in(mode, powers_kw, trades_kw, trade_price, tmp_path):
    """The full car refills 10 kW at 20 in its second slot. That pays at a selling price of 50, and not at 16."""
    fleets = [(1, [car("needs", 0, 1, **ONE_SLOT)]), (1, [car("full", 0, 2, soc=0.9, charge=10)])]
    rows = first_slot(tmp_path, mode, fleets, [[50], [20]])
    assert rows.power_kw.tolist() == pytest.approx(powers_kw)
    assert rows.trade_kw.tolist() == pytest.approx(trades_kw)
    assert rows.trade_price.tolist() == pytest.approx([trade_price] * 2, nan_ok=True)
