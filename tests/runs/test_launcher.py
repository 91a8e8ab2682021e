"""A local run's processes: who they answer, and that none outlives the run."""

import os
import re
import signal
import subprocess
import time
from contextlib import contextmanager, suppress

import psutil
import pytest

import fleetbid
from fleetbid_common.errors import NodeError
from fleetbid_common.rpc.address import Address
from fleetbid_common.rpc.certificates import Authority
from fleetbid_coordinator.clients.lines import CalledLine
from fleetbid_coordinator.clients.remote import RemoteNode
from tests.coordinator.markets import scenario_in, three_fleets
from tests.runs.replay import files_of
from tests.support import FLEETBID

pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
LONG_RUN = ("demo", "--evs", "10", "--hours", "2000")


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@contextmanager
def under_way(folder):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    # A shell's background job ignores Ctrl-C, and would pass that on.
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen([*FLEETBID, *LONG_RUN, "--out", folder], **options) as launcher:
        signal.signal(signal.SIGINT, earlier)
        nodes = []
        try:
            assert any(line.startswith("slot 1/") for line in launcher.stderr)
            nodes = psutil.Process(launcher.pid).children(recursive=True)
            assert len(nodes) == 11
            yield launcher, nodes
            wait_for(lambda: not any(map(is_alive, nodes)))
        finally:
            for process in (launcher, *nodes):
                with suppress(psutil.NoSuchProcess):
                    process.kill()


def test_ctrl_c_says_how_to_go_on(tmp_path):
    with under_way(tmp_path) as (launcher, nodes):
        launcher.send_signal(signal.SIGINT)
        said = launcher.stderr.read()
        assert launcher.wait() == 130
        assert not any(map(is_alive, nodes))
    assert f"--resume --out {tmp_path}" in said
    assert "Traceback" not in said


@pytest.mark.parametrize("sign", [signal.SIGKILL, signal.SIGTERM])
def test_nodes_end_with_their_launcher(sign, tmp_path):
    with under_way(tmp_path) as (launcher, _):
        launcher.send_signal(sign)
        assert launcher.wait() == -sign


@pytest.mark.parametrize("victim", [0, 1, 5])
def test_the_death_of_a_node_ends_the_run(victim, tmp_path):
    with under_way(tmp_path) as (launcher, nodes):
        sorted(nodes, key=lambda node: node.pid)[victim].kill()
        said = launcher.stderr.read()
        assert launcher.wait() == 3
    assert re.search(r"error: The process of '(so|bus\d+)' has died.\n.*--resume", said)


def test_only_the_launcher_listens_on_loopback_and_lets_no_stranger_in(tmp_path):
    with under_way(tmp_path) as (launcher, nodes):
        processes = [psutil.Process(launcher.pid), *nodes]
        places, *of_nodes = ([c.laddr for c in each.net_connections() if c.status == "LISTEN"] for each in processes)
        assert [place.ip for place in places] == ["127.0.0.1"]
        assert not any(of_nodes)
        for identity, cause in ((None, "demands TLS"), (Authority.create().issue("coordinator", 1), "foreign CA")):
            stranger = RemoteNode(CalledLine("coordinator", Address("127.0.0.1", places[0].port), identity), 60)
            with pytest.raises(NodeError, match=cause):
                stranger.describe()
            stranger.close()
        launcher.kill()


def test_where_nothing_can_fork_the_files_are_the_same(tmp_path, monkeypatch):
    scenario = scenario_in(tmp_path, three_fleets())
    usual = fleetbid.run(scenario, out=tmp_path / "a")
    for module in ("children", "nodes"):
        monkeypatch.setattr(f"fleetbid.local.{module}.CAN_FORK", False)
    assert files_of(fleetbid.run(scenario, out=tmp_path / "b").folder) == files_of(usual.folder)
    assert not [child for child in psutil.Process().children() if "_node" in " ".join(child.cmdline())]


def test_a_terminal_gets_the_live_view(tmp_path):
    import pty

    ours, theirs = pty.openpty()
    command = [*FLEETBID, "demo", "--evs", "20", "--hours", "1", "--in-process", "--out", tmp_path]
    environment = {**os.environ, "TERM": "xterm", "COLUMNS": "100", "PYTHONIOENCODING": "utf-8"}
    shown = b""
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=theirs, env=environment) as process:
        os.close(theirs)
        with suppress(OSError):  # How Linux says that the other end has closed.
            while part := os.read(ours, 65536):
                shown += part
    os.close(ours)
    assert process.returncode == 0
    assert all(words in shown.decode() for words in ("\x1b[", "100/100", "left", "price", "load", "round", "▁"))
