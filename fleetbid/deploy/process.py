"""A party as a process: its log, and how it ends."""

import logging
import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from queue import Empty, SimpleQueue
from types import FrameType
from typing import NoReturn

from fleetbid_common.errors import FleetbidError
from fleetbid_common.party_logging import PartyFormatter, start_log

log = logging.getLogger(__name__)


class Process:
    def __init__(self, role: str, formatter: PartyFormatter) -> None:
        self.formatter = formatter
        self.each_second: Callable[[], None] = lambda: None
        """What a node does while it waits to be stopped."""
        self._role = role
        self._stops: SimpleQueue[int] | None = None  # Unlike an Event, it is safe in a signal handler.

    def handle_signal(self, number: int, _: FrameType | None) -> None:
        if self._stops is not None:
            self._stops.put(number)
        elif self._role == "coordinator":
            log.info("Stopped. Every decision is on disk, and the same command goes on with the run.")
            leave(128 + number)  # From a coordinator, 0 says that the run has finished.
        else:
            log.info("Stopped.")
            leave(0)

    @contextmanager
    def until_stopped(self) -> Iterator[None]:
        """After the block, wait for a signal. It no longer ends the process, which has calls in flight to finish."""
        stops = self._stops = SimpleQueue()
        yield
        while True:
            self.each_second()
            with suppress(Empty):
                stops.get(timeout=1)  # Python runs a handler only when the main thread wakes.
                return


def leave(exit_code: int) -> NoReturn:
    """End without waiting for threads, one of which can be in a call that hangs. What counts is on disk."""
    sys.stdout.flush()
    os._exit(exit_code)


def quieten_grpc() -> None:
    """gRPC reads its settings when it is imported. By default it writes lines of its own format to standard error."""
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    # Its own resolver knows only DNS and the hosts file, and so misses names such as north.local.
    os.environ.setdefault("GRPC_DNS_RESOLVER", "native")


def _keep_sums_in_order() -> None:
    """As in a local run. A sum that numpy spreads over threads is rounded differently on another number of cores."""
    for library in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(library, "1")


def allow_connections(nodes: int) -> None:
    """A shell's usual limit of 256 or 1,024 open files is under what a large market's coordinator needs."""
    if sys.platform != "win32":
        import resource

        wanted, (soft, hard) = 4 * nodes + 256, resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= soft < wanted:
            with suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (min(wanted, hard) if hard >= 0 else wanted, hard))


@contextmanager
def party_process(role: str, *, log_json: bool, verbose: bool) -> Iterator[Process]:
    """Enter it before numpy and gRPC are imported."""
    quieten_grpc()
    _keep_sums_in_order()
    process = Process(role, start_log(role, as_json=log_json, verbose=verbose))
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, process.handle_signal)
    try:
        yield process
    except FleetbidError as error:
        if not log_json:
            raise
        log.error("%s", " ".join([str(error), *getattr(error, "__notes__", ())]))
        sys.exit(error.exit_code)
    except Exception:
        log.exception("This is a fault of fleetbid's. Every committed slot is safe.")
        sys.exit(1)
