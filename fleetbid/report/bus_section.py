"""The congestion ratio by bus (the paper's Fig. 7), of one run or of several modes side by side."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fleetbid.report.charts import BLUE, area, axis, figure, heat_map, mode_steps, rows_axis
from fleetbid.report.outputs import GridOutputs
from fleetbid.report.page import Heading, Note, Pairs, Part, Section
from fleetbid.report.timeline import Timeline
from fleetbid.report.words import amount, by_mode, counted, quoted
from fleetbid_common.arrays import Floats, Ints

MOST_BUSES = 120
"""Rows of a heat map. A larger grid shows its most affected buses."""

_BUSES_AS_LINES = 4
_NOTICEABLE_PERCENT = 0.005
_TITLE, _RATIO = "Congestion by bus", "Congestion ratio (%)"
_MEANING = (
    "The congestion ratio is the change that the fleets cause in the congestion part of a bus's LMP, over the market "
    "price: 2 per MWh more at a price of 20 is 10%."
)
_AT_A_KINK = (
    "In mode “equilibrium” the fleets often stop just where a line fills. The LMP is not unique there, and the ratio "
    "can be larger or smaller than the prices that settled the slot would give."
)


class Sizes(NamedTuple):
    """Of a run's ratios, whatever their sign."""

    mean_by_bus: Floats
    peak_by_slot: Floats


def _sizes(grid: GridOutputs) -> Sizes:
    sizes = np.nan_to_num(np.abs(grid.ratio_percent), copy=False)
    return Sizes(sizes.mean(axis=1), sizes.max(axis=0))


def bus_section(grids: Mapping[str, GridOutputs], timeline: Timeline) -> Section:
    """`grids` is by mode. All modes share their rows and their scales."""
    first = next(iter(grids.values()))
    sizes = {mode: _sizes(grid) for mode, grid in grids.items()}
    meaning = Note(_MEANING, _no_ratio(first), _AT_A_KINK if "equilibrium" in grids else "")
    if max(size.peak_by_slot.max() for size in sizes.values()) < _NOTICEABLE_PERCENT:
        finding = "The fleets moved the congestion price of no bus: the ratio is zero everywhere."
        return Section("congestion", _TITLE, finding, [meaning])
    effect = np.sum([size.mean_by_bus for size in sizes.values()], axis=0)
    ranked = np.argsort(-effect.round(9), kind="stable")
    shown = ranked[:MOST_BUSES][np.argsort(first.buses[ranked[:MOST_BUSES]])]
    most_affected = _distinct(grids, ranked[: np.count_nonzero(effect)])
    parts: list[Part] = [meaning, *_heat_maps(grids, shown, timeline), *_bus_lines(grids, most_affected, timeline)]
    return Section("congestion", _TITLE, _finding(grids, sizes, timeline), parts)


def _distinct(grids: Mapping[str, GridOutputs], ranked: Ints) -> dict[int, int]:
    """The first few rows that differ, each with how many more are like it. Buses behind one line often are."""
    chosen: dict[int, int] = {}
    while ranked.size and len(chosen) < _BUSES_AS_LINES:
        alike = ranked
        for grid in grids.values():
            apart = np.abs(grid.ratio_percent[alike] - grid.ratio_percent[ranked[0]]) >= _NOTICEABLE_PERCENT
            alike = alike[~apart.any(axis=1)]
        chosen[int(ranked[0])] = alike.size - 1
        ranked = ranked[~np.isin(ranked, alike)]
    return chosen


def _no_ratio(grid: GridOutputs) -> str:
    slots = int(np.isnan(grid.ratio_percent[0]).sum())
    return f"There is none in {counted(slots, 'slot')} with a market price of zero." if slots else ""


def _finding(grids: Mapping[str, GridOutputs], sizes: Mapping[str, Sizes], timeline: Timeline) -> str:
    if len(grids) > 1:
        each = by_mode({mode: float(size.mean_by_bus.mean()) for mode, size in sizes.items()}, "%")
        return f"Over all buses and slots, the ratio's mean size was {each}."
    ((mode, grid),) = grids.items()
    slot = sizes[mode].peak_by_slot.argmax()
    row = np.abs(grid.ratio_percent[:, slot]).argmax()
    moved = np.count_nonzero(sizes[mode].peak_by_slot >= _NOTICEABLE_PERCENT)
    return (
        f"The fleets moved congestion prices in {moved:,} of {counted(timeline.clock.slots, 'slot')}. The largest "
        f"ratio was {amount(grid.ratio_percent[row, slot])}%, at bus {grid.buses[row]} on {timeline.label(int(slot))}."
    )


def _heat_maps(grids: Mapping[str, GridOutputs], shown: Ints, timeline: Timeline) -> list[Part]:
    buses = next(iter(grids.values())).buses
    points = {mode: timeline.extreme(grid.ratio_percent[shown]) for mode, grid in grids.items()}
    sizes = np.abs(np.stack(list(points.values())))
    sizes = sizes[sizes >= _NOTICEABLE_PERCENT]
    # One overloaded slot can have a thousand times the usual ratio, and would leave all others white.
    reach = float(f"{np.quantile(sizes, 0.98):.2g}") if sizes.size else 1.0
    height_px = min(max(18 * shown.size, 90), 360 if len(grids) == 1 else 240)
    rows = rows_axis("Bus", [str(bus) for bus in buses[shown]], height_px * 2 // 3)
    which = "All buses" if shown.size == buses.size else f"The {shown.size} most affected of {buses.size:,} buses"
    maps = [
        heat_map(which if len(grids) == 1 else f"Mode {quoted(mode)}", values, rows, (_RATIO, reach), height_px)
        for mode, values in points.items()
    ]
    key = Note(
        f"{which}, on one scale." if len(grids) > 1 else "",
        "Against the grid's mean price, orange buses became dearer and blue ones cheaper.",
        f"Colours end at ±{reach:,g}%; point at a cell for its value." if (sizes > reach).any() else "",
    )
    return [Pairs(maps) if len(maps) > 1 else maps[0], key]


def _bus_lines(grids: Mapping[str, GridOutputs], rows: Mapping[int, int], timeline: Timeline) -> list[Part]:
    first, charts = next(iter(grids.values())), []
    fleet_buses = set(first.facts.buses().values())
    ratios = np.stack([grid.ratio_percent[list(rows)] for grid in grids.values()])
    low, high = float(np.nanmin(ratios, initial=0)), float(np.nanmax(ratios, initial=0))
    layout = {"yaxis": axis(_RATIO, range=[low - (high - low) / 20, high + (high - low) / 20])}
    for row, more in rows.items():
        points = {mode: timeline.extreme(grid.ratio_percent[row]) for mode, grid in grids.items()}
        if len(grids) > 1:
            traces = [mode_steps(mode, values, "%") for mode, values in points.items()]
        else:
            traces = [area("Ratio", values, BLUE, "%") for values in points.values()]
        bus = int(first.buses[row])
        title = f"Bus {bus}, which has an aggregator" if bus in fleet_buses else f"Bus {bus}"
        title += f" (and {counted(more, 'bus', 'buses')} like it)" if more else ""
        charts.append(figure(title, traces, layout, 230 if len(grids) == 1 else 290))
    return [Heading("The most affected buses, by the ratio's mean size"), Pairs(charts)]
