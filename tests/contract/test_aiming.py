"""The suite itself, as the author of another node uses it."""

import shlex
import shutil
import socket
import subprocess
import sys
from argparse import Namespace
from contextlib import closing

import pytest

from tests.contract.client import AggregatorClient
from tests.contract.own_nodes import example_command, own_server, small_market
from tests.contract.servers import aimed_server
from tests.support import ROOT


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    return small_market(tmp_path_factory.mktemp("aiming"))


def suite(chosen, exit_code, **flags):
    options = [f"--{flag.replace('_', '-')}={value}" for flag, value in flags.items()]
    command = [sys.executable, "-m", "pytest", "tests/contract", "-q", "-pno:cacheprovider", "-k", chosen, *options]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, encoding="utf-8", timeout=600)
    assert done.returncode == exit_code, done.stdout + done.stderr
    return done.stdout + done.stderr


def tls(market, party):
    return {
        "node_address": market.address(party),
        "node_name": party,
        "coordinator_tls": market.folder / "coordinator",
        "rival_tls": market.folder / "south",
    }


def test_it_tests_a_running_node_over_tls_but_leaves_a_real_run_alone(market):
    with closing(own_server(market, "north")) as server:
        server.start()
        printed = suite("only_the_coordinator or a_whole_run or convex or buf_lint", 0, **tls(market, "north"))
        assert "2 passed, 1 skipped" in printed

        client = AggregatorClient(server.channel)
        client.begin(run_id="real")
        assert "in the middle of the run real" in suite("a_whole_run", 2, **tls(market, "north"))
        assert "already listens" in suite("a_whole_run", 2, **tls(market, "north"), node_command="never-started")
        assert client.describe().run_id == "real"


def test_it_starts_a_node_in_plaintext_and_finds_its_fault(market, example):
    faulty = example.parent.with_name("faulty")
    shutil.copytree(example.parent, faulty, ignore=shutil.ignore_patterns("node_modules"))
    (faulty / "node_modules").symlink_to(example.parent / "node_modules", target_is_directory=True)
    checks = faulty / "checks.js"
    checks.write_text(
        checks.read_text("utf-8").replace("Math.abs(number) <= 1e9", "!(Math.abs(number) > 1e9)"), "utf-8"
    )
    command = shlex.join(example_command(faulty / "server.js", market, tls=False))
    printed = suite("every_number or restart", 1, node_address=market.address("depot"), node_command=command)
    assert "1 failed, 5 passed" in printed
    assert "the_slot[nan]" in printed


def test_it_says_once_that_nobody_answers():
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        printed = suite("test_runs", 3, node_address=address)
    assert printed.count(f"Describe at {address}, without TLS, ended with UNAVAILABLE") == 1


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"node_address": None, "node_name": "north"}, "--node-name needs --node-address"),
        ({"node_address": "7101"}, "not an address"),
        ({"node_address": "north.invalid:7101"}, "not a loopback address"),
        ({"numprocesses": 2}, "leave out -n"),
        ({"rival_tls": "south"}, "--rival-tls needs --coordinator-tls"),
        ({"coordinator_tls": "coordinator"}, "needs --node-name"),
        ({"coordinator_tls": "nowhere", "node_name": "north"}, "ca.crt: cannot be read"),
        ({"coordinator_tls": "south", "node_name": "north"}, "belongs to 'south', not to 'coordinator'"),
    ],
)
def test_bad_options_are_refused_before_any_call(market, pytestconfig, monkeypatch, flags, message):
    monkeypatch.chdir(market.folder)
    options = {**vars(pytestconfig.option), "numprocesses": None, "node_address": "127.0.0.1:7101", **flags}
    with pytest.raises(pytest.UsageError, match=message):
        aimed_server(Namespace(**options))
