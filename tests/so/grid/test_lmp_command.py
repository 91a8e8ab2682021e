"""`fleetbid lmp`, as a user runs it, and `price_grid`."""

import doctest
import json

import pytest

import fleetbid.grid_prices as grid_prices
from fleetbid.grid_prices import price_grid
from fleetbid_common.errors import InputError
from tests.so.grid.cases import Grid, write
from tests.support import fleetbid


def test_json_on_standard_output_and_warnings_on_standard_error(tmp_path):
    path = write(tmp_path, Grid().text() + "mpc.reserves.req = 10;")
    done = fleetbid("lmp", path, "--add-load", "3=1.5", "--add-load", "3=0.5", "--add-load", "1=-1", "--json")
    lmp = {"1": 10, "2": 30, "3": 50}
    assert json.loads(done.stdout) == {"feasible": True, "cost": 2790, "overload_mw": 0, "lmp": lmp}
    assert "mpc.reserves is ignored" in done.stderr


def test_an_overloaded_grid_is_priced_in_a_table(tmp_path):
    done = fleetbid("lmp", write(tmp_path, Grid()), "--add-load", "3=100", "--overload-price", "700")
    assert ["3", f"{10 + 700 * 2 / 3:.4f}"] in [line.split() for line in done.stdout.splitlines()]
    assert "overloaded by" in done.stdout
    assert "overloaded by" in done.stderr


@pytest.mark.parametrize(
    ("option", "message"),
    [("7", "is not BUS=MW"), ("999=1", "bus 999 is not in the grid"), ("7=nan", "cannot be added")],
)
def test_a_bad_added_load(option, message):
    assert message in fleetbid("lmp", "ieee118", "--add-load", option, exit_code=2).stderr


def test_the_example_in_the_docstring():
    assert doctest.testmod(grid_prices) == (0, 1)


def test_the_api_refuses_a_bus_given_as_text():
    with pytest.raises(InputError, match="add_load_mw has '7': 1"):
        price_grid("ieee118", {"7": 1})
