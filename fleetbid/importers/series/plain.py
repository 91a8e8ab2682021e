"""Prices and load in the plain layouts."""

from collections.abc import Iterator

import numpy as np

from fleetbid.importers.series.lengths import inferred_lengths_s
from fleetbid.importers.series.series import LOAD_NODE, Series, Steps
from fleetbid_common.clock import iso_times
from fleetbid_common.output import Columns

_ROWS_AT_ONCE = 500_000


def plain_prices(series: Series) -> Iterator[Columns]:
    """In parts, by time and then by node."""
    every = list(series.steps.values())
    nodes = np.repeat(np.array(series.nodes, object), [len(steps.values) for steps in every])
    start_s, end_s, values = (
        np.concatenate([getattr(s, key) for s in every]) for key in ("start_s", "end_s", "values")
    )
    order = np.argsort(start_s, kind="stable")
    with_ends = any(map(_needs_ends, every))
    for first in range(0, len(order), _ROWS_AT_ONCE):
        rows = order[first : first + _ROWS_AT_ONCE]
        ends = {"end": iso_times(end_s[rows], series.timezone)} if with_ends else {}
        yield {"time": iso_times(start_s[rows], series.timezone), "node": nodes[rows], "price": values[rows], **ends}


def plain_load(series: Series) -> Columns:
    steps = series.steps[LOAD_NODE]
    ends = {"end": iso_times(steps.end_s, series.timezone)} if _needs_ends(steps) else {}
    return {"time": iso_times(steps.start_s, series.timezone), "load_mw": steps.values, **ends}


def _needs_ends(steps: Steps) -> bool:
    """Whether the starts alone would be read back as other intervals."""
    return len(steps.values) < 2 or not np.array_equal(steps.start_s + inferred_lengths_s(steps.start_s), steps.end_s)
