"""Grids on which a run used to give a wrong answer without a word."""

import pytest

from fleetbid import InputError, Scenario, run
from tests.so.grid.cases import Grid, branch, bus, gen, polynomial, write


def scenario_on(grid, folder):
    market = {"start": "2025-06-16T16:00:00", "hours": 4, "tail_hours": 0, "slot_minutes": 60}
    aggregators = [{"name": "a", "bus": 2, "evs": 10}]
    return Scenario(market=market, grid={"case": str(write(folder, grid))}, aggregators=aggregators)


def test_a_generator_that_is_dear_in_its_currency_still_runs(tmp_path):
    grid = Grid([bus(1, 10, kind=3), bus(2)], [gen(1, 100)], [branch(1, 2)], [polynomial(24_000, 0)])
    result = run(scenario_on(grid, tmp_path), out=tmp_path / "out", in_process=True)
    assert not result.grid["overload_mw"].any()
    assert set(result.lmp["lmp"]) == {24_000}


@pytest.mark.parametrize("others", [[], [branch(2, 4)]], ids=["alone", "in a dark island"])
def test_no_car_charges_where_no_generator_reaches(tmp_path, others):
    buses = [bus(1, kind=3), bus(3, 10), bus(2), bus(4)]
    grid = Grid(buses, [gen(1, 100)], [branch(1, 3), *others], [polynomial(10, 0)])
    with pytest.raises(InputError, match=r"'a' bus: .* no line connects bus 2 to a running generator"):
        run(scenario_on(grid, tmp_path), out=tmp_path / "out", in_process=True)
