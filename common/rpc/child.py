"""A node as a child process of a local run.

The launcher writes the node's set-up to its standard input, and the node answers with one line. The pipe then stays
open. It closes however the launcher ends, even by SIGKILL, and that ends the node.
"""

import json
import logging
import os
import pickle
import signal
import sys
from collections.abc import Callable
from typing import Any, NoReturn

from common.errors import FleetbidError
from common.node import Folders, Node
from common.rpc.address import Address
from common.rpc.server import AddService, NodeServer

GREETING = "fleetbid-node:"


def serve_as_child(build: Callable[[Any, Folders], tuple[Node, AddService]]) -> NoReturn:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the launcher's to handle.
    logging.basicConfig(level=logging.WARNING, format="%(message)s")
    try:
        setup, folders, identity = pickle.load(sys.stdin.buffer)
    except (EOFError, pickle.UnpicklingError):  # The launcher is gone, or found the inputs bad.
        os._exit(0)
    try:
        server = NodeServer(*build(setup, folders), Address("127.0.0.1", 0), identity, confiding=True)
    except FleetbidError as error:
        _greet({"error": type(error).__name__, "message": str(error)})
    else:
        _greet({"port": server.port})
        sys.stdin.buffer.read()
    os._exit(0)  # Every commit is on disk, so there is nothing to wait for.


def _greet(facts: dict[str, Any]) -> None:
    print(f"\n{GREETING}{json.dumps(facts)}", flush=True)
