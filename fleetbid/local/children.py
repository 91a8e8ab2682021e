"""The processes of a local run's nodes. `fleetbid_common.rpc.child` is the other end of their pipes."""

import json
import logging
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from typing import IO, Any

from fleetbid_common.errors import InputError, NodeError, error_named
from fleetbid_common.rpc.address import GREETING

CAN_FORK = sys.platform == "linux"
"""Windows cannot, and the system libraries of macOS do not survive it."""

_GRACE_S = 2.0
_ENVIRONMENT = {
    # A dozen processes share the cores, so none may start a pool of threads of its own.
    **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"),
    "PYTHONIOENCODING": "utf-8",
    "PYTHONUNBUFFERED": "1",
}

log = logging.getLogger(__name__)


class Child:
    """One node's pipes. Whatever it prints is passed on to the log."""

    def __init__(self, name: str, to_node: IO[bytes], from_node: IO[bytes]) -> None:
        self.name, self._to_node = name, to_node
        self._greetings: queue.SimpleQueue[dict[str, Any]] = queue.SimpleQueue()
        self._listener = threading.Thread(target=self._listen, args=(from_node,), daemon=True)
        self._listener.start()

    def _listen(self, from_node: IO[bytes]) -> None:
        with from_node:
            for line in (raw.decode(errors="replace").rstrip() for raw in from_node):
                if line.startswith(GREETING):
                    self._greetings.put(json.loads(line.removeprefix(GREETING)))
                elif line:
                    log.warning("%s: %s", self.name, line)
        self._greetings.put({})

    def set_up(self, *setup: object) -> None:
        with suppress(OSError):  # If it has died, `await_ready` says so.
            pickle.dump(setup, self._to_node, pickle.HIGHEST_PROTOCOL)
            self._to_node.flush()

    def await_ready(self) -> None:
        """Wait until the node has dialled in."""
        greeting = self._greetings.get()
        self._greetings.put(greeting)
        if "error" in greeting:
            raise error_named(greeting["error"])(greeting["message"])
        if not greeting:
            raise NodeError(f"The process of '{self.name}' died as it started.")

    def has_died(self, within_s: float = 0.0) -> bool:
        self._listener.join(within_s)
        return not self._listener.is_alive()

    def dismiss(self) -> None:
        with suppress(OSError):
            self._to_node.close()


class Children:
    """Whatever ends the block, no process outlives it."""

    def __init__(self) -> None:
        self.all: list[Child] = []
        self._processes: list[subprocess.Popen[bytes]] = []

    def __enter__(self) -> "Children":
        return self

    def start(self, package: str, names: Sequence[str]) -> list[Child]:
        first = len(self.all)
        _allow_open_files(8 * (first + len(names)) + 256)
        try:
            for family in [names] if CAN_FORK else [[name] for name in names]:
                self._start_family(package, family)
        except OSError as error:
            raise InputError(
                f"Cannot start {len(names):,} node processes ({error.strerror}). Use --in-process."
            ) from None
        return self.all[first:]

    def _start_family(self, package: str, names: Sequence[str]) -> None:
        pipes = [(os.pipe(), os.pipe()) for _ in names[1:]]
        theirs = [(inward[0], outward[1]) for inward, outward in pipes]
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", package, *(f"{reading},{writing}" for reading, writing in theirs)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=child_environment(),
            pass_fds=[descriptor for pair in theirs for descriptor in pair],
            # Out of reach of the terminal's Ctrl-C, which would interrupt their imports. In a session of their own,
            # Linux would also schedule them apart from their launcher, whatever priority that was given.
            process_group=0,
        )
        self._processes.append(process)
        assert process.stdin is not None
        assert process.stdout is not None
        self.all.append(Child(names[0], process.stdin, process.stdout))
        for name, (inward, outward) in zip(names[1:], pipes, strict=True):
            os.close(inward[0])
            os.close(outward[1])
            self.all.append(Child(name, os.fdopen(inward[1], "wb"), os.fdopen(outward[0], "rb")))

    def __exit__(self, *_: object) -> None:
        for child in self.all:
            child.dismiss()
        if not all(child.has_died(within_s=_GRACE_S) for child in self.all):
            for process in self._processes:
                _kill(process)
        for process in self._processes:
            process.wait()


def child_environment() -> dict[str, str]:
    """A node imports its own packages first, and only then looks in all the folders that this process does."""
    folders = json.dumps([os.fspath(folder) or os.curdir for folder in sys.path])
    return {"GRPC_VERBOSITY": "ERROR", **os.environ, **_ENVIRONMENT, "FLEETBID_PATH": folders}


def _kill(process: subprocess.Popen[bytes]) -> None:
    """With those forked from it. It has not been waited for, so its id is still its own."""
    with suppress(OSError):
        os.killpg(process.pid, signal.SIGKILL) if CAN_FORK else process.kill()


def _allow_open_files(count: int) -> None:
    """The usual soft limit would stop a market at about a hundred nodes."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= soft < count:
            resource.setrlimit(resource.RLIMIT_NOFILE, (count if hard < 0 else min(count, hard), hard))
