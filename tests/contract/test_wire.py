"""Messages and domain types: what is written reads back the same, and a faulty reply is not believed."""

import math

import numpy as np
import pytest

import fleetbid_common.wire as wire
from fleetbid_common.clock import Clock
from fleetbid_common.errors import Refusal
from fleetbid_common.market import (
    Commitment,
    Description,
    LoadPricing,
    Outlook,
    Participant,
    Quote,
    Run,
    Settlement,
    Share,
)
from tests.contract.client import changed, copied, spoilt

CLOCK = Clock(-86_400, 300, 40, 30, "Asia/Kathmandu")
PARTICIPANTS = (Participant("Süd", 7), Participant("north", 70_000))
PRICING = LoadPricing(np.array([31.5, -2.0]), np.array([30.0, 1.0]), 2e10, 1e10, 0.5)


def test_a_run_reads_back():
    run = Run("a-1", "so", CLOCK, 24, "all", PARTICIPANTS, protocol_version=3)
    assert wire.read_run(copied(wire.write_run(run))) == run


@pytest.mark.parametrize("role", ["so", "aggregator"])
def test_a_description_reads_back_unless_its_role_is_unknown(role):
    description = Description("Süd", role, 1, "9.9", CLOCK, PARTICIPANTS, "a-1", 12)
    reply = wire.write_description(description)
    assert wire.read_description(copied(reply)) == description
    for unknown in (0, 3):
        with pytest.raises(Refusal, match="role"):
            wire.read_description(changed(reply, role=unknown))


@pytest.mark.parametrize(("power_kw", "trade_kw"), [(-12.5, -0.1), (0.0, 0.0), (None, 0.0)])
def test_a_commitment_reads_back(power_kw, trade_kw):
    shares = Share(Quote(31.0, 24.0), 1 / 3), Share(Quote(2.0, -1.0, greedy=True), 2 / 3)
    commitment = Commitment(Outlook((0.1, -7.0), 0.8), shares, Settlement(33.0, 26.0, trade_kw, 29.0), power_kw)
    assert wire.read_commitment(copied(wire.write_commitment("a-1", 5, commitment))) == commitment


def test_a_pricing_reads_back():
    pricing = wire.read_pricing(copied(wire.write_pricing("a-1", 5, PRICING)), 2)
    np.testing.assert_equal(vars(pricing), vars(PRICING))


def test_a_faulty_pricing_is_refused():
    reply = wire.write_pricing("a-1", 5, PRICING)
    faulty = [bad for value in (math.nan, math.inf, -1e16) for bad in spoilt(reply, value)]
    faulty += [
        changed(reply, **fault) for fault in ({"lmps_per_mwh": [1]}, {"base_lmps_per_mwh": []}, {"overload_mw": -1})
    ]
    for bad in faulty:
        with pytest.raises(Refusal):
            wire.read_pricing(bad, 2)
