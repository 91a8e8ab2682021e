"""How the planners' loops are handed to numba."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., object])

_VECTORISED = {
    "fastmath": True,
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "_nrt": False,  # No counting of references to arrays, which is much of the code and of the time to compile it.
}
_CALLED_BY_PYTHON = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def inlined(function: Function) -> Function:
    """Compile a function into each of its callers, with strict arithmetic."""
    return cast(Function, numba.njit(forceinline=True, no_cpython_wrapper=True)(function))


def vectorised(function: Function) -> Function:
    """Compile a function for other compiled ones. Its sums may be reordered, and it can make no array."""
    return cast(Function, numba.njit(**_VECTORISED)(function))


def expanded(function: Function) -> Function:
    """Copy a function's text into each of its callers, as one that returns a view of an array must be.

    It also shortens compilation, as numba optimises a function anew inside every caller above it.
    """
    return cast(Function, numba.njit(inline="always")(function))


def entry_point(function: Function) -> Function:
    """Compile a function that Python calls, at its first call, and keep it in numba's cache."""
    try:
        return cast(Function, numba.njit(**_CALLED_BY_PYTHON, cache=True)(function))
    except RuntimeError:  # No folder can hold the cache, so each process compiles for itself.
        return cast(Function, numba.njit(**_CALLED_BY_PYTHON)(function))


@inlined
def least(a: float, b: float) -> float:
    """One instruction. `min` takes three, to care for NaN, and keeps a loop from using vector instructions."""
    return a if a < b else b


@inlined
def most(a: float, b: float) -> float:
    """See `least`."""
    return a if a > b else b
