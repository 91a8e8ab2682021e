"""Rows for the hour that the clocks skip in spring, which some publishers write so that every day has 24."""

import numpy as np
from numpy.typing import NDArray

from fleetbid.importers.series.hours import HOUR_S
from fleetbid_common.arrays import Bools, Floats, Ints

_ROUNDING = 0.0051


def rows_hours_later(rows: Ints, hours: int, wall_s: Floats, nodes: NDArray[np.int32]) -> Ints:
    """For each row, that of the same node so many hours later on the wall clock, or -1."""
    wanted_s = wall_s[rows] + hours * HOUR_S
    by_place = {(nodes[row], wall_s[row]): row for row in np.flatnonzero(np.isin(wall_s, wanted_s)).tolist()}
    return np.array([by_place.get(place, -1) for place in zip(nodes[rows], wanted_s, strict=True)], np.int64)


def look_made_up(rows: Ints, wall_s: Floats, nodes: NDArray[np.int32], values: Floats, *, means_too: bool) -> bool:
    """Whether each of these rows has zero, the value of the hour before or after it, or the mean of the two."""
    padded = np.append(values, np.nan)
    before, after = (padded[rows_hours_later(rows, hours, wall_s, nodes)] for hours in (-1, 1))
    own = values[rows]
    made_up: Bools = (own == 0) | (own == before) | (own == after)
    return bool((made_up | (means_too & (np.abs(own - (before + after) / 2) < _ROUNDING))).all())
