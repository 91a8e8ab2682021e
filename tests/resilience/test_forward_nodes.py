"""Mode `forward` over real nodes: through kills and absences, and with nodes of the first release."""

import json
import subprocess
import sys
from functools import partial

import pandas as pd
import pytest

from tests.deploy.market import Market, provision_here
from tests.resilience.markets import (
    coordinate,
    differences,
    editing,
    undisturbed_files,
    write_congested,
    written_files,
)
from tests.resilience.test_absent import absent_slots, check_catching_up
from tests.runs.replay import check_money
from tests.support import ROOT


def write_forward(folder, sharing):
    scenario = write_congested(folder, mode="forward")
    with editing(scenario) as tables:
        tables["market"].update(hours=14, tail_hours=6, horizon_slots=8)
        for table in tables["aggregator"]:
            table.update(price_node="town", evs=100, **({"share_plans": True} if table["name"] in sharing else {}))
    return scenario


def restart(market, node):
    starts = market.log(node).count("Serving on")
    if node in market.processes:
        market.kill(node)
    market.start(node, *["--schedule"] * (node != "so"))
    market.wait_for_log(node, "Serving on", starts + 1)


def test_kills_change_no_file_and_an_absent_aggregator_catches_up(tmp_path):
    scenario = write_forward(tmp_path, sharing=["north", "south"])
    undisturbed = undisturbed_files(scenario, tmp_path / "undisturbed")
    facts = json.loads(undisturbed["coordinator.json"])
    assert facts["max_rounds"] > 3
    assert facts["traded_mwh"] > 0
    with provision_here(scenario, tmp_path / "market") as market:
        for node in market.nodes:
            restart(market, node)
        coordinate(market, "killed", after={6: partial(restart, market, "so")}, until_slot=9)
        coordinate(market, "killed", after={12: partial(restart, market, "north")})
        assert differences(written_files(market), undisturbed) == []
        check_money(pd.read_csv(market.folder / "coordinator/out/market.csv"))

        market.set("coordinator", absent="continue")
        absence = {8: partial(market.kill, "north"), 12: partial(restart, market, "north")}
        coordinate(market, "absent", after=absence, none_hangs=True)
        files = written_files(market, "absent")
        assert absent_slots(files, "north")[:4] == [8, 9, 10, 11]
        check_catching_up(files, undisturbed, "north")


def test_released_nodes_and_one_that_has_not_agreed_take_part_for_the_current_slot(tmp_path, monkeypatch):
    if subprocess.run(["git", "cat-file", "-e", "1310ee8"], cwd=ROOT, capture_output=True).returncode:
        pytest.skip("this checkout lacks the first release's commit")
    monkeypatch.setattr(sys, "path", [str(ROOT / "scripts"), *sys.path])
    from releases import FIRST_RELEASE, Version, serving, unpack

    old, folder = unpack(FIRST_RELEASE, tmp_path / "release"), tmp_path / "market"
    scenario = write_congested(tmp_path, ("north", "south", "east"))
    with editing(scenario) as tables:
        tables["market"].update(hours=8, tail_hours=4, horizon_slots=6)
        for table in tables["aggregator"]:
            table.update(price_node="town", evs=60)
            table.pop("site", None)  # The release provisions it, and knows no sites.
        tables["aggregator"][1]["planner"] = "reference"  # The release's fast one would first have to be compiled.
    old.run("provision", scenario, "--out", folder)
    market = Market(folder)
    with market.editing("coordinator") as settings:
        settings["market"]["mode"] = "forward"
    with market.editing("north") as settings:
        settings["aggregator"][0]["share_plans"] = True
    with serving(folder, {"so": old, "north": Version(), "south": old, "east": Version()}):
        coordinate(market, "mixed")
    facts = json.loads((folder / "coordinator/out/coordinator.json").read_bytes())
    assert "come from 'south', 'east'. The SO prices no later slots" in facts["notes"][-1]
    assert facts["unsettled_slots"] == 0
    rows = pd.read_csv(folder / "coordinator/out/market.csv")
    assert rows.query("aggregator == 'south'").trade_kw.any()
    check_money(rows)
