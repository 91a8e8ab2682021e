"""The command line: its commands, and how errors become exit codes."""

import io
import os
import sys
from typing import Annotated, Any

import typer

from fleetbid.commands.check import check
from fleetbid.commands.gap import gap
from fleetbid.commands.importing import app as import_app
from fleetbid.commands.init import init
from fleetbid.commands.lmp import lmp
from fleetbid.commands.members import admit, expel, join
from fleetbid.commands.parties import aggregator, coordinator, so
from fleetbid.commands.provision import provision, renew
from fleetbid.commands.report import report
from fleetbid.commands.running import compare, demo, run
from fleetbid.commands.status import status
from fleetbid.commands.sweep import sweep
from fleetbid.commands.terminal import as_text
from fleetbid_common.errors import FleetbidError, InputError
from fleetbid_common.version import VERSION

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
for panel, commands in {
    "On this machine": (demo, run, compare, sweep, gap, report),
    "Inputs": (init, check, lmp),
    "On separate machines": (provision, so, aggregator, coordinator, status, renew),
    "Members of a market": (join, admit, expel),
}.items():
    for command in commands:
        app.command(rich_help_panel=panel)(command)
app.add_typer(import_app, name="import", rich_help_panel="Inputs")


def _show_version(asked: bool) -> None:
    if asked:
        print(f"fleetbid {VERSION}")
        raise typer.Exit


@app.callback()
def fleetbid(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """EV charging aggregators trade power and respond to grid congestion without showing anyone their cars.

    Example: fleetbid demo --evs 1000 --hours 24
    """


def _without_types_on_flags(command: Any) -> Any:
    """Typer would show `<bool>` beside each plain flag, as if it took a value."""
    for parameter in command.get_params(typer.Context(command)):
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    for inner in getattr(command, "commands", {}).values():
        _without_types_on_flags(inner)
    return command


def main() -> None:
    # No matrix here is large enough to gain from BLAS's threads, which spin on the cores that the nodes need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # A name that the terminal cannot show must not end a run.
    try:
        _without_types_on_flags(typer.main.get_command(app))(prog_name="fleetbid")
    except MemoryError:
        print("error: The memory ran out. Take fewer cars or hours, or raise this process's limit.", file=sys.stderr)
        sys.exit(InputError.exit_code)
    except FleetbidError as error:
        for problem in error.problems if isinstance(error, InputError) else [error]:
            print(f"error: {as_text(str(problem))}", file=sys.stderr)
        for note in getattr(error, "__notes__", ()):
            print(note, file=sys.stderr)
        sys.exit(error.exit_code)
