"""`fleetbid report`: draw a folder's report again."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from fleetbid.commands.terminal import at_terminal

_DAY = ["%Y-%m-%d"]


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a run, a comparison or one party.")],
    first: Annotated[
        datetime | None, typer.Option("--from", formats=_DAY, metavar="DAY", help="Live: the first day to draw.")
    ] = None,
    last: Annotated[
        datetime | None, typer.Option("--to", formats=_DAY, metavar="DAY", help="Live: the last day to draw.")
    ] = None,
) -> None:
    """Write DIR/report.html, which works offline, and print its path. A party's shows only what that party knows.

    Example: fleetbid report market/north
    """
    from fleetbid.report.write import write_report

    with at_terminal():
        print(write_report(folder, first_day=first.date() if first else None, last_day=last.date() if last else None))
