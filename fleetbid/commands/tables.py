"""Results as tables on standard output."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from textwrap import fill
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from fleetbid.report.comparison_table import read_comparison_table, shown_columns
from fleetbid.report.words import power_unit
from fleetbid.results import Comparison, RunResult
from fleetbid_common.errors import counted

if TYPE_CHECKING:
    from fleetbid.central.gap import SlotGap

_MOST_AGGREGATORS_SHOWN = 20
_HEADING_LETTERS = 9


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """The first column is text and the others are figures. No figure is ever cut to fit."""
    columns = [Column(heading, justify="right" if number else "left") for number, heading in enumerate(headings)]
    table = Table(*columns, box=box.SIMPLE_HEAD, padding=(0, 0, 0, 1), pad_edge=False, show_edge=False)
    for row in rows:
        table.add_row(*map(Text, row))
    Console(highlight=False, width=1000).print(table)
    print()


def print_run(result: RunResult) -> None:
    summary = result.summary
    print_table([f"mode {summary['mode']}", "result"], [*_money(summary), *_energy(summary), *_service(summary)])
    if summary["sessions_still_plugged_in"]:
        print(f"Still plugged in at the end: {counted(summary['sessions_still_plugged_in'], 'car')}.")
    _print_ending([summary], result.folder, result.report)


def _money(summary: dict[str, Any]) -> Iterator[tuple[str, str]]:
    label, sign = ("Bill", -1) if summary.get("owns_cars") else ("Profit", 1)
    yield label, f"{sign * summary['profit']:z,.2f}"
    profits = summary["profit_by_aggregator"]
    if 1 < len(profits) <= _MOST_AGGREGATORS_SHOWN:
        yield from ((f"  {name}", f"{sign * profit:z,.2f}") for name, profit in profits.items())
    if "saving_over_greedy" in summary:
        yield "Saving over greedy", f"{summary['saving_over_greedy']:z,.2f}"
    if summary.get("network_cost"):
        yield "Import fees and demand charges", f"{summary['network_cost']:z,.2f}"


def _energy(summary: dict[str, Any]) -> Iterator[tuple[str, str]]:
    unit, kw = power_unit(1000 * summary["peak_mw"])

    def shown(key: str) -> str:
        return format(summary[key] * 1000 / kw, "z,.1f" if unit == "kW" else "z,.3f")

    yield f"Energy drawn, {unit}h", shown("energy_mwh")
    if len(summary["profit_by_aggregator"]) > 1:
        yield f"Energy traded, {unit}h", shown("traded_mwh")
    if summary.get("solar_available_kwh"):
        yield "Solar used, kWh", f"{summary['solar_used_kwh']:z,.1f} of {summary['solar_available_kwh']:z,.1f}"
    yield f"Peak load, {unit}", shown("peak_mw")
    if "greedy_peak_mw" in summary:
        yield f"Greedy's peak, {unit}", shown("greedy_peak_mw")
    if "excess_kwh" in summary:
        yield "Over sites' limits, kWh", f"{summary['excess_kwh']:z,.1f}"
    if summary.get("network", True):
        yield f"Grid overload, {unit}h", shown("overload_mwh")


def _service(summary: dict[str, Any]) -> Iterator[tuple[str, str]]:
    served = summary["sessions"] - summary["sessions_short"] - summary["sessions_still_plugged_in"]
    yield "Charging sessions served", f"{served:,} of {summary['sessions']:,}"
    yield "Shortfall, kWh", f"{summary['shortfall_kwh']:z,.3f}"
    if summary.get("network", True) or len(summary["profit_by_aggregator"]) > 1:
        yield "Slots settled", f"{summary['slots'] - summary['unsettled_slots']:,} of {summary['slots']:,}"
        yield "Rounds a slot, mean and most", f"{summary['mean_rounds']:.2f} and {summary['max_rounds']}"
    yield "Seconds", f"{summary['seconds']:,.1f}"


def print_comparison(comparison: Comparison) -> None:
    summaries = [run.summary for run in comparison.runs.values()]
    shown = shown_columns(read_comparison_table(comparison.folder, list(comparison.runs)), summaries[0])
    headings = (fill(each.heading[0].lower() + each.heading[1:], _HEADING_LETTERS) for each in shown)
    rows = ([mode, *(column.cell(row) for column in shown)] for row, mode in enumerate(comparison.runs))
    print_table(["mode", *headings], rows)
    _print_ending(summaries, comparison.folder, comparison.report)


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
