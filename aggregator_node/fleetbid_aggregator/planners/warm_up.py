"""Gets the compiled code ready ahead of the first call, whose deadline should not have to cover a compilation."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np

from fleetbid_aggregator.planners.kernel import LANES, QUANTITIES, plan_blocks

_NO_CARS = (
    np.zeros((0, QUANTITIES, LANES)),
    np.zeros(1),
    np.ones(1, np.bool_),
    np.zeros((3, 2)),
    np.zeros((0, LANES)),
    np.zeros(3),
    np.zeros((0, 0, LANES)),
)
_LONGEST_WAIT_S = 300

log = logging.getLogger(__name__)


@cache
def warm_up() -> None:
    """Ready the pass over the cars, which every plan needs."""
    make_ready(plan_blocks, _NO_CARS)


@cache
def warm_up_for_sites() -> None:
    """Ready the interior-point method, which takes far longer to compile, and which only sites need."""
    from fleetbid_aggregator.planners.interior.method import optimise
    from fleetbid_aggregator.planners.interior.program import example_arguments

    make_ready(optimise, example_arguments())


def make_ready(function: Any, arguments: tuple[object, ...]) -> None:
    """Load a function from numba's cache. If it is not there, one process compiles it while the others wait."""
    if numba.config.DISABLE_JIT or function.signatures:
        return
    signature = tuple(map(numba.typeof, arguments))
    if _load_quickly(function, signature):
        return
    if function.stats.cache_path is None:
        log.warning("The planner is compiled at every start. Set NUMBA_CACHE_DIR to a writable folder to keep it.")
        function.compile(signature)
        return
    with _one_at_a_time(Path(function.stats.cache_path) / "compiling.lock"):
        try:
            _compile(function, signature)
        except Exception:  # A damaged cache can raise anything. This empties it, and a real fault comes again.
            with suppress(OSError):
                function.recompile()
            _compile(function, signature)


def _compile(function: Any, signature: tuple[object, ...]) -> None:
    """numba saves a function only once it is ready for use, so a cache that cannot be written does no harm."""
    try:
        function.compile(signature)
    except OSError as error:
        if not function.signatures:
            raise
        log.warning(
            "The compiled planner cannot be kept in %s (%s), so it is compiled at every start. Make room there, or set "
            "NUMBA_CACHE_DIR to another folder.",
            *(function.stats.cache_path, error.strerror),
        )


def _load_quickly(function: Any, signature: tuple[object, ...]) -> bool:
    """numba sets up its whole compiler before it reads its cache, which nearly doubles a node's start-up time.

    Reading the cache alone has no public call. If a release of numba changes these, the usual way is taken.
    """
    with suppress(Exception):
        from numba.core.compiler_lock import global_compiler_lock
        from numba.core.runtime import rtsys

        with global_compiler_lock:
            rtsys.initialize(function.targetctx)
            compiled = function._cache._load_overload(signature, function.targetctx)
            if compiled is not None:
                function.add_overload(compiled)
                return True
    return False


@contextmanager
def _one_at_a_time(path: Path) -> Iterator[None]:
    """The lock ends with its process. Where it cannot be had, the cost is only time."""
    from filelock import FileLock  # with asyncio, which a start from the cache can do without

    with ExitStack() as held:
        with suppress(OSError, NotImplementedError):
            held.enter_context(FileLock(path, timeout=_LONGEST_WAIT_S))
        yield
