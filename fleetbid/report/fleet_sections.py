"""What the aggregators' files show: where profit came from, and how the cars fared."""

import heapq
from collections.abc import Mapping, Sequence
from datetime import datetime
from itertools import compress
from pathlib import Path

import numpy as np

from fleetbid.report.charts import (
    BLUE,
    GREEN,
    GREY,
    INK,
    MONEY,
    ORANGE,
    PURPLE,
    RED,
    SKY,
    Spec,
    area,
    axis,
    compact,
    figure,
    rows_axis,
    steps,
)
from fleetbid.report.columns import read_by_slot, read_columns, read_rows
from fleetbid.report.files import LATER_COLUMNS, Facts, read_header, reading
from fleetbid.report.page import Figure, Note, Part, Section, Table
from fleetbid.report.timeline import Timeline, local_time
from fleetbid.report.words import amount, counted, number
from fleetbid_common.arrays import Bools, Floats
from fleetbid_common.clock import zone

SOURCES = (  # The ledger's column, its name here, its sign in the profit, and its colour.
    ("charging_income", "Charging fees", 1, BLUE),
    ("penalty_income", "Late penalties", 1, SKY),
    ("grid_cost", "Grid bill", -1, ORANGE),
    ("trade_cost", "Trades", -1, GREEN),
    ("wear_cost", "Battery wear", -1, PURPLE),
    ("network_cost", "Network charges", -1, GREY),
    ("imbalance_cost", "Imbalance", -1, RED),
)
_TITLE = "Where the profit came from"
_SIGNS = "Income is positive and costs are negative. A bill is positive where sales outweighed purchases."
_WHY_SHORT = (
    "A car ends short if it leaves early, if its stay is too brief for its charger, or if its site has no room."
)
_MOST_SESSIONS = 20


def earnings(facts: Facts) -> Floats:
    """What each source added to an aggregator's profit."""
    return np.array([sign * facts.number(key, 0.0 if key in LATER_COLUMNS else None) for key, _, sign, _ in SOURCES])


def sources_chart(title: str, kind: str, by_name: Mapping[str, Floats]) -> Figure:
    """Stacked bars, with a mark at each sum."""
    values = np.array(list(by_name.values()))
    height_px = min(max(26 * len(by_name), 60), 620)
    rows = {"y": list(range(len(by_name))), "orientation": "h", "hovertemplate": "%{x:,.2f}"}
    traces: list[Spec] = [
        rows | {"type": "bar", "name": name, "x": compact(column), "marker": {"color": colour, "line": {"width": 0}}}
        for (_, name, _, colour), column in zip(SOURCES, values.T, strict=True)
        if column.round(2).any()
    ]
    size = 10 if len(by_name) <= 40 else 6
    marker = {"symbol": "diamond", "size": size, "color": "white", "line": {"color": INK, "width": 1.5}}
    traces.append(rows | {"mode": "markers", "name": "Profit", "x": compact(values.sum(axis=1)), "marker": marker})
    layout = {
        "xaxis": axis(f"Money ({MONEY})", showgrid=True),
        "yaxis": rows_axis(kind, list(by_name), height_px),
        "barmode": "relative",
        "bargap": 0.3,
        "hovermode": "y unified",
    }
    return figure(title, traces, layout, height_px + 110, over_time=False)


def _profit_finding(total: Floats) -> str:
    income, costs = total[:2].sum(), -total[2:].sum()
    return (
        f"Car owners paid {number(income, 2)}. Energy, charges and battery wear cost {number(costs, 2)}, net of sales."
    )


def profit_section(fleets: Mapping[str, Facts]) -> Section:
    by_name = {name: earnings(facts) for name, facts in fleets.items()}
    in_use = np.any(list(by_name.values()), axis=0) | [key not in LATER_COLUMNS for key, *_ in SOURCES]
    sources = (name for _, name, _, _ in compress(SOURCES, in_use))
    headings = ["Aggregator", "Bus", "Profit", *sources, "Sessions", "Short", "Short (kWh)"]
    rows = ([name, str(facts.count("bus")), *_cells([facts], in_use)] for name, facts in fleets.items())
    total = ["All", "", *_cells(list(fleets.values()), in_use)] if len(fleets) > 1 else []
    parts: list[Part] = [
        sources_chart("By aggregator", "Aggregator", by_name),
        Note(_SIGNS),
        Table(headings, rows, _TITLE, total),
    ]
    if any(facts.count("sessions_short") for facts in fleets.values()):
        parts.append(Note(_WHY_SHORT, "An aggregator's sessions.csv says which ones did."))
    return Section("profit", _TITLE, _profit_finding(np.sum(list(by_name.values()), axis=0)), parts)


def _cells(fleets: Sequence[Facts], in_use: Bools) -> list[str]:
    """A row's figures, summed over some aggregators."""
    profit, sessions, short, shortfall_kwh = (
        sum(facts.number(key) for facts in fleets) for key in ("profit", "sessions", "sessions_short", "shortfall_kwh")
    )
    sources = (number(value, 2) for value in np.sum([earnings(facts) for facts in fleets], axis=0)[in_use])
    return [number(profit, 2), *sources, number(sessions), number(short), number(shortfall_kwh, 1)]


def ledger_section(folder: Path, timeline: Timeline, *, as_bill: bool = False) -> Section:
    header = read_header(folder / "ledger.csv")
    sources = [source for source in SOURCES if source[0] in header]
    ledger = read_by_slot(folder / "ledger.csv", " ".join(column for column, *_ in sources), timeline.clock.slots)
    so_far = np.array([sign * ledger[column][0].cumsum() for column, _, sign, _ in sources]) * (-1 if as_bill else 1)
    traces = [
        steps(name, timeline.mean(values), colour, "")
        for (_, name, _, colour), values in zip(sources, so_far, strict=True)
        if values.any()
    ]
    traces.append(steps("Bill" if as_bill else "Profit", timeline.mean(so_far.sum(axis=0)), INK, "", dash="5px,2px"))
    chart = figure("Running totals", traces, {"yaxis": axis(f"Money ({MONEY})")}, 360)
    return Section("ledger", "The bill over time" if as_bill else "Income and costs over time", "", [chart])


def _instant_s(cell: str) -> float:
    return datetime.fromisoformat(cell).timestamp()


def cars_section(folder: Path, timeline: Timeline) -> Section:
    path, clock = folder / "sessions.csv", timeline.clock
    times = {"arrival": _instant_s, "actual_departure": _instant_s}
    sessions = read_columns(path, "arrival actual_departure shortfall_kwh", times)
    arrived, left = (np.searchsorted(np.sort(sessions[name]), clock.starts_s(), side="right") for name in times)
    plugged_in = (arrived - left).astype(float)
    trace = area("Plugged in", timeline.mean(plugged_in), BLUE, "") | {"hovertemplate": "%{y:,.0f} cars"}
    parts: list[Part] = [
        figure("Cars plugged in at the start of each slot", [trace], {"yaxis": axis("Plugged in (cars)")}, 260)
    ]
    finding = f"At most {counted(int(plugged_in.max()), 'car')} stood plugged in at once."
    if short := np.count_nonzero(sessions["shortfall_kwh"]):
        finding += f" {counted(int(short), 'session')} ended with less energy than was asked for."
        parts += _shortest(path, sessions["shortfall_kwh"], clock.timezone)
    return Section("cars", "The cars", finding, parts)


def _shortest(path: Path, shortfall_kwh: Floats, timezone: str) -> list[Part]:
    short = (pair for pair in zip(shortfall_kwh.tolist(), read_rows(path), strict=True) if pair[0])
    with reading(path):
        rows = [
            [
                row["session_id"],
                amount(missing_kwh),
                *(number(100 * float(row[name]), 1) for name in ("required_soc", "final_soc")),
                *(
                    local_time(datetime.fromisoformat(row[name]).astimezone(zone(timezone)))
                    for name in ("arrival", "departure", "actual_departure")
                ),
            ]
            for missing_kwh, row in heapq.nlargest(_MOST_SESSIONS, short, key=lambda pair: pair[0])
        ]
    headings = ["Session", "Short (kWh)", "Asked for (%)", "Left with (%)", "Arrived", "Was to leave", "Left"]
    return [Table(headings, rows, "Shortfalls"), Note("The largest shortfalls; sessions.csv has all.", _WHY_SHORT)]
