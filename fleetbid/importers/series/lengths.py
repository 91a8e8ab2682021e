"""How long each interval is, where a file gives only one end of each. A missing row must come out as a gap."""

import numpy as np

from fleetbid_common.arrays import Bools, Ints

_HOUR_S, _DAY_S = 3600, 86_400
_SHORTEST_COARSE_STRETCH_S = 20 * _HOUR_S
"""Between finer intervals, fewer coarse ones than this are taken for missing rows."""


def inferred_lengths_s(starts_s: Ints) -> Ints:
    """For two or more starts, distinct and in order: the step of the rows around each, or up to the next."""
    distances_s = np.diff(starts_s)
    steps_s = _steps_s(distances_s)
    # Stamps that are some seconds off, days of 25 hours and months of 31 days leave no gap.
    loose = ((distances_s % 60 != 0) | (steps_s >= 23 * _HOUR_S)) & (2 * distances_s < 3 * steps_s)
    return np.append(np.where(loose, distances_s, np.minimum(distances_s, steps_s)), steps_s[-1])


def _steps_s(distances_s: Ints) -> Ints:
    repeated = distances_s[1:] == distances_s[:-1]
    steady = (np.append(repeated, False) | np.append(False, repeated)) & (_HOUR_S % distances_s == 0)
    steady &= distances_s % 60 == 0
    if not steady.any():
        return np.full(len(distances_s), _one_step_s(distances_s))
    steps_s = carried(distances_s, steady)
    firsts = np.flatnonzero(np.diff(steps_s, prepend=0))
    own_s, spans_s = steps_s[firsts], np.add.reduceat(np.minimum(distances_s, steps_s), firsts)
    before_s, after_s = np.append(own_s[0], own_s[:-1]), np.append(own_s[1:], own_s[-1])
    # A file may well start or end with a few hourly rows, but twice the step is more likely every other row missing.
    doubled = own_s == 2 * np.minimum(before_s, after_s)
    holes = (doubled | ((own_s > before_s) & (own_s > after_s))) & (spans_s < _SHORTEST_COARSE_STRETCH_S)
    off_schedule = spans_s < np.maximum(before_s, after_s)
    lasting = np.repeat(~(holes | off_schedule), np.diff(firsts, append=len(steps_s)))
    return carried(steps_s, lasting) if lasting.any() else steps_s


def _one_step_s(distances_s: Ints) -> int:
    least_s = int(distances_s.min())
    if not (distances_s % least_s).any() and (least_s % 60 == 0 or len(distances_s) > 1):
        return least_s
    usual_s = int(np.sort(distances_s)[(len(distances_s) - 1) // 2])
    return _DAY_S if abs(usual_s - _DAY_S) <= _HOUR_S else round(usual_s / 60) * 60 or usual_s


def carried(values: Ints, known: Bools) -> Ints:
    """Each value that is not known replaced by the last known one before it, or else by the first."""
    return values[np.maximum.accumulate(np.where(known, np.arange(len(values)), known.argmax()))]
