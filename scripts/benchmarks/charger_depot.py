"""A depot with OCPP chargers, started as its user starts it."""

import json
import os
import socket
import subprocess
import sys
import time
import urllib.request
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import tomlkit

from fleetbid_aggregator.live.ocpp.setup import ChargerSetup
from fleetbid_common.wall_clock import CLOCK_VARIABLE, FileClock

TOKEN = "a-token-for-this-trial"
_START_S = 300


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def wait_for_port(port: int, process: subprocess.Popen, log: Path) -> None:
    deadline = time.monotonic() + _START_S
    while process.poll() is None and time.monotonic() < deadline:
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", port)) == 0:
                return
        time.sleep(0.1)
    raise RuntimeError(f"The server did not start: {log.read_text('utf-8')}")


class DepotProcess:
    """Each site has the limit `limit_kw`. The clock shows `shown_s` now, and runs `speed` times as fast."""

    def __init__(
        self, folder: Path, chargers: Sequence[ChargerSetup], limit_kw: float, shown_s: float, speed: float = 1
    ) -> None:
        self.folder, self.log = folder, folder / "log.txt"
        self.http_port, self.ocpp_port = free_port(), free_port()
        self.url = f"ws://127.0.0.1:{self.ocpp_port}"
        self.process: subprocess.Popen | None = None
        aggregator = {
            "name": "depot",
            "owns_cars": True,
            "chargers": "chargers.csv",
            "live": {"http": f"127.0.0.1:{self.http_port}", "ocpp": f"127.0.0.1:{self.ocpp_port}"},
            "site": [{"name": name, "import_limit_kw": limit_kw} for name in sorted({each.site for each in chargers})],
        }
        tables = {"market": {"live": True}, "grid": {"case": "none"}, "aggregator": [aggregator]}
        rows = [f"{each.id},{each.site},{each.max_kw},{each.phases},{each.password or ''}" for each in chargers]
        (folder / "scenario.toml").write_text(tomlkit.dumps(tables), "utf-8")
        (folder / "chargers.csv").write_text("\n".join(["id,site,max_kw,phases,password", *rows]), "utf-8")
        (folder / "token").write_text(TOKEN, "utf-8")
        (folder / "clock.json").write_text(json.dumps({"real_s": time.time(), "shown_s": shown_s, "speed": speed}))
        self.clock = FileClock(folder / "clock.json")

    def start(self) -> None:
        """Returns once it serves."""
        command = [sys.executable, "-P", "-m", "fleetbid", "run", str(self.folder)]
        environment = os.environ | {CLOCK_VARIABLE: str(self.folder / "clock.json")}
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(command, stdout=log, stderr=log, env=environment)
        wait_for_port(self.http_port, self.process, self.log)

    def kill(self) -> None:
        if self.process is not None:
            self.process.kill()
            self.process.wait()

    def get(self, path: str) -> Any:
        request = urllib.request.Request(f"http://127.0.0.1:{self.http_port}{path}")
        request.add_header("Authorization", f"Bearer {TOKEN}")
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=60) as reply:
            return json.load(reply)
