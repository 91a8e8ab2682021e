"""The keys of a site, and those by which an aggregator's table names its sites."""

import math
import re
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, Field, PlainValidator

from fleetbid.scenario.import_keys import SeriesImport
from fleetbid.scenario.validation import Conflicts, SettingsTable, shown
from fleetbid.scenario.values import FileNames, NodeName, as_paths
from fleetbid_common.errors import quoted

FILE_KEYS = {
    "load": "import",
    "load_forecast": "import",
    "solar": "solar_import",
    "solar_forecast": "solar_import",
    "import_fee": "fee_import",
}
"""The keys that can name files, each with the table of options that its files are read with."""

_MOST_FEE = 1_000_000
_MOST_KW = 10_000_000
_MOST_NAME_LETTERS = 200
_CLOCK_TIME = re.compile(r"([01]\d|2[0-3]):[0-5]\d")


def _site_name(name: str) -> str:
    if not name or name != name.strip() or not name.isprintable() or len(name) > _MOST_NAME_LETTERS:
        raise ValueError(
            f"{quoted(name)} cannot name a site. Give from 1 to {_MOST_NAME_LETTERS} visible characters, with no "
            "space at either end"
        )
    return name


def _fee(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value <= _MOST_FEE:
        raise ValueError(f"{shown(value)} is no fee. Give a number per kWh, from 0 to {_MOST_FEE:,}")
    return float(value)


def _is_a_number(text: str) -> bool:
    try:
        return math.isfinite(float(text.replace(",", ".")))
    except ValueError:
        return False


def _import_fee(value: Any) -> float | dict[str, float] | tuple[str, ...]:
    """One fee, a fee from each time of day on, or files."""
    if isinstance(value, int | float):
        return _fee(value)
    if isinstance(value, str) and _is_a_number(value):
        raise ValueError(f"{quoted(value)} would be a file's name. Give the number with a decimal point and no quotes")
    if not isinstance(value, Mapping):
        return as_paths(value)
    if not _is_by_time_of_day(value):
        raise ValueError('each fee needs the time of day from which it holds, as in { "07:00" = 0.15, "22:00" = 0.05 }')
    return {time: _fee(value[time]) for time in sorted(value)}


def _is_by_time_of_day(values: Mapping[Any, Any]) -> bool:
    return bool(values) and all(isinstance(time, str) and _CLOCK_TIME.fullmatch(time) for time in values)


def _load(value: Any) -> dict[str, float] | tuple[str, ...]:
    """A power from each time of day on, or files."""
    if not isinstance(value, Mapping):
        return as_paths(value)
    if not _is_by_time_of_day(value):
        raise ValueError('each power needs the time of day from which it holds, as in { "07:00" = 120, "19:00" = 30 }')
    for power_kw in value.values():
        if isinstance(power_kw, bool) or not isinstance(power_kw, int | float) or not 0 <= power_kw <= _MOST_KW:
            raise ValueError(f"{shown(power_kw)} is no load. Give a number of kW, from 0 to {_MOST_KW:,}")
    return {time: float(value[time]) for time in sorted(value)}


SiteName = Annotated[NodeName, AfterValidator(_site_name)]
Amount = Annotated[float, Field(ge=0, le=10_000_000)]
Positive = Annotated[float, Field(gt=0, le=10_000_000)]
Load = Annotated[dict[str, float] | tuple[str, ...], PlainValidator(_load)]
ImportFee = Annotated[float | dict[str, float] | tuple[str, ...], PlainValidator(_import_fee)]


class SiteKeys(SettingsTable):
    """One grid connection, or a circuit behind one."""

    name: SiteName = Field(examples=['name = "yard"'])
    parent: SiteName | None = None
    import_limit_kw: Amount | None = None
    export_limit_kw: Amount | None = None
    load: Load = ()
    load_forecast: FileNames = ()
    solar: FileNames = ()
    solar_forecast: FileNames = ()
    solar_kwp: Amount | None = None
    battery_kwh: Positive | None = None
    battery_kw: Positive | None = None
    import_fee: ImportFee = 0.0
    demand_charge: Amount = 0.0
    peak_so_far_kw: Amount = 0.0
    import_: SeriesImport | None = Field(default=None, alias="import")
    solar_import: SeriesImport | None = None
    fee_import: SeriesImport | None = None

    def files(self, key: str) -> tuple[str, ...]:
        """What one of `FILE_KEYS` names."""
        value = getattr(self, key)
        return value if isinstance(value, tuple) else ()

    @classmethod
    def conflicts(cls, given: Mapping[str, Any]) -> Conflicts:
        if "solar" in given and "solar_kwp" in given:
            yield ("solar_kwp",), "is for a synthetic roof, but solar names a file. Remove one of the two."
        for key, other in (("battery_kwh", "battery_kw"), ("battery_kw", "battery_kwh")):
            if key in given and other not in given:
                yield (other,), f"is missing. A battery needs it beside {key}."
        if "load_forecast" in given and "load" not in given:
            yield ("load",), "is missing, and load_forecast only says what plans expect of it. Name a file."
        if "solar_forecast" in given and not given.keys() & {"solar", "solar_kwp"}:
            yield ("solar",), "is missing, and solar_forecast only says what plans expect of it. Name a file."
        read_with = {
            options for key, options in FILE_KEYS.items() if not isinstance(given.get(key, 0), int | float | Mapping)
        }
        for options, key in (("import", "load"), ("solar_import", "solar"), ("fee_import", "import_fee")):
            if given.get(options) and options not in read_with:
                yield (options,), f"there is no file to read with it. Name one in {key}, or remove this table."


def site_conflicts(given: Mapping[str, Any]) -> Conflicts:
    """Among the keys of an aggregator's table."""
    for key in ("cars_per_site", "site_kw_per_car"):
        if key in given and "sessions" in given:
            yield (key,), "is for a generated fleet, but sessions names a file. List its sites as [[aggregator.site]]."
    if "site_kw_per_car" in given and (given.get("site") or "sites" in given):
        yield ("site_kw_per_car",), "is for a fleet with no sites listed. Give each site its import_limit_kw instead."
