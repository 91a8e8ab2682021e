import shutil

import pytest

from tests.deploy.market import Market, provision_here, write_scenario


@pytest.fixture
def market(tmp_path):
    """A market of the test's own. No party is started."""
    with provision_here(write_scenario(tmp_path), tmp_path / "market") as made:
        yield made


@pytest.fixture(scope="module")
def serving(tmp_path_factory):
    """A market whose nodes are up for a whole module."""
    folder = tmp_path_factory.mktemp("serving")
    with provision_here(write_scenario(folder), folder / "market") as made:
        made.start_nodes()
        yield made


@pytest.fixture
def copied(serving, tmp_path):
    """A copy of `serving`'s folders to tamper with. Its coordinator calls the nodes that are up, and waits for none."""
    shutil.copytree(serving.folder, tmp_path / "copy", ignore=shutil.ignore_patterns("state", "out", "*.log"))
    with Market(tmp_path / "copy") as copy:
        copy.set("coordinator", wait_seconds=0)
        yield copy
