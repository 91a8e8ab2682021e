"""A whole scenario."""

import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from fleetbid.scenario import limits
from fleetbid.scenario.changes import Keys, change_aggregators, change_market, merged, share_evs
from fleetbid.scenario.live_keys import fleet_conflicts, with_live_tables
from fleetbid.scenario.modes import from_working_folder
from fleetbid.scenario.read_context import Problems
from fleetbid.scenario.tables import (
    AggregatorTable,
    CoordinatorTable,
    GridTable,
    MarketTable,
    PricesTable,
    RecordTable,
    ScenarioTable,
    SoTable,
)
from fleetbid.scenario.validation import Conflicts, shown, validated
from fleetbid.scenario.values import folded
from fleetbid_common.errors import InputError
from fleetbid_so.no_network import NO_NETWORK

FORMAT_VERSION = 1
_UNNAMED = "the scenario"


class Scenario:
    """A market, its prices, its grid and its aggregators. Each takes the keys of its table in a scenario file.

    A scenario never changes; `with_changes` makes another. Its keys are checked now, and its files when it is run.

    >>> scenario = Scenario(market={"start": "2025-06-16"}, aggregators=[{"name": "north", "bus": 7, "evs": 100}])
    >>> scenario.with_changes(hours=24, market={"slot_minutes": 30}).market.slots
    96
    """

    __slots__ = ("_folder", "_source", "_tables")

    def __init__(
        self,
        *,
        market: Keys,
        aggregators: Sequence[Keys],
        prices: Keys | None = None,
        grid: Keys | None = None,
        so: Keys | None = None,
        folder: str | Path = ".",
        coordinator: Keys | None = None,
    ) -> None:
        tables = {"market": market, "prices": prices, "grid": grid, "so": so, "aggregator": aggregators}
        self._take({**tables, "coordinator": coordinator}, folder, _UNNAMED)

    @classmethod
    def from_dict(cls, tables: Keys, folder: str | Path = ".", *, source: str = _UNNAMED) -> Self:
        """The scenario of the tables that a file would hold, as `as_dict` or `tomllib` gives them."""
        scenario = cls.__new__(cls)
        scenario._take(tables, folder, source)
        return scenario

    def _take(self, tables: Keys, folder: str | Path, source: str) -> None:
        check_format_version(tables, source)
        self._tables = validated(_ScenarioTables, tables, source)
        self._folder, self._source = Path(folder).absolute(), source
        _check_size(self)

    @property
    def market(self) -> MarketTable:
        return self._tables.market

    @property
    def prices(self) -> PricesTable:
        return self._tables.prices

    @property
    def grid(self) -> GridTable:
        return self._tables.grid

    @property
    def so(self) -> SoTable:
        return self._tables.so

    @property
    def coordinator(self) -> CoordinatorTable:
        """Its `address` is where the nodes of a provisioned market dial in."""
        return self._tables.coordinator

    @property
    def aggregators(self) -> tuple[AggregatorTable, ...]:
        return self._tables.aggregators

    @property
    def folder(self) -> Path:
        """What its paths are relative to."""
        return self._folder

    @property
    def source(self) -> str:
        """Its name in messages."""
        return self._source

    @property
    def evs(self) -> int:
        """The cars of all generated fleets."""
        return sum(table.evs or 0 for table in self.aggregators)

    def as_dict(self) -> dict[str, Any]:
        """The keys that were given, as a file would hold them."""
        return self._tables.as_dict()

    def with_changes(
        self,
        mode: object = None,
        evs: int | None = None,
        hours: float | None = None,
        *,
        market: Keys | None = None,
        prices: Keys | None = None,
        grid: Keys | None = None,
        so: Keys | None = None,
        every_aggregator: Keys | None = None,
        aggregators: Mapping[str, Keys | None] | None = None,
        coordinator: Keys | None = None,
    ) -> Self:
        """A copy with other values. Keys that are not named stay as they are, and None takes a key out.

        `mode`, `evs` and `hours` are the command line's flags, and come last. `aggregators` goes by name, after
        `every_aggregator`: a new name adds an aggregator, and None removes one.
        """
        changes = {"market": market, "prices": prices, "grid": grid, "so": so, "coordinator": coordinator}
        tables = merged(self.as_dict(), {name: keys for name, keys in changes.items() if keys is not None})
        tables["aggregator"] = change_aggregators(tables["aggregator"], every_aggregator, aggregators, self.source)
        problems = Problems()
        with problems.gathered():
            tables["market"] = change_market(tables["market"], mode=from_working_folder(mode), hours=hours)
        with problems.gathered():
            tables["aggregator"] = share_evs(tables["aggregator"], evs, self.source)
        problems.raise_any()
        return self.from_dict(tables, self.folder, source=self.source)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and (self._tables, self.folder) == (other._tables, other.folder)

    def __hash__(self) -> int:
        return hash((self.market, self.folder))

    def __repr__(self) -> str:
        if self.market.live:
            return f"<Scenario {self.source!r}: mode {self.market.mode}, live, aggregators: {len(self.aggregators)}>"
        return (
            f"<Scenario {self.source!r}: mode {self.market.mode}, {self.market.hours:g} hours from "
            f"{self.market.start.isoformat()}, aggregators: {len(self.aggregators)}, generated cars: {self.evs:,}>"
        )


class _ScenarioTables(ScenarioTable):
    format_version: int = Field(default=FORMAT_VERSION, ge=1)
    market: MarketTable = Field(examples=["[market], and under it start = 2025-06-16T00:00:00"])
    prices: PricesTable = Field(default_factory=PricesTable)
    grid: GridTable = Field(default_factory=GridTable)
    so: SoTable = Field(default_factory=SoTable)
    coordinator: CoordinatorTable = Field(default_factory=CoordinatorTable)
    aggregators: tuple[AggregatorTable, ...] = Field(
        alias="aggregator", examples=['[[aggregator]], and under it name = "north", bus = 7 and evs = 3000']
    )
    record: RecordTable | None = None

    _with_live_tables = model_validator(mode="before")(with_live_tables)

    @field_validator("aggregators", mode="before")
    @classmethod
    def _is_a_list(cls, tables: Any) -> tuple[Any, ...]:
        if not isinstance(tables, list | tuple):
            raise ValueError("must be a list of tables. Head each aggregator with [[aggregator]], in double brackets")
        if not 1 <= len(tables) <= limits.MAX_AGGREGATORS:
            raise ValueError(f"there are {len(tables):,}. Give from 1 to {limits.MAX_AGGREGATORS:,} aggregators")
        return tuple(tables)

    @classmethod
    def conflicts(cls, given: Mapping[str, Any]) -> Conflicts:
        yield from fleet_conflicts(given)
        tables = given.get("aggregator")
        first_with: dict[str, int] = {}
        grid = given.get("grid")
        case = grid.get("case") if isinstance(grid, Mapping) else getattr(grid, "case", None)
        for index, table in enumerate(tables if isinstance(tables, list | tuple) else ()):
            if isinstance(table, Mapping) and table.get("bus") is None and case != NO_NETWORK:
                yield (
                    ("aggregator", index, "bus"),
                    f'is missing. Add it, as in: bus = 7. Or, for no network, set case = "{NO_NETWORK}" under [grid].',
                )
            name = table.get("name") if isinstance(table, Mapping) else getattr(table, "name", None)
            if isinstance(name, str) and (first := first_with.setdefault(folded(name), index)) != index:
                yield (
                    ("aggregator", index, "name"),
                    f"is repeated: aggregator {first + 1} has it too. Give names that differ by more than letter case.",
                )


def tables_of(scenario: Scenario) -> _ScenarioTables:
    """All its tables as one, for fleetbid's own use."""
    return scenario._tables


def check_format_version(tables: Mapping[str, Any], source: str | os.PathLike[str]) -> None:
    """This comes before all other checks, which would only list a newer format's keys as unknown."""
    version = tables.get("format_version") if isinstance(tables, Mapping) else None
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{source}: format_version: {shown(version)} is newer than this fleetbid, which reads up to "
            f"{FORMAT_VERSION}. Upgrade fleetbid."
        )


def _check_size(scenario: Scenario) -> None:
    market, days = scenario.market, math.ceil(scenario.market.hours / 24)
    sizes = (
        (scenario.evs, limits.MAX_EVS, "generated cars"),
        (scenario.evs * days, limits.MAX_GENERATED_SESSIONS, "generated charging sessions (cars times days)"),
        (len(scenario.aggregators) * market.slots, limits.MAX_AGGREGATOR_SLOTS, "bids (aggregators times slots)"),
    )
    for size, limit, what in sizes:
        if size > limit:
            raise InputError(
                f"{scenario.source}: has {size:,} {what}, and the limit is {limit:,}. Lower evs or hours, "
                "or split the study into several runs."
            )
