"""Charts, as the JSON that plotly.js draws. report.js adds what they all share: the look and the time axis."""

import html
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fleetbid.report.page import Figure
from fleetbid.report.timeline import Timeline
from fleetbid_common.arrays import Floats

Spec = dict[str, Any]

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
BLUE, ORANGE, GREEN, RED = "#0072b2", "#e69f00", "#009e73", "#d55e00"
SKY, PURPLE, GREY, INK = "#56b4e9", "#cc79a7", "#9aa3ad", "#1c2530"
_BLUE_TO_RED = [[0, "#08457e"], [0.25, "#5ba3d0"], [0.5, "#f5f6f8"], [0.75, "#ee9a4d"], [1, "#8f2d04"]]

_MODE_LOOKS = {
    "greedy": ("#7d8793", "solid"),
    "plan": (ORANGE, "solid"),
    "no-lmp": (GREEN, "3px,2px"),
    "no-trade": (PURPLE, "7px,2px"),
    "all": (RED, "2px,2px"),
    "equilibrium": (BLUE, "solid"),
    "forward": (SKY, "solid"),
    "foresight": (INK, "2px,2px"),
    "central": (INK, "7px,2px,2px,2px"),
}

MONEY = "currency of the prices"
_LONGEST_LABEL = 16
_LABEL_HEIGHT_PX = 15


def literal(text: str) -> str:
    """plotly.js reads tags and entities in any text that it is given."""
    return html.escape(text, quote=False)


def compact(values: Floats, decimals: int = 2) -> list[Any]:
    """Numbers in few characters: whole ones without a point, and null for NaN."""
    rounded = values.round(decimals)
    cells = rounded.astype(object)
    whole = (rounded == rounded.round()) & (np.abs(rounded) < 1e15)
    cells[whole] = rounded[whole].astype(np.int64)
    cells[~np.isfinite(rounded)] = None
    return list(cells.tolist())


def figure(title: str, traces: Sequence[Spec], layout: Spec, height_px: int, *, over_time: bool = True) -> Figure:
    return Figure(title, {"data": traces, "layout": layout, "overTime": over_time}, height_px)


def axis(title: str, **more: Any) -> Spec:
    return {"title": {"text": title}, **more}


def steps(name: str, values: Floats, colour: str, unit: str, *, dash: str = "solid", **more: Any) -> Spec:
    """A value that holds for the length of each point."""
    return {
        "type": "scatter",
        "mode": "lines",
        "name": literal(name),
        "y": compact(values, 3),
        "line": {"color": colour, "width": 1.6, "shape": "hvh", "dash": dash},
        "hovertemplate": f"%{{y:,.2f}}{unit}",
        **more,
    }


def area(name: str, values: Floats, colour: str, unit: str, **more: Any) -> Spec:
    fill = "none" if np.isnan(values).any() else "tozeroy"  # A fill would bridge a gap with a slope.
    return steps(name, values, colour, unit, fill=fill, fillcolor=f"{colour}38", **more)


def mode_look(mode: str) -> tuple[str, str]:
    """A mode has the same colour and dashes in every chart."""
    return _MODE_LOOKS.get(mode, ("#8c6d31", "solid"))


def mode_steps(mode: str, values: Floats, unit: str) -> Spec:
    colour, dash = mode_look(mode)
    return steps(mode, values, colour, unit, dash=dash)


def two_panels(upper_title: str, lower_title: str, lower_share: float = 0.38) -> Spec:
    """A layout with one time axis. Traces of the lower panel take `yaxis="y2"`."""
    return {
        "grid": {"rows": 2, "columns": 1, "pattern": "coupled"},
        "yaxis": axis(upper_title, domain=[lower_share + 0.06, 1], rangemode="tozero"),
        "yaxis2": axis(lower_title, domain=[0, lower_share]),
        "hoversubplots": "axis",
    }


def tail_shading(timeline: Timeline) -> Spec:
    clock = timeline.clock
    if clock.arrival_slots >= clock.slots:
        return {}
    span = {"x0": timeline.position(clock.arrival_slots), "x1": timeline.position(clock.slots), "y0": 0, "y1": 1}
    look = {"type": "rect", "yref": "paper", "layer": "below", "fillcolor": "#1c25300d", "line": {"width": 0}}
    label = {"text": "no new cars", "font": {"size": 11}, "bgcolor": "#f3f4f5", "showarrow": False}
    corner = {"x": span["x1"], "xanchor": "right", "y": 1, "yref": "paper", "yanchor": "top"}
    return {"shapes": [span | look], "annotations": [label | corner]}


def rows_axis(title: str, names: Sequence[str], height_px: int) -> Spec:
    """An axis of names, first on top. Traces give row numbers, so no name can be taken for a number or a date."""
    every = math.ceil(len(names) * _LABEL_HEIGHT_PX / height_px)
    # Ticks and hover labels write a row's number differently, so that the one can be short and the other whole.
    aliases = {f"{row}": literal(_shortened(name)) for row, name in enumerate(names)}
    aliases |= {f"{row}.0": literal(name) for row, name in enumerate(names)}
    return axis(
        title,
        type="linear",
        range=[len(names) - 0.5, -0.5],
        tick0=0,
        dtick=every,
        tickformat="d",
        hoverformat=".1f",
        labelalias=aliases,
        showgrid=False,
        zeroline=False,
    )


def _shortened(name: str) -> str:
    """Names that are alike mostly differ at one end."""
    half = _LONGEST_LABEL // 2
    return name if len(name) <= _LONGEST_LABEL else f"{name[:half]}…{name[1 - half :]}"


def heat_map(title: str, values: Floats, rows: Mapping[str, Any], scale: tuple[str, float], height_px: int) -> Figure:
    """Signed values by row and time. `scale` is the colour bar's title, and the size at which colours end."""
    scale_title, reach = scale
    bar = {"orientation": "h", "thickness": 9, "len": 260, "lenmode": "pixels", "outlinewidth": 0, "nticks": 5}
    place = {"x": 1, "xanchor": "right", "y": 1, "yanchor": "bottom", "xpad": 12, "ypad": 8, "tickangle": 0}
    trace = {
        "type": "heatmap",
        "z": compact(values, 2 if reach >= 1 else 4),
        "zmin": -reach,
        "zmax": reach,
        "colorscale": _BLUE_TO_RED,
        "colorbar": bar | place | {"title": {"text": scale_title, "side": "top", "font": {"size": 12}}},
        "hoverongaps": False,
        "hovertemplate": f"{rows['title']['text']} %{{y}}<br>%{{x}}<br>{scale_title}: %{{z:,}}<extra></extra>",
    }
    return figure(
        title, [trace], {"yaxis": rows, "hovermode": "closest", "margin": {"t": 64, "b": 66}}, height_px + 126
    )
