"""What the market relies on: exact costs, true subgradients, and answers that never depend on earlier calls."""

import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import astuple

import numpy as np
import pytest

from fleetbid.importers.matpower.read import BUILT_IN, read_case
from fleetbid_common.errors import InputError, SolverError
from fleetbid_so.grid import simplex
from fleetbid_so.grid.opf import DcOpf
from tests.so.grid.cases import Grid, bus, cvxpy_cost, gen, polynomial, random_grid, read

both_kinds_of_cost = pytest.mark.parametrize("quadratic", [False, True], ids=["linear", "quadratic"])


def calls_on(case, scales=(0.0, 0.6, 1.0, 1.7), each=5):
    """Round loads, which land on ties, from tiny to overloading."""
    random = np.random.default_rng(1)
    buses = random.choice(case.bus_ids.size, 10)

    def added_mw():
        return np.bincount(buses, random.integers(-2, 4, 10) * random.choice([1e-4, 1, 10]), case.bus_ids.size)

    return [(scale, added) for scale in scales for added in (None, *(added_mw() for _ in range(each)))]


def bits(dispatch):
    return [np.asarray(part).tobytes() for part in astuple(dispatch)]


def python(code, given=b""):
    return subprocess.run([sys.executable, "-c", code], input=given, capture_output=True, check=True).stdout


@both_kinds_of_cost
@pytest.mark.parametrize("seed", range(6))
def test_cost_equals_an_independent_model(tmp_path, seed, quadratic):
    grid = random_grid(seed, quadratic=quadratic)
    opf = DcOpf(read(tmp_path, grid))
    for scale, added_mw in calls_on(opf.case, (0.0, 0.7, 2.0), each=1)[1::2]:
        expected = cvxpy_cost(grid, opf.case.load_mw * scale + added_mw, opf.overload_price)
        assert opf.dispatch(scale, added_mw).cost_per_hour == pytest.approx(expected, rel=1e-9, abs=1e-6)


def assert_no_cut_is_above_the_cost(case, calls):
    opf = DcOpf(case)
    answers = [opf.dispatch(*call) for call in calls]
    loads = np.array([case.load_mw * scale + (0 if added is None else added) for scale, added in calls])
    costs = np.array([answer.cost_per_hour for answer in answers])
    for load, answer in zip(loads, answers, strict=True):
        cut = answer.cost_per_hour + (loads - load) @ answer.lmp
        assert (cut <= costs + 1e-9 * (np.abs(costs) + abs(answer.cost_per_hour) + 1)).all()
        assert np.abs(answer.lmp).max() <= opf.overload_price + 1e-6
    assert any(answer.overload_mw > 0 for answer in answers)


@both_kinds_of_cost
@pytest.mark.parametrize("seed", range(8))
def test_prices_are_subgradients(tmp_path, seed, quadratic):
    case = read(tmp_path, random_grid(seed, 30, quadratic=quadratic))
    assert_no_cut_is_above_the_cost(case, calls_on(case))


@pytest.mark.parametrize("kind", ["ieee118-congested", "quadratic"])
def test_cuts_hold_to_a_millionth_on_both_sides_of_a_kink(tmp_path, kind):
    """Cutting planes lead to the very loads at which a limit starts to bind, where a solver's tolerance shows."""
    case = read_case(kind) if kind in BUILT_IN else read(tmp_path, random_grid(0, 30, quadratic=True))
    opf, direction = DcOpf(case), np.bincount([6, 13, 16, 27], minlength=case.bus_ids.size)
    for slope in (150, 600, 5000):
        low_mw, high_mw, points = 0.0, 2000.0, []
        for _ in range(48):
            mw = (low_mw + high_mw) / 2
            answer = opf.dispatch(0.5, mw * direction)
            points.append((mw, answer.cost_per_hour, answer.lmp @ direction))
            low_mw, high_mw = (mw, high_mw) if points[-1][2] < slope else (low_mw, mw)
        mw, cost, slopes = np.transpose(points)
        assert (cost + slopes * (mw[:, None] - mw) - cost[:, None]).max() < 1e-6
    assert 0 < low_mw < high_mw < 2000


def assert_order_is_immaterial(case, calls):
    expected = [bits(DcOpf(case).dispatch(*call)) for call in calls]
    opf = DcOpf(case)
    for place in np.random.default_rng(2).permutation(2 * len(calls)) % len(calls):
        assert bits(opf.dispatch(*calls[place])) == expected[place]
    assert [bits(opf.dispatch(*call)) for call in calls] == expected


@both_kinds_of_cost
@pytest.mark.parametrize("seed", range(3))
def test_answers_do_not_depend_on_earlier_calls(tmp_path, seed, quadratic):
    case = read(tmp_path, random_grid(seed, 30, quadratic=quadratic))
    assert_order_is_immaterial(case, calls_on(case))


@pytest.mark.parametrize("name", BUILT_IN)
def test_the_same_holds_on_built_in_grids(name):
    case = read_case(name)
    assert_no_cut_is_above_the_cost(case, calls_on(case))
    assert_order_is_immaterial(case, calls_on(case))


@pytest.mark.parametrize("name", ["pglib_opf_case500_goc.m", "case_RTS_GMLC.m", "case_ACTIVSg200.m"])
def test_the_same_holds_on_real_grids(real_data, name):
    case = read_case(real_data / "grids" / name)
    assert_no_cut_is_above_the_cost(case, calls_on(case))
    assert_order_is_immaterial(case, calls_on(case, (0.8, 1.7), each=2))


def test_a_fresh_process_agrees_even_if_other_code_started_highs_with_more_threads(tmp_path):
    cases = [read(tmp_path, random_grid(0, 30, quadratic=quadratic)) for quadratic in (False, True)]
    code = """
import pickle, sys, highspy
from fleetbid_so.grid.opf import DcOpf
other = highspy.Highs()
other.silent(); other.setOptionValue("threads", 2); other.addVariable(0, 1); other.run()
answers = [[DcOpf(case).dispatch(*call) for call in calls] for case, calls in pickle.load(sys.stdin.buffer)]
pickle.dump(answers, sys.stdout.buffer)
"""
    answers = pickle.loads(python(code, pickle.dumps([(case, calls_on(case)) for case in cases])))
    for case, theirs in zip(cases, answers, strict=True):
        opf = DcOpf(case)
        assert [bits(opf.dispatch(*call)) for call in calls_on(case)] == [bits(answer) for answer in theirs]


def test_threads_can_share_one():
    case = read_case("ieee118-congested")
    opf, calls = DcOpf(case), calls_on(case)
    with ThreadPoolExecutor(4) as pool:
        shared = list(pool.map(lambda call: bits(opf.dispatch(*call)), calls))
    assert shared == [bits(DcOpf(case).dispatch(*call)) for call in calls]


def test_zeros_are_the_base_case_and_answers_cannot_be_spoilt():
    opf = DcOpf(read_case("ieee118"))
    assert bits(opf.dispatch(0.8, -np.zeros(118))) == bits(opf.dispatch(0.8))
    with pytest.raises(ValueError, match="read-only"):
        opf.dispatch(0.8).lmp[0] = 0


@pytest.mark.parametrize("square", [0, 0.1])
@pytest.mark.parametrize(("load_mw", "overload_mw", "lmp"), [(130, 30, 900), (5, 15, -900)])
def test_too_much_or_too_little_load(tmp_path, square, load_mw, overload_mw, lmp):
    case = read(tmp_path, Grid([bus(1, load_mw)], [gen(1, 100, least=20)], [], [polynomial(square, 10, 0)]))
    dispatch = DcOpf(case, overload_price=900).dispatch(1.0)
    assert (dispatch.overload_mw, dispatch.lmp[0]) == pytest.approx((overload_mw, lmp))
    assert dispatch.cost_per_hour - dispatch.generation_cost_per_hour == pytest.approx(900 * overload_mw)


def test_the_solver_is_skipped_while_the_basis_holds(tmp_path, monkeypatch):
    opf = DcOpf(read(tmp_path, Grid()))
    opf.dispatch(1.0)
    monkeypatch.delattr(simplex.Simplex, "solve")
    assert opf.dispatch(1.0, np.array([1.0, 2.0, 3.0])).cost_per_hour == pytest.approx(2700 + 10 + 60 + 150)


def test_a_warm_solve_that_fails_is_done_again_another_way(monkeypatch):
    expected = DcOpf(read_case("ieee118-congested")).dispatch(0.9).lmp
    monkeypatch.setitem(simplex._WARM, "time_limit", 0.0)
    assert DcOpf(read_case("ieee118-congested")).dispatch(0.9).lmp == pytest.approx(expected)


def test_no_optimum_is_an_error_with_the_status(tmp_path):
    endless = Grid([bus(1)], [gen(1, np.inf), gen(1, 0, least=-np.inf)], [], [polynomial(10, 0), polynomial(20, 0)])
    with pytest.raises(SolverError, match=r"invented\.m has no prices.*[Uu]nbounded"):
        DcOpf(read(tmp_path, endless)).dispatch(1.0)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -1e30])
def test_numbers_that_cannot_be_used(bad):
    case = read_case("ieee118")
    with pytest.raises(InputError, match="overload price"):
        DcOpf(case, bad)
    with pytest.raises(InputError, match="cannot be scaled"):
        DcOpf(case).dispatch(bad)
    with pytest.raises(InputError, match="cannot be scaled"):
        case.scaled(bad)
    with pytest.raises(InputError, match="cannot be added at bus 7"):
        DcOpf(case).dispatch(1.0, np.where(case.bus_ids == 7, bad, 0.0))


def test_linear_costs_need_no_heavy_import():
    code = """
import sys
from fleetbid.grid_prices import price_grid
price_grid("ieee118")
print(sorted({"scipy", "osqp", "pandas", "numba", "cvxpy"} & set(sys.modules)))
"""
    assert python(code).strip() == b"[]"
