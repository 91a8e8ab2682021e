"""What the system operator's files show besides prices by bus: congested lines, overload, and the fleets' load."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fleetbid.report.charts import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    RED,
    Spec,
    area,
    axis,
    figure,
    rows_axis,
    steps,
    tail_shading,
    two_panels,
)
from fleetbid.report.market_sections import PER_MWH, PRICE_AXIS
from fleetbid.report.outputs import FullLines, GridOutputs
from fleetbid.report.page import Figure, Note, Part, Section, Table
from fleetbid.report.timeline import Timeline
from fleetbid.report.words import amount, counted, number, power_unit
from fleetbid_common.arrays import Bools

MOST_LINES = 30
_TITLE = "Congested lines"
_NONE_FULL = "No line reached its limit, with the fleets or without them."
_STATES = (  # From 1 up. Where a point has several slots, the highest shows.
    ("Full with or without the fleets", "#c3c9d0"),
    ("Relieved by the fleets", BLUE),
    ("Filled by the fleets", ORANGE),
    ("Over its limit", INK),
)


class Line(NamedTuple):
    branch: int
    ends: str
    limit_mw: float

    @property
    def name(self) -> str:
        return f"{self.ends} (#{self.branch})"


def _busiest(books: list[FullLines]) -> tuple[list[Line], str]:
    """The lines to show, those that the fleets changed most often first, and a sentence on any left out."""
    branch, from_bus, to_bus, limit_mw, full, base_full, over = (
        np.concatenate([getattr(book, column) for book in books])
        for column in ("branch", "from_bus", "to_bus", "limit_mw", "full", "base_full", "over")
    )
    _, first, which, slots = np.unique(branch, return_index=True, return_inverse=True, return_counts=True)
    changed = np.bincount(which, (full != base_full) | over)
    rows = first[np.lexsort((-slots, -changed))[:MOST_LINES]]
    lines = [Line(int(branch[row]), f"{from_bus[row]}–{to_bus[row]}", float(limit_mw[row])) for row in rows]
    cut = f"These are the {len(lines)} of {first.size:,} that the fleets changed most; lines.csv has all."
    return lines, cut if first.size > len(lines) else ""


def lines_section(grid: GridOutputs, timeline: Timeline) -> Section:
    book = grid.lines
    if not book.slot.size:
        return Section("lines", _TITLE, _NONE_FULL, _overload(grid, timeline))
    lines, cut = _busiest([book])
    filled = np.unique(book.slot[book.full & ~book.base_full]).size
    finding = (
        f"{counted(np.unique(book.branch[book.full]).size, 'line')} reached a limit, in "
        f"{np.unique(book.slot[book.full]).size:,} of {counted(timeline.clock.slots, 'slot')}. "
        f"In {counted(filled, 'slot')}, the fleets filled a line that would have had room without them."
    )
    headings = ["Line", "Limit (MW)", "Full (h)", "Full without the fleets (h)", "Highest shadow price (per MWh)"]
    parts: list[Part] = [
        _when_full(book, lines, timeline),
        Note("A line is named by its two buses and its row in the grid's branch table.", cut),
        Table(headings, (_line_row(book, line, timeline.clock.slot_hours) for line in lines), _TITLE),
        *_overload(grid, timeline),
    ]
    return Section("lines", _TITLE, finding, parts)


def _line_row(book: FullLines, line: Line, slot_hours: float) -> list[str]:
    own = book.branch == line.branch
    hours = (number(full[own].sum() * slot_hours, 2) for full in (book.full, book.base_full))
    return [line.name, number(line.limit_mw, 1), *hours, number(book.shadow_price[own].max(), 2)]


def _when_full(book: FullLines, lines: list[Line], timeline: Timeline) -> Figure:
    state = np.select([book.over, book.full & ~book.base_full, ~book.full], [4, 3, 2], 1)
    states = np.zeros((len(lines), timeline.clock.slots))
    for row, line in enumerate(lines):
        own = book.branch == line.branch
        states[row, book.slot[own]] = state[own]
    points = timeline.reduce(np.fmax, states)
    traces = [
        _spells(points == code, name, colour, timeline)
        for code, (name, colour) in enumerate(_STATES, start=1)
        if (points == code).any()
    ]
    height_px = max(20 * len(lines), 60)
    rows = rows_axis("Line", [line.name for line in lines], height_px)
    layout = {"yaxis": rows, "barmode": "overlay", "bargap": 0.3, "hovermode": "closest", "showlegend": True}
    return figure("When each line was at its limit", traces, layout, height_px + 120)


def _spells(holds: Bools, name: str, colour: str, timeline: Timeline) -> Spec:
    """A bar for each unbroken stretch of points."""
    edges = np.diff(holds.astype(np.int8), axis=1, prepend=0, append=0)
    (row, start), (_, end) = np.nonzero(edges > 0), np.nonzero(edges < 0)
    slots = np.minimum(np.column_stack([start, end]) * timeline.slots_a_point, timeline.clock.slots)
    return {
        "type": "bar",
        "orientation": "h",
        "name": name,
        "y": row.tolist(),
        "base": (start - 0.5).tolist(),
        "x": (end - start).tolist(),
        "customdata": [[timeline.label(slot) for slot in pair] for pair in slots.tolist()],
        "marker": {"color": colour, "line": {"width": 0}},
        "hovertemplate": f"%{{y}}: {name.lower()}<br>from %{{customdata[0]}}<br>to %{{customdata[1]}}<extra></extra>",
    }


def _overload(grid: GridOutputs, timeline: Timeline) -> list[Part]:
    with_fleets, without = grid.totals["overload_mw"], grid.totals["base_overload_mw"]
    if not (with_fleets.any() or without.any()):
        return []
    traces = [
        area("With the fleets", timeline.extreme(with_fleets), RED, " MW"),
        steps("Without them", timeline.extreme(without), INK, " MW", dash="dot"),
    ]
    return [
        figure("Overload", traces, {"yaxis": axis("Overload (MW)", rangemode="tozero")}, 250),
        Note("Overload is power that was shed, spilled or beyond a line's limit. It is priced at the overload price."),
    ]


def lines_by_mode_section(grids: Mapping[str, GridOutputs], timeline: Timeline) -> Section:
    books = [grid.lines for grid in grids.values()]
    if not any(book.slot.size for book in books):
        return Section("lines", _TITLE, _NONE_FULL)
    lines, cut = _busiest(books)
    columns = [(books[0], books[0].base_full), *((book, book.full) for book in books)]
    slot_hours = timeline.clock.slot_hours
    rows = (
        [line.name, *(number(full[book.branch == line.branch].sum() * slot_hours, 2) for book, full in columns)]
        for line in lines
    )
    parts: list[Part] = [
        Table(["Line", "No fleets (h)", *(f"{mode} (h)" for mode in grids)], rows, _TITLE),
        Note("A line is named by its two buses and its row in the grid's branch table.", cut),
    ]
    return Section("lines", _TITLE, "The hours that each line spent at its limit.", parts)


def load_section(grid: GridOutputs, timeline: Timeline) -> Section:
    """The paper's Fig. 6, as far as the SO knows it."""
    fleet_kw, load_mw = grid.totals["fleet_mw"] * 1000, grid.totals["load_mw"]
    unit, kw = power_unit(np.abs(fleet_kw).max())
    traces = [
        area("Net charging power", timeline.mean(fleet_kw) / kw, BLUE, f" {unit}"),
        steps("Market price", timeline.mean(grid.totals["market_price"]), INK, PER_MWH, yaxis="y2"),
    ]
    loads = [
        steps("Without the fleets", timeline.mean(load_mw), GREY, " MW"),
        steps("With them", timeline.mean(load_mw + fleet_kw / 1000), BLUE, " MW"),
    ]
    parts: list[Part] = [
        figure("All fleets together", traces, two_panels(f"Power ({unit})", PRICE_AXIS) | tail_shading(timeline), 430),
        *([figure("The grid's load", loads, {"yaxis": axis("Load (MW)")}, 280)] if grid.has_network else []),
    ]
    peak = f"{amount(fleet_kw.max() / kw)} {unit} on {timeline.label(int(fleet_kw.argmax()))}"
    return Section("power", "Charging power against price", f"The fleets' power peaked at {peak}.", parts)
