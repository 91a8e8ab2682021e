"""A stand-in for the coordinator, on the raw stubs. It learns all that it knows of a node from Describe."""

import math
import uuid

import grpc
import pytest

from fleetbid_protos import aggregator_pb2, node_pb2, system_operator_pb2
from fleetbid_protos.aggregator_pb2_grpc import AggregatorServiceStub
from fleetbid_protos.node_pb2_grpc import NodeServiceStub
from fleetbid_protos.system_operator_pb2_grpc import SystemOperatorServiceStub

DEADLINE_S = 120
HORIZON_SLOTS = 8
SELL_RATIO = 0.8
RUN_PREFIX = "contract-"


def copied(message):
    return type(message).FromString(message.SerializeToString())


def changed(message, **fields):
    """A copy with these fields replaced. None leaves a field out."""
    copy = copied(message)
    for name in fields:
        copy.ClearField(name)
    copy.MergeFrom(type(message)(**fields))
    return copy


def spoilt(message, value):
    """A copy of the message for each number in it, however deep, with `value` in that number's place."""
    for field in message.DESCRIPTOR.fields:
        if field.type not in (field.TYPE_DOUBLE, field.TYPE_MESSAGE):
            continue
        held = getattr(message, field.name)
        items = list(held) if field.is_repeated else [held]
        for place, item in enumerate(items):
            for bad in [value] if field.type == field.TYPE_DOUBLE else spoilt(item, value):
                new = [*items[:place], bad, *items[place + 1 :]] if field.is_repeated else bad
                yield changed(message, **{field.name: new})


def quote(buy, sell, greedy=False):
    return aggregator_pb2.Quote(buy_price_per_mwh=buy, sell_price_per_mwh=sell, greedy=greedy)


class Client:
    """Calls one node, for one run of its own. A subclass knows the questions and commits of one role."""

    def __init__(self, channel):
        self.channel = channel
        stubs = NodeServiceStub(channel), AggregatorServiceStub(channel), SystemOperatorServiceStub(channel)
        self._methods = {name: method for stub in stubs for name, method in vars(stub).items()}
        self.run_id = f"{RUN_PREFIX}{uuid.uuid4().hex}"

    def method(self, request):
        """Every request is named after its call."""
        return self._methods[request.DESCRIPTOR.name.removesuffix("Request")]

    def call(self, request):
        reply = self.method(request)(request, timeout=DEADLINE_S)
        for name in {"run_id", "slot"} & set(request.DESCRIPTOR.fields_by_name):
            assert getattr(reply, name) == getattr(request, name), f"The reply does not repeat the request's {name}."
        for field, value in reply.ListFields():
            if field.type == field.TYPE_DOUBLE:
                assert all(map(math.isfinite, value if field.is_repeated else [value])), f"{field.name} is not finite."
        return reply

    def error(self, request):
        try:
            reply = self.method(request)(request, timeout=DEADLINE_S)
        except grpc.RpcError as error:
            return error
        pytest.fail(f"The node accepted this {request.DESCRIPTOR.name}:\n{str(request)[:1000]}\nIt replied:\n{reply}")

    def assert_refused(self, request, code):
        """The node refuses with this status, says why, and stays where it was."""
        before = self.describe()
        error = self.error(request)
        assert error.code().name == code, f"'{error.details()}' for {request.DESCRIPTOR.name}:\n{str(request)[:1000]}"
        assert error.details(), "A refusal must say why."
        assert self.describe() == before, "A refused call must change nothing."

    def describe(self):
        return self.call(node_pb2.DescribeRequest())

    def begin(self, **changes):
        """Opens this client's run, and returns the next slot."""
        node = self.describe()
        self.party, self.clock = node.party, node.clock
        request = node_pb2.BeginRunRequest(
            run_id=self.run_id,
            protocol_version=1,
            party=node.party,
            clock=node.clock,
            horizon_slots=HORIZON_SLOTS,
            mode="all",
            participants=node.participants,
        )
        self.begin_request = changed(request, **changes)
        reply = self.call(self.begin_request)
        assert reply.party == node.party
        self.slot = reply.next_slot
        return reply.next_slot

    def another(self, **changes):
        """A client with a new run, which is now the open one."""
        other = type(self)(self.channel)
        assert other.begin(**changes) == 0
        return other

    @property
    def horizon(self):
        return min(self.begin_request.horizon_slots, self.clock.slots - self.slot)

    @property
    def step(self):
        return {"run_id": self.run_id, "slot": self.slot}

    def end_request(self):
        return node_pb2.EndRunRequest(run_id=self.run_id)

    def advance_to(self, slot):
        """Commits the slots before this one, and returns each request with its reply."""
        commits = []
        while self.slot < slot:
            request = self.commit_request()
            commits.append((request, self.call(request)))
            self.slot += 1
        return commits

    def answers(self):
        return [self.call(question) for question in self.questions()]

    def slot_requests(self):
        """A valid request of each call that names a slot."""
        return [*{type(question): question for question in self.questions()}.values(), self.commit_request()]


class AggregatorClient(Client):
    def outlook(self, current_price=None):
        """Prices that swing enough for discharging to pay, and often tie, so that many plans are equally good."""
        prices = [(70.0, 30.0, 30.0, 20.0, 20.0, 45.0)[(self.slot + ahead) % 6] for ahead in range(self.horizon)]
        if current_price is not None:
            prices[0] = current_price
        return aggregator_pb2.Outlook(market_prices_per_mwh=prices, sell_ratio=SELL_RATIO)

    def market_quote(self):
        price = self.outlook().market_prices_per_mwh[0]
        return quote(price, price - (1 - SELL_RATIO) * abs(price))

    def bid_request(self, at, outlook=None):
        return aggregator_pb2.BidRequest(**self.step, outlook=outlook or self.outlook(), quote=at)

    def offer_request(self, price, outlook=None):
        return aggregator_pb2.OfferRequest(**self.step, outlook=outlook or self.outlook(), price_per_mwh=price)

    def bid_kw(self, at, outlook=None):
        return self.call(self.bid_request(at, outlook)).power_kw

    def questions(self):
        """Among them is every price of the outlook, where the current slot ties with a later one."""
        quotes = [self.market_quote(), quote(20, 16), quote(30, 20), quote(500, 400), quote(0, 0, greedy=True)]
        offers = [self.offer_request(price) for price in (-40, 16, 20, 24, 30, 45, 70, 500)]
        return [*map(self.bid_request, quotes), *offers, self.offer_request(20, self.outlook(current_price=-5))]

    def commit_request(self, shares=None):
        """`shares` are pairs of a quote and a weight. A third of the power is traded."""
        market = self.market_quote()
        shares = shares or [(market, 1.0)]
        power_kw = math.fsum(weight * self.bid_kw(at) for at, weight in shares)
        return aggregator_pb2.CommitRequest(
            **self.step,
            outlook=self.outlook(),
            shares=[aggregator_pb2.Share(quote=at, weight=weight) for at, weight in shares],
            settlement=aggregator_pb2.Settlement(
                buy_price_per_mwh=market.buy_price_per_mwh,
                sell_price_per_mwh=market.sell_price_per_mwh,
                trade_kw=power_kw / 3,
                trade_price_per_mwh=market.buy_price_per_mwh,
            ),
            power_kw=power_kw,
        )

    def conflicting(self, commit):
        """Well-formed commits of the same slot, which each differ from `commit` in one part."""
        first = commit.shares[0]
        return [
            changed(commit, outlook=changed(commit.outlook, sell_ratio=0.5)),
            changed(commit, outlook=changed(commit.outlook, market_prices_per_mwh=[1.0] * (HORIZON_SLOTS + 1))),
            changed(commit, shares=[changed(first, quote=changed(first.quote, greedy=True))]),
            changed(commit, shares=[changed(first, weight=0.5)] * 2),
            changed(commit, settlement=changed(commit.settlement, trade_price_per_mwh=1.0)),
            changed(commit, power_kw=commit.power_kw + math.copysign(1e-4, commit.power_kw)),
            changed(commit, power_kw=None, settlement=changed(commit.settlement, trade_kw=0)),
        ]

    def with_wrong_length(self):
        outlooks = [changed(self.outlook(), market_prices_per_mwh=[30.0] * (self.horizon + by)) for by in (-1, 1)]
        outlooks = [outlook for outlook in outlooks if outlook.market_prices_per_mwh]
        return [changed(request, outlook=outlook) for request in self.slot_requests() for outlook in outlooks]

    def with_zero(self, commit, zero):
        settlement = copied(commit.settlement)
        settlement.trade_price_per_mwh = zero
        return changed(commit, settlement=settlement)

    def freedom_kw(self):
        """How much the price can change the fleet's power in this slot."""
        return self.bid_kw(quote(-500, -500)) - self.bid_kw(quote(500, 500))


class OperatorClient(Client):
    @property
    def aggregators(self):
        return len(self.begin_request.participants)

    def powers_kw(self, scale_kw):
        return [scale_kw * (1 + place) * (-1 if place % 3 == 1 else 1) for place in range(self.aggregators)]

    def prices_request(self):
        return system_operator_pb2.GetMarketPricesRequest(**self.step)

    def load_request(self, powers_kw):
        return system_operator_pb2.PriceLoadRequest(**self.step, powers_kw=powers_kw)

    def questions(self):
        loads = [self.load_request(self.powers_kw(scale_kw)) for scale_kw in (0, 1e3, -4e4, 1e5, 1e6, 3e4)]
        return [self.prices_request(), *loads]

    def commit_request(self):
        return system_operator_pb2.CommitLoadRequest(**self.step, powers_kw=self.powers_kw(500.0 * (1 + self.slot)))

    def conflicting(self, commit):
        *others, last = commit.powers_kw
        return [changed(commit, powers_kw=powers) for powers in ([*others, last + 1e-4], [*others, last, 0.0])]

    def with_wrong_length(self):
        requests = self.load_request([]), self.commit_request()
        lengths = 0, self.aggregators - 1, self.aggregators + 1
        return [changed(request, powers_kw=[1.0] * length) for request in requests for length in lengths]

    def with_zero(self, commit, zero):
        return changed(commit, powers_kw=[zero] * self.aggregators)
