"""Clients of the nodes. No reply is believed before it is checked."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypeVar, cast, get_args

import grpc
import numpy as np
from google.protobuf.message import DecodeError
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_health.v1.health_pb2_grpc import HealthStub

import fleetbid_common.wire as wire
from fleetbid_common.arrays import Floats
from fleetbid_common.errors import (
    FleetbidError,
    NodeError,
    Refusal,
    RefusalCode,
    UnreachableError,
    UnservedError,
    error_named,
)
from fleetbid_common.live_node import Opened, Opening
from fleetbid_common.market import (
    Admission,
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
from fleetbid_common.rpc.status import CallFailure, printable
from fleetbid_coordinator.clients.batches import Draft
from fleetbid_coordinator.clients.lines import DialledLine, Line
from fleetbid_protos import aggregator_pb2, aggregator_pb2_grpc, node_pb2, node_pb2_grpc
from fleetbid_protos import system_operator_pb2 as operator_pb2
from fleetbid_protos import system_operator_pb2_grpc as operator_pb2_grpc

if TYPE_CHECKING:
    from fleetbid_coordinator.clients.dial_in.hub import Hub

Reply = TypeVar("Reply")

_SILENCE = (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.CANCELLED, grpc.StatusCode.UNAUTHENTICATED)


class _Method(NamedTuple):
    path: str
    write: Callable[[Any], bytes]
    read: Callable[[bytes], Any]


class _Catalogue:
    """Given to a generated stub in place of a channel, it makes the stub a list of its service's methods."""

    def unary_unary(self, path: str, request_serializer: Any, response_deserializer: Any, **_: object) -> _Method:
        return _Method(path, request_serializer, response_deserializer)

    unary_stream = unary_unary


_CATALOGUE = cast(grpc.Channel, _Catalogue())


class RemoteNode:
    """`own` is for a node of a local run, whose errors are raised here as they were raised there."""

    _node = node_pb2_grpc.NodeServiceStub(_CATALOGUE)
    _health = HealthStub(_CATALOGUE)

    def __init__(self, line: Line, deadline_s: float, *, own: bool = False) -> None:
        self.name, self.line, self._deadline_s, self._own = line.party, line, deadline_s, own
        self._drafts_for: Hub | None = None

    def __str__(self) -> str:
        return str(self.line)

    def close(self) -> None:
        self.line.close()

    def draft(self, call: Callable[[Self], Reply]) -> Draft[Reply] | None:
        """Write a call and do not send it, if the node has a hub that can send many at once.

        `call` must make one call of the node, and return its result untouched: it is handed the draft in its place.
        """
        if not (isinstance(self.line, DialledLine) and self.line.hub):
            return None
        drafter = object.__new__(type(self))  # copy.copy would take as long as the writing.
        drafter.__dict__.update(self.__dict__, _drafts_for=self.line.hub)
        return cast(Draft[Reply], call(drafter))

    def check_health(self) -> None:
        """Raises unless the node is serving. The contract leaves this call optional."""
        try:
            status = self._call(self._health.Check, HealthCheckRequest(), lambda reply: reply.status)
        except UnservedError:
            return
        if status != HealthCheckResponse.SERVING:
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

    def open_slot(self, opening: Opening) -> Opened:
        self._run = opening.run
        return self._call(self._node.OpenSlot, wire.write_opening(opening), wire.read_opened, "slot")

    def end_run(self, run_id: str) -> None:
        self._call(self._node.EndRun, node_pb2.EndRunRequest(run_id=run_id), lambda _: None, "run_id")

    def _call(self, method: Any, request: Any, read: Callable[[Any], Reply], *echoed: str) -> Reply:
        """`echoed` are the fields that a reply must repeat from its request."""
        path, written = method.path, method.write(request)
        if self._drafts_for:
            reading = partial(self._checked, method, request, read, echoed)
            return cast(Reply, Draft(self._drafts_for, self.name, path, written, self._deadline_s, reading))
        return self._checked(method, request, read, echoed, self.line.call(path, written, self._deadline_s))

    def _in_slot(self, method: Any, request: Any, read: Callable[[Any], Reply]) -> Reply:
        return self._call(method, request, read, "run_id", "slot")

    def _checked(
        self,
        method: _Method,
        request: Any,
        read: Callable[[Any], Reply],
        echoed: Sequence[str],
        result: bytes | CallFailure,
    ) -> Reply:
        if isinstance(result, CallFailure):
            raise self._explained(result, _call_name(request))
        try:
            reply = method.read(result)
            for field in echoed:
                if (theirs := getattr(reply, field)) != (ours := getattr(request, field)):
                    raise Refusal("INVALID_ARGUMENT", f"Its {field} is {str(theirs)[:64]}, but {ours} was asked for.")
            return read(reply)
        except (Refusal, DecodeError) as fault:
            raise NodeError(
                f"{self} gave a faulty reply to {_call_name(request)}, which was not used. {printable(str(fault))} "
                "Its owner must mend the node."
            ) from None

    def _explained(self, failure: CallFailure, call: str) -> FleetbidError:
        code, details = failure.code, failure.details
        if code == grpc.StatusCode.DEADLINE_EXCEEDED:
            return UnreachableError(f"{self} gave no answer in {self._deadline_s:g} s.")
        if code in _SILENCE:
            return self.line.silence(failure)
        if self._own and failure.error_kind:
            return error_named(failure.error_kind)(details)
        if code == grpc.StatusCode.UNIMPLEMENTED:
            details = "It does not serve this call of fleetbid.v1. Check its address, its role and its version."
        message = details if self._own else f"{self} refused {call} ({code.name}): {printable(details)}"
        if code == grpc.StatusCode.UNIMPLEMENTED:
            return UnservedError(message)
        refusal = next((each for each in get_args(RefusalCode) if each == code.name), None)
        return Refusal(refusal, message) if refusal else NodeError(message)


class RemoteAggregator(RemoteNode):
    _stub = aggregator_pb2_grpc.AggregatorServiceStub(_CATALOGUE)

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
    _stub = operator_pb2_grpc.SystemOperatorServiceStub(_CATALOGUE)
    admitted: Sequence[Admission] = ()
    """Those of the run's aggregators that have joined since the market was provisioned."""

    def begin_run(self, run: Run) -> int:
        if self.admitted:
            with suppress(UnservedError):  # Its owner may have entered them by hand. If not, it refuses the run.
                self._call(self._stub.Admit, wire.write_admissions(self.admitted), lambda _: None)
        return super().begin_run(run)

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
        return self._in_slot(self._stub.CommitLoad, request, lambda _: None)


def _power_kw(reply: Any) -> float:
    return snap_to_zero(wire.number(reply.power_kw, "power_kw"))


def _call_name(request: Any) -> str:
    return type(request).__name__.removesuffix("Request")
