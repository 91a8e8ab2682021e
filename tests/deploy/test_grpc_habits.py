"""What gRPC does that a market must not rely on, and how a silent node is told from a broken way to it."""

import ipaddress
import os
import socket
import ssl
import threading
from contextlib import ExitStack, closing, contextmanager, suppress
from datetime import UTC, datetime, timedelta

import grpc
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from grpc_health.v1 import health_pb2, health_pb2_grpc

from fleetbid.deploy.provision import provision_market
from fleetbid.scenario.load import load_scenario
from fleetbid_common.errors import InputError, NodeError, Refusal, TurnedAwayError, UnreachableError
from fleetbid_common.rpc.address import Address, certified_name
from fleetbid_common.rpc.certificates import Authority, certified_names, key_pem, load_certificate, new_key
from fleetbid_common.rpc.channel import open_channel
from fleetbid_common.rpc.server import NodeServer
from fleetbid_coordinator.clients.lines import CalledLine
from fleetbid_coordinator.clients.remote import RemoteOperator
from tests.deploy.market import free_port, provision_here, write_scenario
from tests.deploy.relay import Relay
from tests.deploy.small_node import ANY_PORT, PATIENCE_S, running, small_node
from tests.resilience.namespaces import namespace
from tests.support import FLEETBID

AUTHORITY = Authority.create()
SO, COORDINATOR, RIVAL = (AUTHORITY.issue(party, 1) for party in ("so", "coordinator", "north"))


@pytest.fixture
def node(tmp_path):
    with small_node(tmp_path) as (node, add_service), running(NodeServer(node, add_service, ANY_PORT, SO)) as server:
        node.address = Address("127.0.0.1", server.port)
        yield node


def client(address, **options):
    return closing(RemoteOperator(CalledLine("so", address, COORDINATOR, **options), PATIENCE_S))


@pytest.mark.parametrize("path", ["/fleetbid.v1.NodeService/Describe", "/grpc.health.v1.Health/Check"])
def test_a_rivals_calls_that_send_nothing_keep_nobody_out(node, path):
    done, ended = threading.Event(), threading.Semaphore(0)

    def nothing():
        done.wait()
        yield from ()

    with open_channel("so", node.address, RIVAL) as channel, client(node.address) as remote, ExitStack() as stack:
        stack.callback(done.set)
        calls = [channel.stream_unary(path).future(nothing(), timeout=PATIENCE_S) for _ in range(100)]
        for call in calls:
            call.add_done_callback(lambda _: ended.release())
        assert all(ended.acquire(timeout=PATIENCE_S) for _ in range(76))
        refusals = {call.code().name for call in calls if call.done()}
        assert refusals == {"PERMISSION_DENIED" if "Describe" in path else "RESOURCE_EXHAUSTED"}
        assert remote.describe().party == "so"
        remote.check_health()
        with open_channel("so", node.address, AUTHORITY.issue("south", 1)) as others:
            assert health_pb2_grpc.HealthStub(others).Check(health_pb2.HealthCheckRequest(), timeout=PATIENCE_S).status


@pytest.mark.parametrize("letter", ["电", "🔌", "%", "x", "\udcff"])
def test_a_long_message_arrives_in_any_script(node, monkeypatch, letter, caplog):
    caplog.set_level("CRITICAL")  # pytest-xdist cannot pass on a log that holds half a character.

    def refuse(_):
        raise Refusal("FAILED_PRECONDITION", letter * 5000)

    monkeypatch.setattr(node, "end_run", refuse)
    with client(node.address) as remote:
        for _ in range(20):  # Between its soft and its hard limit, gRPC drops a message at random.
            with pytest.raises(Refusal) as raised:
                remote.end_run("any")
            assert letter.encode(errors="replace").decode() * 400 in str(raised.value)


def test_a_name_that_only_the_system_can_resolve_is_reached(tmp_path):
    """127.1 stands in for north.local: the system knows it, and DNS does not. No question can leave the namespace."""
    with namespace("net") as space, provision_here(write_scenario(tmp_path, ["north"]), tmp_path / "market") as market:
        space.run("ip", "link", "set", "dev", "lo", "up")
        market.set_address("so", f"127.1:{market.address('so').port}")
        market.start_nodes("so", prefix=space.prefix)
        for resolver, is_reached in (({}, True), ({"GRPC_DNS_RESOLVER": "ares"}, False)):
            status = [*FLEETBID, "status", market.file("coordinator"), "--json", "--timeout", "20"]
            environment = {name: value for name, value in os.environ.items() if name != "GRPC_DNS_RESOLVER"}
            printed = space.try_to(*status, env=environment | resolver)
            assert ('"health": "serving"' in printed) == is_reached, printed


@pytest.mark.parametrize("spelt", [str, str.upper, "{}.".format, "g1.{}".format])
def test_another_partys_certified_name_is_no_host(tmp_path, spelt):
    host = spelt(certified_name("coordinator"))
    with pytest.raises(InputError, match="could pose as another"):
        AUTHORITY.issue("north", 1, host)
    scenario = write_scenario(tmp_path, ["north"], addresses={"so": "so.example.org:1", "north": f"{host}:1"})
    with pytest.raises(InputError, match=r"scenario\.toml: the address of 'north' is .* Give its machine's name"):
        provision_market(load_scenario(scenario), tmp_path / "market", 1)
    assert certified_names(load_certificate(AUTHORITY.issue("north", 1, "a.org").certificate)) == [
        certified_name("north")
    ]


@contextmanager
def routers_own_page(folder):
    """What a router shows when it has no backend for a name: a certificate of its own."""
    key, name, now = new_key(), x509.Name.from_rfc4514_string("CN=router"), datetime.now(UTC)
    draft = x509.CertificateBuilder(name, name, key.public_key(), 1, now, now + timedelta(days=1))
    hosts = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    certificate = draft.add_extension(hosts, critical=False).sign(key, hashes.SHA256())
    (folder / "router.pem").write_bytes(certificate.public_bytes(serialization.Encoding.PEM) + key_pem(key))
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(folder / "router.pem")

    def serve():
        while listener.fileno() >= 0:
            with suppress(OSError):
                context.wrap_socket(listener.accept()[0], server_side=True).close()

    with socket.create_server(ANY_PORT) as listener:
        listener.settimeout(0.2)
        threading.Thread(target=serve, daemon=True).start()
        yield listener.getsockname()


def test_a_restart_behind_a_router_that_goes_by_the_server_name_is_waited_for(node, tmp_path):
    backends, names_seen = {}, []

    def route(hello):
        names_seen.append(certified_name("so").encode() in hello)
        return backends.get("so", default) if names_seen[-1] else default

    with routers_own_page(tmp_path) as default, Relay(route) as router:
        with client(router.address) as remote, pytest.raises(UnreachableError, match="A router may be") as raised:
            remote.describe()
        assert certified_name("so") in str(raised.value)
        backends["so"] = node.address
        with client(router.address) as remote:
            assert remote.describe().party == "so"
    assert len(names_seen) > 2
    assert all(names_seen)


def test_a_foreign_certificate_is_final_only_where_the_node_has_never_answered(node, tmp_path):
    foreign = Authority.create().issue("so", 1)
    with small_node(tmp_path / "other") as other, running(NodeServer(*other, ANY_PORT, foreign)) as server:
        target = [node.address]
        with Relay(lambda _: target[0]) as router, client(router.address) as remote:
            remote.describe()
            target[0] = Address("127.0.0.1", server.port)
            router.damages = "target"  # Which ends the connection.
            with pytest.raises(TurnedAwayError, match="foreign CA"):
                remote.describe()
            with client(router.address) as newcomer, pytest.raises(NodeError, match="foreign CA") as raised:
                newcomer.describe()
    assert not isinstance(raised.value, UnreachableError)


def test_a_dead_proxy_is_named_and_not_the_node(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("https_proxy", f"http://user:secret@127.0.0.1:{(port := free_port())}")
    with client(Address("so.invalid", 7100), use_proxy=True) as remote, pytest.raises(UnreachableError) as raised:
        remote.describe()
    assert f"through the proxy 127.0.0.1:{port}: the proxy itself does not answer" in str(raised.value)
    assert "secret" not in str(raised.value)


def test_a_damaged_record_is_a_silence_and_the_next_try_works(node):
    with Relay(node.address) as relay, client(relay.address) as remote:
        remote.describe()
        for _ in range(20):
            relay.damages = "target"
            try:
                remote.describe()  # It passes if the damage falls just after its reply.
            except UnreachableError:  # The only kind of error that a run tries again.
                break
        else:
            pytest.fail("No call was damaged.")
        assert remote.describe().party == "so"


def test_a_nodes_own_unknown_error_is_not_taken_for_a_broken_stream(node, monkeypatch):
    monkeypatch.setattr(node, "describe", lambda: 1 / 0)
    with client(node.address) as remote, pytest.raises(NodeError, match=grpc.StatusCode.UNKNOWN.name) as raised:
        remote.describe()
    assert not isinstance(raised.value, UnreachableError)
