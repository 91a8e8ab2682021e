"""A hub on loopback, and members that reach it on gRPC's bare stubs."""

from contextlib import closing, contextmanager
from queue import SimpleQueue

import grpc
import pytest

from fleetbid_common.rpc.address import Address
from fleetbid_common.rpc.certificates import Authority
from fleetbid_common.rpc.channel import open_channel
from fleetbid_coordinator.clients.dial_in.hub import Hub
from fleetbid_protos import coordinator_pb2 as pb
from fleetbid_protos.coordinator_pb2_grpc import CoordinatorServiceStub
from tests.deploy.small_node import ANY_PORT, PATIENCE_S

AUTHORITY = Authority.create()
COORDINATOR, SO, NORTH = (AUTHORITY.issue(party, 1) for party in ("coordinator", "so", "north"))


@contextmanager
def open_hub():
    with closing(Hub(ANY_PORT, COORDINATOR, {"so": 0, "north": 0}, gather_s=0)) as hub:
        hub.address = Address("127.0.0.1", hub.port)
        yield hub


@contextmanager
def connecting(hub, identity, party):
    """A stream on the bare stubs: the queue of what it sends, and what it gets."""
    outgoing = SimpleQueue()
    outgoing.put(pb.ConnectRequest(hello={"party": party}) if party else pb.ConnectRequest(answer={}))
    with open_channel("coordinator", hub.address, identity) as channel:
        try:
            yield outgoing, CoordinatorServiceStub(channel).Connect(iter(outgoing.get, None), timeout=PATIENCE_S)
        finally:
            outgoing.put(None)


def end_of(stream):
    with pytest.raises(grpc.RpcError) as raised:
        list(stream)
    return raised.value.code().name


def sent(hub, party, request=b"", timeout_s=PATIENCE_S):
    results = SimpleQueue()
    hub.send(party, "/any.Service/Call", request, timeout_s, results.put)
    return results
