"""Clients of the nodes. No reply is believed before it is checked."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar, get_args

import grpc
import numpy as np
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_health.v1.health_pb2_grpc import HealthStub

import fleetbid_common.wire as wire
from fleetbid_common.arrays import Floats
from fleetbid_common.errors import (
    ERROR_KIND,
    FleetbidError,
    NodeError,
    Refusal,
    RefusalCode,
    UnreachableError,
    UnservedError,
    error_named,
)
from fleetbid_common.market import (
    SO,
    Commitment,
    Description,
    HorizonOffer,
    HorizonQuote,
    LoadPricing,
    Offer,
    Outlook,
    PlannedLoad,
    Quote,
    Run,
    Step,
    same_power,
    snap_to_zero,
)
from fleetbid_common.rpc.address import Address, Identity
from fleetbid_common.rpc.channel import open_channel
from fleetbid_protos import aggregator_pb2, aggregator_pb2_grpc, node_pb2, node_pb2_grpc
from fleetbid_protos import system_operator_pb2 as operator_pb2
from fleetbid_protos import system_operator_pb2_grpc as operator_pb2_grpc

Reply = TypeVar("Reply")

_SILENCE = (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.DEADLINE_EXCEEDED, grpc.StatusCode.CANCELLED)


class RemoteNode:
    """`own` is for a node of a local run, whose errors are raised here as they were raised there."""

    def __init__(
        self,
        name: str,
        address: Address,
        identity: Identity | None,
        deadline_s: float,
        use_proxy: bool = False,
        *,
        own: bool = False,
    ) -> None:
        self.name, self._address, self._identity = name, address, identity
        self._deadline_s, self._use_proxy, self._own = deadline_s, use_proxy, own
        self.channel = open_channel(name, address, identity, use_proxy=use_proxy)
        self._node = node_pb2_grpc.NodeServiceStub(self.channel)
        self._connect()

    def _connect(self) -> None:
        """Make the stub of the node's own service."""

    def __str__(self) -> str:
        return f"'{self.name}' at {self._address}"

    def close(self) -> None:
        self.channel.close()

    def check_health(self) -> None:
        """Raises unless the node is serving. The contract leaves this call optional."""
        try:
            reply = HealthStub(self.channel).Check(HealthCheckRequest(), timeout=self._deadline_s)
        except grpc.RpcError as error:
            if error.code() == grpc.StatusCode.UNIMPLEMENTED:
                return
            raise self._explained(error, "its health check") from None
        if reply.status != HealthCheckResponse.SERVING:
            raise UnreachableError(f"{self} fails its health check. It may be stopping.")

    def describe(self) -> Description:
        return self._call(self._node.Describe, node_pb2.DescribeRequest(), wire.read_description)

    def begin_run(self, run: Run) -> int:
        def read(reply: node_pb2.BeginRunResponse) -> int:
            wire.require(reply.party == self.name, f"It says that it is '{reply.party[:64]}'.")
            wire.require(reply.next_slot <= run.clock.slots, f"next_slot is {reply.next_slot}, past the run's end.")
            return reply.next_slot

        self._run = run
        return self._call(self._node.BeginRun, wire.write_run(run), read, "run_id")

    def end_run(self, run_id: str) -> None:
        self._call(self._node.EndRun, node_pb2.EndRunRequest(run_id=run_id), lambda _: None, "run_id")

    def _call(self, method: Callable[..., Any], request: Any, read: Callable[[Any], Reply], *echoed: str) -> Reply:
        """`echoed` are the fields that a reply must repeat from its request."""
        try:
            reply = method(request, timeout=self._deadline_s)
        except grpc.RpcError as error:
            raise self._explained(error, _call_name(request)) from None
        try:
            for field in echoed:
                if (theirs := getattr(reply, field)) != (ours := getattr(request, field)):
                    raise Refusal("INVALID_ARGUMENT", f"Its {field} is {str(theirs)[:64]}, but {ours} was asked for.")
            return read(reply)
        except Refusal as fault:
            raise NodeError(
                f"{self} gave a faulty reply to {_call_name(request)}, which was not used. {_printable(str(fault))} "
                "Its owner must mend the node."
            ) from None

    def _in_slot(self, method: Callable[..., Any], request: Any, read: Callable[[Any], Reply]) -> Reply:
        return self._call(method, request, read, "run_id", "slot")

    def _explained(self, error: grpc.RpcError, call: str) -> FleetbidError:
        code, details = error.code(), error.details() or ""
        if code in _SILENCE:
            return self._silence(code, details)
        if self._own and (kind := _error_kind(error)):
            return kind(details)
        if code == grpc.StatusCode.UNIMPLEMENTED:
            details = "It does not serve this call of fleetbid.v1. Check its address, its role and its version."
        message = details if self._own else f"{self} refused {call} ({code.name}): {_printable(details)}"
        if code == grpc.StatusCode.UNIMPLEMENTED:
            return UnservedError(message)
        refusal = next((each for each in get_args(RefusalCode) if each == code.name), None)
        return Refusal(refusal, message) if refusal else NodeError(message)

    def _silence(self, code: grpc.StatusCode, details: str) -> NodeError:
        if code == grpc.StatusCode.DEADLINE_EXCEEDED:
            return UnreachableError(f"{self} gave no answer in {self._deadline_s:g} s.")
        from fleetbid_coordinator.clients.diagnosis import network_cause, tls_fault

        if not (self._own or self._use_proxy) and (fault := tls_fault(self.name, self._address, self._identity)):
            return NodeError(f"{self} {fault}")
        return UnreachableError(f"{self} cannot be reached: {network_cause(_printable(details))}.")


class RemoteAggregator(RemoteNode):
    def _connect(self) -> None:
        self._stub = aggregator_pb2_grpc.AggregatorServiceStub(self.channel)

    def bid(self, step: Step, outlook: Outlook, quote: Quote) -> float:
        request = aggregator_pb2.BidRequest(
            run_id=step.run_id, slot=step.slot, outlook=wire.write_outlook(outlook), quote=wire.write_quote(quote)
        )
        return self._in_slot(self._stub.Bid, request, _power_kw)

    def offer(self, step: Step, outlook: Outlook, price_per_mwh: float) -> Offer:
        def read(reply: aggregator_pb2.OfferResponse) -> Offer:
            cost = wire.number(reply.relative_cost_currency, "relative_cost_currency", wire.LARGEST_MONEY)
            return Offer(_power_kw(reply), cost)

        request = aggregator_pb2.OfferRequest(
            run_id=step.run_id, slot=step.slot, outlook=wire.write_outlook(outlook), price_per_mwh=price_per_mwh
        )
        return self._in_slot(self._stub.Offer, request, read)

    def horizon_offers(self, step: Step, outlook: Outlook, quotes: Sequence[HorizonQuote]) -> list[HorizonOffer]:
        def read(reply: aggregator_pb2.OfferHorizonResponse) -> list[HorizonOffer]:
            return wire.read_horizon_offers(reply, len(quotes), len(outlook.market_prices_per_mwh))

        written = map(wire.write_horizon_quote, quotes)
        request = aggregator_pb2.OfferHorizonRequest(
            run_id=step.run_id, slot=step.slot, outlook=wire.write_outlook(outlook), quotes=written
        )
        try:
            return self._in_slot(self._stub.OfferHorizon, request, read)
        except UnservedError:
            return []

    def commit(self, step: Step, commitment: Commitment) -> float:
        def read(reply: aggregator_pb2.CommitResponse) -> float:
            power_kw, cleared_kw = _power_kw(reply), commitment.power_kw
            if cleared_kw is not None and not same_power(power_kw, cleared_kw):
                raise Refusal("ABORTED", f"It carried out {power_kw:.3f} kW, but {cleared_kw:.3f} kW were cleared.")
            return power_kw

        request = wire.write_commitment(*step, commitment)
        method = self._stub.Commit if isinstance(request, aggregator_pb2.CommitRequest) else self._stub.CommitHorizon
        return self._in_slot(method, request, read)


class RemoteOperator(RemoteNode):
    def __init__(
        self,
        address: Address,
        identity: Identity | None,
        deadline_s: float,
        use_proxy: bool = False,
        *,
        own: bool = False,
    ) -> None:
        super().__init__(SO, address, identity, deadline_s, use_proxy, own=own)

    def _connect(self) -> None:
        self._stub = operator_pb2_grpc.SystemOperatorServiceStub(self.channel)

    def market_prices(self, step: Step) -> Floats:
        aggregators, horizon = len(self._run.participants), self._run.horizon_at(step.slot)

        def read(reply: operator_pb2.GetMarketPricesResponse) -> Floats:
            curves = [wire.numbers(curve.prices_per_mwh, "prices_per_mwh") for curve in reply.curves]
            wire.require(len(curves) == aggregators, f"It has {len(curves)} price curves, not {aggregators}.")
            wire.require(all(len(each) == horizon for each in curves), f"A curve does not have {horizon} prices.")
            return np.array(curves)

        request = operator_pb2.GetMarketPricesRequest(run_id=step.run_id, slot=step.slot)
        return self._in_slot(self._stub.GetMarketPrices, request, read)

    def price_load(self, step: Step, powers_kw: Floats) -> LoadPricing:
        request = operator_pb2.PriceLoadRequest(run_id=step.run_id, slot=step.slot, powers_kw=powers_kw.tolist())
        return self._in_slot(self._stub.PriceLoad, request, lambda reply: wire.read_pricing(reply, len(powers_kw)))

    def price_horizon(self, step: Step, loads: Sequence[PlannedLoad]) -> list[LoadPricing]:
        request = wire.write_planned_loads(*step, loads)
        try:
            return self._in_slot(self._stub.PriceHorizon, request, lambda reply: wire.read_pricings(reply, loads))
        except UnservedError:
            return []

    def commit_load(self, step: Step, powers_kw: Floats) -> None:
        request = operator_pb2.CommitLoadRequest(run_id=step.run_id, slot=step.slot, powers_kw=powers_kw.tolist())
        self._in_slot(self._stub.CommitLoad, request, lambda _: None)


def _power_kw(reply: Any) -> float:
    return snap_to_zero(wire.number(reply.power_kw, "power_kw"))


def _call_name(request: Any) -> str:
    return type(request).__name__.removesuffix("Request")


def _printable(text: str) -> str:
    """Another company's words go to this user's terminal and log."""
    return "".join(letter if letter.isprintable() else " " for letter in text[:2000])


def _error_kind(error: grpc.RpcError) -> type[FleetbidError] | None:
    metadata: Any = error.trailing_metadata() or ()
    name = dict(metadata).get(ERROR_KIND)
    return error_named(name) if name else None
