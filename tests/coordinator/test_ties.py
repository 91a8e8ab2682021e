"""Where waiting saves nothing, the market charges now."""

import numpy as np
import pytest

import fleetbid
from tests.coordinator.markets import TIGHT, car, feeder_wait, scenario_in

ROOM_KW = 35
"""What bus 3 of the tight grid can draw before prices move."""


def test_cars_behind_a_full_line_take_turns_from_the_start(tmp_path):
    result = fleetbid.run(feeder_wait(tmp_path, [60] * 6), out=tmp_path / "out", in_process=True)
    assert result.market.power_kw.tolist() == pytest.approx([400, 400, 200, 0, 0, 0], abs=1e-3)
    assert result.summary["overload_mwh"] == 0
    assert result.profit == pytest.approx(25.00, abs=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_at_a_flat_price_no_line_has_room_while_cars_behind_it_wait(seed, tmp_path):
    random = np.random.default_rng(seed)
    count = 1 + seed % 3
    fleets = [
        (3, [car(f"c{n}", random.integers(3), 12, soc=random.uniform(0.7, 0.85)) for n in range(6 // count)])
        for _ in range(count)
    ]
    prices = np.full((count, 12), random.uniform(10, 200))
    scenario = scenario_in(tmp_path, fleets, grid=TIGHT, prices=prices, market={"horizon_slots": 12})
    result = fleetbid.run(scenario, out=tmp_path / "out", in_process=True, schedule=True)
    cars = result.sessions.set_index(["aggregator", "session_id"])
    missing_kwh = (cars.required_soc - cars.arrival_soc) * cars.capacity_kwh / 0.9
    full_slots = 0
    for slot, rows in result.market.groupby("slot"):
        present = cars.arrival <= rows.time.iloc[0]
        wanted_kw = np.minimum(missing_kwh[present] * 4, cars.max_charge_kw[present]).sum()
        assert rows.power_kw.sum() >= min(wanted_kw, ROOM_KW) - 1e-3
        full_slots += wanted_kw > ROOM_KW
        drawn = result.schedule[result.schedule.slot == slot].set_index(["aggregator", "session_id"])
        missing_kwh = missing_kwh.sub(drawn.power_kw / 4, fill_value=0).reindex(cars.index)
    assert full_slots
