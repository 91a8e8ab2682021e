"""The page of a comparison: the paper's Table II, and the modes side by side."""

from collections.abc import Mapping
from pathlib import Path
from urllib.parse import quote

import numpy as np

from fleetbid.report import answers
from fleetbid.report.bus_section import bus_section
from fleetbid.report.charts import INK, figure, mode_steps, power_unit, steps, tail_shading, two_panels
from fleetbid.report.columns import expect_cells, read_columns
from fleetbid.report.files import COLUMNS, REPORT, compared_modes, expect_rows
from fleetbid.report.fleet_sections import earnings, sources_chart
from fleetbid.report.grid_sections import lines_by_mode_section
from fleetbid.report.market_sections import PER_MWH, PRICE_AXIS
from fleetbid.report.outputs import RunOutputs, expect_alike, read_books
from fleetbid.report.page import Card, Heading, Meanings, Note, Page, Part, Section, Table
from fleetbid.report.run_pages import FROM_FILES, MODES, notes_section
from fleetbid.report.timeline import Timeline
from fleetbid.report.words import by_mode, counted, in_modes, number, quoted, signed_percent
from fleetbid_common.arrays import Floats

Runs = Mapping[str, RunOutputs]

_FIGURES = {  # After profit and gain: the column's heading, and its decimals.
    "energy_mwh": ("Net energy (MWh)", 3),
    "traded_mwh": ("Traded (MWh)", 3),
    "peak_mw": ("Peak (MW)", 3),
    "overload_mwh": ("Overload (MWh)", 3),
    "shortfall_kwh": ("Short (kWh)", 1),
    "unsettled_slots": ("Unsettled slots", 0),
    "mean_rounds": ("Mean rounds", 2),
    "seconds": ("Run time (s)", 1),
}


def comparison_page(folder: Path) -> Page:
    runs = {mode: read_books(folder / mode) for mode in compared_modes(folder)}
    first = next(iter(runs.values()))
    for run in runs.values():
        expect_alike(run.grid.facts, first.grid.facts, ("start", "slots", "slot_minutes", "buses", "aggregators"))
    columns, timeline = _read_table(folder / "comparison.csv", list(runs)), Timeline(first.clock)
    grids = {mode: run.grid for mode, run in runs.items()}
    cards = [_best(list(runs), columns), _served(runs), _settled(runs), answers.synthetic(first.summary, FROM_FILES)]
    sections = [
        _table_section(folder, list(runs), columns),
        _load_section(runs, timeline),
        bus_section(grids, timeline),
        _profit_section(runs),
        lines_by_mode_section(grids, timeline),
        *notes_section(first.summary),
    ]
    title = (
        f"{counted(len(first.fleets), 'aggregator')} on {counted(first.grid.buses.size, 'bus', 'buses')}, "
        f"in {counted(len(runs), 'mode')}"
    )
    return Page(title, "Every mode has the same cars, prices and grid.", timeline, cards, sections)


def _read_table(path: Path, modes: list[str]) -> dict[str, Floats]:
    row_of = {mode: row for row, mode in enumerate(modes)}
    columns = read_columns(path, " ".join(COLUMNS[path.name]), {"mode": lambda mode: row_of.get(mode, -1)})
    expect_rows(path, columns["mode"].size, len(modes))
    expect_cells(
        path, "mode", columns["mode"] == np.arange(len(modes)), "is not the one that comparison.json has there"
    )
    return columns


def _best(modes: list[str], columns: Mapping[str, Floats]) -> Card:
    profits = columns["profit"].round(2)
    best = [mode for mode, profit in zip(modes, profits, strict=True) if profit == profits.max()]
    gain = columns["gain_over_greedy"][profits.argmax()]
    over = "" if np.isnan(gain) or "greedy" in best else f", {signed_percent(gain)} over “greedy”"
    detail = f"In {in_modes(best, len(modes))}{over}. Money is in the currency of the prices."
    return Card("Highest profit", number(profits.max(), 2), detail)


def _served(runs: Runs) -> Card:
    short = {mode: run.summary.count("sessions_short") for mode, run in runs.items()}
    worst = runs[max(short, key=short.__getitem__)].summary
    if not any(short.values()):
        return answers.served(worst)
    counts = sorted({count for count in short.values() if count})
    how_many = f"{counts[0]:,}" if len(counts) == 1 else f"{counts[0]:,} to {counts[-1]:,}"
    where = in_modes([mode for mode, count in short.items() if count], len(runs))
    detail = f"{how_many} of {counted(worst.count('sessions'), 'charging session')} ended short, in {where}."
    return Card(answers.SERVED, answers.not_all(counts[-1], worst.count("sessions")), detail, "warn")


def _settled(runs: Runs) -> Card:
    slots = counted(next(iter(runs.values())).clock.slots, "slot")
    unsettled = {mode: np.count_nonzero(~run.market.settled) for mode, run in runs.items()}
    if not any(unsettled.values()):
        return Card(answers.SETTLED, "Yes", f"{slots}, in every mode.", "good")
    each = ", ".join(f"{count:,} in {quoted(mode)}" for mode, count in unsettled.items() if count)
    return Card(answers.SETTLED, "No", f"Unsettled, of {slots}: {each}.", "warn")


def _table_section(folder: Path, modes: list[str], columns: Mapping[str, Floats]) -> Section:
    rows = (
        [
            mode,
            number(columns["profit"][row], 2),
            signed_percent(columns["gain_over_greedy"][row]),
            *(number(columns[name][row], decimals) for name, (_, decimals) in _FIGURES.items()),
        ]
        for row, mode in enumerate(modes)
    )
    headings = ["Mode", "Profit", "Gain over greedy", *(heading for heading, _ in _FIGURES.values())]
    links = {mode: f"{quote(mode)}/{REPORT}" for mode in modes if (folder / mode / REPORT).is_file()}
    meanings = Meanings({mode: MODES[mode] for mode in modes if mode in MODES})
    parts: list[Part] = [Table(headings, rows, "The modes compared", links=links), meanings]
    finding = "The paper's Table II for this scenario. Each mode's own report has its trades, rounds and lines."
    return Section("modes", "The modes compared", finding, parts)


def _load_section(runs: Runs, timeline: Timeline) -> Section:
    power_kw = {mode: run.market.power_kw.sum(axis=0) for mode, run in runs.items()}
    unit, kw = power_unit(max(np.abs(values).max() for values in power_kw.values()))
    price = next(iter(runs.values())).market.market_price.mean(axis=0)
    traces = [mode_steps(mode, timeline.mean(values) / kw, f" {unit}") for mode, values in power_kw.items()]
    traces.append(steps("Market price", timeline.mean(price), INK, PER_MWH, yaxis="y2"))
    layout = two_panels(f"Power ({unit})", PRICE_AXIS, lower_share=0.26) | tail_shading(timeline)
    peaks = by_mode({mode: values.max() / kw for mode, values in power_kw.items()}, f" {unit}")
    parts: list[Part] = [
        figure("Net charging power of all fleets", traces, layout, 520),
        Note("Click a mode in the legend to hide it, or double-click to see it alone."),
    ]
    return Section("power", "Charging power against price", f"Power peaked at {peaks}.", parts)


def _profit_section(runs: Runs) -> Section:
    sources = {mode: np.sum([earnings(facts) for facts in run.fleets.values()], axis=0) for mode, run in runs.items()}
    names = next(iter(runs.values())).fleets
    rows = ([name, *(number(run.fleets[name].number("profit"), 2) for run in runs.values())] for name in names)
    total = ["All", *(number(run.summary.number("profit"), 2) for run in runs.values())]
    parts: list[Part] = [
        sources_chart("By mode", "Mode", sources),
        Note("Income is positive and costs are negative. Trades between aggregators sum to zero."),
        Heading("Each aggregator's profit"),
        Table(["Aggregator", *runs], rows, "Each aggregator's profit", total),
    ]
    return Section("profit", "Where the profit came from", "", parts)
