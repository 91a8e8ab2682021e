"""The one place where messages and domain types become each other. Whatever is read is checked."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from fleetbid_common.arrays import Floats
from fleetbid_common.clock import Clock
from fleetbid_common.errors import Refusal
from fleetbid_common.live_node import Opened, Opening
from fleetbid_common.market import (
    ZERO_KW,
    Admission,
    Commitment,
    Description,
    HorizonOffer,
    HorizonQuote,
    LoadPricing,
    Outlook,
    Participant,
    PlannedLoad,
    Quote,
    Role,
    Run,
    Settlement,
    Share,
    snap_to_zero,
)
from fleetbid_protos import aggregator_pb2, node_pb2, system_operator_pb2

LARGEST_NUMBER = 1e9
LARGEST_MONEY = 1e15
MOST_SHARES = 1000
MOST_QUOTES = 64

CommitRequest = aggregator_pb2.CommitRequest | aggregator_pb2.CommitHorizonRequest

_ROLES: dict[int, Role] = {node_pb2.ROLE_AGGREGATOR: "aggregator", node_pb2.ROLE_SYSTEM_OPERATOR: "so"}


def require(condition: object, problem: str) -> None:
    if not condition:
        raise Refusal("INVALID_ARGUMENT", problem)


def number(value: float, field: str, largest: float = LARGEST_NUMBER) -> float:
    if not abs(value) <= largest:  # Also true of NaN.
        raise Refusal("INVALID_ARGUMENT", f"{field} is {value}, but must be finite and at most {largest:g} in size.")
    return value


def numbers(values: Iterable[float], field: str) -> Floats:
    array = np.array(values, dtype=np.float64)
    if not (within := np.abs(array) <= LARGEST_NUMBER).all():
        place = int(np.argmin(within))
        number(array[place], f"{field}[{place}]")
    return array


def write_clock(clock: Clock) -> node_pb2.Clock:
    return node_pb2.Clock(
        start_unix_seconds=clock.start_s,
        slot_seconds=clock.slot_s,
        slots=clock.slots,
        arrival_slots=clock.arrival_slots,
        timezone=clock.timezone,
    )


def read_clock(clock: node_pb2.Clock) -> Clock:
    return Clock(clock.start_unix_seconds, clock.slot_seconds, clock.slots, clock.arrival_slots, clock.timezone)


def _write_participants(participants: Iterable[Participant]) -> list[node_pb2.Participant]:
    return [node_pb2.Participant(name=name, bus=bus) for name, bus in participants]


def _read_participants(participants: Iterable[node_pb2.Participant]) -> tuple[Participant, ...]:
    return tuple(Participant(each.name, each.bus) for each in participants)


def write_admissions(admitted: Iterable[Admission]) -> system_operator_pb2.AdmitRequest:
    admissions = [
        system_operator_pb2.Admission(name=name, bus=bus, price_node=node or "") for name, bus, node in admitted
    ]
    return system_operator_pb2.AdmitRequest(admissions=admissions)


def read_admissions(request: system_operator_pb2.AdmitRequest) -> list[Admission]:
    admitted = [Admission(each.name, each.bus, each.price_node or None) for each in request.admissions]
    require(all(each.name for each in admitted), "An admission has no name.")
    require(len({each.name for each in admitted}) == len(admitted), "admissions repeats a name.")
    return admitted


def write_run(run: Run) -> node_pb2.BeginRunRequest:
    return node_pb2.BeginRunRequest(
        run_id=run.run_id,
        protocol_version=run.protocol_version,
        party=run.party,
        clock=write_clock(run.clock),
        horizon_slots=run.horizon_slots,
        mode=run.mode,
        participants=_write_participants(run.participants),
    )


def read_run(request: node_pb2.BeginRunRequest) -> Run:
    # The id names a folder, so nothing in it may lead out of one.
    require(re.fullmatch(r"[A-Za-z0-9_-]{1,64}", request.run_id), "run_id must be 1 to 64 letters, digits, - or _.")
    require(request.HasField("clock"), "clock is missing.")
    require(request.horizon_slots > 0, "horizon_slots must be at least 1.")
    participants = _read_participants(request.participants)
    require(participants, "participants is empty.")
    require(len({name for name, _ in participants}) == len(participants), "participants repeats a name.")
    clock = read_clock(request.clock)
    return Run(
        request.run_id,
        request.party,
        clock,
        request.horizon_slots,
        request.mode,
        participants,
        request.protocol_version,
    )


def write_opening(opening: Opening) -> node_pb2.OpenSlotRequest:
    return node_pb2.OpenSlotRequest(
        run=write_run(opening.run),
        slot=opening.slot,
        price_nodes=opening.price_nodes,
        priced_until_unix_seconds=opening.priced_until_s,
    )


def read_opening(request: node_pb2.OpenSlotRequest) -> Opening:
    require(request.HasField("run"), "run is missing.")
    priced_until_s = _instant(request.priced_until_unix_seconds)
    return Opening(read_run(request.run), request.slot, tuple(request.price_nodes), priced_until_s)


def write_opened(slot: int, opened: Opened) -> node_pb2.OpenSlotResponse:
    rejections = [node_pb2.Rejection(name=name, reason=reason) for name, reason in opened.rejected.items()]
    return node_pb2.OpenSlotResponse(slot=slot, priced_until_unix_seconds=opened.priced_until_s, rejections=rejections)


def read_opened(reply: node_pb2.OpenSlotResponse) -> Opened:
    reasons = {each.name: "".join(filter(str.isprintable, each.reason[:2000])) for each in reply.rejections}
    return Opened(_instant(reply.priced_until_unix_seconds), reasons)


def _instant(unix_s: int) -> int:
    require(0 <= unix_s < 2**36, "priced_until_unix_seconds is no time.")
    return unix_s


def write_description(node: Description) -> node_pb2.DescribeResponse:
    return node_pb2.DescribeResponse(
        party=node.party,
        role=node_pb2.ROLE_SYSTEM_OPERATOR if node.role == "so" else node_pb2.ROLE_AGGREGATOR,
        protocol_version=node.protocol_version,
        software_version=node.software_version,
        clock=write_clock(node.clock),
        participants=_write_participants(node.participants),
        run_id=node.run_id,
        next_slot=node.next_slot,
    )


def read_description(reply: node_pb2.DescribeResponse) -> Description:
    require(reply.role in _ROLES, f"Its role is {reply.role}, which is neither an aggregator's nor the SO's.")
    return Description(
        party=reply.party,
        role=_ROLES[reply.role],
        protocol_version=reply.protocol_version,
        software_version=reply.software_version,
        clock=read_clock(reply.clock),
        participants=_read_participants(reply.participants),
        run_id=reply.run_id,
        next_slot=reply.next_slot,
    )


def write_outlook(outlook: Outlook) -> aggregator_pb2.Outlook:
    return aggregator_pb2.Outlook(market_prices_per_mwh=outlook.market_prices_per_mwh, sell_ratio=outlook.sell_ratio)


def read_outlook(outlook: aggregator_pb2.Outlook) -> Outlook:
    require(outlook.market_prices_per_mwh, "outlook.market_prices_per_mwh is missing.")
    require(0 <= outlook.sell_ratio <= 1, f"outlook.sell_ratio is {outlook.sell_ratio}, but must be from 0 to 1.")
    prices = numbers(outlook.market_prices_per_mwh, "outlook.market_prices_per_mwh")
    return Outlook(tuple(prices.tolist()), outlook.sell_ratio)


def write_quote(quote: Quote) -> aggregator_pb2.Quote:
    return aggregator_pb2.Quote(
        buy_price_per_mwh=quote.buy_price_per_mwh, sell_price_per_mwh=quote.sell_price_per_mwh, greedy=quote.greedy
    )


def _read_prices(prices: aggregator_pb2.Quote | aggregator_pb2.Settlement, field: str) -> tuple[float, float]:
    buy = number(prices.buy_price_per_mwh, f"{field}.buy_price_per_mwh")
    sell = number(prices.sell_price_per_mwh, f"{field}.sell_price_per_mwh")
    require(sell <= buy, f"{field}.sell_price_per_mwh must not be above its buy_price_per_mwh.")
    return buy, sell


def read_quote(holder: aggregator_pb2.BidRequest | aggregator_pb2.Share | aggregator_pb2.HorizonShare) -> Quote:
    require(holder.HasField("quote"), "quote is missing.")
    return Quote(*_read_prices(holder.quote, "quote"), holder.quote.greedy)


def write_horizon_quote(quote: HorizonQuote) -> aggregator_pb2.HorizonQuote:
    buy, sell = quote
    return aggregator_pb2.HorizonQuote(buy_prices_per_mwh=buy, sell_prices_per_mwh=sell)


def _read_horizon_quote(quote: aggregator_pb2.HorizonQuote, outlook: aggregator_pb2.Outlook) -> HorizonQuote:
    buy = numbers(quote.buy_prices_per_mwh, "buy_prices_per_mwh")
    sell = numbers(quote.sell_prices_per_mwh, "sell_prices_per_mwh")
    slots = len(outlook.market_prices_per_mwh)
    require(len(buy) == len(sell) == slots, f"A quote must have the outlook's {slots} prices in each of its lists.")
    require((sell <= buy).all(), "sell_prices_per_mwh must not be above buy_prices_per_mwh.")
    return HorizonQuote(tuple(buy.tolist()), tuple(sell.tolist()))


def read_horizon_quotes(request: aggregator_pb2.OfferHorizonRequest) -> list[HorizonQuote]:
    require(1 <= len(request.quotes) <= MOST_QUOTES, f"There must be from 1 to {MOST_QUOTES} quotes.")
    return [_read_horizon_quote(quote, request.outlook) for quote in request.quotes]


def write_horizon_offers(run_id: str, slot: int, offers: Sequence[HorizonOffer]) -> aggregator_pb2.OfferHorizonResponse:
    written = [aggregator_pb2.HorizonOffer(powers_kw=kw.tolist(), relative_cost_currency=cost) for kw, cost in offers]
    return aggregator_pb2.OfferHorizonResponse(run_id=run_id, slot=slot, offers=written)


def read_horizon_offers(reply: aggregator_pb2.OfferHorizonResponse, quotes: int, slots: int) -> list[HorizonOffer]:
    require(len(reply.offers) in (0, quotes), f"It has {len(reply.offers)} offers for {quotes} quotes.")
    offers = []
    for offer in reply.offers:
        powers_kw = numbers(offer.powers_kw, "powers_kw")
        require(len(powers_kw) == slots, f"An offer has {len(powers_kw)} powers, not {slots}.")
        powers_kw[0] = snap_to_zero(powers_kw[0])
        cost = number(offer.relative_cost_currency, "relative_cost_currency", LARGEST_MONEY)
        offers.append(HorizonOffer(powers_kw, cost))
    return offers


def write_commitment(run_id: str, slot: int, commitment: Commitment) -> CommitRequest:
    """The request of Commit, unless a plan is one that only CommitHorizon can name."""
    settlement = commitment.settlement
    is_plain = all(isinstance(quote, Quote) for quote, _ in commitment.shares)
    kind = aggregator_pb2.CommitRequest if is_plain else aggregator_pb2.CommitHorizonRequest
    request = kind(
        run_id=run_id,
        slot=slot,
        outlook=write_outlook(commitment.outlook),
        settlement=aggregator_pb2.Settlement(
            buy_price_per_mwh=settlement.buy_price_per_mwh,
            sell_price_per_mwh=settlement.sell_price_per_mwh,
            trade_kw=settlement.trade_kw,
            trade_price_per_mwh=settlement.trade_price_per_mwh,
        ),
        power_kw=commitment.power_kw,
    )
    for quote, weight in commitment.shares:
        if isinstance(quote, Quote):
            request.shares.add(quote=write_quote(quote), weight=weight)
        else:
            request.shares.add(horizon_quote=write_horizon_quote(quote), weight=weight)
    return request


def _read_share(share: aggregator_pb2.Share | aggregator_pb2.HorizonShare, outlook: aggregator_pb2.Outlook) -> Share:
    if isinstance(share, aggregator_pb2.HorizonShare) and share.HasField("horizon_quote"):
        require(not share.HasField("quote"), "A share has both a quote and a horizon_quote.")
        return Share(_read_horizon_quote(share.horizon_quote, outlook), share.weight)
    return Share(read_quote(share), share.weight)


def read_commitment(request: CommitRequest) -> Commitment:
    require(1 <= len(request.shares) <= MOST_SHARES, f"There must be from 1 to {MOST_SHARES} shares.")
    shares = tuple(_read_share(share, request.outlook) for share in request.shares)
    require(all(0 <= weight <= 1 for _, weight in shares), "Every share's weight must be from 0 to 1.")
    require(abs(math.fsum(weight for _, weight in shares) - 1) <= 1e-9, "The shares' weights must sum to 1.")
    require(request.HasField("settlement"), "settlement is missing.")
    power_kw, trade_kw = number(request.power_kw, "power_kw"), request.settlement.trade_kw
    require(
        min(power_kw, 0) - ZERO_KW <= trade_kw <= max(power_kw, 0) + ZERO_KW,
        "settlement.trade_kw must lie between 0 and power_kw.",
    )
    trade_price = number(request.settlement.trade_price_per_mwh, "settlement.trade_price_per_mwh")
    settlement = Settlement(*_read_prices(request.settlement, "settlement"), trade_kw, trade_price)
    return Commitment(
        read_outlook(request.outlook), shares, settlement, power_kw if request.HasField("power_kw") else None
    )


def write_pricing(run_id: str, slot: int, pricing: LoadPricing) -> system_operator_pb2.PriceLoadResponse:
    return system_operator_pb2.PriceLoadResponse(
        run_id=run_id,
        slot=slot,
        lmps_per_mwh=pricing.lmps_per_mwh.tolist(),
        base_lmps_per_mwh=pricing.base_lmps_per_mwh.tolist(),
        cost_per_hour=pricing.cost_per_hour,
        base_cost_per_hour=pricing.base_cost_per_hour,
        overload_mw=pricing.overload_mw,
    )


def read_pricing(reply: system_operator_pb2.PriceLoadResponse, aggregators: int) -> LoadPricing:
    require(
        len(reply.lmps_per_mwh) == len(reply.base_lmps_per_mwh) == aggregators,
        f"It has {len(reply.lmps_per_mwh)} LMPs and {len(reply.base_lmps_per_mwh)} base LMPs, not {aggregators}.",
    )
    require(number(reply.overload_mw, "overload_mw") >= 0, "overload_mw is negative.")
    return LoadPricing(
        numbers(reply.lmps_per_mwh, "lmps_per_mwh"),
        numbers(reply.base_lmps_per_mwh, "base_lmps_per_mwh"),
        number(reply.cost_per_hour, "cost_per_hour", LARGEST_MONEY),
        number(reply.base_cost_per_hour, "base_cost_per_hour", LARGEST_MONEY),
        reply.overload_mw,
    )


def write_planned_loads(
    run_id: str, slot: int, loads: Sequence[PlannedLoad]
) -> system_operator_pb2.PriceHorizonRequest:
    written = [system_operator_pb2.PlannedLoad(slot=load.slot, powers_kw=load.powers_kw.tolist()) for load in loads]
    return system_operator_pb2.PriceHorizonRequest(run_id=run_id, slot=slot, loads=written)


def read_planned_loads(request: system_operator_pb2.PriceHorizonRequest) -> list[PlannedLoad]:
    require(request.loads, "loads is empty.")
    return [PlannedLoad(load.slot, numbers(load.powers_kw, "powers_kw")) for load in request.loads]


def read_pricings(reply: system_operator_pb2.PriceHorizonResponse, loads: Sequence[PlannedLoad]) -> list[LoadPricing]:
    require([each.slot for each in reply.prices] == [load.slot for load in loads], "Its slots are not the loads'.")
    return [read_pricing(each, len(load.powers_kw)) for each, load in zip(reply.prices, loads, strict=True)]
