"""MATLAB's operators, functions and subscripts, on two-dimensional numpy arrays."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fleetbid.importers.matpower.matlab.tokens import ScriptError
from fleetbid_common.arrays import Ints

Matrix = NDArray[Any]
"""Always two-dimensional, of floats or of bools, and never changed in place."""

Subscript = Matrix | None
"""None is a bare colon."""

_MOST_CELLS = 10_000_000
PLAIN_NUMBERS = "Write the resulting numbers into the tables, for example with MATPOWER's savecase."


def matrix(values: ArrayLike) -> Matrix:
    return np.atleast_2d(np.asarray(values, dtype=float))


def scalar(value: Matrix) -> float:
    if value.size != 1:
        raise ScriptError(f"one number is needed where there are {value.size:,}. Correct the statement.")
    return float(value.item())


def _room_for(*shape: float) -> tuple[int, ...]:
    """Checked before anything is allocated, because a few characters can ask for any amount of memory."""
    if not math.prod(max(length, 1) for length in shape) <= _MOST_CELLS:
        raise ScriptError(f"a matrix would have over {_MOST_CELLS:,} cells, which no grid needs. Correct its size.")
    return tuple(int(max(length, 0)) for length in shape)


_OPERATORS: dict[str, Callable[[Matrix, Matrix], Matrix]] = {
    **{"+": np.add, "-": np.subtract, ".*": np.multiply, "./": np.divide, ".^": np.power},
    **{"==": np.equal, "~=": np.not_equal, "!=": np.not_equal, "&": np.logical_and, "|": np.logical_or},
    **{"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal, "min": np.fmin, "max": np.fmax},
}


def operate(symbol: str, left: Matrix, right: Matrix) -> Matrix:
    by_cell = {"*": 1 in (left.size, right.size), "/": right.size == 1, "^": left.size == right.size == 1}
    if not by_cell.get(symbol, True):
        raise ScriptError(f"'{symbol}' between matrices is not worked out. For cell by cell, write '.{symbol}'.")
    _room_for(*np.broadcast_shapes(left.shape, right.shape))
    return _OPERATORS[f".{symbol}" if symbol in by_cell else symbol[0] if symbol in ("&&", "||") else symbol](
        matrix(left), matrix(right)
    )


def span(first: float, step: float, last: float) -> Matrix:
    (count,) = _room_for((last - first) / step + 1 + 1e-10 if step else 0)
    return matrix(first + step * np.arange(count))


def joined(parts: Sequence[Matrix], axis: int) -> Matrix:
    parts = [part for part in parts if part.size]
    _room_for(sum(part.size for part in parts))
    return np.concatenate(parts, axis) if parts else np.zeros((0, 0))


def _positions(subscript: Subscript, length: int) -> Ints:
    """From 0. They may lie past `length`."""
    if subscript is None:
        return np.arange(length)
    flat = subscript.ravel(order="F")
    if flat.dtype == bool:
        return np.flatnonzero(flat)
    if not ((flat >= 1) & (flat <= _MOST_CELLS) & (flat == np.floor(flat))).all():
        raise ScriptError("a subscript is not a row's or a column's number. Count them from 1.")
    return flat.astype(np.int64) - 1


def _rows_and_columns(whole: Matrix, subscripts: Sequence[Subscript]) -> tuple[Ints, Ints]:
    rows, columns = (_positions(subscript, length) for subscript, length in zip(subscripts, whole.shape, strict=True))
    _room_for(rows.size, columns.size)
    return rows, columns


def part_of(whole: Matrix, subscripts: Sequence[Subscript]) -> Matrix:
    if len(subscripts) != 1:
        return whole[np.ix_(*_rows_and_columns(whole, subscripts))]
    (subscript,) = subscripts
    cells = whole.ravel(order="F")[_positions(subscript, whole.size)]
    if subscript is None:
        return cells[:, None]
    if whole.size > 1 and 1 in whole.shape and 1 in subscript.shape:  # a vector's part lies as the vector does
        return cells[None, :] if len(whole) == 1 else cells[:, None]
    if subscript.dtype == bool:
        return cells[None, :] if len(subscript) == 1 else cells[:, None]
    return cells.reshape(subscript.shape, order="F")


def with_part(whole: Matrix, subscripts: Sequence[Subscript], part: Matrix) -> Matrix:
    """`whole(subscripts) = part`. Rows and columns past the end are added, filled with zeros."""
    kind = np.result_type(whole, part)
    if len(subscripts) == 1:
        cells = whole.flatten(order="F").astype(kind)
        cells[_positions(subscripts[0], whole.size)] = part.ravel(order="F")
        return cells.reshape(whole.shape, order="F")
    rows, columns = _rows_and_columns(whole, subscripts)
    if part.size != 1:
        if [n for n in part.shape if n != 1] != [n for n in (rows.size, columns.size) if n != 1]:
            raise ValueError("the two sides differ in shape")
        part = part.reshape(rows.size, columns.size)
    height, width = whole.shape
    grown = np.zeros(_room_for(rows.max(initial=height - 1) + 1, columns.max(initial=width - 1) + 1), dtype=kind)
    grown[:height, :width] = whole
    grown[np.ix_(rows, columns)] = part
    return grown


def without_part(whole: Matrix, subscripts: Sequence[Subscript]) -> Matrix:
    """`whole(rows, :) = []`, or the same for columns."""
    rows, columns = _rows_and_columns(whole, subscripts)
    if subscripts[1] is None:
        return np.delete(whole, rows, axis=0)
    if subscripts[0] is None:
        return np.delete(whole, columns, axis=1)
    raise ScriptError("only whole rows or columns can be deleted. Put ':' for the other subscript.")


def _shape(*lengths: Matrix) -> tuple[int, ...]:
    asked = joined(lengths, axis=1).ravel()[:3].tolist()
    rows, columns = asked * 2 if len(asked) == 1 else asked
    return _room_for(rows, columns)


def _repmat(tile: Matrix, *counts: Matrix) -> Matrix:
    down, across = _shape(*counts)
    _room_for(down * tile.shape[0], across * tile.shape[1])
    return np.tile(tile, (down, across))


def _size(value: Matrix, axis: Matrix | None = None) -> Matrix:
    return matrix(value.shape) if axis is None else part_of(matrix(value.shape), [axis])


def _find(value: Matrix) -> Matrix:
    found = matrix(np.flatnonzero(value.ravel(order="F")) + 1)
    return found if len(value) == 1 else found.T


def _reduction(reduce: Callable[..., Any]) -> Callable[[Matrix], Matrix]:
    """Down each column, but along a single row. An empty [] counts as a row."""
    return lambda x: reduce(x.reshape(1, -1) if len(x) == 1 or x.shape == (0, 0) else x.T, axis=1)[None, :]


def _extreme(name: str, reduce: Callable[..., Any]) -> Callable[..., Matrix]:
    return lambda x, other=None: _reduction(reduce)(x) if other is None else operate(name, x, other)


def _by_cell(function: Callable[[Matrix], Matrix]) -> Callable[[Matrix], Matrix]:
    return lambda x: function(matrix(x))


FUNCTIONS: dict[str, Callable[..., Matrix]] = {
    **{name: _by_cell(getattr(np, name)) for name in ("sqrt", "exp", "log", "log10", "abs", "sign", "floor", "ceil")},
    **{name: _by_cell(getattr(np, name)) for name in ("sin", "cos", "tan", "asin", "acos", "atan")},
    **{name: _by_cell(getattr(np, name)) for name in ("isinf", "isnan", "isfinite", "deg2rad", "rad2deg")},
    **{name: _reduction(getattr(np, name)) for name in ("sum", "any", "all")},
    "round": _by_cell(lambda x: np.trunc(x + np.copysign(0.5, x))),  # halves go away from zero, unlike numpy's
    "min": _extreme("min", np.fmin.reduce),
    "max": _extreme("max", np.fmax.reduce),
    "zeros": lambda *lengths: np.zeros(_shape(*lengths)),
    "ones": lambda *lengths: np.ones(_shape(*lengths)),
    "repmat": _repmat,
    "size": _size,
    "numel": lambda x: matrix(x.size),
    "length": lambda x: matrix(max(x.shape) if x.size else 0),
    "isempty": lambda x: np.array([[x.size == 0]]),
    "ismember": lambda x, among: np.isin(x, among),
    "find": _find,
}

CONSTANTS: dict[str, Matrix] = {
    **{name: matrix(float(name)) for name in ("Inf", "inf", "NaN", "nan")},
    "pi": matrix(np.pi),
    "eps": matrix(np.finfo(float).eps),
    "nargin": matrix(0),
    "true": np.array([[True]]),
    "false": np.array([[False]]),
}
