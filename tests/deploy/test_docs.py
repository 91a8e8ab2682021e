"""The deployment page against the product."""

import csv
import re
import shlex
import shutil
import subprocess
from contextlib import ExitStack

import typer.main

from fleetbid.cli import app
from fleetbid.deploy.settings import CoordinatorSettings
from tests.deploy.market import files_of, free_port
from tests.support import FLEETBID, ROOT, fleetbid

PAGE = (ROOT / "docs/guides/deployment.md").read_text(encoding="utf-8")


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)


def copy(machines, here, *sources, to):
    host, _, folder = to.partition(":")
    for source in (here / each for each in sources if not each.startswith("-")):
        target = machines / host.split(".")[0] / folder / source.name
        shutil.copytree(source, target) if source.is_dir() else shutil.copy(source, target)


def put_in_the_vans(folder):
    [vans], [(before, after)] = blocks("csv"), re.findall(r"replaces the line `(.*?)` with `(.*?)`", PAGE)
    (folder / "vans.csv").write_text(vans)
    settings = (folder / "node.toml").read_text("utf-8")
    assert before in settings
    (folder / "node.toml").write_text(settings.replace(before, after), "utf-8")


def test_its_commands_take_a_new_member_from_join_to_its_first_trade(tmp_path):
    """Each machine is a folder."""
    for host in ("hub", "north", "south", "east"):
        (tmp_path / host).mkdir()
    [scenario], printed = blocks("toml"), {}
    (tmp_path / "hub/scenario.toml").write_text(scenario.replace("hub.example.org:7000", f"127.0.0.1:{free_port()}"))
    with ExitStack() as nodes:
        for line in "".join(blocks("console")).splitlines():
            host, (program, *words) = line.split("$")[0], shlex.split(line.split("$")[1])
            if program == "scp":
                copy(tmp_path, tmp_path / host, *words[:-1], to=words[-1])
            elif words[0] in ("so", "aggregator"):
                if host == "east":
                    put_in_the_vans(tmp_path / "east/east")
                node = nodes.enter_context(subprocess.Popen([*FLEETBID, *words], cwd=tmp_path / host))
                nodes.callback(node.kill)
            else:
                printed[words[0]] = fleetbid(*words, cwd=tmp_path / host).stdout

    fingerprints = [re.findall(r"(?:[0-9a-f]{4} ){15}[0-9a-f]{4}", printed[command]) for command in ("join", "admit")]
    assert fingerprints[0] == fingerprints[1] != []
    key = (tmp_path / "east/east/party.key").read_bytes().splitlines()[1]
    assert [name for name, content in files_of(tmp_path).items() if key in content] == ["east/east/party.key"]
    folder = tmp_path / "hub" / re.search(r"files are in (\S+),", printed["coordinator"])[1]
    rows = [
        row for row in csv.DictReader((folder / "market.csv").read_text().splitlines()) if row["aggregator"] == "east"
    ]
    assert round(sum(float(row["power_kw"]) for row in rows), 3) == 100
    assert any(float(row["trade_kw"]) > 1 for row in rows)
    assert (tmp_path / "east/east/out/aggregators/east/ledger.csv").exists()


def test_it_names_every_flag_and_every_key_of_the_coordinator():
    commands = typer.main.get_command(app).commands
    names = ("provision", "renew", "so", "aggregator", "coordinator", "status", "join", "admit", "expel")
    flags = {flag for name in names for each in commands[name].params for flag in each.opts if flag.startswith("--")}
    assert flags == set(re.findall(r"--[a-z][a-z-]+", PAGE)) - {"--system", "--now"}
    assert [key for key in CoordinatorSettings.known_keys() if not re.search(rf"`\[*{key}\]*`", PAGE)] == []
