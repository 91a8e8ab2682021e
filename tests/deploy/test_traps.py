"""The defaults of gRPC that would break a market. Where it can, a test also shows the default doing so."""

import os
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import grpc
import pytest
from grpc_reflection.v1alpha import reflection_pb2
from grpc_reflection.v1alpha.reflection_pb2_grpc import ServerReflectionStub

import fleetbid_common.wire as wire
from fleetbid.deploy.provision import provision_market
from fleetbid.scenario.inputs import market_clock
from fleetbid.scenario.model import Scenario
from fleetbid_common.market import Participant, Run
from fleetbid_common.rpc.address import Address, certified_name
from fleetbid_common.rpc.channel import KEEPALIVE_MS, open_channel
from fleetbid_protos import node_pb2, system_operator_pb2
from fleetbid_protos.node_pb2_grpc import NodeServiceStub
from fleetbid_protos.system_operator_pb2_grpc import SystemOperatorServiceStub
from tests.deploy.market import PATIENCE_S, Market, free_port, write_scenario
from tests.deploy.relay import Relay
from tests.so.grid.cases import Grid, branch, bus, gen, polynomial
from tests.support import fleetbid

FORK_WATCH = """
import gc, os, pathlib

def watch():
    kinds = {str(type(each)) for each in gc.get_objects()}
    if kinds & {"<class 'grpc._channel.Channel'>", "<class 'grpc._server._Server'>"}:
        pathlib.Path(__file__).with_name("forked").touch()

os.register_at_fork(before=watch)
"""


def describe(channel):
    return NodeServiceStub(channel).Describe(node_pb2.DescribeRequest(), timeout=PATIENCE_S).party


def default_channel(market, node, address, *options):
    """With gRPC's own settings, but for `options`."""
    identity = market.identity("coordinator")
    credentials = grpc.ssl_channel_credentials(identity.authority, identity.key, identity.certificate)
    name = ("grpc.ssl_target_name_override", certified_name(node))
    return grpc.secure_channel(str(address), credentials, [name, *options])


@pytest.fixture(autouse=True)
def no_proxy_of_this_machine(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)


def test_a_second_node_does_not_share_a_taken_port(serving, copied):
    refused = fleetbid(*copied.arguments("so"), exit_code=2)
    assert f"Cannot listen on {serving.address('so')}" in refused.stderr
    assert "in use" in refused.stderr
    # A server with gRPC's defaults could join one that allowed it.
    with pytest.raises(RuntimeError, match="Failed to bind"):
        grpc.server(ThreadPoolExecutor(1)).add_insecure_port(str(serving.address("so")))
    assert serving.committed_slots("so") == 0


def test_localhost_is_taken_if_one_of_its_addresses_is():
    with socket.create_server(("127.0.0.1", 0)) as holder, pytest.raises(OSError, match="in use"):
        Address("localhost", holder.getsockname()[1]).check_free()


def test_an_oversized_request_is_refused_and_the_node_serves_on(serving):
    with serving.channel("north") as channel:
        with pytest.raises(grpc.RpcError, match="larger than max") as raised:
            NodeServiceStub(channel).BeginRun(node_pb2.BeginRunRequest(mode="x" * 2**25), timeout=PATIENCE_S)
        assert raised.value.code() == grpc.StatusCode.RESOURCE_EXHAUSTED
        assert describe(channel) == "north"


def test_open_reflection_streams_do_not_keep_the_coordinator_out(serving):
    done = threading.Event()

    def one_question():
        yield reflection_pb2.ServerReflectionRequest(list_services="")
        done.wait()

    with serving.channel("north") as channel:
        streams = [ServerReflectionStub(channel).ServerReflectionInfo(one_question()) for _ in range(20)]
        try:
            assert [describe(channel) for _ in range(20)] == ["north"] * 20
        finally:
            done.set()
        assert all(next(stream).list_services_response.service for stream in streams)


def test_a_proxy_in_the_environment_is_used_only_if_asked_for_and_never_for_loopback(serving, monkeypatch):
    address, identity = serving.address("north"), serving.identity("coordinator")
    with Relay(address, proxy=True) as proxy:
        monkeypatch.setenv("http_proxy", f"http://{proxy.address}")
        for use_proxy in (False, True):
            with open_channel("north", address, identity, use_proxy=use_proxy) as channel:
                assert describe(channel) == "north"
        assert proxy.connections == 0
        with default_channel(serving, "north", address) as channel:
            describe(channel)
        with open_channel("north", Address("north.invalid", 7101), identity, use_proxy=True) as channel:
            assert describe(channel) == "north"
    assert [request.split()[1] for request in proxy.requests] == [str(address), "north.invalid:7101"]


@pytest.fixture(scope="module")
def watched(serving):
    """What became of five connections over the same few keepalive periods."""
    address, identity = serving.address("north"), serving.identity("coordinator")
    eager = [("grpc.keepalive_time_ms", 1000), ("grpc.keepalive_permit_without_calls", 1)]
    eager += [("grpc.http2.max_pings_without_data", 0), ("grpc.enable_http_proxy", 0)]
    with ExitStack() as stack:
        relays = {name: stack.enter_context(Relay(address)) for name in ("idle", "eager", "dropped")}
        relays |= {name: stack.enter_context(Relay()) for name in ("down", "down by default")}
        channels = {name: open_channel("north", relays[name].address, identity) for name in ("idle", "dropped", "down")}
        channels["eager"] = default_channel(serving, "north", relays["eager"].address, *eager)
        channels["down by default"] = default_channel(serving, "north", relays["down by default"].address, eager[-1])
        for name, channel in channels.items():
            stack.enter_context(channel)
            if name.startswith("down"):
                waiting = NodeServiceStub(channel).Describe.future(node_pb2.DescribeRequest(), wait_for_ready=True)
                stack.callback(waiting.cancel)
            else:
                describe(channel)
        relays["dropped"].silent = True
        lost = NodeServiceStub(channels["dropped"]).Describe.future(node_pb2.DescribeRequest(), timeout=PATIENCE_S)
        time.sleep(4.5 * KEEPALIVE_MS / 1000)  # A server hangs up at the third ping that comes too soon.
        describe(channels["idle"])
        describe(channels["eager"])
        return {name: relay.connections for name, relay in relays.items()}, lost.code()


def test_a_silently_dropped_connection_is_noticed_before_the_calls_deadline(watched):
    assert watched[1] == grpc.StatusCode.UNAVAILABLE


def test_the_server_permits_the_clients_keepalive_and_no_flood(watched):
    assert watched[0]["idle"] == 1
    assert watched[0]["eager"] > 1


def test_the_reconnect_backoff_is_capped(watched):
    assert watched[0]["down"] > 2 * watched[0]["down by default"] > 0


def test_1000_aggregators_on_a_grid_of_10000_buses_fit_into_the_messages(tmp_path):
    numbers = range(2, 10_001)
    tree = Grid(
        [bus(1, kind=3), *(bus(number, 0.1) for number in numbers)],
        [gen(1, 5000)],
        [branch(number // 2, number) for number in numbers],
        [polynomial(17, 0)],
    )
    (tmp_path / "tree.m").write_text(tree.text())
    participants = tuple(Participant(f"{i:064}", 10 * i) for i in range(1, 1001))
    tables = {
        "market": {"start": "2015-06-16", "hours": 144, "horizon_slots": 672},
        "grid": {"case": "tree.m"},
        "so": {"address": f"127.0.0.1:{free_port()}"},
        "aggregator": [{**each._asdict(), "evs": 1, "price_node": "HUB"} for each in participants],
    }
    scenario = Scenario.from_dict(tables, tmp_path)
    provision_market(scenario, tmp_path / "market", 365)
    with Market(tmp_path / "market") as market:
        market.start_nodes("so")
        run = wire.write_run(Run("large", "so", market_clock(scenario.market), 672, "all", participants))
        with market.channel("so") as channel:
            NodeServiceStub(channel).BeginRun(run)
            stub, asking = (
                SystemOperatorServiceStub(channel),
                system_operator_pb2.GetMarketPricesRequest(run_id="large"),
            )
            prices = stub.GetMarketPrices(asking)
            pricing = stub.PriceLoad(system_operator_pb2.PriceLoadRequest(run_id="large", powers_kw=[50.0] * 1000))
            stub.CommitLoad(system_operator_pb2.CommitLoadRequest(run_id="large", powers_kw=[50.0] * 1000))
    assert len(prices.curves) == 1000
    assert prices.ByteSize() > 4 * 2**20, "gRPC's default limit would not have bound."
    assert list(pricing.lmps_per_mwh) == pytest.approx([17] * 1000)


@pytest.mark.skipif(os.name != "posix", reason="There is no such limit.")
def test_the_limit_on_open_files_is_raised_for_a_large_market():
    program = """if True:
        import resource, socket
        from fleetbid.deploy.process import allow_connections
        resource.setrlimit(resource.RLIMIT_NOFILE, (64, 900))
        allow_connections(500)
        print(len([socket.socket() for _ in range(500)]))
    """
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "500\n"


@pytest.mark.skipif(os.name != "posix", reason="There is no fork.")
def test_no_process_with_a_channel_is_forked(tmp_path):
    """A comparison starts nodes again after it has had channels. Every Python process of it loads the watch."""
    (tmp_path / "sitecustomize.py").write_text(FORK_WATCH)
    scenario = write_scenario(tmp_path, ["north"], hours=1, tail_hours=0)
    watching = {**os.environ, "PYTHONPATH": str(tmp_path)}
    fleetbid("compare", scenario, "--modes", "greedy,plan", "--out", tmp_path / "out", env=watching)
    assert not (tmp_path / "forked").exists()
    careless = "import os, grpc; channel = grpc.insecure_channel('127.0.0.1:1'); os.fork() or os._exit(0)"
    subprocess.run([sys.executable, "-c", careless], env=watching, check=True)
    assert (tmp_path / "forked").exists()
