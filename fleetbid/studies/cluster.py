"""The Dask cluster that a sweep runs on: the user's, or one that it starts on this machine."""

import json
import logging
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import Any, NamedTuple

import dask.config
from distributed import Client, LocalCluster, Security

from fleetbid.local.children import child_environment
from fleetbid.scenario.memory import free_bytes
from fleetbid.studies.local_worker import QUIET
from fleetbid_common.errors import NodeError, UnreachableError

_WORKER_BYTES = 200e6
"""What Dask and the planner's compiler take in a worker, besides its run."""
_CONNECT_S = 15
_MOST_IDLE_DEATHS = 5


class Cluster(NamedTuple):
    client: Client
    look_after: Callable[[int], None] = lambda _: None
    """To be called now and then, with the number of runs that have ended."""


def fitting_workers(run_bytes: int) -> int:
    """One a core, or as many as the memory holds."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(min(cores, int(free_bytes()[0] // (run_bytes + _WORKER_BYTES))), 1)


@contextmanager
def users_cluster(scheduler: str | Client) -> Iterator[Cluster]:
    """A client that was handed in stays open."""
    if isinstance(scheduler, Client):
        yield Cluster(scheduler)
        return
    try:
        client = Client(scheduler, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise UnreachableError(
            f"--scheduler {scheduler}: no Dask scheduler answers there ({error}). Start one with `dask scheduler`, and "
            "give the address that it prints, such as tcp://HOST:8786."
        ) from None
    with closing(client):
        yield Cluster(client)


@contextmanager
def local_cluster(count: int) -> Iterator[Cluster]:
    """Whoever can reach a scheduler can run code on it, so this one listens on loopback and demands a key of ours.

    Its workers are our own child processes. Dask's would import the user's script again, and outlive a killed sweep.
    """
    with ExitStack() as stack:
        workers = stack.enter_context(closing(_Workers(count)))
        stack.enter_context(dask.config.set(QUIET | {"distributed.scheduler.http.routes": []}))
        security = Security.temporary()
        scheduler = LocalCluster(
            n_workers=0,
            host="127.0.0.1",
            security=security,
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.CRITICAL,
        )
        stack.enter_context(scheduler)
        stack.callback(workers.close)  # Before the scheduler, which would wait for their runs.
        workers.send_to(scheduler.scheduler_address, security)
        yield Cluster(stack.enter_context(closing(Client(scheduler, set_as_default=False))), workers.replace_dead)


class _Workers:
    def __init__(self, count: int) -> None:
        self._processes = [self._start() for _ in range(count)]
        self._order = ""
        self._ended_runs = self._idle_deaths = 0

    @staticmethod
    def _start() -> subprocess.Popen[str]:
        command = [sys.executable, "-P", "-m", "fleetbid.studies.local_worker"]
        # A session of its own is out of reach of the terminal's Ctrl-C, which is the sweep's to handle.
        return subprocess.Popen(
            command, stdin=subprocess.PIPE, env=child_environment(), text=True, start_new_session=True
        )

    def send_to(self, address: str, security: Security) -> None:
        keys: dict[str, Any] = {name: getattr(security, name) for name in ("tls_ca_file", "tls_worker_key")}
        keys |= {"tls_worker_cert": security.tls_worker_cert, "require_encryption": True}
        self._order = json.dumps({"address": address, "security": keys})
        for process in self._processes:
            self._instruct(process)

    def _instruct(self, process: subprocess.Popen[str]) -> None:
        with suppress(OSError):  # If it has died, `replace_dead` finds out.
            print(self._order, file=process.stdin, flush=True)

    def replace_dead(self, ended_runs: int) -> None:
        if ended_runs > self._ended_runs:
            self._ended_runs, self._idle_deaths = ended_runs, 0
        for place, process in enumerate(self._processes):
            if process.poll() is None:
                continue
            self._idle_deaths += 1
            if self._idle_deaths > _MOST_IDLE_DEATHS * len(self._processes):
                raise NodeError(f"The sweep's workers keep dying, the last with the code {process.returncode}.")
            _end(process)
            self._processes[place] = self._start()
            self._instruct(self._processes[place])

    def close(self) -> None:
        for process in self._processes:
            _end(process)


def _end(process: subprocess.Popen[str]) -> None:
    assert process.stdin is not None
    with suppress(OSError):
        process.stdin.close()
    with suppress(subprocess.TimeoutExpired):
        process.wait(2)
    process.kill()
    process.wait()
