"""Who belongs to a market: those in the coordinator's `node.toml`, as `admit` and `expel` have changed them since."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, NamedTuple, TypeVar

from pydantic import BaseModel, ConfigDict, Field, PlainSerializer, ValidationError

from fleetbid.deploy.settings import ContactTable
from fleetbid.scenario.values import AddressText, Bus, PartyName
from fleetbid_common.errors import InputError
from fleetbid_common.output import replacing
from fleetbid_common.version import MEMBERS_FORMAT_VERSION

MEMBERS_FILE = "members.json"
"""In the coordinator's folder. It holds a MemberChanges."""
BY_FIELD = PlainSerializer(lambda record: record._asdict())
"""Stores a named tuple with its names."""


class Member(NamedTuple):
    """An aggregator. With no address it dials in, and with no price node the SO goes by its own file."""

    name: PartyName
    bus: Bus
    price_node: str | None = None
    address: AddressText | None = None


class Versioned(BaseModel):
    """A JSON file about a market's members."""

    model_config = ConfigDict(extra="ignore", defer_build=True)

    format_version: int = MEMBERS_FORMAT_VERSION

    def write(self, path: Path) -> None:
        """Whole or not at all, since a running party may read it at any time."""
        with replacing(path) as stream:
            stream.write(json.dumps(self.model_dump(mode="json"), indent=2, ensure_ascii=False) + "\n")


Stored = TypeVar("Stored", bound=Versioned)


class MemberChanges(Versioned):
    """All that has changed since the market was provisioned."""

    revision: int = 0
    """Counts the changes, so that an old copy cannot undo one."""
    admitted: list[Annotated[Member, BY_FIELD]] = Field(default_factory=list)
    expelled: list[str] = Field(default_factory=list)
    generations: dict[str, int] = Field(default_factory=dict)
    """How often each party's key was revoked."""

    def members(self, listed: Iterable[ContactTable]) -> list[Member]:
        """`listed` are the aggregators of the coordinator's node.toml. They keep their order, and come first."""
        members = {table.name: Member(table.name, table.bus, None, table.address) for table in listed}
        for member in self.admitted:
            earlier = members.get(member.name, member)
            members[member.name] = member._replace(address=member.address or earlier.address)
        return [member for member in members.values() if member.name not in self.expelled]

    def generation(self, party: str) -> int:
        """Certificates of earlier generations are refused."""
        return self.generations.get(party, 0)

    def revoke(self, party: str) -> None:
        """All of the party's certificates so far."""
        self.generations[party] = self.generation(party) + 1


def parse_stored(kind: type[Stored], content: bytes, path: Path, remedy: str) -> Stored:
    """`remedy` is for a file that is damaged."""
    try:
        facts: Any = json.loads(content)
        version = facts.get("format_version", 1) if isinstance(facts, Mapping) else 1
        if isinstance(version, int) and version > MEMBERS_FORMAT_VERSION:
            raise InputError(
                f"{path}: its format version is {version}, and this fleetbid reads up to {MEMBERS_FORMAT_VERSION}. "
                "Upgrade fleetbid."
            )
        return kind.model_validate(facts)
    except (ValueError, ValidationError, RecursionError):
        raise InputError(f"{path}: is damaged. {remedy}") from None


def read_member_changes(folder: Path) -> MemberChanges:
    """From the coordinator's folder. A market whose members have never changed has no file."""
    path = folder / MEMBERS_FILE
    try:
        content = path.read_bytes()
    except FileNotFoundError:
        return MemberChanges()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Let this user read it.") from None
    remedy = "Copy it again, or have `fleetbid renew DIR --party coordinator` write it anew."
    changes = parse_stored(MemberChanges, content, path, remedy)
    if changes.model_fields_set < MemberChanges.model_fields.keys():  # A list that is missing must not read as empty.
        raise InputError(f"{path}: is damaged. {remedy}")
    return changes
