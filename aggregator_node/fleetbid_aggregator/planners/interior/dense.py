"""Dense symmetric matrices, held in their upper triangle, whose size is a multiple of `BLOCK`.

LAPACK would bring a thread pool, and results that depend on the number of threads. Nearly all the work is one small
product, `subtract_tile`, which is written in vector instructions because numba does not find them by itself.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

from fleetbid_aggregator.planners.compiling import vectorised
from fleetbid_common.arrays import Floats

BLOCK = 8
"""A tile's columns."""
PANEL = 4
"""A tile's rows."""


def subtract_tile(c: Floats, a: Floats, b: Floats, row: int, column: int, first: int, last: int) -> None:
    """Subtract one tile of aᵀ b from c, using only the rows of a and b from `first` up to `last`."""
    rows, columns = slice(row, row + PANEL), slice(column, column + BLOCK)
    c[rows, columns] -= a[first:last, rows].T @ b[first:last, columns]


def _emit_tile(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    """The tile stays in registers while the loop runs down the rows of a and b."""
    row, column, first, last = arguments[3:]
    vector = ir.VectorType(ir.DoubleType(), BLOCK)

    def address(which: int, *index: Any) -> Any:
        array = context.make_array(signature.args[which])(context, builder, arguments[which])
        return cgutils.get_item_pointer(context, builder, signature.args[which], array, index)

    def vector_at(which: int, in_row: Any) -> Any:
        return builder.bitcast(address(which, in_row, column), vector.as_pointer())

    rows = [builder.add(row, row.type(offset)) for offset in range(PANEL)]
    sums = [cgutils.alloca_once_value(builder, builder.load(vector_at(0, each), align=8)) for each in rows]
    with cgutils.for_range(builder, last, start=first) as loop:
        right = builder.load(vector_at(2, loop.index), align=8)
        for each, total in zip(rows, sums, strict=True):
            left = builder.insert_element(vector(None), builder.load(address(1, loop.index, each)), ir.IntType(32)(0))
            left = builder.shuffle_vector(left, left, ir.VectorType(ir.IntType(32), BLOCK)(None))
            product = builder.fmul(left, right, flags=["contract"])
            builder.store(builder.fsub(builder.load(total), product, flags=["contract"]), total)
    for each, total in zip(rows, sums, strict=True):
        builder.store(builder.load(total), vector_at(0, each), align=8)


def _type_tile(_: Any, c: Any, a: Any, b: Any, row: Any, column: Any, first: Any, last: Any) -> Any:
    return types.void(c, a, b, *[types.intp] * 4), _emit_tile


_tile = intrinsic(_type_tile)


def _compiled_tile(c, a, b, row, column, first, last):  # type: ignore[no-untyped-def]
    return lambda c, a, b, row, column, first, last: _tile(c, a, b, row, column, first, last)


overload(subtract_tile, inline="always")(_compiled_tile)


@vectorised
def factor(matrix: Floats, least_pivot: Floats) -> None:
    """Cholesky's UᵀU, in place. The diagonal gets the reciprocals of U's."""
    size = len(matrix)
    for top in range(0, size, PANEL):
        for column in range(top - top % BLOCK, size, BLOCK):
            subtract_tile(matrix, matrix, matrix, top, column, 0, top)
        for row in range(top, top + PANEL):
            scale = 1 / np.sqrt(matrix[row, row]) if matrix[row, row] > least_pivot[row] / 4 else 0.0
            matrix[row, row] = scale
            for column in range(row + 1, top + PANEL):
                matrix[row, column] *= scale
            for later in range(row + 1, top + PANEL):
                for column in range(later, top + PANEL):
                    matrix[later, column] -= matrix[row, later] * matrix[row, column]
        _finish_panel(matrix, matrix, top, top + PANEL, size)


@vectorised
def _finish_panel(factors: Floats, rows: Floats, top: int, first: int, last: int) -> None:
    """Solve a panel's own small triangle, for some columns of `rows`."""
    a, b, c, d = top, top + 1, top + 2, top + 3
    aa, ab, ac, ad = factors[a, a], factors[a, b], factors[a, c], factors[a, d]
    bb, bc, bd = factors[b, b], factors[b, c], factors[b, d]
    cc, cd, dd = factors[c, c], factors[c, d], factors[d, d]
    for column in range(np.uintp(first), np.uintp(last)):
        x = rows[a, column] * aa
        y = (rows[b, column] - ab * x) * bb
        z = (rows[c, column] - ac * x - bc * y) * cc
        rows[d, column] = (rows[d, column] - ad * x - bd * y - cd * z) * dd
        rows[a, column], rows[b, column], rows[c, column] = x, y, z


@vectorised
def subtract_through(target: Floats, factors: Floats, link: Floats, is_diagonal: bool) -> None:
    """Subtract linkᵀ (UᵀU)⁻¹ link from the top left of `target`. It overwrites `link`."""
    size = len(factors)
    for top in range(0, size, PANEL):
        width = top - top % BLOCK + BLOCK if is_diagonal else size
        for column in range(0, width, BLOCK):
            subtract_tile(link, factors, link, top, column, column if is_diagonal else 0, top)
        _finish_panel(factors, link, top, 0, width)
    for top in range(0, size, PANEL):
        for column in range(top - top % BLOCK, size, BLOCK):
            subtract_tile(target, link, link, top, column, column if is_diagonal else 0, size)


@vectorised
def solve(factors: Floats, values: Floats) -> None:
    """Apply (UᵀU)⁻¹ to the first entries of `values`, in place."""
    size = len(factors)
    for top in range(0, size, PANEL):
        for row in range(top, top + PANEL):
            values[row] *= factors[row, row]
            for later in range(row + 1, top + PANEL):
                values[later] -= factors[row, later] * values[row]
        a, b, c, d = values[top], values[top + 1], values[top + 2], values[top + 3]
        for t in range(np.uintp(top + PANEL), np.uintp(size)):
            values[t] -= (
                a * factors[top, t] + b * factors[top + 1, t] + c * factors[top + 2, t] + d * factors[top + 3, t]
            )
    for top in range(size - PANEL, -1, -PANEL):
        a, b, c, d = values[top], values[top + 1], values[top + 2], values[top + 3]
        for t in range(np.uintp(top + PANEL), np.uintp(size)):
            a -= factors[top, t] * values[t]
            b -= factors[top + 1, t] * values[t]
            c -= factors[top + 2, t] * values[t]
            d -= factors[top + 3, t] * values[t]
        values[top], values[top + 1], values[top + 2], values[top + 3] = a, b, c, d
        for row in range(top + PANEL - 1, top - 1, -1):
            for later in range(row + 1, top + PANEL):
                values[row] -= factors[row, later] * values[later]
            values[row] *= factors[row, row]
