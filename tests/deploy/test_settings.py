"""Slips in a `node.toml` or in the files beside it. Each is caught before the party opens a socket."""

import os
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest

from fleetbid.deploy.settings import AggregatorSettings, CoordinatorSettings, OperatorSettings
from fleetbid.deploy.tls import read_credentials
from fleetbid_common.errors import InputError
from fleetbid_common.rpc.certificates import Authority
from fleetbid_coordinator.rules import RetryPolicy

KINDS = {"coordinator": CoordinatorSettings, "so": OperatorSettings, "north": AggregatorSettings}


@pytest.mark.parametrize(
    ("party", "old", "new", "message"),
    [
        ("coordinator", "wait_seconds", "wait_second", "wait_second: unknown key. Did you mean 'wait_seconds'"),
        ("coordinator", 'absent = "wait"', 'absent = "contineu"', "Did you mean 'continue'"),
        ("coordinator", "deadline_seconds = 60", "deadline_seconds = 0", "deadline_seconds: 0.* is out of range"),
        ("coordinator", 'mode = "equilibrium"', 'mode = "central"', r"\[market\] mode: 'central' plans all fleets"),
        ("coordinator", '"south"', '"North"', "name: is repeated"),
        ("coordinator", '"127.0.0.1:', '"http://127.0.0.1:', "is not an address. Write host:port"),
        ("so", "format_version = 1", "format_version = 2\nnew = 1", "2 is newer than this fleetbid"),
        ("so", "listen =", "# listen =", "listen: is missing"),
        ("so", 'role = "so"', "", "is not the SO's node.toml"),
        ("so", "[grid]", "[grid", "is not valid TOML"),
        ("north", "evs = 40", 'sessions = "mine.csv"', "seed: is for a generated fleet"),
        ("north", "evs = 40", 'evs = 40\nprice_node = "X"', "price_node: belongs in the SO's file"),
        ("north", "evs = 40", 'evs = 40\naddress = "a:1"', "Set `listen` in this one"),
        ("north", "[[aggregator]]", "[aggregator]", "in double brackets"),
        ("north", "evs = 40", 'evs = 1\n[[aggregator]]\nname = "b"\nbus = 1\nevs = 1', "a node serves one fleet"),
    ],
)
def test_a_slip_is_named_with_its_file(market, party, old, new, message):
    file = market.file(party)
    file.write_text(file.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")
    with pytest.raises(InputError, match=message) as raised:
        KINDS[party].read(file)
    assert str(raised.value).startswith(str(file))


def test_another_partys_file_gets_the_right_command(market):
    with pytest.raises(InputError, match="is an aggregator's file, which is for `fleetbid aggregator`"):
        OperatorSettings.read(market.file("north"))
    with pytest.raises(InputError, match=r"no such file\. Give the coordinator's node\.toml"):
        CoordinatorSettings.read(market.folder)


def test_the_coordinators_keys_set_its_patience(market):
    assert CoordinatorSettings.read(market.file("coordinator")).retry_policy == RetryPolicy()
    market.set("coordinator", absent="continue", deadline_seconds=1, wait_seconds=2.5, min_slot_seconds=3)
    assert CoordinatorSettings.read(market.file("coordinator")).retry_policy == RetryPolicy("continue", 1, 2.5, 3)


def credentials(market):
    return read_credentials(AggregatorSettings.read(market.file("north")), "north")


def issued(market, days_ago, days):
    return market.authority().issue("north", days, now=datetime.now(UTC) - timedelta(days=days_ago))


FAULTS = {
    r"expired on .* `fleetbid renew`": lambda market: issued(market, 3, 1),
    "is not valid before .* clocks": lambda market: issued(market, -3, 9),
    "foreign CA": lambda market: replace(
        Authority.create().issue("north", 1), authority=issued(market, 0, 1).authority
    ),
    "belongs to 'south', not to 'north'": lambda market: market.identity("south"),
    "does not match the key": lambda market: replace(market.identity("north"), key=market.identity("so").key),
    "the key is damaged": lambda market: replace(market.identity("north"), key=b""),
    "the certificate is damaged": lambda market: replace(market.identity("north"), certificate=b"?"),
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_party_does_not_start_with_a_certificate_that_its_peers_would_refuse(market, message):
    market.set_identity("north", FAULTS[message](market))
    with pytest.raises(InputError, match=message):
        credentials(market)


def test_a_missing_certificate_is_named(market):
    (market.folder / "north/party.crt").unlink()
    with pytest.raises(InputError, match=r"party\.crt: cannot be read"):
        credentials(market)


def test_a_certificate_near_its_end_gets_a_warning(market):
    assert credentials(market).warnings == ()
    market.set_identity("north", issued(market, 0, 5))
    [warning] = credentials(market).warnings
    assert "The certificate of 'north' expires on" in warning


@pytest.mark.skipif(os.name != "posix", reason="Files have no mode.")
def test_a_key_that_all_can_read_gets_a_warning(market):
    (market.folder / "north/party.key").chmod(0o644)
    [warning] = credentials(market).warnings
    assert "Give it mode 600" in warning
