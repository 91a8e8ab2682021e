"""The command line: its commands, and how errors become exit codes."""

import sys

import typer

from common.errors import FleetbidError
from fleetbid.commands.check import check
from fleetbid.commands.importing import app as import_app
from fleetbid.commands.init import init
from fleetbid.commands.lmp import lmp
from fleetbid.commands.parties import aggregator, coordinator, so
from fleetbid.commands.provision import provision, renew
from fleetbid.commands.report import report
from fleetbid.commands.status import status

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
app.command()(init)
app.command()(check)
app.command()(report)
app.command()(lmp)
for command in (provision, so, aggregator, coordinator, status, renew):
    app.command(rich_help_panel="On separate machines")(command)
app.add_typer(import_app, name="import")


def main() -> None:
    try:
        app()
    except FleetbidError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_code)
