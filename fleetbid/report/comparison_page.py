"""The page of a comparison: the paper's Table II, and the modes side by side."""

from collections.abc import Mapping
from pathlib import Path
from urllib.parse import quote

import numpy as np

from fleetbid.report import answers
from fleetbid.report.bills import bill_items, bill_section, owns_cars
from fleetbid.report.bus_section import bus_section
from fleetbid.report.charts import INK, figure, mode_steps, steps, tail_shading, two_panels
from fleetbid.report.comparison_table import read_comparison_table, shown_columns
from fleetbid.report.files import REPORT, compared_modes
from fleetbid.report.fleet_sections import earnings, sources_chart
from fleetbid.report.grid_sections import lines_by_mode_section
from fleetbid.report.market_sections import PER_MWH, PRICE_AXIS, WITH_SITES
from fleetbid.report.outputs import RunOutputs, expect_alike, read_books
from fleetbid.report.overload import overload_warning
from fleetbid.report.page import Card, Heading, Meanings, Note, Page, Part, Section, Table
from fleetbid.report.record_section import record_section
from fleetbid.report.run_pages import FROM_FILES, is_market, meaning, notes_section, parties
from fleetbid.report.site_outputs import site_totals
from fleetbid.report.site_sections import limits_kept, sites_by_mode_section
from fleetbid.report.timeline import Timeline
from fleetbid.report.words import by_mode, counted, in_modes, number, power_unit, quoted, signed_percent
from fleetbid_common.arrays import Floats

Runs = Mapping[str, RunOutputs]


def comparison_page(folder: Path) -> Page:
    runs = {mode: read_books(folder / mode) for mode in compared_modes(folder)}
    first = next(iter(runs.values()))
    for run in runs.values():
        expect_alike(run.grid.facts, first.grid.facts, ("start", "slots", "slot_minutes", "buses", "aggregators"))
    columns, timeline = read_comparison_table(folder, list(runs)), Timeline(first.clock)
    grids = {mode: run.grid for mode, run in runs.items()}
    sites = {mode: site_totals(run.fleets) for mode, run in runs.items()}
    is_owner, has_network = owns_cars(first.fleets.values()), first.grid.has_network
    cards = [
        *(_lowest_bill(list(runs), columns) if is_owner else [_best(list(runs), columns)]),
        _served(runs),
        *limits_kept(
            max(sites.values(), key=lambda own: (sum(s.excess_kwh for s in own), sum(s.peak_kw for s in own)))
        ),
        *([_settled(runs)] if any(map(is_market, runs.values())) else []),
        answers.synthetic(first.summary, FROM_FILES),
    ]
    bills = {mode: bill_items(run.fleets.values()) for mode, run in runs.items()}
    sections = [
        _table_section(folder, runs, columns),
        _load_section(runs, timeline, has_sites=any(sites.values())),
        *sites_by_mode_section(sites),
        *([bus_section(grids, timeline)] if has_network else []),
        bill_section(bills) if is_owner else _profit_section(runs),
        *([lines_by_mode_section(grids, timeline)] if has_network else []),
        *notes_section(first.summary, *(overload_warning(folder / mode) for mode in runs)),
        *record_section(folder / next(iter(runs)), but="market.mode"),
    ]
    title = f"{parties(first)}, in {counted(len(runs), 'mode')}"
    return Page(title, "Every mode has the same cars, prices and grid.", timeline, cards, sections)


def _lowest_bill(modes: list[str], columns: Mapping[str, Floats]) -> list[Card]:
    """The best mode is the one that saved most, as a bill can also be low because cars left short."""
    savings, bills = columns["saving_over_greedy"].round(2), -columns["profit"].round(2)
    merits = -bills if np.isnan(savings).any() else savings
    where = in_modes([mode for mode, merit in zip(modes, merits, strict=True) if merit == merits.max()], len(modes))
    best = int(merits.argmax())
    cards = [Card("Bill", number(bills[best], 2), f"In {where}. Money is in the currency of the prices.")]
    if not np.isnan(savings).any():
        cards.append(Card("Saving over greedy", number(savings[best], 2), f"The largest, in {where}."))
    return cards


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


def _table_section(folder: Path, runs: Runs, columns: Mapping[str, Floats]) -> Section:
    first = next(iter(runs.values()))
    shown = shown_columns(columns, first.summary.values)
    rows = ([mode, *(column.cell(row).replace("-", "−") or "–" for column in shown)] for row, mode in enumerate(runs))
    links = {mode: f"{quote(mode)}/{REPORT}" for mode in runs if (folder / mode / REPORT).is_file()}
    parts: list[Part] = [
        Table(["Mode", *(column.heading for column in shown)], rows, "The modes compared", links=links),
        Meanings({mode: meaning(mode, first) for mode in runs if meaning(mode, first)}),
    ]
    finding = "A row for each mode, like the paper's Table II. A mode's name leads to its own report."
    return Section("modes", "The modes compared", finding, parts)


def _load_section(runs: Runs, timeline: Timeline, *, has_sites: bool) -> Section:
    power_kw = {mode: run.market.power_kw.sum(axis=0) for mode, run in runs.items()}
    unit, kw = power_unit(max(np.abs(values).max() for values in power_kw.values()))
    price = next(iter(runs.values())).market.market_price.mean(axis=0)
    traces = [mode_steps(mode, timeline.mean(values) / kw, f" {unit}") for mode, values in power_kw.items()]
    traces.append(steps("Market price", timeline.mean(price), INK, PER_MWH, yaxis="y2"))
    layout = two_panels(f"Power ({unit})", PRICE_AXIS, lower_share=0.26) | tail_shading(timeline)
    peaks = by_mode({mode: values.max() / kw for mode, values in power_kw.items()}, f" {unit}")
    parts: list[Part] = [
        figure(f"Net {'power' if has_sites else 'charging power'} of all fleets", traces, layout, 520),
        Note(
            WITH_SITES if has_sites else "", "Click a mode in the legend to hide it, or double-click to see it alone."
        ),
    ]
    return Section("power", "Charging power against price", f"Power peaked at {peaks}.", parts)


def _profit_section(runs: Runs) -> Section:
    sources = {mode: np.sum([earnings(facts) for facts in run.fleets.values()], axis=0) for mode, run in runs.items()}
    names = next(iter(runs.values())).fleets
    rows = ([name, *(number(run.fleets[name].number("profit"), 2) for run in runs.values())] for name in names)
    total = ["All", *(number(run.summary.number("profit"), 2) for run in runs.values())]
    parts: list[Part] = [
        sources_chart("By mode", "Mode", sources),
        Note("Income is positive and costs are negative. Trades between aggregators sum to zero, but for adders."),
        Heading("Each aggregator's profit"),
        Table(["Aggregator", *runs], rows, "Each aggregator's profit", total),
    ]
    return Section("profit", "Where the profit came from", "", parts)
