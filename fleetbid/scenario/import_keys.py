"""The `import` tables. Their keys are the readers' own options, so they are always those of `fleetbid import`."""

from dataclasses import fields
from datetime import date
from typing import TYPE_CHECKING, Annotated, Any, get_args, get_type_hints

from pydantic import BeforeValidator, create_model

from fleetbid.importers.series.options import SeriesOptions
from fleetbid.importers.sessions.options import LogOptions
from fleetbid.scenario.validation import SettingsTable
from fleetbid.scenario.values import NodeName, ZoneName, as_date


def _table_of(options: type[SeriesOptions | LogOptions], name: str) -> type[SettingsTable]:
    hints: dict[str, Any] = get_type_hints(options) | {"timezone": ZoneName | None}
    for key, hint in hints.items():
        if date in get_args(hint):
            hints[key] = Annotated[hint, BeforeValidator(as_date)]
        elif key in ("node", "sheet"):
            hints[key] = NodeName | None
    defaults = options()
    keys: dict[str, Any] = {key.name: (hints[key.name], getattr(defaults, key.name)) for key in fields(options)}
    return create_model(name, __base__=SettingsTable, __module__=__name__, **keys)


if TYPE_CHECKING:

    class SeriesImport(SettingsTable): ...

    class LogImport(SettingsTable): ...

else:
    SeriesImport = _table_of(SeriesOptions, "SeriesImport")
    LogImport = _table_of(LogOptions, "LogImport")


def series_options(table: SeriesImport | None) -> SeriesOptions:
    return SeriesOptions(**dict(table or {}))


def log_options(table: LogImport | None) -> LogOptions:
    return LogOptions(**dict(table or {}))
