"""Where a round's time goes, and from that what a slot would take with 1,000 aggregators on machines of their own."""

import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import fleetbid_common.wire as wire
from fleetbid.local.folder import RunFolder
from fleetbid.local.nodes import nodes_as_processes
from fleetbid.scenario.inputs import prepare
from fleetbid_common.market import Commitment, LoadPricing, Outlook, Run, Settlement, Share, Step
from fleetbid_coordinator.coordinator import new_run_id
from fleetbid_protos import aggregator_pb2, system_operator_pb2
from scripts.benchmarks.runs import SlotRun, congested_day

ROUND_TRIP_S = 0.05
BITS_A_SECOND = 100e6
_FRAMING_BYTES = 100
"""An allowance for the headers of gRPC, HTTP/2, TLS and TCP."""
_PARTS = {
    "Aggregators plan": ("offer",),
    "Aggregators commit": ("commit",),
    "The SO prices the load": ("price_load",),
    "The SO gives market prices and commits": ("market_prices", "commit_load"),
}


def coordinator_seconds(run: SlotRun) -> float:
    return sum(run.slot_seconds) - sum(run.call_seconds[call] for calls in _PARTS.values() for call in calls)


def round_table(run: SlotRun) -> Iterator[str]:
    parts = {part: sum(run.call_seconds[call] for call in calls) for part, calls in _PARTS.items()}
    parts["The coordinator mixes, clears and records"] = coordinator_seconds(run)
    yield "| part | ms a round | share |\n|---|--:|--:|"
    for part, seconds in parts.items():
        yield f"| {part} | {1000 * seconds / sum(run.slot_rounds):.2f} | {seconds / sum(run.slot_seconds):.0%} |"


def call_cpu_seconds(calls: int) -> float:
    """What one call costs the coordinator over mutual TLS, in all its threads."""
    inputs = prepare(congested_day(10, hours=2))
    market, outlook = inputs.market, Outlook((30.0,) * 12, 0.8)
    with TemporaryDirectory() as path, nodes_as_processes(inputs, RunFolder(Path(path), synced=True)) as (_, nodes):
        nodes[0].begin_run(Run("benchmark", nodes[0].name, market.clock, 12, "all", market.participants[:1]))
        began = time.process_time()
        for _ in range(calls):
            nodes[0].offer(Step("benchmark", 0), outlook, 30.0)
        return (time.process_time() - began) / calls


def message_bytes(aggregators: int) -> dict[str, int]:
    run_id, outlook, figures = new_run_id(), Outlook((30.0,) * 24, 0.8), np.full(aggregators, 30.0)
    commitment = Commitment(outlook, (Share(outlook.quote(), 0.5),) * 2, Settlement(30, 24, 1, 30), 100.0)
    step, curve = {"run_id": run_id, "slot": 200}, {"prices_per_mwh": outlook.market_prices_per_mwh}
    messages = {
        "OfferRequest": aggregator_pb2.OfferRequest(**step, outlook=wire.write_outlook(outlook), price_per_mwh=30),
        "OfferResponse": aggregator_pb2.OfferResponse(**step, power_kw=100, relative_cost_currency=1),
        "CommitRequest": wire.write_commitment(run_id, 200, commitment),
        "PriceLoadResponse": wire.write_pricing(run_id, 200, LoadPricing(figures, figures, 1, 1, 1)),
        "GetMarketPricesResponse": system_operator_pb2.GetMarketPricesResponse(**step, curves=[curve] * aggregators),
    }
    return {name: message.ByteSize() for name, message in messages.items()}


def projection(paper: SlotRun, crowd: SlotRun, call_cpu_s: float) -> Iterator[str]:
    """`paper` gives the times of an aggregator of 3,000 cars, and `crowd` those of the coordinator and the SO."""
    aggregators, slots = len(crowd.summary["profit_by_aggregator"]), len(crowd.slot_seconds)
    sizes, rounds, cuts = message_bytes(aggregators), sum(crowd.slot_rounds) / slots, crowd.calls["price_load"] / slots
    size = {name: count + _FRAMING_BYTES for name, count in sizes.items()}
    sent = aggregators * (rounds * size["OfferRequest"] + size["CommitRequest"])
    received = cuts * size["PriceLoadResponse"] + size["GetMarketPricesResponse"]
    offer_s, commit_s = (paper.call_seconds[call] / paper.calls[call] for call in ("offer", "commit"))
    so_s = sum(crowd.call_seconds[call] for call in ("price_load", "market_prices", "commit_load"))
    parts = {
        f"{rounds + cuts + 2:.1f} round trips: market prices, {rounds:.1f} rounds, {cuts:.1f} SO calls, the commit": (
            (rounds + cuts + 2) * ROUND_TRIP_S
        ),
        f"The coordinator's calls, at {call_cpu_s * 1000:.2f} ms each": aggregators * (rounds + 1) * call_cpu_s,
        "The coordinator mixes, clears and records": coordinator_seconds(crowd) / slots,
        "The SO": so_s / slots,
        "An aggregator plans and commits": rounds * offer_s + commit_s,
        f"{(sent + received) / 1e6:.1f} MB at {BITS_A_SECOND / 1e6:.0f} Mbit/s": 8 * (sent + received) / BITS_A_SECOND,
    }
    yield f"| part of a mean slot with {aggregators:,} aggregators | s |\n|---|--:|"
    yield from (f"| {part} | {seconds:.2f} |" for part, seconds in {**parts, "In all": sum(parts.values())}.items())
    yield f"\nIts worst slot took {max(crowd.slot_rounds)} rounds. Bytes: {sizes}."
