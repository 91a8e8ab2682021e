"""DC lines and interface limits: worked examples, and random grids against cvxpy."""

import cvxpy as cp
import numpy as np
import pytest

from fleetbid import InputError, price_grid
from fleetbid_so.grid.opf import DcOpf
from tests.so.grid.cases import Grid, branch, bus, gen, polynomial, read, write

FREE_TRIANGLE = [branch(1, 2), branch(2, 3), branch(1, 3)]


def dc_line(start, end, least, most, *, loss0=0, loss1=0, status=1):
    return [start, end, status, 0, 0, 0, 0, 1, 1, least, most, 0, 0, 0, 0, loss0, loss1]


def table(name, *rows):
    return f"mpc.{name} = [{';'.join(' '.join(map(str, row)) for row in rows)}];\n"


def priced(folder, text):
    prices = price_grid(write(folder, text))
    assert prices.feasible
    return pytest.approx(prices.cost), pytest.approx(list(prices.lmp.values()))


ISLANDS = Grid([bus(1, kind=3), bus(2, 30), bus(3, 40, kind=3)], [gen(1, 300)], [branch(1, 2)], [polynomial(10, 0)])
INTERFACE = Grid(
    gen=[gen(1, 200), gen(3, 200)], branch=FREE_TRIANGLE, gencost=[polynomial(12, 0), polynomial(48, 0)]
).text()


def test_a_dc_line_feeds_an_island_at_a_loss(tmp_path):
    text = ISLANDS.text() + table("dcline", dc_line(2, 3, 0, 100, loss1=0.05))
    assert priced(tmp_path, text) == (10 * (30 + 40 / 0.95), [10, 10, 10 / 0.95])
    assert read(tmp_path, text).warnings == ()


def test_a_fixed_loss_and_a_cost_of_the_lines_own(tmp_path):
    text = (
        ISLANDS.text() + table("dcline", dc_line(2, 3, 0, 100, loss0=2)) + table("dclinecost", [2, 0, 0, 3, 0.1, 1, 5])
    )
    assert priced(tmp_path, text) == (720 + 0.1 * 42**2 + 42 + 5, [10, 10, 10 + 0.2 * 42 + 1])


def test_a_dc_line_relieves_a_full_branch_unless_it_is_off(tmp_path):
    text = Grid().text() + table("dcline", dc_line(1, 3, 0, 100))
    assert priced(tmp_path, text) == (1500, [10, 10, 10])
    assert priced(tmp_path, text + "mpc = toggle_dcline(mpc, 'on');") == (1500, [10, 10, 10])
    assert priced(tmp_path, text + "mpc = toggle_dcline(mpc, 'off');") == (2700, [10, 30, 50])
    assert priced(tmp_path, Grid().text() + table("dcline", dc_line(1, 3, 0, 100, status=0))) == (2700, [10, 30, 50])


@pytest.mark.parametrize(
    ("members", "limits"), [(([1, 2], [1, 3]), [1, -100, 100]), (([7, -2], [7, -3]), [7, -100, 0])]
)
def test_an_interface_limits_the_sum_of_its_flows(tmp_path, members, limits):
    text = INTERFACE + table("if.map", *members) + table("if.lims", limits) + "mpc = toggle_iflims(mpc, 'on');"
    assert priced(tmp_path, text) == (3600, [12, 12, 48])
    scaled = DcOpf(read(tmp_path, text).scaled(0.1)).dispatch(1.0)
    assert (scaled.cost_per_hour, len(scaled.flow_mw)) == (pytest.approx(360), 3)


@pytest.mark.parametrize("seed", range(8))
def test_both_beside_cvxpy(tmp_path, seed):
    random = np.random.default_rng(seed)
    square, loss1, cap_mw, shift = seed % 2 * 0.05, *random.uniform([0, 20, -2], [0.1, 80, 2]).round(2)
    grid = Grid(
        gen=[gen(1, 200), gen(3, 200)],
        branch=[branch(1, 3, status=0), branch(1, 2), branch(2, 3, shift=shift), branch(1, 3, 0.2)],
        gencost=[polynomial(square, 12, 0), polynomial(square, 48, 0)],
    )
    text = grid.text() + table("dcline", dc_line(3, 1, -30, 10, loss0=1, loss1=loss1))
    text += table("if.map", [2, 1], [2, 3], [1, -4]) + table("if.lims", [2, "-Inf", cap_mw], [1, -35, 35])
    output, angle, sent = cp.Variable(2, nonneg=True), cp.Variable(3), cp.Variable()
    flows = 1000 * (angle[0] - angle[1]), 1000 * (angle[1] - angle[2] - np.radians(shift)), 500 * (angle[0] - angle[2])
    received = sent - 1 - loss1 * sent
    limits = [angle[0] == 0, sent <= 10, received >= -30, flows[1] <= cap_mw, cp.abs(flows[2]) <= 35]
    balances = [flows[0] + flows[2] == output[0] + received, flows[1] == flows[0]]
    balances += [150 + sent == output[1] + flows[1] + flows[2]]
    cost = square * cp.sum_squares(output) + 12 * output[0] + 48 * output[1]
    expected = cp.Problem(cp.Minimize(cost), limits + balances).solve(solver="CLARABEL")
    prices = price_grid(write(tmp_path, text))
    assert prices.cost == pytest.approx(expected, rel=1e-6)
    assert list(prices.lmp.values()) == pytest.approx([float(each.dual_value) for each in balances], abs=1e-3)


@pytest.mark.parametrize(
    ("added", "message"),
    [
        (table("dcline", [1, 3, 1]), "mpc.dcline row 1 has 3 columns"),
        (table("dcline", dc_line(1, 9, 0, 10)), "tbus = 9, which is not in mpc.bus"),
        (table("dcline", dc_line(1, 3, 0, 10, loss1=5)), "Give 0.05 for 5%"),
        (table("dcline", dc_line(1, 3, 0, 10)) + table("dclinecost", *[[2, 0, 0, 0]] * 2), "one cost row a line"),
        (table("if.map", [1, 2]), "there is no mpc.if.lims"),
        (table("if.map", [1, 4]) + table("if.lims", [1, 0, 5]), "no row of mpc.branch"),
        (table("if.map", [1, 2]) + table("if.lims", [2, 0, 5]), "which mpc.if.map lacks"),
    ],
)
def test_faults_are_named(tmp_path, added, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, Grid().text() + added)


def test_the_default_overload_price_follows_the_cases_costs(tmp_path):
    assert price_grid("ieee118").overload_price == 10_000
    assert priced(tmp_path, Grid(branch=FREE_TRIANGLE, gencost=[polynomial(24_000, 0)] * 2).text())[1] == [24_000] * 3
