"""The tables of a scenario. A party's `node.toml` is made of the same ones."""

import hashlib
import math
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

from pydantic import Field, ValidationInfo, field_validator

from fleetbid.scenario import limits
from fleetbid.scenario.charger_keys import ChargerTable
from fleetbid.scenario.fleet_keys import FEE_KEYS, MIX_KEYS, MixKeys, TermsKeys
from fleetbid.scenario.import_keys import LogImport, SeriesImport
from fleetbid.scenario.live_keys import NO_FLEET, Command, LiveKeys, market_conflicts
from fleetbid.scenario.modes import ModeChoice
from fleetbid.scenario.site_keys import Amount, Positive, SiteKeys, site_conflicts
from fleetbid.scenario.validation import Conflicts, SettingsTable
from fleetbid.scenario.values import (
    BUILT_IN_PLANNERS,
    AddressText,
    Bus,
    FileName,
    FileNames,
    Moment,
    NodeName,
    PartyName,
    PlannerName,
    Seed,
    Share,
    Whole,
    ZoneName,
)
from fleetbid_common.clock import zone
from fleetbid_coordinator.rules import Rules
from fleetbid_so.no_network import NO_NETWORK
from fleetbid_so.synthetic import Scatter

_PARENTS = {"[prices.import]": "[prices]", "[grid.import]": "[grid]", "[aggregator.import]": "[[aggregator]]"}


class ScenarioTable(SettingsTable):
    @classmethod
    def hint_for(cls, unknown_key: str) -> str:
        """A key that is added at the end of a file lands in whichever table is last."""
        homes: dict[str, type[SettingsTable]] = {
            "[market]": MarketTable,
            "[prices]": PricesTable,
            "[grid]": GridTable,
            "[[aggregator]]": AggregatorTable,
            "[[aggregator.site]]": SiteTable,
            "[aggregator.live]": LiveKeys,
            "[prices.import]": SeriesImport,
            "[grid.import]": SeriesImport,
            "[aggregator.import]": LogImport,
        }
        headings = [heading for heading, table in homes.items() if unknown_key in table.known_keys()]
        if unknown_key == "format_version":
            return " Move it to the top of the file."
        if own := [name for name in headings if homes.get(_PARENTS.get(name, "")) is cls]:
            return f" Move it under {own[0]}."
        if plain := [name for name in headings if name not in _PARENTS]:
            return f" Move it under {' or '.join(plain)}."
        return super().hint_for(unknown_key)


def _a_day_of_slots(keys_above: dict[str, Any]) -> int:
    """A plan should see the night's prices. Past 288 slots it only grows slow."""
    slots: int = math.ceil(24 * 60 / keys_above.get("slot_minutes", 15))
    return min(max(slots, 24), 288)


class MarketTable(ScenarioTable):
    # A key's check sees only the keys above it.
    timezone: ZoneName = "UTC"
    start: Moment = datetime.fromtimestamp(0, UTC)
    """Only a live market may leave it out."""
    slot_minutes: Whole = Field(default=15, ge=1, le=1440)
    hours: float = Field(default=72, gt=0, le=limits.MAX_HOURS, validate_default=True)
    tail_hours: float = Field(default=24, ge=0, le=limits.MAX_TAIL_HOURS, validate_default=True)
    horizon_slots: Whole = Field(default_factory=_a_day_of_slots, ge=1, le=limits.MAX_HORIZON_SLOTS)
    mode: ModeChoice = Rules.mode
    sell_ratio: Share = Rules.sell_ratio
    max_rounds: Whole | None = Field(default=None, ge=1, le=limits.MAX_ROUNDS)
    tolerance: float = Field(default=Rules.tolerance_per_mwh, gt=0, le=1_000_000)
    time_limit_seconds: float | None = Field(default=None, gt=0, le=1_000_000)
    live: bool = False

    @classmethod
    def conflicts(cls, given: Mapping[str, Any]) -> Conflicts:
        yield from market_conflicts(given)

    @property
    def start_s(self) -> int:
        return int(self.start.replace(tzinfo=self.start.tzinfo or zone(self.timezone)).timestamp())

    @property
    def arrival_slots(self) -> int:
        return round(self.hours * 60 / self.slot_minutes)

    @property
    def slots(self) -> int:
        return self.arrival_slots + round(self.tail_hours * 60 / self.slot_minutes)

    @field_validator("start")
    @classmethod
    def _is_one_instant(cls, start: datetime, info: ValidationInfo) -> datetime:
        if start.tzinfo or "timezone" not in info.data:
            return start
        tz = zone(info.data["timezone"])
        first, second = (start.replace(tzinfo=tz, fold=fold) for fold in (0, 1))
        if first.utcoffset() == second.utcoffset():
            return start
        if first.astimezone(UTC) > second.astimezone(UTC):
            later = first.astimezone(UTC).astimezone(tz).replace(tzinfo=None)
            raise ValueError(
                f"{start.isoformat()} does not exist in {tz}, as the clocks go forward then. "
                f"Give another time, such as {later.isoformat()}"
            )
        raise ValueError(
            f"{start.isoformat()} happens twice in {tz}, as the clocks go back then. "
            f"Write {first.isoformat()} for the first, or {second.isoformat()} for the second"
        )

    @field_validator("hours", "tail_hours")
    @classmethod
    def _is_whole_slots(cls, hours: float, info: ValidationInfo) -> float:
        minutes = info.data.get("slot_minutes")
        if minutes and abs((slots := hours * 60 / minutes) - round(slots)) > 1e-4 * min(slots, 1):
            raise ValueError(
                f"{hours:g} hours is not a whole number of {minutes}-minute slots. "
                f"Give one that is, such as {max(round(slots), 1) * minutes / 60:.12g}, or change slot_minutes"
            )
        return hours


class PricesTable(ScenarioTable):
    day_ahead: FileNames = ()
    real_time: FileNames = ()
    seed: Seed = 0
    level: float = Field(default=Scatter().level, gt=0, le=10_000)
    node_spread: float = Field(default=Scatter().node_spread, ge=0, le=2)
    volatility: float = Field(default=Scatter().volatility, ge=0, le=2)
    import_: SeriesImport | None = Field(default=None, alias="import")
    real_time_import: SeriesImport | None = None
    """Takes the place of `import` for the real-time files."""
    command: Command = ()

    @property
    def scatter(self) -> Scatter:
        return Scatter(self.level, self.node_spread, self.volatility)

    @classmethod
    def conflicts(cls, given: Mapping[str, Any]) -> Conflicts:
        if "real_time" in given and "day_ahead" not in given:
            yield ("day_ahead",), "is missing, and plans need it beside real_time. Name a file; it may be the same one."
        if given.get("command") and "day_ahead" not in given:
            yield ("day_ahead",), 'is missing. Name the files that command writes, as in: day_ahead = "prices/*.csv"'
        for key in ("seed", *Scatter._fields):
            if key in given and "day_ahead" in given:
                yield (key,), "is for synthetic prices, but day_ahead names a file. Remove one of the two."
        for options, files in (("import", "day_ahead"), ("real_time_import", "real_time")):
            if given.get(options) and files not in given:
                yield (options,), f"there is no file to read with it. Name one in {files}, or remove this table."


class GridTable(ScenarioTable):
    case: FileName = "ieee118"
    load: FileNames = ()
    peak_scale: float = Field(default=1.0, ge=0, le=10_000)
    scale: float = Field(default=1.0, ge=0.0001, le=10_000)
    overload_price: float | None = Field(default=None, gt=0, le=10_000_000)
    import_: SeriesImport | None = Field(default=None, alias="import")

    @classmethod
    def conflicts(cls, given: Mapping[str, Any]) -> Conflicts:
        if given.get("import") and "load" not in given:
            yield ("import",), "there is no file to read with it. Name one in load, or remove this table."
        for key in ("load", "peak_scale", "scale") if given.get("case") == NO_NETWORK else ():
            if key in given:
                yield (
                    (key,),
                    f"has no effect where case is \"{NO_NETWORK}\". Remove it. A building's load is a site's key.",
                )


class SoTable(ScenarioTable):
    address: AddressText | None = None


class CoordinatorTable(ScenarioTable):
    address: AddressText | None = None


class SiteTable(SiteKeys, ScenarioTable):
    """An [[aggregator.site]], or a row of the file that `sites` names."""

    max_amps: Positive | None = None
    max_load_kw: Amount | None = None
    """A replay ignores these two."""


class RecordTable(SettingsTable):
    """What fleetbid adds to the scenario that it writes into a run's folder."""

    fleetbid_version: str = ""
    folder: str | None = None
    """What the paths are relative to, if it still exists."""
    sha256: dict[str, str] = Field(default_factory=dict)
    not_default: dict[str, str] = Field(default_factory=dict)


class _AggregatorKeys(ScenarioTable):
    name: PartyName = Field(examples=['name = "north"'])
    bus: Bus = 0
    """A scenario with a network refuses a table that leaves it out."""
    price_node: NodeName | None = None
    sessions: FileNames = ()
    evs: Whole | None = Field(default=None, ge=0, le=limits.MAX_EVS)
    seed: Seed | None = None
    planner: PlannerName = "fast"
    planner_options: dict[str, Any] = Field(default_factory=dict)
    share_plans: bool | None = None
    """None is true in a local run, and false for a provisioned node."""
    address: AddressText | None = None
    import_: LogImport | None = Field(default=None, alias="import")
    site_tables: tuple[SiteTable, ...] = Field(default=(), alias="site")
    sites: FileNames = ()
    cars_per_site: Whole | None = Field(default=None, ge=1, le=limits.MAX_EVS)
    site_kw_per_car: Positive | None = None
    live: LiveKeys | None = None
    charger_tables: tuple[ChargerTable, ...] = Field(default=(), alias="charger")
    chargers: FileNames = ()

    @field_validator("site_tables", "charger_tables", mode="before")
    @classmethod
    def _is_a_list(cls, tables: Any, info: ValidationInfo) -> tuple[Any, ...]:
        if not isinstance(tables, list | tuple):
            noun = str(info.field_name).removesuffix("_tables")
            raise ValueError(
                f"must be a list of tables. Head each {noun} with [[aggregator.{noun}]], in double brackets"
            )
        return tuple(tables)


class AggregatorTable(MixKeys, TermsKeys, _AggregatorKeys):
    @property
    def fleet_seed(self) -> int:
        """With none given it comes from the name, so fleets differ, and none changes when another is added."""
        if self.seed is not None:
            return self.seed
        return int.from_bytes(hashlib.sha256(self.name.encode()).digest()[:6])

    @classmethod
    def conflicts(cls, given: Mapping[str, Any]) -> Conflicts:
        yield from site_conflicts(given)
        if given.get("owns_cars") is True:
            for key in (key for key in FEE_KEYS if key in given):
                yield (key,), "is for customers' cars, but owns_cars is true. Remove one of the two."
            if given.get("end_value") == "fee":
                yield ("end_value",), 'cannot be "fee", as nobody pays one where owns_cars is true. Remove it.'
        if "sessions" in given:
            for key in ("evs", "seed", *MIX_KEYS):
                if key in given:
                    move = (
                        "Move it to [aggregator.import]" if key in LogImport.model_fields else "Remove one of the two"
                    )
                    yield (key,), f"is for a generated fleet, but sessions names a file. {move}."
        elif not given.keys() & {"evs", "live"}:
            yield (), NO_FLEET
        elif given.get("import"):
            yield ("import",), "there is no file to read with it. Name one in sessions, or remove this table."
        planner = given.get("planner", "fast")
        if given.get("planner_options") and (not isinstance(planner, str) or planner in BUILT_IN_PLANNERS):
            yield (
                ("planner_options",),
                "only a planner named as 'FILE.py:Class' or 'module:Class' has any. Remove them.",
            )
