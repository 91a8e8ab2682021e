"""A party's `node.toml`: its keys, and reading it. The tables that a scenario has too are the scenario's own."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, PrivateAttr, field_validator, model_validator

from fleetbid.scenario.limits import MAX_AGGREGATORS
from fleetbid.scenario.live_keys import fleet_conflicts, with_live_tables
from fleetbid.scenario.load import read_toml
from fleetbid.scenario.model import check_format_version
from fleetbid.scenario.record import record_text
from fleetbid.scenario.tables import AggregatorTable, GridTable, MarketTable, PricesTable
from fleetbid.scenario.validation import Conflicts, SettingsTable, validated
from fleetbid.scenario.values import AddressText, Bus, FileName, NodeName, PartyName, folded
from fleetbid_common.errors import InputError
from fleetbid_common.input_files import file_hashes
from fleetbid_common.node import Folders
from fleetbid_common.rpc.address import Address, parse_address
from fleetbid_common.version import SETTINGS_FORMAT_VERSION
from fleetbid_coordinator.rules import IN_ONE_PROCESS, RetryPolicy

FILE_NAME = "node.toml"
CLOCK_KEYS = ("start", "timezone", "hours", "tail_hours", "slot_minutes")
"""The keys of [market] that all parties share. The others are rules, which the coordinator alone sets."""
ONE_PROCESS = "plans all fleets in one process, so it cannot run on separate machines. Choose another mode."

_OWNERS = {"so": "the SO's", "aggregator": "an aggregator's", "coordinator": "the coordinator's"}
_DIAL_IN = '[coordinator] and under it address = "hub.example.org:7000"'
_YEAR_S = 366 * 86_400


class TlsTable(SettingsTable):
    authority: FileName = Field(examples=['authority = "ca.crt"'])
    certificate: FileName = Field(examples=['certificate = "party.crt"'])
    key: FileName = Field(examples=['key = "party.key"'])


class _Member(SettingsTable):
    name: PartyName = Field(examples=['name = "north"'])
    bus: Bus = Field(examples=["bus = 7"])


class ConnectionTable(_Member):
    price_node: NodeName | None = None


class ContactTable(_Member):
    address: AddressText | None = None


class AddressTable(SettingsTable):
    address: AddressText | None = None


class Settings(SettingsTable):
    ROLE: ClassVar[str]

    format_version: int = Field(SETTINGS_FORMAT_VERSION, ge=1)
    role: str
    listen: AddressText | None = None
    use_proxy: bool = False
    coordinator: AddressTable = Field(default_factory=AddressTable)
    tls: TlsTable | None = None
    market: MarketTable = Field(examples=["[market], and under it start = 2025-06-16T00:00:00"])
    _file: Path = PrivateAttr()

    @classmethod
    def read(cls, path: Path) -> Self:
        """`path` is the file, or its folder."""
        file = path / FILE_NAME if os.path.isdir(path) else path  # noqa: PTH112 - Path.is_dir can raise
        if not os.path.lexists(file):
            raise InputError(
                f"{file}: no such file. Give {_OWNERS[cls.ROLE]} {FILE_NAME}, which `fleetbid provision` writes into "
                "that party's folder."
            )
        tables = read_toml(file)
        check_format_version(tables, file)
        if (role := tables.get("role")) != cls.ROLE:
            raise InputError(f"{file}: {_other_role(role, cls.ROLE)}")
        settings = validated(cls, tables, str(file))
        settings._file = file
        return settings

    @property
    def file(self) -> Path:
        return self._file

    @property
    def folders(self) -> Folders:
        return Folders(self.file.parent / "state", self.file.parent / "out", out_per_run=True)

    def recording_folders(self, files: Iterable[Path], overload_price: float | None = None) -> Folders:
        """The same, so that each run's folder says how this party was set up. `files` are those that it has read."""
        folder = self.file.parent.absolute()
        market_keys = None if self.ROLE == "coordinator" else CLOCK_KEYS
        record = record_text(self, folder, file_hashes(files, folder), overload_price, market_keys)
        return replace(self.folders, record=record)

    @field_validator("aggregators", mode="before", check_fields=False)
    @classmethod
    def _is_a_list(cls, tables: Any) -> tuple[Any, ...]:
        if not isinstance(tables, list):
            raise ValueError("must be a list of tables. Head each aggregator with [[aggregator]], in double brackets")
        if not 1 <= len(tables) <= MAX_AGGREGATORS:
            raise ValueError(f"there are {len(tables):,}. Give from 1 to {MAX_AGGREGATORS:,} aggregators")
        return tuple(tables)

    @classmethod
    def conflicts(cls, given: Mapping[str, Any]) -> Conflicts:
        first_with: dict[str, int] = {}
        for index, table in enumerate(_aggregator_tables(given)):
            name = table.get("name")
            if isinstance(name, str) and (first := first_with.setdefault(folded(name), index)) != index:
                yield ("aggregator", index, "name"), f"is repeated: aggregator {first + 1} has it too. Remove one."


class NodeSettings(Settings):
    """A node listens if it has `listen`, and otherwise dials in."""

    @classmethod
    def conflicts(cls, given: Mapping[str, Any]) -> Conflicts:
        yield from super().conflicts(given)
        yield from _way_in(given)


class OperatorSettings(NodeSettings):
    ROLE = "so"

    prices: PricesTable = Field(default_factory=PricesTable)
    grid: GridTable = Field(default_factory=GridTable)
    aggregators: tuple[ConnectionTable, ...] = Field(alias="aggregator")


class AggregatorSettings(NodeSettings):
    ROLE = "aggregator"

    aggregators: tuple[AggregatorTable, ...] = Field(alias="aggregator")

    _with_live_tables = model_validator(mode="before")(with_live_tables)

    @classmethod
    def conflicts(cls, given: Mapping[str, Any]) -> Conflicts:
        yield from _way_in(given)
        yield from fleet_conflicts(given)
        tables = _aggregator_tables(given)
        if len(tables) > 1:
            yield ("aggregator",), f"there are {len(tables)}, but a node serves one fleet. Keep only your own."
        for index, table in enumerate(tables):
            if "address" in table:
                yield ("aggregator", index, "address"), "belongs in the coordinator's file. Set `listen` in this one."
            if "price_node" in table:
                yield ("aggregator", index, "price_node"), "belongs in the SO's file, which has the prices. Remove it."


class CoordinatorSettings(Settings):
    ROLE = "coordinator"

    absent: Literal["wait", "continue"] = RetryPolicy.absent
    deadline_seconds: float = Field(RetryPolicy.deadline_s, gt=0, le=_YEAR_S)
    wait_seconds: float = Field(RetryPolicy.wait_s, ge=0, le=_YEAR_S)
    min_slot_seconds: float = Field(RetryPolicy.min_slot_s, ge=0, le=86_400)
    so: AddressTable = Field(default_factory=AddressTable)
    aggregators: tuple[ContactTable, ...] = Field(alias="aggregator")

    @property
    def own_address(self) -> Address | None:
        """Where it listens for the nodes that dial in, if any may."""
        if self.coordinator.address is None:
            return None
        return parse_address(self.listen) if self.listen else listening_for(parse_address(self.coordinator.address))

    @property
    def retry_policy(self) -> RetryPolicy:
        return RetryPolicy(self.absent, self.deadline_seconds, self.wait_seconds, self.min_slot_seconds)

    @classmethod
    def conflicts(cls, given: Mapping[str, Any]) -> Conflicts:
        yield from super().conflicts(given)
        if not _has_address(given.get("coordinator")):
            advice = f"or let the node dial in, with {_DIAL_IN}"
            if not _has_address(given.get("so")):
                yield ("so", "address"), f'is missing. Add it, as in address = "so.example.org:7100", {advice}.'
            for index, table in enumerate(_aggregator_tables(given)):
                if table and not _has_address(table):
                    yield ("aggregator", index, "address"), f"is missing. Add it, {advice}."
            if "listen" in given:
                yield ("listen",), f"is for nodes that dial in. Remove it, or add {_DIAL_IN}."
        if isinstance(market := given.get("market"), Mapping) and market.get("mode") in IN_ONE_PROCESS:
            yield ("market", "mode"), f"'{market['mode']}' {ONE_PROCESS}"


def listening_for(address: Address) -> Address:
    """Where a party listens that is reached at `address`. A public name often belongs to a router in front of it."""
    return address if address.is_loopback else Address("::" if ":" in address.host else "0.0.0.0", address.port)


def _has_address(table: object) -> bool:
    return isinstance(table, Mapping) and "address" in table


def _way_in(given: Mapping[str, Any]) -> Conflicts:
    if "listen" not in given and not _has_address(given.get("coordinator")):
        yield ("listen",), f'is missing. Add listen = "0.0.0.0:7100" above the first table, or dial in with {_DIAL_IN}.'


def _aggregator_tables(given: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    tables = given.get("aggregator")
    return [table if isinstance(table, Mapping) else {} for table in tables] if isinstance(tables, list) else []


def _other_role(role: object, wanted: str) -> str:
    if isinstance(role, str) and role in _OWNERS:
        return f"is {_OWNERS[role]} file, which is for `fleetbid {role}`. Give {_OWNERS[wanted]} {FILE_NAME}."
    return (
        f'does not begin with role = "{wanted}", so it is not {_OWNERS[wanted]} {FILE_NAME}. '
        "`fleetbid provision SCENARIO --out DIR` writes one for each party."
    )
