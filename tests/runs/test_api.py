import subprocess
import sys

import pytest

import fleetbid
from tests.coordinator.markets import scenario_in, three_fleets
from tests.support import fleetbid as command


def python(folder, code):
    (folder / "study.py").write_text(code)
    done = subprocess.run([sys.executable, "study.py"], cwd=folder, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_every_export_is_there():
    assert all(getattr(fleetbid, name) is not None for name in fleetbid.__all__)
    assert all(issubclass(getattr(fleetbid, name), fleetbid.FleetbidError) for name in dir(fleetbid) if "Error" in name)
    with pytest.raises(AttributeError):
        _ = fleetbid.runn


def test_the_import_loads_no_library(tmp_path):
    loaded = python(tmp_path, "import sys, fleetbid; print(*sys.modules)")
    assert not {"numpy", "grpc", "pydantic", "pandas", "numba", "cvxpy", "typer"} & set(loaded)


def test_a_run_and_its_nodes_load_only_what_they_use(tmp_path):
    heavy = {"cvxpy", "pandas", "plotly", "matplotlib"}
    launcher = python(tmp_path, "import sys, fleetbid; fleetbid.run('paper', evs=10, hours=1); print(*sys.modules)")
    assert not {*heavy, "numba"} & set(launcher)
    nodes = python(tmp_path, "import sys, fleetbid_aggregator.service, fleetbid_so.service; print(*sys.modules)")
    assert not {*heavy, "pydantic"} & set(nodes)


@pytest.mark.parametrize("imports", ["fleetbid, common", "common, fleetbid"])
def test_a_script_beside_its_own_common_module_can_use_both(imports, tmp_path):
    (tmp_path / "common.py").write_text("CARS = 10")
    (tmp_path / "protos").mkdir()
    (tmp_path / "protos" / "__init__.py").touch()
    (tmp_path / "protos" / "theirs.py").write_text("HOURS = 1")
    run = "print(fleetbid.run('paper', mode='greedy', evs=common.CARS, hours=HOURS).summary['slots'])"
    code = f"import {imports}\nfrom protos.theirs import HOURS\nfrom common import *\n{run}\nprint(CARS)"
    assert python(tmp_path, code) == ["100", "10"]


def test_errors_have_the_command_lines_messages(tmp_path):
    (path := tmp_path / "scenario.toml").write_text("[market]\nstart = 2030-01-07\nhuors = 3\n")
    with pytest.raises(fleetbid.InputError) as raised:
        fleetbid.run(path)
    assert command("run", path, exit_code=2).stderr == "".join(f"error: {each}\n" for each in raised.value.problems)


def test_a_planner_that_only_this_process_knows_needs_this_process(tmp_path):
    class Local:
        def plan(self, problem):
            return fleetbid.fleet_model(problem).solve()

    scenario = scenario_in(tmp_path, three_fleets()[:1], planner=Local())
    with pytest.raises(fleetbid.InputError, match="in_process=True"):
        fleetbid.run(scenario, out=tmp_path / "out")
    assert fleetbid.run(scenario, out=tmp_path / "out", in_process=True).profit > 0


def test_a_comparison_without_greedy_has_no_gain(tmp_path):
    scenario = scenario_in(tmp_path, three_fleets())
    comparison = fleetbid.compare(scenario, modes=["all", "plan"], out=tmp_path / "out", in_process=True)
    assert comparison.table["mode"].tolist() == list(comparison.runs) == ["all", "plan"]
    assert comparison.table.gain_over_greedy.isna().all()
    assert fleetbid.read_comparison(tmp_path / "out").runs["plan"].profit == comparison.runs["plan"].profit


def test_a_finished_comparison_can_gain_modes_but_lose_none(tmp_path):
    scenario, options = scenario_in(tmp_path, three_fleets()), {"out": tmp_path / "out", "in_process": True}
    fleetbid.compare(scenario, modes=["plan"], **options)
    with pytest.raises(fleetbid.InputError, match="holds a finished comparison of plan"):
        fleetbid.compare(scenario, modes=["greedy"], resume=True, **options)
    assert list(fleetbid.compare(scenario, modes=["greedy", "plan"], resume=True, **options).runs) == ["greedy", "plan"]
