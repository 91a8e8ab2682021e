"""Generators' limits and cost rows, turned into blocks of supply."""

from typing import NamedTuple

import numpy as np

from fleetbid.importers.matpower.tables import FIRST_COST_COLUMN, LARGEST_NUMBER, CaseTable, CaseTables, refuse
from fleetbid.importers.remarks import Remarks
from fleetbid_common.arrays import Bools, Floats, Ints
from fleetbid_common.errors import InputError
from fleetbid_so.grid.case import Supply

PIECEWISE, POLYNOMIAL = 1, 2
_ROUNDING = 1e-6
"""A curve that misses convexity by less than this share of its cost was convex before its points were rounded."""


class _Block(NamedTuple):
    min_mw: float
    max_mw: float
    price: float
    price_rise: float = 0.0
    fixed_cost: float = 0.0


def supply_of(tables: CaseTables, running: Bools, bus_index: Ints, remarks: Remarks) -> Supply:
    """The blocks of the running generators."""
    _check_row_count(tables, remarks)
    limits_mw = np.column_stack([tables.gen["Pmin"], tables.gen["Pmax"]])
    return blocks_of(tables.gencost, limits_mw, running, bus_index, remarks)[0]


def blocks_of(
    gencost: CaseTable, limits_mw: Floats, running: Bools, bus_index: Ints, remarks: Remarks
) -> tuple[Supply, list[int]]:
    """Cost rows cut into blocks between each row's least and most power, and the row that each block is of."""
    blocks: list[_Block] = []
    owners: list[int] = []
    problems: list[str] = []
    for row in np.flatnonzero(running).tolist():
        try:
            own = _blocks(gencost, row, float(limits_mw[row, 0]), float(limits_mw[row, 1]), remarks)
        except InputError as error:
            problems.append(f"{gencost.place(row)} {error}")
        else:
            blocks += own
            owners += [row] * len(own)
    if len(problems) > 6:
        problems[5:] = [f"{gencost.source}: {len(problems) - 5:,} more rows of mpc.{gencost.name} have such faults."]
    refuse(problems)
    min_mw, max_mw, price, price_rise, fixed_cost = np.array(blocks, dtype=float).reshape(-1, 5).T.copy()
    return Supply(bus_index[owners], min_mw, max_mw, price, price_rise, float(fixed_cost.sum())), owners


def _check_row_count(tables: CaseTables, remarks: Remarks) -> None:
    generators, rows = len(tables.gen), len(tables.gencost)
    if rows not in (generators, 2 * generators):
        raise InputError(
            f"{tables.source}: mpc.gencost has {rows:,} rows for the {generators:,} of mpc.gen. "
            "Give one cost row a generator, in the same order (or two, with the reactive costs last)."
        )
    if rows > generators:
        remarks.warnings.append(
            f"{tables.source}: mpc.gencost rows {generators + 1} to {rows} are costs of reactive power, "
            "which a DC model does not have. They are ignored."
        )


def _blocks(gencost: CaseTable, row: int, min_mw: float, max_mw: float, remarks: Remarks) -> list[_Block]:
    numbers = _cost_numbers(gencost, row)
    if gencost["model"][row] == POLYNOMIAL:
        return [_polynomial_block(numbers, min_mw, max_mw)]
    power_mw, cost = numbers[0::2], numbers[1::2]
    prices, intercepts = _lines_through(power_mw, cost)
    kept, starts_mw = _upper_envelope(prices, intercepts)
    piece = np.array(kept)[np.searchsorted(starts_mw, power_mw, side="right") - 1]
    excess = float((prices[piece] * power_mw + intercepts[piece] - cost).max())
    if excess > _ROUNDING * np.abs(cost).max():
        remarks.warnings.append(
            f"{gencost.place(row)} is not convex. As in MATPOWER, the cost is the highest of its pieces' lines, "
            f"which is up to {excess:.4g} an hour above its points."
        )
    return _piecewise_blocks(prices[kept].tolist(), intercepts[kept].tolist(), starts_mw, min_mw, max_mw)


def _cost_numbers(gencost: CaseTable, row: int) -> Floats:
    model, count = float(gencost["model"][row]), float(gencost["n"][row])
    if model not in (PIECEWISE, POLYNOMIAL):
        raise InputError(f"has model = {model:g}. Use 1 for a piecewise-linear cost, or 2 for a polynomial.")
    fewest, each, things = (2, 2, "points") if model == PIECEWISE else (0, 1, "coefficients")
    numbers = gencost.values[row, FIRST_COST_COLUMN:]
    if not count.is_integer() or count < fewest:
        raise InputError(f"has n = {count:g}. Give the number of its {things}, which is at least {fewest}.")
    if count * each > numbers.size:
        raise InputError(f"has n = {count:g}, but only {numbers.size // each} {things} follow. Correct n, or add them.")
    numbers = numbers[: int(count) * each]
    if not (np.abs(numbers) <= LARGEST_NUMBER).all():
        raise InputError(f"has {things} that are not numbers within ±{LARGEST_NUMBER:g}. Give their real values.")
    return numbers


def _polynomial_block(coefficients: Floats, min_mw: float, max_mw: float) -> _Block:
    if coefficients[:-3].any():
        degree = coefficients.size - 1 - np.flatnonzero(coefficients)[0]
        raise InputError(f"is a polynomial of degree {degree}. Give one of degree 2 or less, or a piecewise cost.")
    square, linear, constant = [0.0, 0.0, 0.0, *coefficients.tolist()][-3:]
    if square < 0 and min_mw < max_mw:
        raise InputError(
            f"has a negative quadratic coefficient, {square:g}. Prices need a convex cost: make it 0 or more."
        )
    if min_mw == max_mw:
        # The output is fixed, so a curve of any shape is only a constant.
        return _Block(min_mw, max_mw, linear, 0.0, constant + square * min_mw**2)
    return _Block(min_mw, max_mw, linear, 2 * square, constant)


def _lines_through(power_mw: Floats, cost: Floats) -> tuple[Floats, Floats]:
    """The price and the intercept of each piece."""
    widths_mw, rises = np.diff(power_mw), np.diff(cost)
    repeated = (widths_mw == 0) & (rises == 0)
    if repeated.all():
        return np.zeros(1), cost[:1]
    if (np.abs(rises) >= LARGEST_NUMBER * widths_mw)[~repeated].any():
        raise InputError("has points whose powers do not rise. List them as MW, cost, MW, cost, ... by rising MW.")
    prices = rises[~repeated] / widths_mw[~repeated]
    return prices, cost[:-1][~repeated] - prices * power_mw[:-1][~repeated]


def _upper_envelope(prices: Floats, intercepts: Floats) -> tuple[list[int], list[float]]:
    """The lines that are highest somewhere, by rising price, and the power from which each is."""
    kept: list[int] = []
    starts_mw: list[float] = []
    for line in np.lexsort((-intercepts, prices)).tolist():
        if kept and prices[line] - prices[kept[-1]] <= 1e-13 * max(abs(prices[line]), 1.0):
            # Parallel but for rounding, so where they cross means nothing. The higher one stays.
            if intercepts[line] <= intercepts[kept[-1]]:
                continue
            del kept[-1], starts_mw[-1]
        start_mw = -np.inf
        while kept:
            start_mw = float((intercepts[kept[-1]] - intercepts[line]) / (prices[line] - prices[kept[-1]]))
            if start_mw > starts_mw[-1]:
                break
            del kept[-1], starts_mw[-1]
        kept.append(line)
        starts_mw.append(start_mw)
    return kept, starts_mw


def _piecewise_blocks(
    prices: list[float], intercepts: list[float], starts_mw: list[float], min_mw: float, max_mw: float
) -> list[_Block]:
    """The first block runs from the generator's minimum, and each later one adds to it from zero."""
    blocks: list[_Block] = []
    for price, intercept, start_mw, end_mw in zip(prices, intercepts, starts_mw, [*starts_mw[1:], np.inf], strict=True):
        if not blocks and end_mw > min_mw:
            blocks.append(_Block(min_mw, min(end_mw, max_mw), price, 0.0, intercept))
        elif blocks and start_mw < max_mw:
            blocks.append(_Block(0.0, min(end_mw, max_mw) - start_mw, price))
    return blocks
