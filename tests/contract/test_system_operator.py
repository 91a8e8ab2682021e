"""SystemOperatorService. Nothing here knows the grid: replies are checked against each other."""

import itertools
import random

import pytest

from fleetbid_protos import system_operator_pb2
from tests.contract.client import changed


def test_each_aggregator_gets_a_curve_as_long_as_the_horizon(operator):
    for slot in range(operator.clock.slots):
        operator.advance_to(slot)
        curves = operator.call(operator.prices_request()).curves
        assert [len(curve.prices_per_mwh) for curve in curves] == [operator.horizon] * operator.aggregators
        assert all(abs(price) <= 1e9 for curve in curves for price in curve.prices_per_mwh)


def test_the_base_case_is_the_dispatch_without_the_aggregators(operator):
    base = operator.call(operator.load_request(operator.powers_kw(0)))
    assert len(base.lmps_per_mwh) == operator.aggregators
    assert list(base.lmps_per_mwh) == pytest.approx(list(base.base_lmps_per_mwh), abs=1e-6)
    assert base.cost_per_hour == pytest.approx(base.base_cost_per_hour, rel=1e-9)
    loaded = operator.call(operator.load_request(operator.powers_kw(1e5)))
    assert (loaded.base_lmps_per_mwh, loaded.base_cost_per_hour) == (base.base_lmps_per_mwh, base.base_cost_per_hour)


def test_the_prices_are_slopes_of_a_convex_cost(operator):
    draw = random.Random(0)
    scales_kw = [0, *[1e3, 3e4, 2e5, 1e6] * 6]
    loads = [[scale_kw * draw.uniform(-0.5, 1) for _ in range(operator.aggregators)] for scale_kw in scales_kw]
    priced = [(load, operator.call(operator.load_request(load))) for load in loads]
    for (here, reply), (there, other) in itertools.permutations(priced, 2):
        rise = sum(lmp * (to - at) / 1000 for lmp, at, to in zip(reply.lmps_per_mwh, here, there, strict=True))
        slack = 1e-6 * (1 + abs(reply.cost_per_hour) + abs(other.cost_per_hour))
        assert other.cost_per_hour >= reply.cost_per_hour + rise - slack
        assert reply.overload_mw >= 0


@pytest.mark.parametrize("power_kw", [1e9, -1e9])
def test_power_that_no_grid_can_carry_is_priced_as_an_overload(operator, power_kw):
    powers_kw = [power_kw] * operator.aggregators
    assert operator.call(operator.load_request(powers_kw)).overload_mw > 0
    operator.call(changed(operator.commit_request(), powers_kw=powers_kw))
    assert operator.describe().next_slot == 1


def test_lists_follow_the_order_of_the_runs_participants(operator):
    powers_kw = operator.powers_kw(41_234.5)
    curves, pricing = operator.call(operator.prices_request()).curves, operator.call(operator.load_request(powers_kw))
    backward = operator.another(participants=operator.begin_request.participants[::-1])
    assert backward.call(backward.prices_request()).curves[::-1] == list(curves)
    reply = backward.call(backward.load_request(powers_kw[::-1]))
    assert reply.lmps_per_mwh[::-1] == pytest.approx(list(pricing.lmps_per_mwh), abs=1e-4)
    assert reply.cost_per_hour == pytest.approx(pricing.cost_per_hour)


def test_a_run_may_have_only_some_of_the_aggregators(operator):
    *others, last = operator.begin_request.participants
    if not others:
        pytest.skip("This SO knows only one aggregator.")
    curves = operator.call(operator.prices_request()).curves
    pricing = operator.call(operator.load_request([0] * len(others) + [5e4]))
    for participants in ([last], [last, *others]):
        operator.assert_refused(changed(operator.begin_request, participants=participants), "ALREADY_EXISTS")
    alone = operator.another(participants=[last])
    assert list(alone.call(alone.prices_request()).curves) == [curves[-1]]
    assert alone.call(alone.load_request([5e4])).cost_per_hour == pytest.approx(pricing.cost_per_hour)
    assert len(alone.describe().participants) == operator.aggregators


def test_an_admitted_member_can_be_in_a_run_and_a_bus_that_the_grid_lacks_is_refused(operator):
    def admit(*places):
        return system_operator_pb2.AdmitRequest(admissions=[{"name": name, "bus": bus} for name, bus in places])

    known = list(operator.describe().participants)
    newcomer = type(known[0])(name="contract-newcomer", bus=known[0].bus)
    if operator.error(admit(("", 1))).code().name == "UNIMPLEMENTED":
        pytest.skip("The SO does not serve Admit, which is optional.")
    operator.assert_refused(admit(("twice", 1), ("twice", 1)), "INVALID_ARGUMENT")
    operator.assert_refused(admit((newcomer.name, 2**31 - 1)), "FAILED_PRECONDITION")
    try:
        operator.call(admit((newcomer.name, newcomer.bus)))
        larger = operator.another(participants=[*known, newcomer])
        curves = larger.call(system_operator_pb2.GetMarketPricesRequest(**larger.step)).curves
        assert len(curves) == len(known) + 1
    finally:
        operator.call(admit())
    assert list(operator.describe().participants) == known
