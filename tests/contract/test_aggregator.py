"""AggregatorService. Nothing here knows the fleet: bids and offers are checked against each other."""

import itertools
import math

import pytest

from fleetbid_protos.aggregator_pb2 import Share
from tests.contract.client import changed, quote

PRICES = [-300, -20, 0, 10, 16, 19, 20, 21, 24, 29, 30, 31, 37, 45, 60, 70, 95, 150, 1000]


@pytest.fixture
def busy(aggregator, busy_slot):
    aggregator.advance_to(busy_slot)
    return aggregator


def bill(client, power_kw, price):
    return power_kw / 1000 * client.clock.slot_seconds / 3600 * price


def offers_and_slack(client, outlook):
    """The offers by price, and the money by which the contract lets one miss the optimum."""
    offers = {price: client.call(client.offer_request(price, outlook)) for price in PRICES}
    largest_kw = max(abs(offer.power_kw) for offer in offers.values())
    return offers, bill(client, largest_kw, 0.01) + 1e-6


@pytest.mark.parametrize("market_price", [70, 20, 0, -20])
def test_an_offer_is_the_cheapest_at_its_own_price(busy, market_price):
    offers, slack = offers_and_slack(busy, busy.outlook(market_price))
    assert offers[market_price].relative_cost_currency == pytest.approx(0, abs=1e-9)
    for price, offer in offers.items():
        costs = [other.relative_cost_currency + bill(busy, other.power_kw, price) for other in offers.values()]
        assert offer.relative_cost_currency + bill(busy, offer.power_kw, price) <= min(costs) + slack, price


def test_a_higher_price_never_gives_more_power(aggregator, busy_slot):
    for slot in sorted({0, busy_slot // 2, busy_slot, busy_slot + 1}):
        aggregator.advance_to(slot)
        offers, slack = offers_and_slack(aggregator, aggregator.outlook())
        for low, high in itertools.pairwise(PRICES):
            assert bill(aggregator, offers[high].power_kw - offers[low].power_kw, high - low) <= 2 * slack, (slot, high)


def test_an_offer_has_the_power_of_the_bid_at_its_price(busy):
    for price in PRICES:
        assert busy.call(busy.offer_request(price)).power_kw == busy.bid_kw(quote(price, price))


def test_a_bid_buys_at_its_buying_price_and_sells_at_its_selling_price(busy):
    offers, slack = offers_and_slack(busy, busy.outlook())
    for sell, buy in itertools.combinations(PRICES[::2], 2):
        power_kw = busy.bid_kw(quote(buy, sell))
        lowest, highest = (buy if power_kw > 0 else sell), (sell if power_kw < 0 else buy)
        for price, offer in offers.items():
            if not lowest <= price <= highest:
                distance = price - (highest if price > highest else lowest)
                assert bill(busy, offer.power_kw - power_kw, distance) <= 2 * slack, (buy, sell, price)


@pytest.mark.parametrize("market_price", [0, -20])
def test_nothing_is_discharged_at_a_market_price_of_zero_or_below(busy, market_price):
    assert busy.bid_kw(quote(5000, 5000), busy.outlook(market_price)) >= 0


def test_a_greedy_plan_ignores_prices_and_never_discharges(busy):
    powers_kw = {busy.bid_kw(quote(price, price, greedy=True), busy.outlook(price)) for price in (-500, 30, 5000)}
    assert len(powers_kw) == 1
    assert powers_kw.pop() >= 0


@pytest.mark.parametrize("price", [-1e9, 0, 1e9])
@pytest.mark.parametrize("sell_ratio", [0, 1])
def test_the_bounds_themselves_are_allowed(busy, price, sell_ratio):
    everywhere = changed(busy.outlook(), market_prices_per_mwh=[price] * busy.horizon, sell_ratio=sell_ratio)
    for outlook in (everywhere, changed(busy.outlook(), sell_ratio=sell_ratio)):
        assert abs(busy.bid_kw(quote(price, -1e9), outlook)) <= 1e9
        assert abs(busy.call(busy.offer_request(price, outlook)).relative_cost_currency) <= 1e15


@pytest.mark.parametrize("horizon_slots", [1, 2**32 - 1])
def test_the_horizon_is_the_runs_own(aggregator, horizon_slots):
    run = aggregator.another(horizon_slots=horizon_slots)
    for request in run.with_wrong_length():
        run.assert_refused(request, "INVALID_ARGUMENT")
    run.advance_to(1)
    assert run.describe().next_slot == 1


def assert_invalid(client, request):
    client.assert_refused(request, "INVALID_ARGUMENT")
    client.assert_refused(changed(request, run_id="unknown"), "INVALID_ARGUMENT")


def test_a_bad_outlook_is_invalid(aggregator):
    good = aggregator.outlook()
    faults = {"market_prices_per_mwh": []}, {"sell_ratio": -0.01}, {"sell_ratio": 1.01}
    for request in aggregator.slot_requests():
        for outlook in (None, *(changed(good, **fault) for fault in faults)):
            assert_invalid(aggregator, changed(request, outlook=outlook))


@pytest.mark.parametrize(
    "bad",
    [None, quote(30, 30.001), quote(30, 31, greedy=True), quote(math.nan, 0, greedy=True)],
    ids=["missing", "crossed", "crossed and greedy", "NaN and greedy"],
)
def test_a_bad_quote_is_invalid(aggregator, bad):
    assert_invalid(aggregator, aggregator.bid_request(bad))
    commit = aggregator.commit_request()
    assert_invalid(aggregator, changed(commit, shares=[*commit.shares, Share(quote=bad, weight=0)]))


@pytest.mark.parametrize(
    "weights",
    [[], [0], [0.5], [0.5, 0.5 + 1e-8], [1.5, -0.5], [0.6, 0.6, -0.2], [1] + [0] * 1000],
    ids=lambda weights: str(weights[:3]),
)
def test_bad_weights_are_invalid(aggregator, weights):
    shares = [Share(quote=aggregator.market_quote(), weight=weight) for weight in weights]
    assert_invalid(aggregator, changed(aggregator.commit_request(), shares=shares))


def test_a_bad_settlement_is_invalid(aggregator):
    commit = aggregator.commit_request()
    crossed = changed(commit.settlement, sell_price_per_mwh=commit.settlement.buy_price_per_mwh + 0.001)
    for settlement in (None, crossed):
        assert_invalid(aggregator, changed(commit, settlement=settlement))
    for power_kw, trade_kw in [(10, 10.001), (10, -0.001), (-10, -10.001), (-10, 0.001), (0, 0.001), (None, 0.001)]:
        settlement = changed(commit.settlement, trade_kw=trade_kw)
        assert_invalid(aggregator, changed(commit, power_kw=power_kw, settlement=settlement))


def test_a_commit_carries_out_the_weighted_mean_of_its_plans(busy):
    shares = [(quote(-300, -300), 0.5), (quote(900, 800), 0.3), (quote(0, 0, greedy=True), 0.2), (quote(9, 9), 0.0)]
    request = busy.commit_request(shares)
    assert busy.call(request).power_kw == pytest.approx(request.power_kw, rel=1e-6, abs=1e-3)


def test_the_order_of_the_shares_does_not_change_what_the_fleet_is_left_with(aggregator, busy_slot):
    shares, curves = [(quote(-300, -300), 0.25), (quote(900, 800), 0.75)], []
    for ordered in (shares, shares[::-1]):
        run = aggregator.another()
        run.advance_to(busy_slot)
        run.call(run.commit_request(ordered))
        run.slot += 1
        # Rounding can tip a tie between plans, but not how the least cost changes with the price.
        offers, slack = offers_and_slack(run, run.outlook())
        least = [offer.relative_cost_currency + bill(run, offer.power_kw, price) for price, offer in offers.items()]
        curves.append([cost - least[0] for cost in least])
    assert curves[0] == pytest.approx(curves[1], abs=2 * slack)


def test_a_commit_may_have_1000_shares(busy):
    request = busy.commit_request()
    shares = [changed(request.shares[0], weight=0.001)] * 1000
    assert busy.call(changed(request, shares=shares)).power_kw == pytest.approx(request.power_kw, rel=1e-6, abs=1e-3)


def test_a_commit_needs_no_bid_before_it(aggregator, busy_slot):
    commits = aggregator.advance_to(busy_slot)
    mixed = aggregator.commit_request([(quote(20, 20), 0.25), (quote(30, 24), 0.75)])
    commits.append((mixed, aggregator.call(mixed)))
    unasked = aggregator.another()
    for request, reply in commits:
        assert unasked.call(changed(request, run_id=unasked.run_id)).power_kw == reply.power_kw


def test_an_absent_aggregator_catches_up_with_its_plans_at_market_prices(aggregator, busy_slot):
    commits = aggregator.advance_to(busy_slot + 1)
    absent = aggregator.another()
    for request, reply in commits:
        untraded = changed(request.settlement, trade_kw=0)
        alone = changed(request, run_id=absent.run_id, power_kw=None, settlement=untraded)
        assert absent.call(alone).power_kw == reply.power_kw
        absent.assert_refused(changed(alone, power_kw=0), "ALREADY_EXISTS")


def test_a_commit_of_another_power_than_the_plans_give_is_aborted(busy):
    answers = busy.answers()
    request = busy.commit_request([(quote(-300, -300), 1.0)])
    request.settlement.trade_kw = 0
    allowed_kw = 0.001 + 1e-6 * abs(request.power_kw)
    for power_kw in (request.power_kw + 2 * allowed_kw, request.power_kw - 2 * allowed_kw, 0):
        if power_kw != request.power_kw:
            busy.assert_refused(changed(request, power_kw=power_kw), "ABORTED")
    busy.assert_refused(changed(request, power_kw=1e9, slot=busy.slot + 1), "OUT_OF_RANGE")
    assert busy.answers() == answers
    reply = busy.call(changed(request, power_kw=request.power_kw + allowed_kw / 2))
    assert reply.power_kw == pytest.approx(request.power_kw, abs=allowed_kw / 10)
