"""A case that cannot be used is refused with its place and cause. Nothing makes the reader crash or hang."""

import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fleetbid.importers.matpower import build, case_file
from fleetbid.importers.matpower.read import read_case
from fleetbid_common.errors import InputError
from fleetbid_so.grid.opf import DcOpf
from tests.so.grid.cases import Grid, branch, bus, gen, piecewise, polynomial, random_grid, read

GRID = Grid()
PLAIN = GRID.text()


@pytest.mark.parametrize(
    ("table", "row", "message"),
    [
        ("bus", bus(1), "line 6: mpc.bus row 2 has bus_i = 1, as an earlier row has"),
        ("bus", bus(2.5), "bus_i = 2.5, which is no bus number"),
        ("bus", bus(2, kind=7), "type = 7"),
        ("bus", bus(2, np.nan), "Pd = nan"),
        ("gen", gen(9, 10), "line 11: mpc.gen row 2 has bus = 9, which is not in mpc.bus"),
        ("gen", gen(2, 10, least=20), "Pmin = 20, above its Pmax"),
        ("gen", gen(2, 10, status=np.nan), "status = nan"),
        ("branch", branch(1, 9), "line 15: mpc.branch row 2 has tbus = 9"),
        ("branch", branch(1, 1), "the same as its fbus"),
        ("branch", branch(1, 3, np.inf), "x = inf"),
        ("branch", branch(1, 3, rate=-5), "rateA = -5"),
        ("branch", branch(1, 3, angles=(10, -10)), "allows no flow"),
        ("branch", branch(1, 3, angles=(1e308, 360)), "no limit on an angle"),
        ("branch", branch(1, 3, shift=1e12), "a shift is within"),
        ("gencost", [3, 0, 0, 2, 1, 1], "line 20: mpc.gencost row 2 has model = 3"),
        ("gencost", [2, 0, 0, 5, 1, 1], "only 2 coefficients follow"),
        ("gencost", polynomial(1, 0, 0, 0), "degree 3"),
        ("gencost", polynomial(-1, 30, 0), "negative quadratic"),
        ("gencost", piecewise((10, 0), (5, 50)), "do not rise"),
        ("gencost", piecewise((10, 0)), "at least 2"),
    ],
)
def test_a_bad_row(tmp_path, table, row, message):
    with pytest.raises(InputError, match=rf"invented\.m, .*{message}"):
        read(tmp_path, GRID.with_row(table, 1, row))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no MATPOWER case"),
        ("time,node,price\n1,2,3\n", "no MATPOWER case"),
        (b"MATLAB 5.0 MAT-file\0\1", "binary .mat file"),
        (bytes(range(256)), "not a text file"),
        (PLAIN[:-4], "line 18: '[' is never closed"),
        (PLAIN.replace("];", "", 1), "line 4: '[' is never closed"),
        (PLAIN.replace("gencost", "gencosts"), "there is no mpc.gencost, and prices need"),
        (PLAIN.replace("= 100", "= 0"), "mpc.baseMVA is not"),
        (PLAIN.replace("150", "150,5"), "line 7: in mpc.bus, row 3 has 14 numbers where others have 13"),
        (PLAIN.replace("1 3 0 0", "1 3 0 0 0", 1), "line 5: in mpc.bus, row 1 has 14 numbers where others have 13"),
        (PLAIN.replace("1.1 0.9", "1,1 0,9"), "decimal commas"),
        (PLAIN.replace("\t3 1 150", "% one\n\n\t3 7 150"), "line 9: mpc.bus row 3 has type = 7"),
        (PLAIN.replace("150", "15O"), "line 7: in mpc.bus, '15O' is not expected"),
        (PLAIN.replace("150 0", "150,,0"), "line 7: in mpc.bus, ',' is not expected"),
        (PLAIN.replace(" 200 0;", ";"), "line 10: mpc.gen row 1 has 8 columns"),
        (PLAIN + "mpc.gen = {1};", "line 22: in mpc.gen, `mpc.gen = {1}` cannot be worked out: a cell array"),
        (GRID.plus(gencost=[polynomial(1, 0)]), "3 rows for the 2 of mpc.gen"),
        (replace(GRID, bus=[]), "no bus in service"),
    ],
    ids=lambda value: str(value)[:20].isprintable() and str(value)[:20],
)
def test_a_bad_file(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"invented\.m.*{re.escape(message)}"):
        read(tmp_path, content)


def test_no_such_grid(tmp_path):
    with pytest.raises(InputError, match="Did you mean 'ieee118'"):
        read_case("IEEE-118")
    with pytest.raises(InputError, match="cannot be read"):
        read_case(tmp_path)


def test_faults_of_several_tables_come_together(tmp_path):
    with pytest.raises(InputError) as refusal:
        read(tmp_path, GRID.with_row("gen", 0, gen(8, 1)).plus(branch=[branch(1, 9)] * 3))
    assert len(refusal.value.problems) == 2
    assert "mpc.branch rows 5, 6" in refusal.value.problems[1]


def test_ten_thousand_buses_are_read_and_priced(tmp_path):
    chain = Grid(
        [bus(number, 1) for number in range(1, 10_001)],
        [gen(1, 20_000), gen(10_000, 20_000)],
        [branch(number, number + 1, 0.001, rate=1000 if number == 6000 else 0) for number in range(1, 10_000)],
    )
    dispatch = DcOpf(read(tmp_path, chain)).dispatch(1.0)
    assert dispatch.cost_per_hour == pytest.approx(7000 * 10 + 3000 * 30, rel=1e-9)
    assert dispatch.lmp == pytest.approx(np.repeat([10, 30], [6000, 4000]))


def test_past_the_limits(tmp_path):
    with pytest.raises(InputError, match="30,001 rows, over the limit of 30,000"):
        read(tmp_path, PLAIN + f"mpc.bus = ones({build.MAX_BUSES + 1}, 13);")
    with pytest.raises(InputError, match="over the limit of 50 MB"):
        read(tmp_path, b" " * (case_file.MAX_FILE_BYTES + 1))


@pytest.mark.parametrize(
    "piece", ["[", "'", "-", "%{\n", "...\n", "1 ", "a.", "if 1\n", "x(1,", " ", "1e", "x=[x x 1];"]
)
def test_long_repeats_end(tmp_path, piece):
    with pytest.raises(InputError):
        read(tmp_path, "x = 1; mpc.bus = [" + piece * 20_000 + "]")
    with pytest.raises(InputError):
        read(tmp_path, "x = 1; " + piece * 20_000 + " = 1")


def priced_or_refused(folder, content):
    try:
        case = read(folder, content)
    except InputError as error:
        return all("invented.m" in problem for problem in error.problems)
    dispatch = DcOpf(case).dispatch(1.0)
    return np.isfinite(dispatch.cost_per_hour) and np.isfinite(dispatch.lmp).all()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz")


PIECES = st.sampled_from(
    [
        *"[](){};,:=+-*/^'\"%#.~<&|\n\t\0é ",
        *("...", "%{\n", "\n%}\n", ".*", "==", "end", "if ", "else", "for k = ", "function ", "return", "idx_bus"),
        *(
            "0",
            "1",
            "2",
            "3",
            "1e308",
            "Inf",
            "NaN",
            "[]",
            "'a'",
            "k",
            "PD",
            "mpc",
            "mpc.bus",
            "mpc.gen",
            "mpc.baseMVA",
        ),
    ]
)
EXPRESSIONS = st.recursive(
    st.sampled_from(
        ["0", "1", "3", "-1", "0.5", "1e9", "NaN", "Inf", "[]", ":", "end", "'a'", "true", "mpc", "mpc.bus"]
    ),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from(["+", "*", "/", ".^", ":", "==", "&&"]), inner)
        | st.builds("[{}{}{}]'".format, inner, st.sampled_from(" ;"), inner)
        | st.builds(
            "{}({})".format,
            st.sampled_from(
                ["mpc.gen", "zeros", "repmat", "size", "find", "max", "sum", "round", "struct", "ismember"]
            ),
            st.lists(inner, max_size=3).map(", ".join),
        )
    ),
    max_leaves=5,
)
no_numpy_warnings = pytest.mark.filterwarnings("error::RuntimeWarning")


@no_numpy_warnings
@settings(max_examples=400)
@given(st.lists(st.tuples(st.integers(0, len(PLAIN)), st.integers(0, 4), st.lists(PIECES, max_size=5)), max_size=3))
def test_fuzz_damaged_text(folder, edits):
    text = PLAIN
    for place, cut, pieces in edits:
        text = text[:place] + "".join(pieces) + text[place + cut :]
    assert priced_or_refused(folder, text)


@no_numpy_warnings
@settings(max_examples=300)
@given(
    st.sampled_from(["mpc", "mpc.bus", "mpc.branch", "mpc.gencost", "mpc.baseMVA", "mpc.version"]),
    st.lists(EXPRESSIONS, max_size=2),
    EXPRESSIONS,
)
def test_fuzz_statements(folder, target, subscripts, value):
    where = f"({', '.join(subscripts)})" if subscripts else ""
    assert priced_or_refused(folder, f"{PLAIN}{target}{where} = {value};")


@no_numpy_warnings
@settings(max_examples=300)
@given(
    st.lists(
        st.tuples(
            st.sampled_from(["bus", "gen", "branch", "gencost"]),
            st.integers(1, 3),
            st.integers(1, 13),
            st.sampled_from(["0", "1", "2", "3", "4", "-1", "1e-300", "1e-7", "1e5", "-1e5", "1e308", "Inf", "NaN"]),
        ),
        max_size=4,
    )
)
def test_fuzz_values(folder, cells):
    changes = "".join("mpc.{}({}, {}) = {};\n".format(*cell) for cell in cells)
    assert priced_or_refused(folder, random_grid(3, 6, quadratic=True).text() + changes)


@given(st.binary(max_size=60))
def test_fuzz_bytes(folder, content):
    assert priced_or_refused(folder, content)
