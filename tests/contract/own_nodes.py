"""fleetbid's own nodes and the JavaScript example, started as their users start them."""

import re
import shutil
import subprocess
from dataclasses import replace

import pytest

from fleetbid.scenario.load import load_scenario
from fleetbid_common.clock import iso_time
from fleetbid_common.rpc.address import Address
from tests.contract.servers import Server
from tests.deploy.market import free_port, provision
from tests.support import FLEETBID, ROOT

EXAMPLE = ROOT / "examples" / "js_aggregator"
SCENARIO = EXAMPLE / "scenario.toml"


def small_market(folder):
    """The example's own scenario, on free ports: "north", "south", and "depot", whose place the example takes."""
    text = re.sub(r"127\.0\.0\.1:\d+", lambda _: f"127.0.0.1:{free_port()}", SCENARIO.read_text("utf-8"))
    (folder / SCENARIO.name).write_text(text, "utf-8")
    shutil.copy(EXAMPLE / "prices.csv", folder)
    return provision(folder / SCENARIO.name, folder / "market")


def own_server(market, party, command=None):
    """A Python node, unless `command` starts another."""
    return Server(
        party,
        market.address(party),
        coordinator=market.identity("coordinator"),
        rival=market.identity("south"),
        command=command or [*FLEETBID, *market.arguments(party)],
        log=market.folder / f"{party}.log",
        ours=True,
        durable=command is None,
    )


def dialling_server(market, party, script=None):
    """The same party from a copy of its folder, which dials in. With a `script`, it is the JavaScript example."""
    folder, address = market.folder / f"{party} dialling", Address("127.0.0.1", free_port())
    shutil.copytree(market.folder / party, folder, ignore=shutil.ignore_patterns("state", "out"))
    with market.editing(folder.name) as settings:
        del settings["listen"]
        settings["coordinator"] = {"address": str(address)}
    command = [*FLEETBID, market.arguments(party)[0], folder]
    if script:
        command = [re.sub("^--listen=.*", f"--coordinator={address}", word) for word in example_command(script, market)]
    changes = {"address": address, "command": command, "log": folder / "log", "durable": not script, "dials_in": True}
    return replace(own_server(market, party), **changes)


def install_example(folder):
    """A copy of the example and the contract, with its npm packages. Returns the path of server.js."""
    if not (shutil.which("node") and (npm := shutil.which("npm"))):
        pytest.skip("Node.js is not installed.")
    example = folder / "examples" / "js_aggregator"
    shutil.copytree(EXAMPLE, example, ignore=shutil.ignore_patterns("node_modules", "out"))
    (protos := folder / "protos" / "fleetbid" / "v1").mkdir(parents=True)
    for source in (ROOT / "protos").rglob("*.proto"):
        shutil.copy(source, protos)
    flags = "--prefer-offline", "--ignore-scripts", "--no-audit", "--no-fund"
    done = subprocess.run([npm, "install", *flags], cwd=example, capture_output=True, encoding="utf-8", timeout=600)
    assert done.returncode == 0, done.stderr
    return example / "server.js"


def example_command(script, market, *, tls=True):
    """Starts the example as the market's "depot"."""
    scenario = load_scenario(SCENARIO)
    [depot] = [table for table in scenario.aggregators if table.name == "depot"]
    flags = {
        "name": depot.name,
        "bus": depot.bus,
        "listen": market.address("depot"),
        "start": iso_time(scenario.market.start_s, "America/Chicago"),
        "hours": scenario.market.hours,
        "tail-hours": scenario.market.tail_hours,
        "out": market.folder / "depot" / "out",
        **({"tls": market.folder / "depot"} if tls else {}),
    }
    return [shutil.which("node"), str(script), *(f"--{flag}={value}" for flag, value in flags.items())]
