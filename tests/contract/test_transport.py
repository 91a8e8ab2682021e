"""Who may call a node, how much they may send, and the standard services."""

from contextlib import contextmanager

import grpc
import pytest
from google.protobuf.descriptor_pb2 import FileDescriptorProto
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection_pb2, reflection_pb2_grpc

from fleetbid_common.rpc.address import Identity
from fleetbid_common.rpc.certificates import Authority
from fleetbid_protos import aggregator_pb2, node_pb2, system_operator_pb2
from tests.contract.client import DEADLINE_S, AggregatorClient, Client, changed


@contextmanager
def recommended(server, service):
    try:
        yield
    except grpc.RpcError as error:
        if (server.ours and (server.durable or not server.dials_in)) or error.code() != grpc.StatusCode.UNIMPLEMENTED:
            raise
        pytest.skip(f"The node serves no {service}, which the contract only recommends.")


def test_a_node_reports_its_health(node, server):
    with recommended(server, "health checks"):
        reply = health_pb2_grpc.HealthStub(node.channel).Check(health_pb2.HealthCheckRequest(), timeout=DEADLINE_S)
    assert reply.status == health_pb2.HealthCheckResponse.SERVING


def reflect(node, **question):
    stub = reflection_pb2_grpc.ServerReflectionStub(node.channel)
    [reply] = stub.ServerReflectionInfo(iter([reflection_pb2.ServerReflectionRequest(**question)]), timeout=DEADLINE_S)
    return reply


def test_reflection_shows_the_services_of_the_nodes_role(node, server):
    if server.dials_in:
        pytest.skip("Reflection is for a node that listens.")
    own = "AggregatorService" if isinstance(node, AggregatorClient) else "SystemOperatorService"
    with recommended(server, "reflection"):
        listed = {service.name for service in reflect(node, list_services="").list_services_response.service}
    assert {name for name in listed if name.startswith("fleetbid.")} == {
        "fleetbid.v1.NodeService",
        f"fleetbid.v1.{own}",
    }
    files = reflect(node, file_containing_symbol=f"fleetbid.v1.{own}").file_descriptor_response.file_descriptor_proto
    services = [service for file in files for service in FileDescriptorProto.FromString(file).service]
    served = {f"{method.name}Request" for service in services if service.name == own for method in service.method}
    assert served >= {request.DESCRIPTOR.name for request in node.slot_requests()}


def test_a_call_of_the_other_role_is_unimplemented(node):
    other = (
        system_operator_pb2.GetMarketPricesRequest if isinstance(node, AggregatorClient) else aggregator_pb2.BidRequest
    )
    assert node.error(other(**node.step)).code() == grpc.StatusCode.UNIMPLEMENTED


def test_a_request_over_4_mib_is_refused(node):
    node.assert_refused(changed(node.begin_request, mode="x" * 4 * 2**20), "RESOURCE_EXHAUSTED")
    node.assert_refused(changed(node.begin_request, mode="x" * 3 * 2**20), "ALREADY_EXISTS")


def assert_never_dials(server, impostor):
    """An impostor takes the coordinator's address for as long as a node needs to dial again, and then gives it back."""
    server.channel.close()
    try:
        with server.open_channel(impostor) as channel:
            assert Client(channel).error(node_pb2.DescribeRequest()).code() == grpc.StatusCode.UNAVAILABLE
    finally:
        server.channel = server.open_channel(server.coordinator)
        server.await_answer()


def test_only_the_coordinator_may_call_whatever_else_is_wrong(node, server):
    if server.rival is None:
        pytest.skip("Give --rival-tls, the folder of a party other than the coordinator.")
    if server.dials_in:
        assert_never_dials(server, server.rival)
        return
    requests = [node_pb2.DescribeRequest(), node.begin_request, *node.slot_requests(), node.end_request()]
    with server.open_channel(server.rival) as channel:
        for request in (*requests, *(type(request)() for request in requests)):
            error = Client(channel).error(request)
            assert error.code() == grpc.StatusCode.PERMISSION_DENIED, request.DESCRIPTOR.name
            assert error.details()
    assert node.describe().next_slot == 0


@pytest.mark.parametrize("stranger", ["plaintext", "no certificate", "foreign certificate"])
def test_a_stranger_gets_no_connection(node, server, stranger):
    if server.coordinator is None:
        pytest.skip("The node is called in plaintext.")
    if server.dials_in and stranger != "foreign certificate":
        pytest.skip("A server cannot shake hands without a certificate.")
    foreign = Authority.create().issue("coordinator", days=1)
    identity = {
        "plaintext": None,
        "no certificate": Identity(server.coordinator.authority, None, None),
        "foreign certificate": Identity(server.coordinator.authority, foreign.certificate, foreign.key),
    }[stranger]
    if server.dials_in:
        assert_never_dials(server, identity)
        return
    with server.open_channel(identity) as channel:
        assert Client(channel).error(node.commit_request()).code() == grpc.StatusCode.UNAVAILABLE
    assert node.describe().next_slot == 0
