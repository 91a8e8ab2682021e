"""`fleetbid report`: draw a folder's report again."""

from pathlib import Path
from typing import Annotated

import typer

from fleetbid.commands.terminal import at_terminal


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a run, a comparison or one party.")],
) -> None:
    """Write DIR/report.html, which works offline, and print its path. A party's shows only what that party knows.

    Example: fleetbid report market/north
    """
    from fleetbid.report.write import write_report

    with at_terminal():
        print(write_report(folder))
