"""The wheel holds what it should, and runs away from the checkout."""

import os
import re
import subprocess
import sys
import sysconfig
import tomllib
import zipfile

import pytest

from tests.support import ROOT

PACKAGES = {"fleetbid", *(f"fleetbid_{part}" for part in ("aggregator", "so", "coordinator", "common", "protos"))}


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder], cwd=ROOT, check=True)
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as opened:
        yield opened


def test_what_the_wheel_holds(wheel):
    names = set(wheel.namelist())
    assert {name.split("/")[0] for name in names if ".dist-info/" not in name} == PACKAGES
    assert {f"{package}/py.typed" for package in PACKAGES} <= names
    for stem in ("node", "aggregator", "system_operator"):
        assert {f"fleetbid_protos/{stem}{end}" for end in ("_pb2.py", "_pb2.pyi", "_pb2_grpc.py")} <= names
        assert f"fleetbid_protos/fleetbid/v1/{stem}.proto" in names
    assert {f"fleetbid/importers/matpower/built_in/{name}.json" for name in ("ieee118", "ieee118-congested")} <= names
    assert {name.rpartition("/")[2] for name in names} >= {"LICENSE", "NOTICE"}
    assert not [name for name in names if "__pycache__" in name]


def test_the_wheel_runs_the_demo_to_a_report(wheel, tmp_path):
    """The checkout is kept off the path: this environment lends only its libraries."""
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "venv"], check=True)
    places = sysconfig.get_paths("venv", {"base": tmp_path / "venv", "platbase": tmp_path / "venv"})
    wheel.extractall(places["purelib"])
    (tmp_path / places["purelib"] / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    (tmp_path / "common.py").write_text("raise SystemExit('the wrong file')")
    (tmp_path / "coordinator").mkdir()
    command = [tmp_path / places["scripts"] / "python", "-m", "fleetbid", "demo", "--evs", "20", "--hours", "1"]
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    assert "plotly" in next(tmp_path.glob("runs/*/report.html")).read_text(encoding="utf-8")


def test_every_dependency_has_a_floor_and_a_pin_and_none_is_a_development_tool():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    pins = (ROOT / "constraints.txt").read_text().lower().replace("_", "-")
    runtime = {each.partition(">=")[0] for each in project["dependencies"]}
    assert all(re.fullmatch(r"[a-z0-9-]+>=[\d.]+", each) for each in project["dependencies"])
    assert [name for name in (*runtime, *project["optional-dependencies"]["dev"]) if f"\n{name}==" not in pins] == []
    assert not runtime & set(project["optional-dependencies"]["dev"])
