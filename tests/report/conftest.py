import shutil

import pytest

from fleetbid.report.files import COORDINATOR_FILES, OPERATOR_FILES
from fleetbid.running import compare, run
from tests.report.markets import BUYER, crowded, two_buses


@pytest.fixture(scope="session")
def comparison(tmp_path_factory):
    folder = tmp_path_factory.mktemp("comparison")
    return compare(two_buses(folder), modes=["greedy", "all"], out=folder / "out", schedule=True, in_process=True)


@pytest.fixture(scope="session")
def crowded_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("crowded")
    return run(crowded(folder), out=folder / "out", in_process=True)


@pytest.fixture
def own_comparison(comparison, tmp_path):
    """A copy that a test may change."""
    return shutil.copytree(comparison.folder, tmp_path / "copy", ignore=shutil.ignore_patterns("report.html"))


@pytest.fixture
def own_run(own_comparison):
    return own_comparison / "all"


@pytest.fixture
def parties(own_run, tmp_path):
    """The same run's files, laid out as on separate machines."""
    folders = {name: tmp_path / "market" / name for name in ("coordinator", "so", BUYER)}
    for folder in folders.values():
        (folder / "out").mkdir(parents=True)
        (folder / "state").mkdir()
        (folder / "node.toml").touch()
    for party, files in (("coordinator", COORDINATOR_FILES), ("so", OPERATOR_FILES)):
        for file in files:
            shutil.copy(own_run / file, folders[party] / "out")
    shutil.copytree(own_run / "aggregators" / BUYER, folders[BUYER] / "out" / "aggregators" / BUYER)
    return folders
