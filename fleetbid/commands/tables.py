"""Results as tables on standard output."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from fleetbid.results import Comparison, RunResult
from fleetbid_common.errors import counted

if TYPE_CHECKING:
    from fleetbid.central.gap import SlotGap

_MOST_AGGREGATORS_SHOWN = 20
_COMPARISON_COLUMNS = {
    "profit": ("profit", "z,.2f"),
    "gain_over_greedy": ("over\ngreedy", "+z.1%"),
    "energy_mwh": ("energy\nMWh", "z,.1f"),
    "traded_mwh": ("traded\nMWh", "z,.1f"),
    "peak_mw": ("peak\nMW", "z,.1f"),
    "overload_mwh": ("overload\nMWh", "z,.1f"),
    "shortfall_kwh": ("shortfall\nkWh", "z,.1f"),
    "unsettled_slots": ("unsettled\nslots", ",.0f"),
    "mean_rounds": ("mean\nrounds", ".2f"),
    "seconds": ("seconds", ",.1f"),
}


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """The first column is text and the others are figures. No figure is ever cut to fit."""
    columns = [Column(heading, justify="right" if number else "left") for number, heading in enumerate(headings)]
    table = Table(*columns, box=box.SIMPLE_HEAD, padding=(0, 0, 0, 1), pad_edge=False, show_edge=False)
    for row in rows:
        table.add_row(*map(Text, row))
    Console(highlight=False, width=1000).print(table)
    print()


def print_run(result: RunResult) -> None:
    summary, profits = result.summary, result.summary["profit_by_aggregator"]
    shown = profits.items() if 1 < len(profits) <= _MOST_AGGREGATORS_SHOWN else ()
    served = summary["sessions"] - summary["sessions_short"] - summary["sessions_still_plugged_in"]
    print_table(
        [f"mode {summary['mode']}", "result"],
        [
            ("Profit", f"{summary['profit']:z,.2f}"),
            *((f"  {name}", f"{profit:z,.2f}") for name, profit in shown),
            ("Energy drawn, MWh", f"{summary['energy_mwh']:z,.3f}"),
            ("Energy traded, MWh", f"{summary['traded_mwh']:z,.3f}"),
            ("Peak load, MW", f"{summary['peak_mw']:z,.3f}"),
            ("Grid overload, MWh", f"{summary['overload_mwh']:z,.3f}"),
            ("Charging sessions served", f"{served:,} of {summary['sessions']:,}"),
            ("Shortfall, kWh", f"{summary['shortfall_kwh']:z,.3f}"),
            ("Slots settled", f"{summary['slots'] - summary['unsettled_slots']:,} of {summary['slots']:,}"),
            ("Rounds a slot, mean and most", f"{summary['mean_rounds']:.2f} and {summary['max_rounds']}"),
            ("Seconds", f"{summary['seconds']:,.1f}"),
        ],
    )
    if summary["sessions_still_plugged_in"]:
        print(f"Still plugged in at the end: {counted(summary['sessions_still_plugged_in'], 'car')}.")
    _print_ending([summary], result.folder, result.report)


def print_comparison(comparison: Comparison) -> None:
    with (comparison.folder / "comparison.csv").open(encoding="utf-8", newline="") as stream:
        rows = [
            [
                row["mode"],
                *(row[key] and format(float(row[key]), form) for key, (_, form) in _COMPARISON_COLUMNS.items()),
            ]
            for row in csv.DictReader(stream)
        ]
    print_table(["mode", *(heading for heading, _ in _COMPARISON_COLUMNS.values())], rows)
    _print_ending([run.summary for run in comparison.runs.values()], comparison.folder, comparison.report)


def print_gaps(gaps: Sequence["SlotGap"]) -> None:
    def row(label: str, time: str, heuristic: float, exact: float, relaxed: float) -> list[str]:
        shares = [f"{(best - heuristic) / abs(best):z.2%}" if best else "" for best in (exact, relaxed)]
        return [label, time, *(f"{profit:z,.2f}" for profit in (heuristic, exact, relaxed)), *shares]

    profits = [(each.heuristic, each.exact, each.relaxed) for each in gaps]
    rows = [row(str(each.slot), each.time, *figures) for each, figures in zip(gaps, profits, strict=True)]
    total = row("sum", "", *map(sum, zip(*profits, strict=True)))
    print_table(["slot", "time", "heuristic", "exact", "relaxed", "under\nexact", "under\nrelaxed"], [*rows, total])
    print("Profits are over each slot's horizon. The last two columns say how far the heuristic falls short.")


def _print_ending(summaries: list[dict[str, Any]], folder: Path, report: Path) -> None:
    for summary in (each for each in summaries if each["unsettled_slots"]):
        remedy = (
            "Raise max_rounds or tolerance in [market]."
            if summary["mode"] == "equilibrium"
            else "Its plans and prices kept swinging there. Mode equilibrium is made to settle."
        )
        print(f"Mode {summary['mode']} left {counted(summary['unsettled_slots'], 'slot')} unsettled. {remedy}")
    if synthetic := summaries[0]["synthetic"]:
        print(f"Synthetic inputs: {', '.join(synthetic)}.")
    print(f"Folder: {_as_typed(folder)}\nReport: {_as_typed(report)}")


def _as_typed(path: Path) -> Path:
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
