"""The system operator's gRPC service."""

import grpc

import fleetbid_common.wire as wire
from fleetbid_common.market import Step
from fleetbid_common.node import Folders, Node
from fleetbid_common.rpc.server import AddService, Gate
from fleetbid_protos import system_operator_pb2 as pb
from fleetbid_protos.system_operator_pb2_grpc import (
    SystemOperatorServiceServicer,
    add_SystemOperatorServiceServicer_to_server,
)
from fleetbid_so.node import SystemOperator
from fleetbid_so.setup import OperatorSetup


class _Service(SystemOperatorServiceServicer):
    def __init__(self, node: SystemOperator, gate: Gate) -> None:
        self._node, self._gate = node, gate

    def GetMarketPrices(
        self, request: pb.GetMarketPricesRequest, context: grpc.ServicerContext
    ) -> pb.GetMarketPricesResponse:
        step = Step(request.run_id, request.slot)
        with self._gate.call(context):
            prices = self._node.market_prices(step)
        curves = [pb.PriceCurve(prices_per_mwh=curve) for curve in prices.tolist()]
        return pb.GetMarketPricesResponse(run_id=step.run_id, slot=step.slot, curves=curves)

    def PriceLoad(self, request: pb.PriceLoadRequest, context: grpc.ServicerContext) -> pb.PriceLoadResponse:
        step = Step(request.run_id, request.slot)
        with self._gate.call(context):
            pricing = self._node.price_load(step, wire.numbers(request.powers_kw, "powers_kw"))
        return wire.write_pricing(step.run_id, step.slot, pricing)

    def CommitLoad(self, request: pb.CommitLoadRequest, context: grpc.ServicerContext) -> pb.CommitLoadResponse:
        step = Step(request.run_id, request.slot)
        with self._gate.call(context):
            self._node.commit_load(step, wire.numbers(request.powers_kw, "powers_kw"))
        return pb.CommitLoadResponse(run_id=step.run_id, slot=step.slot)

    def PriceHorizon(self, request: pb.PriceHorizonRequest, context: grpc.ServicerContext) -> pb.PriceHorizonResponse:
        step = Step(request.run_id, request.slot)
        with self._gate.call(context):
            loads = wire.read_planned_loads(request)
            pricings = self._node.price_horizon(step, loads)
        prices = [wire.write_pricing(step.run_id, load.slot, each) for load, each in zip(loads, pricings, strict=True)]
        return pb.PriceHorizonResponse(run_id=step.run_id, slot=step.slot, prices=prices)


def build(setup: OperatorSetup, folders: Folders) -> tuple[Node, AddService]:
    node = SystemOperator(setup, folders)

    def add_service(server: grpc.Server, gate: Gate) -> str:
        add_SystemOperatorServiceServicer_to_server(_Service(node, gate), server)
        return str(pb.DESCRIPTOR.services_by_name["SystemOperatorService"].full_name)

    return node, add_service
