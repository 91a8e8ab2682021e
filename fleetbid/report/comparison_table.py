"""A comparison's table as people read it, in the report and at the terminal: the columns that matter, in fit units."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fleetbid.report.columns import expect_cells, read_columns
from fleetbid.report.files import COLUMNS, SHARE, expect_rows, read_header
from fleetbid.report.words import power_unit
from fleetbid_common.arrays import Floats


class ShownColumn(NamedTuple):
    heading: str
    values: Floats
    form: str

    def cell(self, row: int) -> str:
        return "" if math.isnan(self.values[row]) else format(self.values[row], self.form)


def read_comparison_table(folder: Path, modes: list[str]) -> dict[str, Floats]:
    """The columns of comparison.csv. The first release wrote no saving, which is then NaN."""
    path, row_of = folder / "comparison.csv", {mode: row for row, mode in enumerate(modes)}
    names = [name for name in read_header(path) if name in (*COLUMNS[path.name], "saving_over_greedy", SHARE)]
    columns = read_columns(path, " ".join(names), {"mode": lambda mode: row_of.get(mode, -1)})
    expect_rows(path, columns["mode"].size, len(modes))
    in_order = columns["mode"] == np.arange(len(modes))
    expect_cells(path, "mode", in_order, "is not the one that comparison.json has there")
    return {"saving_over_greedy": np.full(len(modes), np.nan), **columns}


def shown_columns(columns: Mapping[str, Floats], summary: Mapping[str, Any]) -> list[ShownColumn]:
    """`summary` is that of any one mode."""
    unit, kw = power_unit(1000 * columns["peak_mw"].max())
    has_network, has_rivals = summary.get("network", True), len(summary["profit_by_aggregator"]) > 1

    def money(heading: str, values: Floats) -> ShownColumn:
        return ShownColumn(heading, values, "z,.2f")

    def in_unit(heading: str, key: str) -> ShownColumn:
        return ShownColumn(heading, columns[key] * 1000 / kw, "z,.1f" if unit == "kW" else "z,.3f")

    saving = money("Saving over greedy", columns["saving_over_greedy"])
    if summary.get("owns_cars"):
        shown = [money("Bill", -columns["profit"]), saving]
    else:
        shown = [
            money("Profit", columns["profit"]),
            ShownColumn("Gain over greedy", columns["gain_over_greedy"], "+z.1%"),
            saving,
        ]
    if SHARE in columns:
        shown.append(ShownColumn("Of the possible saving", columns[SHARE], "z.1%"))
    shown.append(in_unit(f"Net energy ({unit}h)", "energy_mwh"))
    if has_rivals:
        shown.append(in_unit(f"Traded ({unit}h)", "traded_mwh"))
    shown.append(in_unit(f"Peak ({unit})", "peak_mw"))
    if has_network:
        shown.append(in_unit(f"Overload ({unit}h)", "overload_mwh"))
    shown.append(ShownColumn("Short (kWh)", columns["shortfall_kwh"], "z,.1f"))
    if has_network or has_rivals or columns["unsettled_slots"].any():
        shown.append(ShownColumn("Unsettled slots", columns["unsettled_slots"], ",.0f"))
        shown.append(ShownColumn("Mean rounds", columns["mean_rounds"], ".2f"))
    return [*shown, ShownColumn("Run time (s)", columns["seconds"], ",.1f")]
