"""The quick way to cut delimited text into columns, for text with nothing odd in it."""

import io
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fleetbid.importers.tables.table import Column, distinct_bytes

_Block = tuple[NDArray[np.int32], NDArray[Any]]
"""Some rows of a column: the position of each row's cell, and the distinct cells as text or as bytes."""

_CELLS_AT_ONCE = 12_000_000
_FEWEST_BYTES_TO_SAMPLE = 1 << 20
_ROWS_SAMPLED = 1000
_WIDEST_CELL_BYTES = 64


class _CellTooLongError(Exception):
    """A cell is longer than the first rows led one to expect."""


def read_regular(body: bytes, separator: str, width: int) -> list[Column] | None:
    """`width` columns and two spare ones, which show rows that are too long. None for longer rows or an open quote."""
    # A first line of full width fixes the number of columns.
    content = separator.join(map(str, range(width + 2))).encode() + b"\n" + body
    any_length = [0] * (width + 2)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", pd.errors.ParserWarning)
            if len(body) < _FEWEST_BYTES_TO_SAMPLE:
                return _columns(content, separator, any_length)
            head = next(_frames(content, separator, any_length, _ROWS_SAMPLED))
            try:
                return _columns(content, separator, [_room(cells) for _, cells in head.items()])
            except _CellTooLongError:
                return _columns(content, separator, any_length)
    except (pd.errors.ParserError, pd.errors.ParserWarning):
        return None


def _room(cells: "pd.Series[Any]") -> int:
    """Bytes for each cell of a column that starts with these, or 0 for no limit. A limit makes parsing much quicker."""
    room = (max((len(cell.encode()) for cell in cells.tolist()), default=0) + 6) // 8 * 8 + 8
    return room if room <= _WIDEST_CELL_BYTES else 0


def _frames(content: bytes, separator: str, rooms: Sequence[int], rows: int) -> Iterator[pd.DataFrame]:
    kinds: Any = {str(i): f"S{room}" if room else object for i, room in enumerate(rooms)} if any(rooms) else object
    with pd.read_csv(
        io.BytesIO(content),
        sep=separator,
        dtype=kinds,
        index_col=False,
        na_filter=False,
        skip_blank_lines=False,
        skipinitialspace=True,
        chunksize=rows,
    ) as frames:
        yield from frames


def _columns(content: bytes, separator: str, rooms: Sequence[int]) -> list[Column]:
    blocks = [
        [_distinct(cells, room) for (_, cells), room in zip(frame.items(), rooms, strict=True)]
        for frame in _frames(content, separator, rooms, max(1, _CELLS_AT_ONCE // len(rooms)))
    ]
    return [_joined(same) for same in zip(*blocks, strict=True)]


def _distinct(cells: "pd.Series[Any]", room: int) -> _Block:
    if not room:
        column = Column.of("", cells.to_numpy())
        return column.codes, column.texts
    packed = np.ascontiguousarray(cells.to_numpy(), f"S{room}")
    if packed.view(np.uint8)[room - 1 :: room].any():
        raise _CellTooLongError
    return distinct_bytes(packed)


def _joined(blocks: Sequence[_Block]) -> Column:
    codes, cells = blocks[0]
    if cells.dtype == object:
        return Column.joined([Column("", cells, codes) for codes, cells in blocks])
    if len(blocks) > 1:
        merged, cells = distinct_bytes(np.concatenate([own for _, own in blocks]))
        firsts = np.cumsum([0, *(len(own) for _, own in blocks[:-1])])
        codes = np.concatenate([merged[first + own] for first, (own, _) in zip(firsts, blocks, strict=True)])
    return Column.decoded("", codes, cells)
