"""The kinds of value that a scenario's keys take. A check raises ValueError with the cause and the remedy."""

import os
import re
import unicodedata
from contextlib import suppress
from datetime import date, datetime, time
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator

from fleetbid.scenario.limits import FIRST_YEAR, LAST_YEAR, MAX_NAME_BYTES
from fleetbid.scenario.validation import shown
from fleetbid_common.clock import zone
from fleetbid_common.errors import InputError, did_you_mean, quoted
from fleetbid_common.market import COORDINATOR, SO
from fleetbid_common.rpc.address import parse_address

BUILT_IN_PLANNERS = ("fast", "reference")

_TAKEN_NAMES = (SO, COORDINATOR, "ca.key", "ca.crt", "ca.json")
_DEVICE = re.compile(r"(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[0-9¹²³]) *(\..*)?")
_JOINERS = re.compile("(?<=[^ -~])[\u200c\u200d]")
"""Invisible, but part of the spelling in Persian, in Indian scripts and in emoji."""
_NOT_IN_A_FOLDER_NAME = '/\\:*?"<>|'


def folded(name: str) -> str:
    """Names that are equal in this form share one folder on some file systems."""
    return unicodedata.normalize("NFC", name).casefold()


def _party_name(name: str) -> str:
    """It becomes a folder's name, on any system."""
    if not name.strip():
        raise ValueError("is empty. Give a name, such as 'north'")
    if any(letter in _NOT_IN_A_FOLDER_NAME or not letter.isprintable() for letter in _JOINERS.sub("", name)):
        raise ValueError(
            f"{quoted(name)} cannot name a folder. Leave out invisible characters and {' '.join(_NOT_IN_A_FOLDER_NAME)}"
        )
    if name != name.strip(". "):
        raise ValueError(f"{quoted(name)} cannot name a folder. Leave out the dot or space at its start or end")
    if len(name.encode()) > MAX_NAME_BYTES:
        raise ValueError(f"{quoted(name)} is too long. Shorten it to {MAX_NAME_BYTES} bytes of UTF-8")
    if folded(name) in _TAKEN_NAMES:
        raise ValueError(f"{quoted(name)} is reserved for another party or its files. Choose another name")
    if _DEVICE.fullmatch(folded(name)):
        raise ValueError(f"{quoted(name)} is reserved for a device on Windows. Choose another name")
    return name


def _zone_name(name: str) -> str:
    try:
        zone(name)
    except InputError as error:
        raise ValueError(str(error)) from None
    return name


def _address(text: str) -> str:
    parse_address(text)
    return text


def _path(value: Any) -> str:
    text = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(text, str) or not text.strip():
        raise ValueError(f"{shown(value)} is not a file's name. Give a path in quotes, or leave the key out")
    if any(letter < " " for letter in text):
        raise ValueError(f"{quoted(text)} holds a control character. In a path, write / in place of a backslash")
    return text


def as_paths(value: Any) -> tuple[str, ...]:
    if isinstance(value, list | tuple) and not value:
        raise ValueError("the list is empty. Name a file, or leave the key out")
    return tuple(map(_path, value)) if isinstance(value, list | tuple) else (_path(value),)


def _moment(value: Any) -> datetime:
    moment = value
    if isinstance(value, str):
        with suppress(ValueError):
            moment = datetime.fromisoformat(value.strip())
    elif isinstance(value, date) and not isinstance(value, datetime):
        moment = datetime.combine(value, time())
    if not isinstance(moment, datetime):
        raise ValueError(f"{shown(value)} is not a date and time. Write it year first, as in 2025-06-16T00:00:00")
    if not FIRST_YEAR <= moment.year <= LAST_YEAR:
        raise ValueError(f"{shown(moment)} is out of range. Give a year from {FIRST_YEAR} to {LAST_YEAR}")
    if moment.microsecond:
        raise ValueError(f"{shown(moment)} has a fraction of a second. Give whole seconds")
    return moment


def as_date(value: Any) -> Any:
    """A date may be quoted, or be a midnight."""
    with suppress(ValueError):
        value = datetime.fromisoformat(value.strip()) if isinstance(value, str) else value
    return value.date() if isinstance(value, datetime) and value.timetz() == time() else value


def as_whole(value: Any) -> Any:
    """1e6 is a whole number too, and so is one of numpy's."""
    value = value.item() if isinstance(value, np.generic) else value
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) <= 2**53 else value


def _as_text(value: Any) -> Any:
    """Some markets number their nodes."""
    return str(value) if type(value) is int else value


def _planner(value: Any) -> Any:
    if isinstance(value, type):
        raise ValueError(f"{value.__name__} is a class. Give an object of it: {value.__name__}()")
    if not isinstance(value, str):
        if not callable(getattr(value, "plan", None)):
            raise ValueError(f"{shown(value)} is no planner. Give a name, or an object with a method plan(problem)")
        return value
    source, _, name = value.rpartition(":")
    if value not in BUILT_IN_PLANNERS and not (source and source.isprintable() and name.isidentifier()):
        raise ValueError(
            f"there is no planner {quoted(value)}. Use 'fast', 'reference', or your own as 'FILE.py:Class' or "
            f"'module:Class'.{did_you_mean(value, BUILT_IN_PLANNERS)}"
        )
    return value


PartyName = Annotated[str, AfterValidator(_party_name)]
ZoneName = Annotated[str, AfterValidator(_zone_name)]
AddressText = Annotated[str, AfterValidator(_address)]
FileName = Annotated[str, PlainValidator(_path)]
FileNames = Annotated[tuple[str, ...], PlainValidator(as_paths)]
Moment = Annotated[datetime, PlainValidator(_moment)]
NodeName = Annotated[str, BeforeValidator(_as_text)]
PlannerName = Annotated[Any, PlainValidator(_planner)]
Whole = Annotated[int, BeforeValidator(as_whole)]
Bus = Annotated[Whole, Field(ge=0, le=2**31 - 1)]
Seed = Annotated[Whole, Field(ge=0, le=2**63 - 1)]
Share = Annotated[float, Field(ge=0, le=1)]
