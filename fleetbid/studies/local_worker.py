"""A Dask worker of the cluster that a sweep starts on this machine. It ends when its standard input closes."""

import asyncio
import json
import logging
import os
import shutil
import sys
import tempfile
import threading

import dask.config
from distributed import Security, Worker

from fleetbid.studies import worker  # noqa: F401 - loaded now, while the scheduler starts

QUIET = {
    # Each of these would wake the process many times a second, and take the interpreter from the run.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.tick.limit": "1h",
}


def _leave_with_launcher(scratch: str) -> None:
    sys.stdin.read()
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(0)


async def _serve(address: str, security: Security, scratch: str) -> None:
    options = {"nthreads": 1, "memory_limit": 0, "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    async with Worker(address, security=security, host="127.0.0.1", local_directory=scratch, **options) as serving:
        await serving.finished()


def main() -> None:
    logging.disable(logging.CRITICAL)  # A run's error goes into its row.
    line = sys.stdin.readline()
    if line:
        order, scratch = json.loads(line), tempfile.mkdtemp(prefix="fleetbid-worker-")
        sys.path += [folder for folder in json.loads(os.environ["FLEETBID_PATH"]) if folder not in sys.path]
        threading.Thread(target=_leave_with_launcher, args=(scratch,), daemon=True).start()
        dask.config.set(QUIET)
        try:
            asyncio.run(_serve(order["address"], Security(**order["security"]), scratch))
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
    os._exit(0)


if __name__ == "__main__":
    main()
