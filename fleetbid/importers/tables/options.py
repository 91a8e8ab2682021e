"""What a user can say about any table. No pandas here: node processes unpickle these and must stay light."""

from dataclasses import dataclass, field
from typing import Any, Literal

from fleetbid_common.errors import InputError

DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma"]


def described(meaning: str, placeholder: str | None = None) -> dict[str, Any]:
    """An option's metadata, which `--help` shows."""
    return {"help": meaning, "metavar": placeholder}


@dataclass(frozen=True, kw_only=True)
class TableOptions:
    """Each field is a flag of `fleetbid import` and a key of a scenario's `import` table. None means: work it out."""

    timezone: str | None = field(
        default=None, metadata=described("The zone of times with no UTC offset, such as Europe/Berlin.", "ZONE")
    )
    date_order: DateOrder | None = field(default=None, metadata=described("Day, month or year first."))
    decimal: DecimalMark | None = field(default=None, metadata=described("The decimal mark."))
    encoding: str | None = field(default=None, metadata=described("The text encoding, such as cp1252.", "NAME"))
    sheet: str | None = field(
        default=None, metadata=described("The one sheet, packed file, list or table to read.", "NAME")
    )
    where: str | None = field(
        default=None, metadata=described("Read only these rows. Join conditions with semicolons.", "COLUMN=VALUE")
    )


@dataclass(frozen=True)
class Expected:
    """What a reader knows of its tables beforehand."""

    heading: str = ""
    """One that the header must have. It shows the header where the rows below hold only text."""
    inner_first: bool = False
    """Whether the lists inside JSON records are the likelier rows."""
    label: str = ""
    """The name of a list or table that goes before the others of its file."""


def flag(name: str, value: str = "") -> str:
    """How a message names an option, for both the command line and a scenario."""
    typed = f"--{name.replace('_', '-')} {value}".rstrip()
    return f"{typed} (in a scenario: `{name}` in the `import` table)"


def check_range(name: str, value: float | None, least: float, most: float) -> None:
    if value is not None and not least <= value <= most:
        raise InputError(f"{flag(name)} is {value}. Give a number from {least:g} to {most:g}.")
