"""Charging sessions in the plain layout."""

from collections.abc import Iterator

import numpy as np

from fleetbid.importers.sessions.log import SessionLog
from fleetbid_common.output import Columns

_ROWS_AT_ONCE = 200_000


def plain_sessions(log: SessionLog) -> Iterator[Columns]:
    """In parts, and with the optional columns only where they say something."""
    sessions = log.sessions
    idle = {
        "actual_departure": np.array_equal(sessions.actual_departure_s, sessions.departure_s),
        "min_soc": bool(np.isnan(sessions.min_soc).all()),
    }
    for first in range(0, max(1, len(sessions)), _ROWS_AT_ONCE):
        columns = sessions[first : first + _ROWS_AT_ONCE].plain_columns(log.timezone)
        yield {name: values for name, values in columns.items() if not idle.get(name)}
