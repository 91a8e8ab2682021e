"""The page of a sweep: each result against each varied key, by mode."""

import itertools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from fleetbid.report import charts
from fleetbid.report.page import Bullets, Card, Figure, Note, Page, Pairs, Part, Section, Table
from fleetbid.report.record_section import record_section
from fleetbid.report.sweep_results import ADVANTAGE, GAIN, SweepResults
from fleetbid.report.words import amount, counted, listed, quoted

_TITLES = {
    "bill": "Bill",
    "profit": "Profit",
    ADVANTAGE: "Better than greedy by",
    GAIN: "Gain over greedy, %",
    "energy_mwh": "Energy drawn, MWh",
    "traded_mwh": "Energy traded, MWh",
    "peak_mw": "Peak load, MW",
    "overload_mwh": "Grid overload, MWh",
    "shortfall_kwh": "Shortfall, kWh",
    "unsettled_slots": "Unsettled slots",
    "mean_rounds": "Rounds a slot",
    "seconds": "Seconds",
}
_IN_THE_TABLE = ("bill", "profit", ADVANTAGE, GAIN, "traded_mwh", "peak_mw", "shortfall_kwh")
_MOST_FAILURES_SHOWN = 20
_MOST_HEAT_MAPS = 24


def sweep_page(folder: Path) -> Page:
    sweep = SweepResults.read(folder)
    runs, seeds = sweep.facts.count("runs"), sweep.facts.count("seeds")
    missing = runs - len(sweep.rows) - len(sweep.failed)
    outcome = f"{len(sweep.failed):,} failed, and {missing:,} are still to run." if len(sweep.rows) < runs else ""
    spread = "Bars are 95% confidence intervals over them." if seeds > 1 else "With more, results get error bars."
    cards = [
        Card("Runs", f"{len(sweep.rows):,} of {runs:,}", outcome or "All have ended.", "warn" if outcome else "good"),
        Card("Seeds", f"{seeds:,}", spread),
    ]
    sections = [*_result_sections(sweep), *_failures(sweep), *record_section(folder)]
    varied = f"over {listed(sweep.keys)}" if sweep.keys else f"over {counted(seeds, 'seed')}"
    about = f"Modes: {', '.join(map(quoted, sweep.facts.texts('modes')))}. All modes meet the same cars and prices."
    return Page(f"A sweep of {Path(sweep.facts.text('scenario')).stem}, {varied}", about, None, cards, sections)


def _result_sections(sweep: SweepResults) -> Iterator[Section]:
    if sweep.rows.empty:
        return
    for key in sweep.keys or ["mode"]:
        others = [other for other in sweep.keys if other != key]
        note = f"Each point is the mean over the values of {listed(others)}." if others else ""
        figures = [_against(sweep, result, key) for result in _results(sweep)]
        yield Section(key.replace(".", "-"), f"Results against {key}", note, [Pairs(figures)])
    if len(sweep.keys) > 1:
        maps = list(itertools.islice(_heat_maps(sweep), _MOST_HEAT_MAPS))
        yield Section("pairs", "Two keys at once", "Means over the seeds, and over any other keys.", [Pairs(maps)])
    parts: list[Part] = [_means(sweep), Note("sweep.csv has every run, with all its figures.")]
    yield Section("table", "Every combination", "Means over the seeds, ± their 95% confidence interval.", parts)


def _results(sweep: SweepResults) -> list[str]:
    """Those that the runs have, and that are not zero throughout."""
    has_bill = "bill" in sweep.rows
    found = [name for name in _TITLES if name in sweep.rows and sweep.rows[name].fillna(0).any()]
    return [name for name in found if not (has_bill and name == "profit")] or ["profit"]


def _axis(title: str, values: "pd.Series[Any]") -> charts.Spec:
    if not pd.api.types.is_numeric_dtype(values):
        return charts.axis(charts.literal(title), type="category")
    spans_decades = values.min() > 0 and values.max() >= 50 * values.min()
    ticks = {"tickvals": sorted(values.unique().tolist())} if values.nunique() <= 8 else {}
    return charts.axis(charts.literal(title), type="log" if spans_decades else "linear", zeroline=False, **ticks)


def _labels(values: "pd.Series[Any]") -> list[Any]:
    return [charts.literal(value) if isinstance(value, str) else value for value in values.tolist()]


def _against(sweep: SweepResults, result: str, key: str) -> Figure:
    means, traces = sweep.over_seeds(result, [] if key == "mode" else [key]), []
    is_numeric = pd.api.types.is_numeric_dtype(means[key])
    for mode in sweep.modes:
        own = means[means["mode"] == mode]
        own = own.sort_values(key) if is_numeric else own
        colour, dash = charts.mode_look(mode)
        trace = {
            "type": "scatter",
            "mode": "lines+markers" if is_numeric else "markers",
            "name": charts.literal(mode),
            "x": _labels(own[key]),
            "y": charts.compact(own["mean"].to_numpy(float), 6),
            "error_y": {"array": charts.compact(own["margin"].to_numpy(float), 6), "color": colour, "thickness": 1},
            "line": {"color": colour, "dash": dash, "width": 1.6},
            "marker": {"color": colour},
        }
        traces.append(trace)
    layout = {"xaxis": _axis(key, means[key]), "yaxis": {"hoverformat": ",.4~r"}, "showlegend": True}
    return charts.figure(_TITLES[result], traces, layout, 300, over_time=False)


def _heat_maps(sweep: SweepResults) -> Iterator[Figure]:
    leading = [name for name in _results(sweep) if name in ("bill", "profit", GAIN)]
    for (across, down), result in itertools.product(itertools.combinations(sweep.keys, 2), leading):
        means = sweep.over_seeds(result, [across, down])
        for mode in (mode for mode in sweep.modes if (mode, result) != ("greedy", GAIN)):
            cells = means[means["mode"] == mode].pivot(index=down, columns=across, values="mean")
            trace = {
                "type": "heatmap",
                "x": [charts.literal(_text(value)) for value in cells.columns],
                "y": [charts.literal(_text(value)) for value in cells.index],
                "z": charts.compact(cells.to_numpy(float), 6),
                "colorscale": "Cividis",
                "texttemplate": "%{z:,.4~r}" if cells.size <= 64 else "",
                "colorbar": {"thickness": 9, "outlinewidth": 0},
                "hovertemplate": "%{x}, %{y}: %{z:,.4~r}<extra></extra>",
            }
            axes = {"xaxis": across, "yaxis": down}
            layout = {name: charts.axis(charts.literal(key), type="category") for name, key in axes.items()}
            title = f"{_TITLES[result]} in {quoted(mode)}"
            yield charts.figure(title, [trace], layout | {"hovermode": "closest"}, 320, over_time=False)


def _text(value: Any) -> str:
    return value if isinstance(value, str) else f"{value:.12g}"


def means_table(folder: Path) -> Table:
    """A row for each combination and mode."""
    return _means(SweepResults.read(folder))


def _means(sweep: SweepResults) -> Table:
    if sweep.rows.empty:
        return Table([], [], "")
    results = [name for name in _results(sweep) if name in _IN_THE_TABLE]
    means = [sweep.over_seeds(result, sweep.keys) for result in results]
    columns = [[_text(value) for value in means[0][key]] for key in (*sweep.keys, "mode")]
    columns += [list(map(_with_margin, each["mean"], each["margin"])) for each in means]
    headings = [*sweep.keys, "mode", *(_TITLES[result] for result in results)]
    return Table(headings, list(zip(*columns, strict=True)), "Means over the seeds")


def _with_margin(mean: float, margin: float) -> str:
    return amount(mean) if math.isnan(margin) or margin == 0 else f"{amount(mean)} ± {amount(margin)}"


def _failures(sweep: SweepResults) -> Iterator[Section]:
    if sweep.failed.empty:
        return
    lines = [
        f"{', '.join(f'{key} {_text(row[key])}' for key in (*sweep.keys, 'seed', 'mode'))}: {row['error']}"
        for _, row in sweep.failed.head(_MOST_FAILURES_SHOWN).iterrows()
    ]
    finding = f"{counted(len(sweep.failed), 'run')} failed. No mean counts them, which can bias it."
    yield Section("failures", "Runs that failed", finding, [Bullets(lines)])
