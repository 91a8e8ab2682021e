"""What a node's process loads, and how the compiled kernel is kept."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT

PLAN = """
import json, sys
import fleetbid_aggregator.service
from fleetbid_aggregator.planners import kernel
from fleetbid_aggregator.planners.fast import FastPlanner
from tests.aggregator.problems import exporting_problem
problem = exporting_problem(60, 6)
cost = problem.cost(FastPlanner().plan(problem))
compiled = len(kernel.plan_blocks.stats.cache_misses)
print(json.dumps({"cost": cost, "compiled": compiled, "file": kernel.__file__, "modules": list(sys.modules)}))
"""


@pytest.fixture
def install(tmp_path):
    """A copy that can hold no cache. Permissions would not stop root, but a file where the folder belongs does."""
    folder = tmp_path / "install"
    shutil.copytree(ROOT / "aggregator_node", folder, ignore=shutil.ignore_patterns("__pycache__"))
    (folder / "fleetbid_aggregator" / "planners" / "__pycache__").touch()
    return folder


def plan_in_processes(count, install, home):
    environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    environment |= {"HOME": str(home), "XDG_CACHE_HOME": str(home), "PYTHONPATH": f"{install}{os.pathsep}{ROOT}"}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
    processes = [subprocess.Popen([sys.executable, "-P", "-c", PLAN], env=environment, **pipes) for _ in range(count)]
    outputs = [process.communicate(timeout=600) for process in processes]
    assert not any(process.returncode for process in processes), outputs
    reports = [json.loads(stdout) | {"stderr": stderr} for stdout, stderr in outputs]
    assert all(report["file"].startswith(str(install)) for report in reports)
    return reports


@pytest.mark.skipif(sys.platform == "win32", reason="no variable moves the user's cache folder")
def test_a_read_only_install_compiles_once_into_the_users_cache_and_mends_it(install, tmp_path):
    home = tmp_path / "home"
    together = plan_in_processes(3, install, home)
    assert sorted(report["compiled"] for report in together) == [0, 0, 1]

    (later,) = plan_in_processes(1, install, home)
    assert (later["compiled"], later["stderr"]) == (0, "")
    assert not {"cvxpy", "pandas", "plotly", "scipy.linalg", "scipy.sparse", "pydantic"} & set(later["modules"])

    (code,) = home.rglob("*.nbc")
    code.write_bytes(code.read_bytes()[:1000])
    (mended,) = plan_in_processes(1, install, home)
    assert code.stat().st_size > 1000
    assert len({report["cost"] for report in (*together, later, mended)}) == 1


@pytest.mark.skipif(sys.platform == "win32", reason="no variable moves the user's cache folder")
def test_with_nowhere_to_cache_it_still_plans_and_says_what_to_set(install, tmp_path):
    (tmp_path / "home").touch()
    (report,) = plan_in_processes(1, install, tmp_path / "home")
    assert report["compiled"] == 1
    assert "Set NUMBA_CACHE_DIR" in report["stderr"]
