"""Invented MATPOWER cases, and an independent model to price them with."""

from dataclasses import dataclass, field, replace

import numpy as np

from fleetbid.importers.matpower.read import read_case


def bus(number, load=0.0, *, kind=1, gs=0.0, angle=0.0):
    return [number, kind, load, 0, gs, 0, 1, 1, angle, 20, 1, 1.1, 0.9]


def gen(at, most, *, least=0.0, status=1):
    return [at, 0, 0, 0, 0, 1, 100, status, most, least]


def branch(start, end, x=0.1, *, rate=0.0, tap=0.0, shift=0.0, status=1, angles=(-360, 360)):
    return [start, end, 0, x, 0, rate, 0, 0, tap, shift, status, *angles]


def polynomial(*coefficients):
    return [2, 0, 0, len(coefficients), *coefficients]


def piecewise(*points):
    return [1, 0, 0, len(points), *(number for point in points for number in point)]


@dataclass
class Grid:
    """By default a triangle whose cheap generator is held back by branch 1-3. Its prices are 10, 30 and 50."""

    bus: list = field(default_factory=lambda: [bus(1, kind=3), bus(2), bus(3, 150)])
    gen: list = field(default_factory=lambda: [gen(1, 200), gen(2, 200)])
    branch: list = field(default_factory=lambda: [branch(1, 2), branch(1, 3, rate=80), branch(2, 3)])
    gencost: list = field(default_factory=lambda: [polynomial(10, 0), polynomial(30, 0)])

    def with_row(self, table, place, row):
        rows = getattr(self, table)
        return replace(self, **{table: [*rows[:place], row, *rows[place + 1 :]]})

    def plus(self, **rows):
        return replace(self, **{table: getattr(self, table) + more for table, more in rows.items()})

    def table(self, name):
        rows = getattr(self, name)
        width = max(map(len, rows), default=0)
        return np.array([row + [0] * (width - len(row)) for row in rows], dtype=float)

    def text(self):
        parts = ["function mpc = invented\nmpc.version = '2';\nmpc.baseMVA = 100;\n"]
        for name in ("bus", "gen", "branch", "gencost"):
            rows = "".join("\t" + " ".join(f"{x:.15g}" for x in row) + ";\n" for row in self.table(name))
            parts.append(f"mpc.{name} = [\n{rows}];\n")
        return "".join(parts)


def write(folder, content):
    content = content.text() if isinstance(content, Grid) else content
    path = folder / "invented.m"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def read(folder, content):
    return read_case(write(folder, content))


def random_grid(seed, buses=12, *, quadratic):
    """Congested, and with so few distinct figures that prices and flows tie. It may be overloaded, or in islands."""
    random = np.random.default_rng(seed)

    def pick(*choices):
        return choices[random.integers(len(choices))]

    def line(start, end):
        limits = {"rate": pick(0, 20, 40, 40), "angles": pick((0, 0), (-360, 360), (-3, 2))}
        return branch(start, end, pick(0.1, 0.1, 0.2), tap=pick(0, 0, 1.1), shift=pick(0, 0, 0, 1), **limits)

    def cost():
        curves = [polynomial(pick(10, 20, 20), 5), piecewise((0, 0), (20, 200), (50, 800))]
        return pick(*curves, *[polynomial(pick(1e-4, 0.05, 0.5), pick(10, 20), 0)] * (2 * quadratic))

    pairs = [(random.integers(max(1, end - 30), end), end) for end in range(2, buses + 1) if random.random() < 0.97]
    pairs += [(random.integers(max(1, end - 30), end), end) for end in random.integers(2, buses + 1, buses // 2)]
    gens = [gen(random.integers(buses) + 1, pick(40, 80), least=pick(0, 0, 10, -20)) for _ in range(buses // 2)]
    loads = [bus(number + 1, pick(0, 10, 20, 30), gs=pick(0, 0, 1)) for number in range(buses)]
    return Grid(loads, gens, [line(*pair) for pair in pairs], [cost() for _ in gens])


def pypower_prices(grid):
    """The cost, LMPs, flows and branch prices."""
    from pypower.api import ppoption, rundcopf

    tables = {name: grid.table(name) for name in ("bus", "gen", "branch", "gencost")}
    tables["gen"] = np.pad(tables["gen"], ((0, 0), (0, 11)))
    result = rundcopf({"version": "2", "baseMVA": 100.0, **tables}, ppoption(VERBOSE=0, OUT_ALL=0))
    assert result["success"]
    closed = result["branch"][result["branch"][:, 10] != 0]
    return result["f"], result["bus"][:, 13], closed[:, 13], closed[:, 17] + closed[:, 18]


def cvxpy_cost(grid, load_mw, overload_price):
    import cvxpy as cp

    cost, limits = cvxpy_dispatch(grid, load_mw, overload_price)
    problem = cp.Problem(cp.Minimize(cost), limits)
    return problem.solve(solver="CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-11, tol_feas=1e-11)


def cvxpy_dispatch(grid, load_mw, overload_price):
    """The elastic model, straight from the tables. For buses numbered from 1, with all rows in service."""
    import cvxpy as cp
    from scipy.linalg import null_space

    start, end, _, x, _, rate, _, _, tap, shift, _, low, high = grid.table("branch").T
    gens, identity = grid.table("gen"), np.eye(len(grid.bus))
    angle, output = cp.Variable(len(grid.bus)), cp.Variable(len(gens))
    incidence = identity[start.astype(int) - 1] - identity[end.astype(int) - 1]
    mw_per_degree = np.radians(100 / (x * np.where(tap == 0, 1, tap)))
    flow = cp.multiply(mw_per_degree, incidence @ angle - shift)
    rate, free = np.where(rate == 0, np.inf, rate), (high == 0) | (high == 360)
    most = np.minimum(rate, np.where(free, np.inf, mw_per_degree * (high - shift)))
    least = np.maximum(-rate, np.where(free, -np.inf, mw_per_degree * (low - shift)))
    mismatch = identity[gens[:, 0].astype(int) - 1].T @ output - incidence.T @ flow - load_mw - grid.table("bus")[:, 4]
    limited = np.isfinite(most)
    excess = cp.maximum(flow[limited] - most[limited], least[limited] - flow[limited], 0)
    cost = overload_price * (cp.norm1(mismatch) + cp.sum(excess))
    for power, (model, _, _, _, *numbers) in zip(output, grid.gencost, strict=True):
        if model == 2:
            square, linear, constant = [0, *numbers][-3:]
            cost += (square * cp.square(power) if square else 0) + linear * power + constant  # An LP stays one.
        else:
            mw, costs = np.array(numbers[::2]), np.array(numbers[1::2])
            cost += cp.max(costs[:-1] + cp.multiply(np.diff(costs) / np.diff(mw), power - mw[:-1]))
    # An island's angles could all turn together, which would cost an interior-point solver digits.
    pinned = null_space(incidence).T @ angle == 0
    return cost, [output >= gens[:, 9], output <= gens[:, 8], pinned]
