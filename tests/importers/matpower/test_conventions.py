"""MATPOWER's conventions, one at a time, against PYPOWER or figures worked out by hand."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from fleetbid_common.errors import InputError
from fleetbid_so.grid.opf import DcOpf, congestion_part
from tests.so.grid.cases import Grid, branch, bus, gen, piecewise, polynomial, pypower_prices, read

TRIANGLE = Grid()
CURVED = replace(TRIANGLE, gencost=[polynomial(0.02, 10, 7), polynomial(0.1, 30, 0)])
CONVENTIONS = {
    "plain": TRIANGLE,
    "tap": TRIANGLE.with_row("branch", 2, branch(2, 3, tap=0.9)),
    "phase shift": TRIANGLE.with_row("branch", 1, branch(1, 3, rate=80, shift=1.5)),
    "negative reactance": TRIANGLE.with_row("branch", 0, branch(1, 2, -0.02)),
    "limit against the branch's direction": TRIANGLE.with_row("branch", 1, branch(3, 1, rate=80)),
    "parallel branches": TRIANGLE.plus(branch=[branch(3, 2, 0.3)]),
    "no rating": TRIANGLE.with_row("branch", 1, branch(1, 3, rate=0)),
    "angles 0 and 0": TRIANGLE.with_row("branch", 1, branch(1, 3, angles=(0, 0))),
    "shunt": TRIANGLE.with_row("bus", 2, bus(3, 150, gs=4)),
    "negative load": TRIANGLE.with_row("bus", 1, bus(2, -20)),
    "branch out of service": TRIANGLE.plus(branch=[branch(1, 3, status=0)]),
    "generator out of service": TRIANGLE.plus(gen=[gen(3, 99, status=0)], gencost=[polynomial(1, 500)]),
    "minimum output": TRIANGLE.with_row("gen", 1, gen(2, 200, least=100)),
    "dispatchable load": TRIANGLE.plus(gen=[gen(2, 0, least=-25)], gencost=[polynomial(45, 0)]),
    "quadratic": CURVED,
    "piecewise": replace(TRIANGLE, gencost=[piecewise((0, 5), (50, 405), (200, 2205))] * 2).with_row(
        "gencost", 1, piecewise((0, 0), (20, 400), (200, 7600))
    ),
    "piecewise, past its last point": TRIANGLE.with_row("gencost", 0, piecewise((0, 0), (10, 80), (20, 200))),
    "piecewise, not convex": TRIANGLE.with_row("gencost", 0, piecewise((0, 0), (50, 600), (200, 1800))),
    "piecewise beside quadratic": CURVED.with_row("gencost", 0, piecewise((0, 0), (50, 400), (200, 2200))),
    "bus numbers with gaps, unsorted": Grid(
        [bus(70, 150), bus(5, kind=3), bus(12)],
        [gen(5, 200), gen(12, 200)],
        [branch(5, 12), branch(5, 70, rate=80), branch(12, 70)],
    ),
    "two references": TRIANGLE.with_row("bus", 1, bus(2, kind=3, angle=0.5)),
}


def priced(folder, grid, added_mw=None):
    return DcOpf(read(folder, grid)).dispatch(1.0, added_mw)


@pytest.mark.parametrize("name", CONVENTIONS)
def test_as_pypower(tmp_path, name):
    cost, lmp, flow_mw, branch_price = pypower_prices(CONVENTIONS[name])
    dispatch = priced(tmp_path, CONVENTIONS[name])
    assert dispatch.cost_per_hour == pytest.approx(cost, rel=1e-7)
    assert dispatch.lmp == pytest.approx(lmp, abs=1e-4)
    assert dispatch.flow_mw == pytest.approx(flow_mw, abs=1e-4)
    assert dispatch.branch_price == pytest.approx(branch_price, abs=1e-4)
    assert dispatch.overload_mw == 0


@pytest.mark.parametrize(
    "limited",
    [
        branch(1, 3, angles=(-360, 4.5)),
        branch(3, 1, angles=(-4.5, 0)),
        branch(1, 3, rate=90, shift=0.1, angles=(-30, 4.6)),
    ],
)
def test_angle_limits_as_pypower(tmp_path, limited):
    grid = TRIANGLE.with_row("branch", 1, limited)
    dispatch = priced(tmp_path, grid)
    assert dispatch.cost_per_hour == pytest.approx(pypower_prices(grid)[0], rel=1e-7)
    assert dispatch.lmp == pytest.approx([10, 30, 50])


def test_infinite_limits(tmp_path):
    for grid in (TRIANGLE, CURVED):
        unlimited = grid.with_row("gen", 0, gen(1, np.inf, least=-np.inf)).with_row(
            "branch", 0, branch(1, 2, rate=np.inf)
        )
        assert priced(tmp_path, unlimited).lmp == pytest.approx(priced(tmp_path, grid).lmp)


def test_islands_are_priced_alone_and_need_no_reference(tmp_path):
    grid = TRIANGLE.plus(bus=[bus(8), bus(9, 10)], gen=[gen(8, 50)], branch=[branch(8, 9)], gencost=[polynomial(77, 0)])
    case = read(tmp_path, grid)
    lmp = DcOpf(case).dispatch(1.0).lmp
    assert lmp == pytest.approx([10, 30, 50, 77, 77])
    assert congestion_part(case, lmp) == pytest.approx([-40, -20, 0, 0, 0])
    assert any("2 islands" in note for note in case.notes)


def test_load_with_no_generator_is_overload(tmp_path):
    case = read(tmp_path, TRIANGLE.plus(bus=[bus(4, 7), bus(5)]))
    dispatch = DcOpf(case, overload_price=500).dispatch(1.0)
    assert (dispatch.overload_mw, dispatch.lmp[3]) == pytest.approx((7, 500))
    assert (dispatch.generation_cost_per_hour, dispatch.cost_per_hour) == pytest.approx((2700, 2700 + 7 * 500))
    assert congestion_part(case, dispatch.lmp)[3:] == pytest.approx([0, 0])
    assert "no running generator" in case.warnings[0]


def test_an_isolated_bus_is_left_out_with_all_that_it_touches(tmp_path):
    grid = TRIANGLE.plus(bus=[bus(4, 9, kind=4)], gen=[gen(4, 99)], branch=[branch(3, 4)], gencost=[polynomial(1, 0)])
    case = read(tmp_path, grid)
    assert DcOpf(case).dispatch(1.0).lmp == pytest.approx([10, 30, 50])
    for named in ("mpc.gen row 3", "mpc.branch row 4", "9 MW"):
        assert named in " ".join(case.warnings)
    with pytest.raises(InputError, match=r"invented\.m: bus 4 is isolated"):
        case.bus_index(4)
    with pytest.raises(InputError, match=r"bus 99 is not in the grid.*the nearest is 3"):
        case.bus_index(99)


@pytest.mark.parametrize("grid", [TRIANGLE, CURVED])
@pytest.mark.parametrize("switches", [1, 2])
def test_a_branch_with_no_reactance_joins_its_buses(tmp_path, grid, switches):
    split = grid.with_row("bus", 2, bus(3)).plus(bus=[bus(4, 150)], branch=[branch(3, 4, 0)] * switches)
    dispatch = priced(tmp_path, split)
    assert dispatch.lmp == pytest.approx(priced(tmp_path, grid).lmp[[0, 1, 2, 2]])
    assert dispatch.flow_mw[3:].sum() == pytest.approx(150)


def test_one_bus_and_nothing_else(tmp_path):
    assert priced(tmp_path, Grid([bus(1, 5)], [gen(1, 9)], [], [polynomial(1, 3, 0)])).lmp == pytest.approx([13])
    assert priced(tmp_path, Grid([bus(1, 5)], [], [], [])).overload_mw == pytest.approx(5)


def test_rows_keep_their_numbers(tmp_path):
    case = read(tmp_path, TRIANGLE.with_row("branch", 0, branch(1, 2, status=0)))
    assert (case.branch_row.tolist(), case.branch_from_bus.tolist()) == ([2, 3], [1, 2])
    assert case.branch_limit_mw.tolist() == [80, np.inf]
    assert "Out of service, and left out: mpc.branch row 1." in case.notes


@pytest.mark.parametrize("name", ["phase shift", "shunt", "piecewise beside quadratic", "two references"])
def test_a_scaled_grid_keeps_its_prices(tmp_path, name):
    case, added_mw = read(tmp_path, CONVENTIONS[name]), np.array([0, 3.0, 2.0])
    small = DcOpf(case).dispatch(1.0, added_mw)
    large = DcOpf(pickle.loads(pickle.dumps(case.scaled(33)))).dispatch(1.0, 33 * added_mw)
    assert large.lmp == pytest.approx(small.lmp)
    assert large.cost_per_hour == pytest.approx(33 * small.cost_per_hour)
