"""The keys of a charger that speaks OCPP, and of a tag that may charge."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator

from fleetbid.scenario.site_keys import SiteName
from fleetbid.scenario.validation import Conflicts, SettingsTable, shown
from fleetbid.scenario.values import NodeName, Whole
from fleetbid_aggregator.live.ocpp.setup import MOST_CONNECTORS, ChargerSetup
from fleetbid_common.errors import quoted

_MOST_ID_LETTERS = 48
_MOST_TAG_LETTERS = 36
_PHASE_NUMBERS = {"R": 0, "S": 1, "T": 2, "1": 0, "2": 1, "3": 2}


def _charger_id(name: str) -> str:
    """It ends a URL, is a user's name in HTTP Basic, and starts the ids of its sessions."""
    if not 0 < len(name) <= _MOST_ID_LETTERS or name != name.strip() or not name.isprintable() or "/" in name:
        raise ValueError(
            f"{quoted(name)} cannot be a charger's id. Give from 1 to {_MOST_ID_LETTERS} visible characters, as they "
            "are set in the charger, with no / and no space at either end"
        )
    return name


def _password(value: Any) -> str:
    if not isinstance(value, str) or not value:
        raise ValueError("must be text in quotes, and not empty. Give the charger's password, or leave the key out")
    return value


def phases_of(rotation: str) -> tuple[int, ...]:
    """The site's phases, from 0 to 2, in "L2L3L1", "231" or "STR". Empty if it is none of these."""
    letters = re.sub(r"[L\s,-]", "", rotation.upper())
    phases = tuple(_PHASE_NUMBERS.get(letter, -1) for letter in letters)
    return () if -1 in phases or len(set(phases)) < len(phases) else phases


def _rotation(rotation: str) -> str:
    if not phases_of(rotation):
        raise ValueError(
            f"{shown(rotation)} is no rotation. Give the site's phase for each of the charger's own, such as "
            '"L2L3L1", or "L2" for a charger with one phase'
        )
    return rotation


def _tag(tag: str) -> str:
    if not 0 < len(tag) <= _MOST_TAG_LETTERS or not tag.isprintable():
        raise ValueError(f"{quoted(tag)} cannot be a tag. Give from 1 to {_MOST_TAG_LETTERS} visible characters")
    return tag


def _lower_case(value: Any) -> Any:
    return value.lower() if isinstance(value, str) else value


class ChargerTable(SettingsTable):
    """An [[aggregator.charger]], or a row of the file that `chargers` names. A replay ignores it."""

    id: Annotated[NodeName, AfterValidator(_charger_id)] = Field(examples=['id = "CP1"'])
    site: SiteName | None = None
    max_kw: float = Field(gt=0, le=5_000, examples=["max_kw = 11"])
    phases: Whole = Field(default=ChargerSetup.phases, ge=1, le=3)
    volts: float = Field(default=ChargerSetup.volts, ge=90, le=350)
    min_amps: float = Field(default=ChargerSetup.min_amps, ge=0, le=1_000)
    connectors: Whole = Field(default=ChargerSetup.connectors, ge=1, le=MOST_CONNECTORS)
    rotation: Annotated[NodeName, AfterValidator(_rotation)] | None = None
    remote_start: bool = False
    password: Annotated[str, PlainValidator(_password)] | None = Field(default=None, repr=False)
    schedules: Annotated[Literal["both", "relative", "absolute"], BeforeValidator(_lower_case)] = "both"
    log_frames: bool = False

    @classmethod
    def conflicts(cls, given: Mapping[str, Any]) -> Conflicts:
        phases, rotation = given.get("phases", ChargerSetup.phases), phases_of(str(given.get("rotation", "")))
        if rotation and phases in (1, 2, 3) and len(rotation) != phases:
            yield ("rotation",), f"names {len(rotation)} of the site's phases, but phases is {phases:g}. Name as many."


class TagTable(SettingsTable):
    """A row of the file that `tags` names."""

    tag: Annotated[str, AfterValidator(_tag)] = Field(examples=['tag = "04A2B3C4"'])
    default_kwh: float | None = Field(default=None, ge=0, le=100_000)
    default_hours: float | None = Field(default=None, gt=0, le=8_760)
