"""What `provision` and `renew` write, and what they refuse."""

import os
import shutil
import socket
from datetime import UTC, datetime, timedelta

import pytest

from fleetbid.deploy.authority import renew_certificates
from fleetbid.deploy.provision import provision_market
from fleetbid.deploy.settings import AggregatorSettings, CoordinatorSettings, OperatorSettings
from fleetbid.scenario.fleets import aggregator_setup
from fleetbid.scenario.inputs import market_clock, market_rules, prepare
from fleetbid.scenario.load import load_scenario
from fleetbid.scenario.model import Scenario
from fleetbid.scenario.operator import operator_setup
from fleetbid.scenario.read_context import ReadContext
from fleetbid_aggregator.generate import FleetMix, generate_sessions
from fleetbid_common.errors import DiskError, InputError
from fleetbid_common.fingerprint import fingerprint
from fleetbid_common.output import write_csv
from fleetbid_common.rpc.certificates import expiry, identity_fault
from tests.deploy.market import Market, files_of, write_scenario
from tests.so.grid.cases import Grid
from tests.support import fleetbid

MARKET = {"start": "2015-06-16T00:00:00", "hours": 24, "tail_hours": 0, "mode": "all", "max_rounds": 4}
CLOCK = market_clock(Scenario.from_dict({"market": MARKET, "aggregator": [{"name": "any", "bus": 1, "evs": 1}]}).market)


def log_of(owner, seed):
    """Charging sessions whose ids say whose they are."""
    columns = generate_sessions(5, seed, FleetMix(), CLOCK).plain_columns("UTC")
    return {**columns, "session_id": [f"car-of-{owner}-{i}" for i in range(len(columns["arrival"]))]}


def own_setup(folder):
    settings = AggregatorSettings.read(folder)
    return aggregator_setup(settings.aggregators[0], market_clock(settings.market), folder, ReadContext())


def fleets(tmp_path, *tables, **other):
    return Scenario.from_dict({"market": MARKET, "aggregator": list(tables), **other}, tmp_path)


@pytest.fixture
def with_files(tmp_path):
    """A scenario with every kind of file. Two of them have the same name."""
    source, times = tmp_path / "source", CLOCK.labels()[::4]
    for half, rows in (("early", slice(12)), ("late", slice(12, 24))):
        prices = {"time": times[rows], "node": ["HUB"] * 12, "price": [41.25 + i for i in range(12)]}
        write_csv(source / half / "prices.csv", prices)
    write_csv(source / "load.csv", {"time": times, "load_mw": [900.0 + i for i in range(24)]})
    write_csv(source / "north.csv", log_of("north", 1))
    (source / "triangle.m").write_text(Grid().text())
    (source / "mine.py").write_text("class Mine: ...  # north's secret method\n")
    north = {"name": "north", "bus": 2, "sessions": "north.csv", "wear_cost": 0.0123, "planner": "mine.py:Mine"}
    north["planner_options"] = {"a key": [1, {"deep": "x"}]}
    south = {"name": "Süd 'AG'", "bus": 3, "evs": 777, "two_way_fee": 0.0789, "home_share": 0.25}
    prices, grid = {"day_ahead": "*/prices.csv"}, {"case": "triangle.m", "load": "load.csv", "peak_scale": 0.5}
    return fleets(source, north, south, prices=prices, grid=grid)


def test_each_folder_holds_only_its_own_partys_data(with_files, tmp_path):
    out = tmp_path / "market"
    provision_market(with_files, out, 365)
    secrets = {
        "north": [b"car-of-north", b"0.0123", b"secret method"],
        "Süd 'AG'": [b"evs = 777", b"0.0789"],
        "so": [b"41.25", b"mpc.branch", b"load_mw"],
        "coordinator": [],
    }
    for owner in secrets:
        secrets[owner].append((out / owner / "party.key").read_bytes())
    for party in secrets:
        held = b"".join(files_of(out / party).values())
        assert (out / "ca.key").read_bytes() not in held
        assert os.fsencode(tmp_path) not in held
        for owner, own in secrets.items():
            assert [secret in held for secret in own] == [owner == party] * len(own), (party, owner)
    assert files_of(out / "coordinator").keys() == {"node.toml", "ca.crt", "party.crt", "party.key"}
    assert "Süd" not in (out / "north/node.toml").read_text(encoding="utf-8")


def test_moved_folders_give_the_scenarios_own_inputs(with_files, tmp_path):
    inputs = prepare(with_files)
    provision_market(with_files, tmp_path / "market", 365)
    moved = (tmp_path / "market").rename(tmp_path / "else where")
    shutil.rmtree(with_files.folder)
    for expected in inputs.aggregators:
        setup = own_setup(moved / expected.name)
        assert (setup.bus, setup.clock, setup.terms) == (expected.bus, expected.clock, expected.terms)
        assert setup.planner.options == expected.planner.options
        assert fingerprint(setup.sessions()) == fingerprint(expected.sessions())
    so = OperatorSettings.read(moved / "so")
    connections = [(table.name, table.bus, table.price_node) for table in so.aggregators]
    operator = operator_setup(market_clock(so.market), so.prices, so.grid, connections, moved / "so", ReadContext())
    for key in ("day_ahead_per_mwh", "real_time_per_mwh", "load_scale"):
        assert getattr(operator, key).tolist() == getattr(inputs.operator, key).tolist()
    assert market_rules(CoordinatorSettings.read(moved / "coordinator").market, moved) == inputs.market.rules


def test_an_aggregator_gets_only_its_own_rows_of_a_shared_log(tmp_path):
    logs = {name: log_of(name, seed) for seed, name in enumerate(("north", "south"))}
    parts = [{**log, "site": [name] * len(log["arrival"])} for name, log in logs.items()]
    write_csv(tmp_path / "all.csv", parts)
    tables = [{"name": name, "bus": 7, "sessions": "all.csv", "import": {"where": f"site={name}"}} for name in logs]
    scenario = fleets(tmp_path, *tables)
    provision_market(scenario, tmp_path / "market", 365)
    for expected, rival in zip(prepare(scenario).aggregators, ("south", "north"), strict=True):
        folder = tmp_path / "market" / expected.name
        assert f"car-of-{rival}".encode() not in b"".join(files_of(folder).values())
        assert len(expected.sessions()) > 0
        assert fingerprint(own_setup(folder).sessions()) == fingerprint(expected.sessions())


def test_a_file_with_both_prices_and_cars_is_not_given_to_the_so(tmp_path):
    log = log_of("north", 1)
    rows = len(log["arrival"])
    times = CLOCK.labels()[:: 96 // 4][:4]
    both = {key: list(values)[:4] for key, values in log.items()} | {"time": times, "node": ["A"] * 4, "price": [9] * 4}
    assert rows >= 4
    write_csv(tmp_path / "both.csv", both)
    prices = {"day_ahead": "both.csv", "import": {"time_column": "time", "value_column": "price"}}
    scenario = fleets(tmp_path, {"name": "north", "bus": 7, "sessions": "both.csv"}, prices=prices)
    with pytest.raises(InputError, match=r"both\.csv: holds both the SO's data and the charging sessions of 'north'"):
        provision_market(scenario, tmp_path / "market", 365)
    assert not (tmp_path / "market").exists()


def test_the_command_takes_the_flags_and_says_how_to_start(tmp_path):
    done = fleetbid("provision", "paper", "--out", tmp_path / "m", "--evs", 50, "--hours", 2, "--mode", "plan")
    market = Market(tmp_path / "m")
    assert len(market.parties) == 12
    assert all(f"fleetbid {' '.join(market.arguments(party))}" in done.stdout for party in market.parties)
    assert market.settings("bus7")["aggregator"][0]["evs"] == 5
    assert market.settings("coordinator")["market"]["mode"] == "plan"
    assert {market.settings(party)["market"]["hours"] for party in market.parties} == {2}
    assert {market.settings(party)["format_version"] for party in market.parties} == {1}
    assert len({market.address(node) for node in market.nodes}) == 11


@pytest.mark.skipif(os.name != "posix", reason="Files have no mode.")
def test_keys_are_for_their_owner_alone(market):
    keys = list(market.folder.rglob("*.key"))
    assert len(keys) == 5
    assert {key.stat().st_mode & 0o777 for key in keys} == {0o600}


def test_default_ports_pass_over_taken_and_given_ones(tmp_path, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as holder:
        holder_port = holder.getsockname()[1]
        monkeypatch.setattr("fleetbid.deploy.addresses.PORTS", range(holder_port, 2**16))
        north = {"name": "north", "bus": 7, "evs": 1, "address": f"127.0.0.1:{holder_port + 1}"}
        made = provision_market(fleets(tmp_path, north), tmp_path / "market", 365)
    assert made.parties[0].address.is_loopback
    assert made.parties[0].address.port > holder_port + 1


def test_a_node_on_another_machine_listens_on_all_its_addresses(tmp_path):
    addresses = {"so": "so.invalid:7100", "north": "[2001:db8::1]:7101", "south": "localhost:7102"}
    made = provision_market(load_scenario(write_scenario(tmp_path, addresses=addresses)), tmp_path / "m", 365)
    market = Market(tmp_path / "m")
    assert {node: str(market.address(node)) for node in market.nodes} == addresses
    assert [market.settings(node)["listen"] for node in market.nodes] == ["0.0.0.0:7100", "[::]:7101", "localhost:7102"]
    assert "'south' must run there" in made.warnings[-1]


@pytest.mark.parametrize(
    ("north", "mode", "message"),
    [
        ("127.0.0.1:7100", "all", "'so' and 'north' both have the address"),
        ("0.0.0.0:7101", "all", "nobody can call"),
        ("localhost:7101", "central", "'central' plans all fleets in one process"),
    ],
)
def test_a_market_that_could_not_run_is_not_provisioned(tmp_path, north, mode, message):
    file = write_scenario(tmp_path, ["north"], addresses={"so": "localhost:7100", "north": north}, mode=mode)
    with pytest.raises(InputError, match=message):
        provision_market(load_scenario(file), tmp_path / "market", 365)
    assert not (tmp_path / "market").exists()


def test_a_planner_that_cannot_be_copied_gets_a_warning(tmp_path):
    north = {"name": "north", "bus": 7, "evs": 1, "planner": "fleetbid_aggregator.planners.fast:FastPlanner"}
    [warning] = provision_market(fleets(tmp_path, north), tmp_path / "market", 365).warnings
    assert "is in the module fleetbid_aggregator.planners.fast. Install that on its machine" in warning


def test_no_market_is_overwritten(market, tmp_path):
    before = files_of(market.folder)
    with pytest.raises(InputError, match="is not an empty folder"):
        provision_market(load_scenario(tmp_path), market.folder, 365)
    with pytest.raises(DiskError, match="cannot be written"):
        provision_market(load_scenario(tmp_path), market.folder / "ca.key" / "below", 365)
    assert files_of(market.folder) == before


def test_renewal_needs_only_the_authority_and_touches_only_certificates(market):
    old, settings = market.identity("north"), market.file("north").read_bytes()
    shutil.rmtree(market.folder / "south")
    untouched = files_of(market.folder / "so")
    fleetbid("renew", market.folder, "--party", "north", "--party", "south", "--days", 900)
    for party in ("north", "south"):
        renewed = market.identity(party)
        assert identity_fault(renewed, party) is None
        assert renewed.authority == old.authority
        assert renewed.key != old.key
        assert expiry(renewed.certificate) > datetime.now(UTC) + timedelta(days=899)
    assert market.file("north").read_bytes() == settings
    assert files_of(market.folder / "so") == untouched


@pytest.mark.parametrize(
    ("folder", "parties", "days", "message"),
    [
        ("", ["nort"], 365, "Did you mean 'north'"),
        ("north", [], 365, "ca.key: cannot be read .* not a party's"),
        ("", [], 3650, "the authority itself lasts only until"),
    ],
)
def test_a_renewal_that_cannot_work_changes_nothing(market, folder, parties, days, message):
    before = files_of(market.folder)
    with pytest.raises(InputError, match=message):
        renew_certificates(market.folder / folder, parties, days)
    assert files_of(market.folder) == before
