"""Gets the kernel ready ahead of the first call, whose deadline should not have to cover a compilation."""

import logging
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np

from fleetbid_aggregator.planners.kernel import LANES, QUANTITIES, plan_blocks

_NO_CARS = (
    np.zeros((0, QUANTITIES, LANES)),
    np.zeros(2),
    np.ones(1, np.bool_),
    np.zeros(2),
    np.zeros((0, LANES)),
    np.zeros(3),
)
_LONGEST_WAIT_S = 120

log = logging.getLogger(__name__)


@cache
def warm_up() -> None:
    """Load the kernel from numba's cache. If it is not there, one process compiles it while the others wait."""
    kernel: Any = plan_blocks
    if numba.config.DISABLE_JIT or kernel.signatures or _load_quickly(kernel):
        return
    if kernel.stats.cache_path is None:
        log.warning("The planner is compiled at every start. Set NUMBA_CACHE_DIR to a writable folder to keep it.")
        kernel(*_NO_CARS)
        return
    with _one_at_a_time(Path(kernel.stats.cache_path) / "compiling.lock"):
        try:
            kernel(*_NO_CARS)
        except Exception:  # A damaged cache can raise anything. This empties it, and a real fault comes again.
            kernel.recompile()
            kernel(*_NO_CARS)


def _load_quickly(kernel: Any) -> bool:
    """numba sets up its whole compiler before it reads its cache, which nearly doubles a node's start-up time.

    Reading the cache alone has no public call. If a release of numba changes these, the usual way is taken.
    """
    with suppress(Exception):
        from numba.core.compiler_lock import global_compiler_lock
        from numba.core.runtime import rtsys

        with global_compiler_lock:
            rtsys.initialize(kernel.targetctx)
            compiled = kernel._cache._load_overload(tuple(map(numba.typeof, _NO_CARS)), kernel.targetctx)
            if compiled is not None:
                kernel.add_overload(compiled)
                return True
    return False


@contextmanager
def _one_at_a_time(path: Path) -> Iterator[None]:
    """SQLite's file lock works on every system, and ends with its process. Without it, the cost is only time."""
    with ExitStack() as held:
        with suppress(sqlite3.Error):
            held.enter_context(closing(sqlite3.connect(path, timeout=_LONGEST_WAIT_S))).execute("BEGIN EXCLUSIVE")
        yield
