"""A depot with no network, on separate machines."""

import tomlkit

from fleetbid.report.write import write_report
from tests.deploy.market import assert_same_books, free_port, local_books, provision_here
from tests.report.markets import Page
from tests.report.test_depot import depot


def test_a_provisioned_depot_has_the_books_of_a_local_run(tmp_path):
    tables = depot(tmp_path, address=f"127.0.0.1:{free_port()}").as_dict()
    tables["so"] = {"address": f"127.0.0.1:{free_port()}"}
    (tmp_path / "scenario.toml").write_text(tomlkit.dumps(tables), encoding="utf-8")
    with provision_here(tmp_path, tmp_path / "market") as market:
        market.start_nodes()
        market.run_here()
    assert_same_books(market.books(), local_books(tmp_path, tmp_path / "local", "--in-process"))
    others = [path for party in ("so", "coordinator") for path in (market.folder / party).rglob("*.*")]
    assert [path for path in others if b"yard <b>" in path.read_bytes()] == []
    assert Page(write_report(market.folder / "depot")).cards["Bill"][0] == "8.00"
    assert "no network" in Page(write_report(market.folder / "so")).text
