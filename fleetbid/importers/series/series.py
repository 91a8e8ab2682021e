"""Prices or load over time. No pandas here: node processes unpickle a series and must stay light."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fleetbid_common.arrays import Floats, Ints
from fleetbid_common.clock import Clock

LOAD_NODE = "load"


@dataclass(frozen=True, eq=False)
class Steps:
    """One node's values, each for an interval. The intervals are in order and never overlap; gaps may lie between."""

    start_s: Ints
    end_s: Ints
    values: Floats

    def means(self, edges_s: Ints) -> Floats:
        """The mean over time between each edge and the next, or NaN where any of that time has no value."""
        near = slice(np.searchsorted(self.end_s, edges_s[0], "right"), np.searchsorted(self.start_s, edges_s[-1]))
        start_s, end_s, values = self.start_s[near], self.end_s[near], self.values[near]
        if not len(values):
            return np.full(len(edges_s) - 1, np.nan)
        # Cut time into pieces that each lie in one slot and one interval, or in one gap.
        cuts_s = np.unique(np.clip(np.concatenate([edges_s, start_s, end_s]), edges_s[0], edges_s[-1]))
        interval = np.searchsorted(start_s, cuts_s[:-1], "right") - 1
        covered = (interval >= 0) & (cuts_s[:-1] < end_s[interval])
        slot = np.searchsorted(edges_s, cuts_s[:-1], "right") - 1
        # A held value has the share 1, so it comes through to the last bit.
        share = np.diff(cuts_s) / np.diff(edges_s)[slot]
        return np.bincount(slot, np.where(covered, values[interval] * share, np.nan)).astype(np.float64)


@dataclass(frozen=True, eq=False)
class Series:
    """Prices per MWh by node, or under the one node `load`: load in MW, a site's power in kW, or fees per kWh."""

    steps: Mapping[str, Steps]
    source: str
    """The names of the files, for messages."""
    notes: tuple[str, ...] = ()
    """What was understood."""
    warnings: tuple[str, ...] = ()
    timezone: str = "UTC"
    """The zone in which to show the times."""

    @property
    def nodes(self) -> tuple[str, ...]:
        return tuple(self.steps)

    def on_slots(self, node: str, clock: Clock) -> Floats:
        """A value a slot: a coarser series is held, a finer one averaged, and a slot not wholly covered is NaN."""
        return self.steps[node].means(np.append(clock.starts_s(), clock.end_s))

    def span_s(self, node: str) -> tuple[int, int]:
        """The start of the node's first interval and the end of its last."""
        steps = self.steps[node]
        return int(steps.start_s[0]), int(steps.end_s[-1])

    def maximum(self, node: str) -> float:
        return float(self.steps[node].values.max())
