"""What publishers leave unsaid in their files. A custom counts only where the file itself is silent."""

import re
from dataclasses import dataclass

from fleetbid.importers.tables.options import DateOrder
from fleetbid.importers.tables.table import Table

_NONE = "(?!)"
"""A pattern that nothing matches."""


@dataclass(frozen=True)
class Publisher:
    name: str
    terms: str
    """A pattern for words that only this publisher has in its headings."""
    timezone: str | None
    date_order: DateOrder
    zones_add_up: bool = False
    """Its load zones cover its grid once."""
    title: str = _NONE
    """A pattern for words that only this publisher has above its header."""


NYISO = Publisher("NYISO", r"lbmp|\bptid\b|\bcapitl\b", "America/New_York", "mdy", zones_add_up=True)
ERCOT = Publisher(
    "ERCOT",
    r"settlementpoint|dstflag|repeat(ed)?hourflag|scedtime|\bcoast\b.*\bf(ar)?west\b",
    "America/Chicago",
    "mdy",
    zones_add_up=True,
)
PJM = Publisher("PJM", r"datetime(beginning|ending)ept|totallmp|\bmktregion", "America/New_York", "mdy", True)
CAISO = Publisher("CAISO", r"\bopr(dt|date|hr|hour)\b|intervalstarttimegmt", "America/Los_Angeles", "mdy")
SMARD = Publisher(
    "SMARD",
    r"auflosung|(original|calculated)resolution|\bdatumvon\b|deutschlandluxemburg|netzlast",
    "Europe/Berlin",
    "dmy",
)
ENTSOE = Publisher("ENTSO-E", r"\bmtu|bzn|totalload(value|forecast)|\bmapcode", None, "dmy")
AEMO = Publisher("AEMO", r"\bsettlementdate\b.*\b(rrp|totaldemand)\b", "Etc/GMT-10", "dmy")
ISO_NE = Publisher("ISO New England", r"\bhrend\b.*\b(da|rt)(lmp|demand)", "America/New_York", "mdy")
MISO = Publisher("MISO", _NONE, "Etc/GMT+5", "mdy", title="Hours-Ending are Eastern Standard")
OMIE = Publisher("OMIE", _NONE, "Europe/Madrid", "dmy", title=r"^OM[IE][EL] - Mercado")
JEPX = Publisher("JEPX", "受渡日.*時刻コ", "Asia/Tokyo", "ymd")


def publisher_of(table: Table) -> Publisher | None:
    headings = " ".join(column.key for column in table.columns[:200])
    known = (NYISO, ERCOT, PJM, CAISO, SMARD, ENTSOE, AEMO, ISO_NE, MISO, OMIE, JEPX)
    return next((own for own in known if re.search(own.terms, headings) or re.search(own.title, table.title)), None)
