"""Reading prices and load in the plain layouts."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from so_node.series.options import SeriesOptions
from so_node.series.series import LOAD_NODE, Series, Steps


def _read(paths: Sequence[Path], column: str) -> Series:
    rows = pd.concat([pd.read_csv(path, dtype={"node": str}) for path in paths])
    rows["start_s"] = pd.to_datetime(rows["time"], utc=True, format="ISO8601").dt.as_unit("s").astype("int64")
    if "node" not in rows:
        rows["node"] = LOAD_NODE
    steps = {}
    for node, own in rows.sort_values("start_s").groupby("node"):
        start_s = own["start_s"].to_numpy()
        steps[str(node)] = Steps(start_s, start_s + np.diff(start_s).min(), own[column].to_numpy(float))
    return Series(steps, ", ".join(path.name for path in paths))


def read_prices(paths: Sequence[Path], options: SeriesOptions, default_timezone: str | None = None) -> Series:
    return _read(paths, "price")


def read_load(paths: Sequence[Path], options: SeriesOptions, default_timezone: str | None = None) -> Series:
    return _read(paths, "load_mw")
