"""Every way of writing a case gives the same grid, and every statement takes effect or is named."""

import re

import numpy as np
import pytest

from fleetbid.importers.matpower.matlab.script import follow
from fleetbid_common.errors import InputError
from fleetbid_so.grid.opf import DcOpf
from tests.so.grid.cases import Grid, read

PLAIN = Grid().text()
LOAD_ROW = "\t3 1 150 0 0 0 1 1 0 20 1 1.1 0.9;\n"
NAMES = "mpc.bus_name = {\n'Zürich; 50% ]';\n'it''s }' % one\n\"a ' b\"\n};\n"


def swapped(old, new):
    assert old in PLAIN
    return PLAIN.replace(old, new)


def in_rows(change):
    return re.sub(r"(?m)^\t(.*);$", lambda row: change(row[1]), PLAIN)


SAME_GRID = {
    "comments": in_rows(lambda row: f"% ] it's; 1 2\n{row}; % 3 ] '"),
    "octave comments": in_rows(lambda row: f"{row} # 3"),
    "block comments": PLAIN + "%{\nmpc.baseMVA = 1;\n  %{\n  %}\nmpc.bus = [];\n%}\n",
    "block comment in a table": swapped(LOAD_ROW, f"%{{\n{LOAD_ROW}%}}\n{LOAD_ROW}"),
    "commented-out assignment": PLAIN + "% mpc.bus = [1 3 0 0 0 0 1 1 0 20 1 1.1 0.9];\n%mpc.bus(:, 3) = 0;\n",
    "continuations": swapped("3 1 150 0", "3 1 ... it's ] 7\n 150...\n0").replace("MVA = ", "MVA = ...\n"),
    "commas": in_rows(lambda row: row.replace(" ", ", ") + ",;"),
    "no semicolons": PLAIN.replace(";", ""),
    "one line a table": re.sub(r"\n(?=[\t\]])", " ", PLAIN),
    "one line in all": "mpc" + PLAIN.split("\nmpc", 1)[1].replace("\n", " "),
    "blank rows": in_rows(lambda row: f"\n{row};;\n"),
    "spellings of numbers": swapped("3 1 150 0 0", "+3 1. 1.5D+2 .0 -0e0"),
    "Inf": swapped("100 1 200", "100 1 Inf").replace("-360 360", "-Inf inf"),
    "NaN where it is not read": swapped("3 1 150 0", "3 1 150 NaN"),
    "arithmetic in cells": swapped("3 1 150 0 0 0 1 1 0 20", "3 1 200 - 50 -0 0*(1 -2) 0 1 1 0 35/sqrt(3)"),
    "extra columns": in_rows(lambda row: row + " 7 8 9;"),
    "cell arrays": swapped("mpc.gen =", NAMES + "mpc.gen ="),
    "another struct name": PLAIN.replace("mpc", "grid"),
    "a script": PLAIN.split("\n", 1)[1],
    "end, and a second function": PLAIN + "end\nfunction other\nmpc.bus = [];\nend\n",
    "return": PLAIN + "return\nmpc.bus = [];\n",
    "a branch not taken": PLAIN + "fixed = 0;\nif fixed\n  mpc.bus = mystery(1);\nend\n",
    "an unread variable": PLAIN + "when = datestr(now);\nmpc.dcline = [];\n",
    "an empty struct first": swapped("mpc.version", "mpc = struct();\nmpc.version"),
    "version 1": PLAIN.replace("mpc = invented", "[baseMVA, bus, gen, branch, areas, gencost] = old")
    .replace("mpc.", "")
    .replace("-360 360", "1 2 3 4"),
    "Windows line ends": PLAIN.replace("\n", "\r\n"),
    "old Mac line ends": PLAIN.replace("\n", "\r"),
    "piped in colour": swapped("150", "\x1b[1;31m150\x1b[0m"),
    "pasted from a page": PLAIN.replace(" ", "\xa0").replace("-", "−"),
    **{code: (PLAIN + NAMES).encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
}


@pytest.mark.parametrize("name", SAME_GRID)
def test_the_same_grid(tmp_path, name):
    case = read(tmp_path, SAME_GRID[name])
    dispatch = DcOpf(case).dispatch(1.0)
    assert (dispatch.cost_per_hour, *dispatch.lmp) == pytest.approx((2700, 10, 30, 50))
    assert case.branch_rad_per_mw == pytest.approx([0.001] * 3)
    assert case.warnings == ()


def test_units_are_converted(tmp_path):
    in_kw_and_ohms = swapped(" 150 ", " 150000 ").replace(" 0.1 ", " 0.4 ")
    conversion = """
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, BASE_KV] = idx_bus;
[F_BUS, T_BUS, BR_R, BR_X] = idx_brch;
Vbase = mpc.bus(1, BASE_KV) * 1e3;
Sbase = mpc.baseMVA * 1e6;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / Sbase);
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
"""
    case = read(tmp_path, in_kw_and_ohms + conversion)
    assert (case.load_mw.tolist(), case.warnings) == ([0, 0, 150], ())
    assert case.branch_rad_per_mw == pytest.approx([0.001] * 3)
    assert sum("converts units" in note for note in case.notes) == 2


@pytest.mark.parametrize(
    ("statements", "load_mw"),
    [
        ("pf = 0.8; mpc.bus(:, PD) = mpc.bus(:, PD) * sin(acos(pf));", [0, 0, 90]),
        ("define_constants; mpc.bus(end, PD) = 7;", [0, 0, 7]),
        ("[~, ~, ~, ~, ~, ~, P] = idx_bus; mpc.bus(1:2, P) = [4 5];", [4, 5, 150]),
        ("mpc.bus(mpc.bus(:, BUS_I) >= 2 & ~mpc.bus(:, PD), 3) = 9;", [0, 9, 150]),
        ("k = find(mpc.bus(:, 3) > 0); mpc.bus(k, 3) = mpc.bus(k, 3) ./ 2;", [0, 0, 75]),
        ("for k = 1:size(mpc.bus, 1)\n mpc.bus(k, 3) = k^2;\nend", [1, 4, 9]),
        ("if 0, x = 1; elseif nargin < 1, mpc.bus(1, 3) = 2; else, mpc.bus(1, 3) = 3; end", [2, 0, 150]),
        ("mpc.bus(end + 1, :) = [4 1 6 zeros(1, 10)];", [0, 0, 150, 6]),
        ("mpc.bus = [mpc.bus; 4 1 6 ones(1, 10); 5 1 8 ones(1, 10)]; mpc.bus(4, :) = [];", [0, 0, 150, 8]),
        ("copy = mpc; copy.bus(3, 3) = 1; mpc.bus(1, 3) = copy.bus(3, 3);", [1, 0, 150]),
    ],
)
def test_a_statement_that_changes_the_data_is_applied_and_named(tmp_path, statements, load_mw):
    case = read(tmp_path, PLAIN + statements)
    assert case.load_mw == pytest.approx(load_mw)
    assert re.search(r"invented\.m, line 2[23]: `mpc\.bus.*` changes the data, and is applied", case.warnings[0])


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("mpc = scale_load(2, mpc);", "'scale_load' is no number"),
        ("mpc.bus(:, 3) = rand(3, 1); mpc.bus(1, 3) = 0;", "'rand' is no number"),
        ("factor = mystery; mpc.bus(:, 3) = factor;", "'mystery' is no number"),
        ("mpc.bus(:, 3) = [1 2];", "do not fit"),
        ("mpc.bus(0, 3) = 1;", "Count them from 1"),
        ("mpc.bus(:, 3) *= 2;", "is not expected"),
        ("mpc.bus = mpc.bus * mpc.bus';", "between matrices"),
        ("mpc.('bus') = 1;", "is not expected"),
        ("eval('mpc.bus(3, 3) = 0');", "might change the grid"),
        ("other_script", "might change the grid"),
        ("while true, end", "only `if` and `for`"),
        ("if mystery, mpc.baseMVA = 1; end", "'mystery' is no number"),
        ("if 1", "has no `end`"),
        ("end; mpc.baseMVA = 1;", "closes nothing"),
        ("mpc.bus = zeros(1e6);", "over 10,000,000 cells"),
        ("for i = 1:1e5, for j = 1:1e5, end, end", "too long"),
        ("%{\n", "never ends"),
        ("x = 'open", "does not end"),
        ("x = " + "(" * 500, "nest over"),
    ],
)
def test_a_statement_that_cannot_be_followed_is_refused(tmp_path, statement, message):
    with pytest.raises(InputError, match=rf"invented\.m, line 22: .*{message}"):
        read(tmp_path, PLAIN + statement)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN + "mpc.reserves.req = 10;", "mpc.reserves is ignored"),
        (PLAIN + "disp('read')", "line 22: `disp('read')` changes no data"),
        (Grid().plus(gencost=[[2, 0, 0, 2, 99, 0]] * 2).text(), "rows 3 to 4 are costs of reactive power"),
    ],
)
def test_what_is_ignored_is_named(tmp_path, text, message):
    case = read(tmp_path, text)
    assert [message in warning for warning in case.warnings] == [True]
    assert DcOpf(case).dispatch(1.0).lmp == pytest.approx([10, 30, 50])


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("-2^2", [[-4]]),
        ("2^-1", [[0.5]]),
        ("2^3^2", [[64]]),
        ("8 / 2 / 2 - 1 - 1", [[0]]),
        ("[1 -2, 1 - 2, 1-2, 1 + -2]", [[1, -2, -1, -1, -1]]),
        ("[pi (2)] > 3", [[1, 0]]),
        ("1./[2 4]", [[0.5, 0.25]]),
        ("[a' a']", [[1, 3, 1, 3], [2, 4, 2, 4]]),
        ("1:2 + 1", [[1, 2, 3]]),
        ("5:-2:0", [[5, 3, 1]]),
        ("[a(2) a(end) a(end, 1) a(1, end - 1)]", [[3, 4, 3, 1]]),
        ("a(a > 1)", [[3], [2], [4]]),
        ("[sum(a) max(a(:)) min(7, 8)]", [[4, 6, 4, 7]]),
        ("round([0.5 2.5 -0.5])", [[1, 3, -1]]),
        ("true + true", [[2]]),
    ],
)
def test_expressions_mean_what_they_do_in_matlab(expression, value):
    assert np.array_equal(follow(f"a = [1 2; 3 4]; x = {expression};", {}).variables["x"], value)
