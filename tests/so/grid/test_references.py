"""Real cases, against prices worked out elsewhere."""

import json

import pytest

from fleetbid.grid_prices import price_grid


def test_every_entry_of_every_reference(real_data):
    cases = sorted((real_data / "grids").glob("*.m"))
    assert cases
    for case in cases:
        for name, entry in json.loads((case.parent / "reference" / f"{case.stem}.json").read_text()).items():
            prices = price_grid(case, {int(bus): mw for bus, mw in entry["added_load_mw"].items()})
            assert prices.feasible == entry["feasible"] == (prices.overload_mw == 0), (case.name, name)
            if entry["feasible"]:
                assert prices.cost == pytest.approx(entry["cost"], rel=1e-8), (case.name, name)
                lmp = {int(bus): price for bus, price in entry["lmp"].items()}
                assert prices.lmp == pytest.approx(lmp, abs=1e-4), (case.name, name)


@pytest.mark.parametrize(
    ("name", "origin"),
    [("ieee118", "pglib_opf_case118_ieee.m"), ("ieee118-congested", "pglib_opf_case118_ieee__api.m")],
)
def test_a_built_in_grid_prices_as_its_origin_does(real_data, name, origin):
    assert price_grid(name, {7: 20, 44: 30}) == price_grid(real_data / "grids" / origin, {7: 20, 44: 30})


def test_nothing_in_these_cases_is_warned_of(real_data):
    assert price_grid(real_data / "grids" / "case_RTS_GMLC.m").warnings == ()
    assert price_grid(real_data / "grids" / "case33bw.m").warnings == ()
