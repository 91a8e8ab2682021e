"""A run's tables as data frames, with every column's type fixed by its name and never guessed from its cells."""

from collections.abc import Hashable, Mapping
from pathlib import Path

import pandas as pd

from fleetbid.report.files import (
    COLUMNS,
    ENCODING,
    FLAG_COLUMNS,
    LATER_COLUMNS,
    OPTIONAL_COLUMNS,
    TEXT_COLUMNS,
    TIME_COLUMNS,
    WHOLE_COLUMNS,
    expect_rows,
    read_header,
    reading,
)
from fleetbid_common.clock import zone
from fleetbid_common.output import unguard_text


def read_frame(path: Path, timezone: str = "UTC", rows: int | None = None) -> pd.DataFrame:
    """`rows` is how many the table must have, where that is known."""
    columns = [column for column in read_header(path) if column in (*COLUMNS[path.name], *LATER_COLUMNS)]
    types: dict[Hashable, type] = {column: _type_of(column) for column in columns}
    blanks = {column: [""] for column in columns if column in OPTIONAL_COLUMNS}
    with reading(path):
        # No default markers of missing values: "NA" and "null" are names like any other.
        frame = pd.read_csv(path, encoding=ENCODING, dtype=types, keep_default_na=False, na_values=blanks)
        for column in columns:
            if column in TEXT_COLUMNS:
                frame[column] = frame[column].map(unguard_text).astype(str)
            elif column in TIME_COLUMNS:
                instants = pd.to_datetime(frame[column], utc=True, format="ISO8601")
                frame[column] = instants.dt.as_unit("us").dt.tz_convert(zone(timezone))
    if rows is not None:
        expect_rows(path, len(frame), rows)
    return frame


def empty_frame(name: str, timezone: str) -> pd.DataFrame:
    """A table of that kind with no row."""
    times = pd.DatetimeTZDtype("us", zone(timezone))
    columns = {c: pd.Series(dtype=times if c in TIME_COLUMNS else _type_of(c)) for c in COLUMNS[name]}
    return pd.DataFrame(columns)


def _type_of(column: str) -> type:
    if column in TEXT_COLUMNS or column in TIME_COLUMNS:
        return str
    if column in FLAG_COLUMNS:
        return bool
    return int if column in WHOLE_COLUMNS else float


def stacked(frames: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """The aggregators' tables one under another, with their names in a first column."""
    whole = pd.concat(frames.values(), ignore_index=True)
    if "site" in whole:
        whole["site"] = whole["site"].fillna("")
    names = pd.Series(list(frames), dtype=str).repeat([len(frame) for frame in frames.values()])
    whole.insert(0, "aggregator", names.reset_index(drop=True))
    return whole
