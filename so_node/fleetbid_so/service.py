"""The system operator's gRPC service."""

from collections.abc import Callable, Sequence

import grpc

import fleetbid_common.wire as wire
from fleetbid_common.market import Admission, Step
from fleetbid_common.node import Folders, Node
from fleetbid_common.rpc.server import AddService, Gate
from fleetbid_protos import system_operator_pb2 as pb
from fleetbid_protos.system_operator_pb2_grpc import (
    SystemOperatorServiceServicer,
    add_SystemOperatorServiceServicer_to_server,
)
from fleetbid_so.live import LiveOperator
from fleetbid_so.node import SystemOperator
from fleetbid_so.setup import OperatorSetup

SetupWith = Callable[[Sequence[Admission]], OperatorSetup | None]
"""Gives the set-up with these members too, or None if that is the present one."""


class _Service(SystemOperatorServiceServicer):
    def __init__(self, node: SystemOperator | LiveOperator, gate: Gate, admit: SetupWith | None = None) -> None:
        self._node, self._gate, self._admit = node, gate, admit

    def Admit(self, request: pb.AdmitRequest, context: grpc.ServicerContext) -> pb.AdmitResponse:
        if self._admit is None or isinstance(self._node, LiveOperator):
            context.abort(grpc.StatusCode.UNIMPLEMENTED, "This SO takes no new members by this call.")
        with self._gate.call(context):
            setup = self._admit(wire.read_admissions(request))
            if setup:
                self._node.change_members(setup)
        return pb.AdmitResponse()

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


def build(setup: OperatorSetup, folders: Folders, admit: SetupWith | None = None) -> tuple[Node, AddService]:
    node = SystemOperator(setup, folders)
    return node, service_of(node, admit)


def service_of(node: SystemOperator | LiveOperator, admit: SetupWith | None = None) -> AddService:
    """What serves the node's calls."""

    def add_service(server: grpc.Server, gate: Gate) -> str:
        add_SystemOperatorServiceServicer_to_server(_Service(node, gate, admit), server)
        return str(pb.DESCRIPTOR.services_by_name["SystemOperatorService"].full_name)

    return add_service
