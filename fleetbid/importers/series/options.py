"""What a user can say about a file of prices or load."""

from dataclasses import dataclass, field
from typing import Literal

from fleetbid.importers.tables.options import TableOptions, described

Stamps = Literal["start", "end"]


@dataclass(frozen=True, kw_only=True)
class SeriesOptions(TableOptions):
    time_column: str | None = field(
        default=None, metadata=described("The column of times, or two as DATE+TIME.", "NAME")
    )
    node_column: str | None = field(default=None, metadata=described("The column that names each row's node.", "NAME"))
    value_column: str | None = field(default=None, metadata=described("The column of prices or load.", "NAME"))
    unit: str | None = field(
        default=None, metadata=described("Prices: MWh, kWh or ct/kWh. Load: MW, kW, GW, MWh, kWh or GWh.", "UNIT")
    )
    stamps: Stamps | None = field(default=None, metadata=described("Which end of its interval a time marks."))
    step_minutes: float | None = field(default=None, metadata=described("The length of every interval."))
    node: str | None = field(
        default=None, metadata=described("The one node or zone to keep, or a name where the file has none.", "NAME")
    )
    sum_zones: bool = field(default=False, metadata=described("Add up the load of all zones."))
