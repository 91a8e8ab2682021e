"""Where a round's time goes."""

from collections.abc import Iterator

from scripts.benchmarks.runs import SlotRun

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
