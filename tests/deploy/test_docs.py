"""The deployment page against the product."""

import re
import tomllib

import typer.main

from fleetbid.cli import app
from fleetbid.deploy.provision import provision_market
from fleetbid.deploy.settings import CoordinatorSettings
from fleetbid.scenario.model import Scenario
from tests.support import ROOT

PAGE = (ROOT / "docs/guides/deployment.md").read_text(encoding="utf-8")


def test_its_scenario_gives_the_files_that_its_commands_name(tmp_path):
    [tables] = re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL)
    made = provision_market(Scenario.from_dict(tomllib.loads(tables)), tmp_path / "market", 365)
    assert made.warnings == ()
    named = set(re.findall(r"(?<= )market/[\w./]+", PAGE))
    assert len(named) > 4
    assert [path for path in named if not (tmp_path / path).exists()] == []


def test_it_names_every_flag_and_every_key_of_the_coordinator():
    commands = typer.main.get_command(app).commands
    names = ("provision", "renew", "so", "aggregator", "coordinator", "status")
    flags = {flag for name in names for each in commands[name].params for flag in each.opts if flag.startswith("--")}
    assert flags == set(re.findall(r"--[a-z][a-z-]+", PAGE)) - {"--system", "--now"}
    assert [key for key in CoordinatorSettings.known_keys() if not re.search(rf"`\[*{key}\]*`", PAGE)] == []
