"""`fleetbid import`: publishers' exports and charging logs, written again in the plain layouts."""

import inspect
import io
import sys
from collections.abc import Callable, Iterable
from dataclasses import Field, fields
from datetime import date
from enum import Enum, StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeVar, get_args, get_origin

import typer

from fleetbid.importers.series.options import SeriesOptions
from fleetbid.importers.sessions.options import LogOptions
from fleetbid.importers.tables.options import TableOptions
from fleetbid_common.errors import InputError, some

if TYPE_CHECKING:
    from fleetbid.importers.series.series import Series
    from fleetbid.importers.sessions.log import SessionLog
    from fleetbid_common.output import Columns

app = typer.Typer(
    no_args_is_help=True,
    help="Turn prices, load or a charging log into plain CSV.\n\nExample: fleetbid import prices export.csv",
)

Options = TypeVar("Options", bound=TableOptions)
Importer = Callable[[list[Path], Options], None]

_ANNOTATED: Any = Annotated
_ENUM: Any = StrEnum
"""These two make types while the program runs, which a type checker cannot follow."""
_FILES = Annotated[list[str], typer.Argument(metavar="FILE", help="CSV, JSON, Excel, XML, zip or gzip files.")]


def _command(kind: type[Options], without: str = "") -> Callable[[Importer[Options]], None]:
    """Registers a command with a flag for each of a reader's options, so that flags and scenario keys are the same."""

    def register(importer: Importer[Options]) -> None:
        def command(files: list[str], **flags: Any) -> None:
            given: dict[str, Any] = {name: own.value if isinstance(own, Enum) else own for name, own in flags.items()}
            importer([path for name in files for path in _paths(name)], kind(**given))

        parameters = [inspect.Parameter("files", inspect.Parameter.KEYWORD_ONLY, annotation=_FILES)]
        parameters += [_flag(option) for option in fields(kind) if option.name != without]
        vars(command)["__signature__"] = inspect.Signature(parameters)
        command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        app.command(importer.__name__, help=inspect.getdoc(importer))(command)

    return register


def _flag(option: Field[Any]) -> inspect.Parameter:
    kind, *_ = get_args(option.type) or [option.type]
    if get_origin(kind) is Literal:
        kind = _ENUM(option.name, {choice: choice for choice in get_args(kind)})
    parser = date.fromisoformat if kind is date else None
    shown = typer.Option(f"--{option.name.replace('_', '-')}", case_sensitive=False, parser=parser, **option.metadata)
    annotation = _ANNOTATED[kind, shown]
    return inspect.Parameter(option.name, inspect.Parameter.KEYWORD_ONLY, default=option.default, annotation=annotation)


def _paths(name: str) -> list[Path]:
    """A pattern that the shell has left as it is stands for the files of its folder that match."""
    path = Path(name)
    return (sorted(path.parent.glob(path.name)) if "*" in path.name and "**" not in path.name else []) or [path]


@_command(SeriesOptions, without="sum_zones")
def prices(paths: list[Path], options: SeriesOptions) -> None:
    """Write a market's price export as time,node,price, per MWh.

    Example: fleetbid import prices 202406*damlbmp_zone.csv > day_ahead.csv
    """
    from fleetbid.importers.series.plain import plain_prices
    from fleetbid.importers.series.read import read_prices

    series = read_prices(paths, options)
    _print(series, plain_prices(series))


@_command(SeriesOptions)
def load(paths: list[Path], options: SeriesOptions) -> None:
    """Write a load export as time,load_mw.

    Example: fleetbid import load Native_Load_2024.zip --node COAST > load.csv
    """
    from fleetbid.importers.series.plain import plain_load
    from fleetbid.importers.series.read import read_load

    series = read_load(paths, options)
    _print(series, plain_load(series))


@_command(LogOptions)
def sessions(paths: list[Path], options: LogOptions) -> None:
    """Write a charging log as plain charging sessions, and say what was assumed.

    Example: fleetbid import sessions log.csv --timezone Europe/Oslo --move-to 2024-06-03 > sessions.csv
    """
    from fleetbid.importers.sessions.plain import plain_sessions
    from fleetbid.importers.sessions.read import read_sessions

    log = read_sessions(paths, options)
    if not len(log.sessions):  # In a scenario, such a file stands for an aggregator with no cars.
        raise InputError(f"{some(paths, 2)}: has no rows of data. Export it again, for dates that have some.")
    _print(log, plain_sessions(log))


def _print(read: "Series | SessionLog", table: "Columns | Iterable[Columns]") -> None:
    from fleetbid_common.output import print_csv

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", newline="")
    try:
        print_csv(sys.stdout, table)
        sys.stdout.flush()
    finally:  # After the table, so that a terminal shows the warnings last, and also if `head` cut the table short.
        for line in (*read.notes, *(f"warning: {warning}" for warning in read.warnings)):
            print(line, file=sys.stderr)
