"""What a user can say about a file of prices or load."""

from dataclasses import dataclass
from typing import Literal

from common.tables.options import TableOptions

Stamps = Literal["start", "end"]


@dataclass(frozen=True, kw_only=True)
class SeriesOptions(TableOptions):
    time_column: str | None = None
    """One column, or a date's and a time's joined by a plus sign."""
    node_column: str | None = None
    value_column: str | None = None
    unit: str | None = None
    """Of the file's values: MWh, kWh or ct/kWh for prices; MW, kW, GW, MWh, kWh or GWh for load."""
    stamps: Stamps | None = None
    """Which end of its interval a time stamp marks."""
    step_minutes: float | None = None
    """The length of every interval."""
    node: str | None = None
    """The one node or zone to keep. It names the node of a file that names none."""
    sum_zones: bool = False
    """For load: add the zones up."""
