"""Runs the commands of a released commit, or of this checkout, with this environment's libraries."""

import io
import os
import socket
import subprocess
import sys
import tarfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
FIRST_RELEASE = "1310ee8"


@dataclass(frozen=True)
class Version:
    source: Path | None = None
    """The folder of a release's code. None is what is installed."""

    def environment(self, **variables: str) -> dict[str, str]:
        return {**os.environ, **variables, **({"PYTHONPATH": str(self.source)} if self.source else {})}

    def start(self, *arguments: object, **variables: str) -> subprocess.Popen[str]:
        command = [sys.executable, "-P", "-m", "fleetbid", *map(str, arguments)]
        environment = self.environment(**variables)
        return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)

    def run(self, *arguments: object, exit_code: int = 0, **variables: str) -> None:
        process = self.start(*arguments, **variables)
        printed, _ = process.communicate()
        if process.returncode != exit_code:
            sys.exit(f"fleetbid {arguments[0]} ended with {process.returncode}:\n{printed}")


def unpack(commit: str, folder: Path) -> Version:
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return Version(folder)


def free_addresses(count: int) -> list[str]:
    with ExitStack() as stack:
        sockets = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [f"127.0.0.1:{each.getsockname()[1]}" for each in sockets]


@contextmanager
def serving(market: Path, versions: Mapping[str, Version], **variables: str) -> Iterator[None]:
    """Start the nodes of a provisioned market, each in its version, and kill them after the block."""
    nodes = [
        version.start("so" if party == "so" else "aggregator", market / party, **variables)
        for party, version in versions.items()
    ]
    try:
        yield
    finally:
        for node in nodes:
            node.kill()
            node.communicate()
