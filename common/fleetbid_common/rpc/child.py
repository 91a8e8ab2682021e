"""A node as a child process of a local run.

The launcher writes the node's set-up to its standard input, and the node dials in and answers with one line. The pipe
stays open. It closes however the launcher ends, even by SIGKILL, and that ends the node.

Where it is safe to fork, the launcher starts one process for all nodes of a kind, and names the others' pipes in its
arguments. That process imports and compiles once, and forks before it has a channel, a server or a thread.
"""

import gc
import json
import logging
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn

from fleetbid_common.errors import FleetbidError
from fleetbid_common.node import Folders, Node
from fleetbid_common.rpc.address import GREETING
from fleetbid_common.rpc.dialler import Dialler
from fleetbid_common.rpc.server import AddService

_DIAL_S = 60.0


def serve_as_child(
    build: Callable[[Any, Folders], tuple[Node, AddService]], get_ready: Callable[[], None] = lambda: None
) -> NoReturn:
    """`get_ready` does the work that nodes forked from this process can share."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the launcher's to handle.
    logging.basicConfig(level=logging.WARNING, format="%(message)s")
    _wake_gently()
    forked = _fork_siblings(sys.argv[1:], get_ready) if sys.argv[1:] else []
    # A user's planner may lie beside the user's script. Those folders come last, and so hide nothing of ours.
    sys.path += [folder for folder in json.loads(os.environ.get("FLEETBID_PATH", "[]")) if folder not in sys.path]
    try:
        setup, folders, identity, launcher = pickle.load(sys.stdin.buffer)
    except (EOFError, pickle.UnpicklingError):  # The launcher is gone.
        _leave(forked)
    # On Windows a library that is being loaded looks at standard input, and would wait behind the watcher's read.
    lifeline = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    watcher = threading.Thread(target=_leave_with_launcher, args=(lifeline, forked))
    watcher.start()
    try:
        dialler = Dialler(*build(setup, folders), launcher, identity, confiding=True)
        dialler.was_connected.wait(_DIAL_S)  # If it cannot connect, the launcher's first call says so.
        _greet({"ready": True})
    except FleetbidError as error:
        _greet({"error": type(error).__name__, "message": str(error)})
    except Exception as error:
        logging.exception("The node could not start.")
        _greet({"error": "", "message": f"A node could not start: {error!r}"})
    watcher.join()
    _leave(forked)


def _wake_gently() -> None:
    """Many nodes share the cores. One that is called should not push aside another in the middle of a plan."""
    with suppress(AttributeError, OSError):  # Only Linux has this policy.
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


def _fork_siblings(pipes: list[str], get_ready: Callable[[], None]) -> list[int]:
    """Returns in every process: in this one with the ids of the others."""
    launcher = os.getppid()
    signal.signal(signal.SIGALRM, lambda *_: os.getppid() == launcher or os._exit(0))
    signal.setitimer(signal.ITIMER_REAL, 0.5, 0.5)  # Compiling takes a while, and no thread may watch the pipe yet.
    get_ready()
    signal.setitimer(signal.ITIMER_REAL, 0)
    gc.freeze()  # A collection would touch, and so copy, all the memory that the processes share.
    waiting, forked = [tuple(map(int, pair.split(","))) for pair in pipes], []
    while waiting:
        reading, writing = waiting.pop()
        if pid := os.fork():
            forked.append(pid)
            _close((reading, writing))
            continue
        for theirs, standard in ((reading, 0), (writing, 1), (writing, 2)):
            os.dup2(theirs, standard)
        _close((reading, writing), *waiting)
        return []
    return forked


def _close(*pairs: tuple[int, ...]) -> None:
    for pair in pairs:
        for descriptor in pair:
            os.close(descriptor)


def _leave_with_launcher(lifeline: int, forked: list[int]) -> None:
    while os.read(lifeline, 1):
        pass
    _leave(forked)


def _leave(forked: list[int]) -> NoReturn:
    """Every commit is on disk, so there is nothing to wait for."""
    for pid in forked:
        with suppress(OSError):
            os.kill(pid, signal.SIGKILL)
    for pid in forked:
        with suppress(OSError):
            os.waitpid(pid, 0)
    os._exit(0)


def _greet(facts: dict[str, Any]) -> None:
    with suppress(OSError):
        print(f"\n{GREETING}{json.dumps(facts)}", flush=True)
