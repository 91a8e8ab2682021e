"""What a user can say about any table. No pandas here: node processes unpickle these and must stay light."""

from dataclasses import dataclass
from typing import Literal

DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma"]


@dataclass(frozen=True, kw_only=True)
class TableOptions:
    """Each field is a flag of `fleetbid import` and a key of a scenario's `import` table. None means: work it out."""

    timezone: str | None = None
    """The zone of stamps that have no UTC offset."""
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    encoding: str | None = None
    sheet: str | None = None
    """The one sheet of a workbook, or file of a zip, to read."""
    where: str | None = None
    """COLUMN=VALUE, or several joined by semicolons: only the rows that match are read."""


def flag(field: str, value: str = "") -> str:
    """How a message names an option, for both the command line and a scenario."""
    typed = f"--{field.replace('_', '-')} {value}".rstrip()
    return f"{typed} (in a scenario: `{field}` in the `import` table)"
