"""The guide's commands, as they stand on its page."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from scripts.live_trial import Api, Party, free_ports
from tests.support import ROOT


@pytest.mark.skipif(not shutil.which("curl"), reason="curl is not installed.")
def test_the_guide_leads_from_nothing_to_a_planned_car(tmp_path):
    [port] = free_ports(1)
    page = (ROOT / "docs/guides/live.md").read_text(encoding="utf-8").replace("8080", str(port))
    first, *others = re.findall(r"```sh\n(.*?)```", page, re.DOTALL)
    init, run = (line.split()[1:] for line in first.splitlines())
    subprocess.run([sys.executable, "-m", "fleetbid", *init], cwd=tmp_path, check=True, capture_output=True)
    scenario = tmp_path / "depot/scenario.toml"
    scenario.write_text(scenario.read_text().replace("8080", str(port)))
    depot = Party(run, tmp_path / "log").start(cwd=tmp_path)
    try:
        Api(depot, port, tmp_path / "depot/token")
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        environment = os.environ | {"PATH": path, "no_proxy": "127.0.0.1"}
        done = subprocess.run(["bash", "-ec", "".join(others)], cwd=tmp_path, env=environment, capture_output=True)
        assert depot.stop() == 0
    finally:
        depot.kill()
    assert done.returncode == 0, done.stderr
    planned, late, _, metered, hurried, _, limits, gone = map(json.loads, done.stdout.splitlines())
    assert (planned["ready"], planned["power_kw"] > 0, len(planned["schedule"]) > 0) == (True, True, True)
    assert (late["shortfall_kwh"], late["power_kw"]) == (pytest.approx(29, abs=0.5), 11)
    assert (metered["delivered_kwh"], hurried["charge_now"], gone["power_kw"]) == (0.2, True, 0)
    assert 8 < sum(each["power_kw"] for each in limits) <= 15
