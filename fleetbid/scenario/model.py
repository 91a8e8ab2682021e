"""A whole scenario."""

import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from pydantic import Field, PrivateAttr, field_validator

from common.errors import InputError
from fleetbid.scenario import limits
from fleetbid.scenario.tables import AggregatorTable, GridTable, MarketTable, PricesTable, SoTable
from fleetbid.scenario.validation import Conflicts, Table, shown, validated
from fleetbid.scenario.values import folded

FORMAT_VERSION = 1


class Scenario(Table):
    """A market, its prices, its grid and its aggregators. Make one with `load_scenario` or `Scenario.from_dict`."""

    format_version: int = Field(FORMAT_VERSION, ge=1)
    market: MarketTable = Field(examples=["[market], and under it start = 2025-06-16T00:00:00"])
    prices: PricesTable = Field(default_factory=PricesTable)
    grid: GridTable = Field(default_factory=GridTable)
    so: SoTable = Field(default_factory=SoTable)
    aggregators: tuple[AggregatorTable, ...] = Field(
        alias="aggregator", examples=['[[aggregator]], and under it name = "north", bus = 7 and evs = 3000']
    )
    _folder: Path = PrivateAttr(default_factory=Path)
    _source: str = PrivateAttr("the scenario")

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

    @classmethod
    def from_dict(cls, tables: Mapping[str, Any], folder: str | Path = ".", *, source: str = "the scenario") -> Self:
        """The scenario of the tables that a file would hold.

        >>> fleet = {"name": "north", "bus": 7, "evs": 100}
        >>> Scenario.from_dict({"market": {"start": "2025-06-16"}, "aggregator": [fleet]}).market.slots
        384
        """
        check_format_version(tables, source)
        scenario = validated(cls, tables, source)
        scenario._folder, scenario._source = Path(folder).absolute(), source
        scenario._check_size()
        return scenario

    def with_changes(self, mode: str | None = None, evs: int | None = None, hours: float | None = None) -> Self:
        """A copy with another mode, another number of generated cars in all, or other hours of arrivals."""
        changes = {key: value for key, value in (("mode", mode), ("hours", hours)) if value is not None}
        tables = self.as_dict()
        tables["market"] |= changes
        problems: list[str] = []
        try:
            validated(MarketTable, tables["market"], "")
        except InputError as error:
            problems += [f"--{problem.removeprefix(': ')}" for problem in error.problems]
        if evs is not None:
            problems += self._evs_problems(evs)
        if problems:
            raise InputError(*problems)
        if evs is not None:
            generated = [table for table in tables["aggregator"] if "evs" in table]
            for table, share in zip(generated, pro_rata(int(evs), [t["evs"] for t in generated]), strict=True):
                table["evs"] = share
        return self.from_dict(tables, self.folder, source=self.source)

    def _evs_problems(self, evs: Any) -> list[str]:
        if isinstance(evs, bool) or not hasattr(evs, "__index__") or not 1 <= evs <= limits.MAX_EVS:
            return [f"--evs: {shown(evs)} is out of range. Give a whole number from 1 to {limits.MAX_EVS:,}."]
        if all(table.sessions for table in self.aggregators):
            return [f"--evs: {self.source} has no generated fleet, as every aggregator reads a file. Leave --evs out."]
        return []

    def _check_size(self) -> None:
        days = math.ceil(self.market.hours / 24)
        sizes = (
            (self.evs, limits.MAX_EVS, "generated cars"),
            (self.evs * days, limits.MAX_GENERATED_SESSIONS, "generated charging sessions (cars times days)"),
            (len(self.aggregators) * self.market.slots, limits.MAX_AGGREGATOR_SLOTS, "bids (aggregators times slots)"),
        )
        for size, limit, what in sizes:
            if size > limit:
                raise InputError(
                    f"{self.source}: has {size:,} {what}, and the limit is {limit:,}. Lower evs or hours, "
                    "or split the study into several runs."
                )

    @field_validator("aggregators", mode="before")
    @classmethod
    def _is_a_list(cls, tables: Any) -> tuple[Any, ...]:
        if not isinstance(tables, list | tuple):
            raise ValueError("must be a list of tables. Head each aggregator with [[aggregator]], in double brackets")
        if not 1 <= len(tables) <= limits.MAX_AGGREGATORS:
            raise ValueError(f"there are {len(tables):,}. Give from 1 to {limits.MAX_AGGREGATORS:,} aggregators")
        return tuple(tables)

    @classmethod
    def hint_for(cls, unknown_key: str) -> str:
        homes = {
            "[market]": MarketTable,
            "[prices]": PricesTable,
            "[grid]": GridTable,
            "[[aggregator]]": AggregatorTable,
        }
        headings = [heading for heading, table in homes.items() if unknown_key in table.known_keys()]
        return f" Move it under {' or '.join(headings)}." if headings else super().hint_for(unknown_key)

    @classmethod
    def conflicts(cls, given: Mapping[str, Any]) -> Conflicts:
        tables = given.get("aggregator")
        first_with: dict[str, int] = {}
        for index, table in enumerate(tables if isinstance(tables, list | tuple) else ()):
            name = table.get("name") if isinstance(table, Mapping) else getattr(table, "name", None)
            if isinstance(name, str) and (first := first_with.setdefault(folded(name), index)) != index:
                yield (
                    ("aggregator", index, "name"),
                    f"is repeated: aggregator {first + 1} has it too. Give names that differ by more than letter case.",
                )


def check_format_version(tables: Mapping[str, Any], source: str | os.PathLike[str]) -> None:
    """This comes before all other checks, which would only list a newer format's keys as unknown."""
    version = tables.get("format_version") if isinstance(tables, Mapping) else None
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{source}: format_version: {shown(version)} is newer than this fleetbid, which reads up to "
            f"{FORMAT_VERSION}. Upgrade fleetbid."
        )


def pro_rata(total: int, weights: Sequence[int]) -> list[int]:
    """Whole shares that sum to `total`. What rounding down leaves goes to the largest remainders."""
    weights = weights if any(weights) else [1] * len(weights)
    weight_sum = sum(weights)
    shares = [total * weight // weight_sum for weight in weights]
    by_remainder = sorted(range(len(weights)), key=lambda index: -(total * weights[index] % weight_sum))
    for index in by_remainder[: total - sum(shares)]:
        shares[index] += 1
    return shares
