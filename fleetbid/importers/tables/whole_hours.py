"""A million stamps to the second lie in a few thousand hours. Parsing only those is what makes large logs quick."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from fleetbid.importers.tables.table import Column, distinct_bytes
from fleetbid_common.arrays import Bools, Ints

_WIDTH = 48
_LOOKAHEAD = 16
_ZERO, _COLON, _POINT = b"0:."


def in_whole_hours(column: Column) -> tuple[Column, Ints]:
    """The column with the minutes and seconds of its usual stamps set to zero, and the seconds taken from each row."""
    untouched = column, np.zeros(len(column.codes), np.int64)
    try:
        letters = column.texts.astype(f"S{_WIDTH}").view(np.uint8).reshape(-1, _WIDTH)
    except UnicodeEncodeError:
        return untouched
    if not len(letters) or letters[:, -1].any():
        return untouched
    taken_s = np.zeros(len(letters), np.int64)
    colons = (letters == _COLON).argmax(axis=1)
    for colon in np.flatnonzero(np.bincount(colons)).tolist():
        if 7 <= colon <= _WIDTH - _LOOKAHEAD:
            rows, around = colons == colon, slice(colon - 3, colon + _LOOKAHEAD)
            clocks = letters[rows, around]
            taken_s[rows] = _take_minutes_and_seconds(clocks)
            letters[rows, around] = clocks
    hours = Column.decoded(column.name, *distinct_bytes(letters.view(f"S{_WIDTH}").ravel()))
    return replace(hours, codes=hours.codes[column.codes]), taken_s[column.codes]


def _take_minutes_and_seconds(clocks: NDArray[np.uint8]) -> Ints:
    """Each row has a stamp's first colon in place 3, as in ' 13:45:10.250Z'. Odd rows stay as they are."""
    digits = clocks - np.uint8(_ZERO)
    is_digit = digits < 10

    def opens(place: int) -> Bools:
        return np.asarray((clocks[:, place] == ord(" ")) | (clocks[:, place] == ord("T")))

    def number(place: int) -> Ints:
        whole = is_digit[:, place] & is_digit[:, place + 1] & ~is_digit[:, place + 2]
        return np.where(whole, 10 * digits[:, place].astype(np.int64) + digits[:, place + 1], 99)

    minutes, seconds = number(4), number(7)
    has_minutes = is_digit[:, 2] & (opens(1) | (opens(0) & is_digit[:, 1])) & (minutes < 60)
    has_seconds = has_minutes & (clocks[:, 6] == _COLON) & (seconds < 60)
    has_fraction = has_seconds & (clocks[:, 9] == _POINT)
    # Whether 59.99 is a whole minute is for the parser to say.
    has_seconds &= ~(has_fraction & (seconds == 59))
    clocks[has_minutes, 4:6] = _ZERO
    clocks[has_seconds, 7:9] = _ZERO
    clocks[:, 10:][np.logical_and.accumulate(is_digit[:, 10:], axis=1) & (has_fraction & has_seconds)[:, None]] = _ZERO
    return np.asarray(60 * minutes * has_minutes + seconds * has_seconds)
