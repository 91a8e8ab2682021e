"""The node under test: where it is, how to call it, and how to start it if the suite is to do that."""

import os
import shlex
import socket
import subprocess
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import grpc
import psutil
import pytest

from fleetbid_common.rpc.address import Address, Identity, parse_address
from fleetbid_common.rpc.certificates import identity_fault
from fleetbid_common.rpc.channel import open_channel
from fleetbid_protos.node_pb2 import DescribeRequest
from fleetbid_protos.node_pb2_grpc import NodeServiceStub
from tests.contract.dialled import DialledChannel

PATIENCE_S = 180


class NoAnswerError(Exception):
    pass


@dataclass
class Server:
    name: str
    address: Address
    coordinator: Identity | None = None
    rival: Identity | None = None
    command: list | None = None
    log: Path | None = None
    ours: bool = False
    """Whether to insist on what the contract only recommends, and on a fleet that gives the tests something to test."""
    durable: bool = False
    dials_in: bool = False
    """Whether `address` is the suite's own, to which the node connects."""
    process: subprocess.Popen | None = None
    channel: grpc.Channel | None = None

    def open_channel(self, identity):
        return (DialledChannel if self.dials_in else open_channel)(self.name, self.address, identity)

    def is_listening(self):
        with suppress(OSError), socket.create_connection(self.address, timeout=5):
            return True
        return False

    def start(self):
        """Returns the node's description, once it answers."""
        if self.command:
            with self.log.open("ab") as log:
                try:
                    self.process = subprocess.Popen(self.command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
                except OSError as error:
                    raise NoAnswerError(f"{self.command[0]} cannot be started: {error.strerror}.") from None
        self.channel = self.channel or self.open_channel(self.coordinator)
        return self.await_answer()

    def await_answer(self):
        deadline = time.monotonic() + PATIENCE_S
        while True:
            try:
                return NodeServiceStub(self.channel).Describe(DescribeRequest(), timeout=30)
            except grpc.RpcError as error:
                is_alive = self.process.poll() is None if self.process else self.dials_in
                starting = is_alive and time.monotonic() < deadline
                if error.code() != grpc.StatusCode.UNAVAILABLE or not starting:
                    raise NoAnswerError(self._no_answer(error)) from None
            time.sleep(0.05)

    def _no_answer(self, error):
        printed = f"\nThe node printed:\n{self.log.read_text('utf-8', 'replace')[-2000:]}" if self.process else ""
        return (
            f"Describe at {self.address}, {'with' if self.coordinator else 'without'} TLS, ended with "
            f"{error.code().name}: {error.details()}\nCheck the address, the name and the certificates.{printed}"
        )

    def kill(self):
        """With its children, since the command may be a script or `npm start`."""
        if self.process and self.process.poll() is None:
            for child in psutil.Process(self.process.pid).children(recursive=True):
                with suppress(psutil.NoSuchProcess):
                    child.kill()
            self.process.kill()
            self.process.wait()

    def restart(self):
        self.kill()
        self.start()

    def close(self):
        self.kill()
        if self.channel:
            self.channel.close()


def aimed_server(options):
    """The node that the command line names, or None."""
    if not options.node_address:
        for flag in ("node_name", "coordinator_tls", "rival_tls", "node_command", "node_insecure", "node_dials_in"):
            _require(not getattr(options, flag), f"--{flag.replace('_', '-')} needs --node-address.")
        return None
    try:
        address = parse_address(options.node_address)
    except ValueError as error:
        raise pytest.UsageError(f"--node-address: {error}") from None
    _require(not getattr(options, "numprocesses", None), "A node has one open run, so leave out -n.")
    _require(options.node_name or not options.node_dials_in, "--node-dials-in needs --node-name.")
    if options.coordinator_tls:
        _require(options.node_name, "--coordinator-tls needs --node-name, which the node's certificate must bear.")
    else:
        _require(not options.rival_tls, "--rival-tls needs --coordinator-tls.")
        _require(
            address.is_loopback or options.node_insecure,
            f"{address} is not a loopback address. Give --coordinator-tls, or --node-insecure to call it in plaintext.",
        )
    coordinator, rival = _identity(options.coordinator_tls), _identity(options.rival_tls)
    if coordinator:
        _check_coordinator(coordinator, options.coordinator_tls)
    command = shlex.split(options.node_command or "", posix=os.name == "posix")
    return Server(options.node_name or "", address, coordinator, rival, command or None, dials_in=options.node_dials_in)


def _require(condition, problem):
    if not condition:
        raise pytest.UsageError(problem)


def _identity(folder):
    try:
        return folder and Identity(*(Path(folder, name).read_bytes() for name in ("ca.crt", "party.crt", "party.key")))
    except OSError as error:
        raise pytest.UsageError(
            f"{error.filename}: cannot be read ({error.strerror}). Give a party's folder from `fleetbid provision`."
        ) from None


def _check_coordinator(identity, folder):
    try:
        fault = identity_fault(identity, "coordinator")
    except ValueError as error:
        raise pytest.UsageError(f"{folder}: {error}.") from None
    _require(not fault, f"{folder}: the certificate {fault}")
