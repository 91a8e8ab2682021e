"""Handing a sweep's runs to a cluster, a few at a time, and taking their results as they come."""

import logging
import secrets
import time
from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from queue import Empty, SimpleQueue

from distributed import Client, Future, KilledWorker

from fleetbid.studies.cluster import Cluster
from fleetbid.studies.design import Variant
from fleetbid.studies.worker import Result, Study, run_variant
from fleetbid_common.errors import NodeError, UnreachableError

_LEAST_QUEUED = 200
"""A cluster that grows with its work goes by how many tasks wait."""
_PATIENCE_S = 20.0

log = logging.getLogger(__name__)


def results_of(
    cluster: Cluster, study: Study, variants: Sequence[Variant], *, keep_runs: bool
) -> Generator[tuple[Variant, Result], None, None]:
    """In the order in which the runs end. Dask gives the run of a worker that is lost to another."""
    client, name = cluster.client, f"fleetbid-{secrets.token_hex(8)}"
    waiting, under_way = deque(variants), dict[Future, Variant]()
    ended: SimpleQueue[Future] = SimpleQueue()
    _hand_over(client, study, name)
    try:
        most_under_way, told_at = _LEAST_QUEUED, time.monotonic()
        while waiting or under_way:
            while waiting and len(under_way) < most_under_way:
                variant = waiting.popleft()
                key = f"{name}-{variant.number}"
                future = client.submit(run_variant, name, variant, keep_runs, key=key, priority=-variant.number)
                under_way[future] = variant
                future.add_done_callback(ended.put)
            cluster.look_after(len(variants) - len(waiting) - len(under_way))
            with suppress(Empty):
                future = ended.get(timeout=0.5)
                yield under_way.pop(future), _result(future)
            if time.monotonic() > told_at + _PATIENCE_S:
                told_at, most_under_way = time.monotonic(), max(_LEAST_QUEUED, 2 * _threads(client))
    finally:
        with suppress(Exception):  # The scheduler may be gone, and then so is all this.
            client.cancel(list(under_way))
            client.unregister_worker_plugin(name)


def _hand_over(client: Client, study: Study, name: str) -> None:
    try:
        client.register_plugin(study, name=name)
    except Exception as error:
        with suppress(Exception):
            client.unregister_worker_plugin(name)
        raise NodeError(
            f"The cluster cannot take the study ({type(error).__name__}: {error}). Install this version of fleetbid "
            "where its scheduler and its workers run."
        ) from None


def _threads(client: Client) -> int:
    if client.status != "running":
        raise _lost_scheduler()
    threads = sum(client.nthreads().values())
    if not threads:
        log.warning("The cluster has no worker. The sweep goes on as soon as one joins.")
    return int(threads)


def _lost_scheduler() -> UnreachableError:
    return UnreachableError("The connection to the Dask scheduler is lost. Start it again.")


def _result(future: Future) -> Result:
    try:
        result: Result = future.result()
    except KilledWorker:
        return Result({}, "Its worker died, each time that it was tried. It may need more memory than a worker has.")
    except (CancelledError, OSError):
        raise _lost_scheduler() from None
    except Exception as error:
        return Result({}, f"Its worker could not start it ({error!r}). Check that it has this version of fleetbid.")
    finally:
        future.release()
    return result
