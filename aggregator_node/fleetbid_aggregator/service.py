"""An aggregator's gRPC service."""

from typing import TYPE_CHECKING

import grpc

import fleetbid_common.wire as wire
from fleetbid_aggregator.node import Aggregator
from fleetbid_aggregator.setup import AggregatorSetup
from fleetbid_common.market import Step
from fleetbid_common.node import Folders, Node
from fleetbid_common.rpc.server import AddService, Gate
from fleetbid_protos import aggregator_pb2 as pb
from fleetbid_protos.aggregator_pb2_grpc import AggregatorServiceServicer, add_AggregatorServiceServicer_to_server

if TYPE_CHECKING:
    from fleetbid_aggregator.live.node import LiveAggregator


class _Service(AggregatorServiceServicer):
    def __init__(self, node: "Aggregator | LiveAggregator", gate: Gate) -> None:
        self._node, self._gate = node, gate

    def Bid(self, request: pb.BidRequest, context: grpc.ServicerContext) -> pb.BidResponse:
        step = Step(request.run_id, request.slot)
        with self._gate.call(context):
            power_kw = self._node.bid(step, wire.read_outlook(request.outlook), wire.read_quote(request))
        return pb.BidResponse(run_id=step.run_id, slot=step.slot, power_kw=power_kw)

    def Offer(self, request: pb.OfferRequest, context: grpc.ServicerContext) -> pb.OfferResponse:
        step = Step(request.run_id, request.slot)
        with self._gate.call(context):
            price = wire.number(request.price_per_mwh, "price_per_mwh")
            power_kw, cost = self._node.offer(step, wire.read_outlook(request.outlook), price)
        return pb.OfferResponse(run_id=step.run_id, slot=step.slot, power_kw=power_kw, relative_cost_currency=cost)

    def Commit(self, request: pb.CommitRequest, context: grpc.ServicerContext) -> pb.CommitResponse:
        step = Step(request.run_id, request.slot)
        with self._gate.call(context):
            power_kw = self._node.commit(step, wire.read_commitment(request))
        return pb.CommitResponse(run_id=step.run_id, slot=step.slot, power_kw=power_kw)

    def OfferHorizon(self, request: pb.OfferHorizonRequest, context: grpc.ServicerContext) -> pb.OfferHorizonResponse:
        step = Step(request.run_id, request.slot)
        with self._gate.call(context):
            outlook = wire.read_outlook(request.outlook)
            offers = self._node.horizon_offers(step, outlook, wire.read_horizon_quotes(request))
        return wire.write_horizon_offers(step.run_id, step.slot, offers)

    def CommitHorizon(
        self, request: pb.CommitHorizonRequest, context: grpc.ServicerContext
    ) -> pb.CommitHorizonResponse:
        step = Step(request.run_id, request.slot)
        with self._gate.call(context):
            power_kw = self._node.commit(step, wire.read_commitment(request))
        return pb.CommitHorizonResponse(run_id=step.run_id, slot=step.slot, power_kw=power_kw)


def build(setup: AggregatorSetup, folders: Folders) -> tuple[Node, AddService]:
    node = Aggregator(setup, folders)
    if setup.planner.planner == "fast":
        from fleetbid_aggregator.planners import warm_up  # with numba, which other planners do not need

        warm_up.warm_up()
        if setup.all_sites():
            warm_up.warm_up_for_sites()
    if setup.all_sites():
        from fleetbid_aggregator.sites import loops

        loops.warm_up()
    return node, service_of(node)


def service_of(node: "Aggregator | LiveAggregator") -> AddService:
    """What serves the node's calls."""

    def add_service(server: grpc.Server, gate: Gate) -> str:
        add_AggregatorServiceServicer_to_server(_Service(node, gate), server)
        return str(pb.DESCRIPTOR.services_by_name["AggregatorService"].full_name)

    return add_service
