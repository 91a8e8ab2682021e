"""The JavaScript example in a market, beside Python nodes and with mutual TLS."""

import csv
import subprocess
from contextlib import closing

import pytest

from tests.contract.own_nodes import example_command, own_server, small_market

VANS, NEED_KWH, FEE_PER_MWH, SLOTS, SLOT_HOURS = 12, 30, 80, 20, 0.25


def numbers(rows, column):
    return [float(row[column] or 0) for row in rows]


def test_it_trades_with_python_aggregators_and_survives_losing_its_memory(tmp_path, example):
    market = small_market(tmp_path)
    market.set("coordinator", min_slot_seconds=0.25)
    with market, closing(own_server(market, "depot", example_command(example, market))) as depot:
        market.start_nodes("so", "north", "south")
        depot.start()
        market.start("coordinator")
        market.wait_for_slot("so", 3)
        depot.kill()
        assert market.committed_slots("so") < SLOTS
        depot.start()
        market.wait("coordinator")

    cleared = market.books()["market.csv"]
    ours = [row for row in cleared if row["aggregator"] == "depot"]
    assert {row["settled"] for row in cleared} == {"true"}
    assert max(numbers(ours, "trade_kw")) > 1
    assert sum(numbers(cleared, "trade_kw")) == pytest.approx(0, abs=1e-3)
    assert sum(numbers(ours, "power_kw")) * SLOT_HOURS == pytest.approx(VANS * NEED_KWH, abs=1e-3)

    [ledger] = (market.folder / "depot" / "out").glob("*.csv")
    booked = list(csv.DictReader(ledger.read_text("utf-8").splitlines()))
    terms = zip(*(numbers(ours, name) for name in ("power_kw", "trade_kw", "buy_price", "trade_price")), strict=True)
    profits = [
        (kw * (FEE_PER_MWH - buy) + traded * (buy - price)) * SLOT_HOURS / 1000 for kw, traded, buy, price in terms
    ]
    assert numbers(booked, "power_kw") == pytest.approx(numbers(ours, "power_kw"), abs=1e-3)
    assert numbers(booked, "profit") == pytest.approx(profits, abs=1e-4)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--start=2015-06-16T00:00:00"], "UTC offset"),
        (["--start=2015-13-16T00:00:00Z"], "ISO 8601"),
        (["--hours=0.1"], "--hours must be whole slots"),
        (["--bus=north"], "--bus"),
        (["--name="], "--name is missing"),
        (["--tls=nowhere"], "ca.crt"),
        (["--listen=depot.invalid:7103"], "must be on loopback"),
    ],
)
def test_bad_flags_are_explained(example, flags, message):
    good = ["--name=depot", "--bus=17", "--listen=127.0.0.1:0", "--start=2015-06-16T00:00:00Z"]
    done = subprocess.run(["node", example, *good, *flags], capture_output=True, encoding="utf-8", timeout=60)
    assert done.returncode == 2
    assert message in done.stderr.splitlines()[0]
