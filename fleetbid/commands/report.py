"""`fleetbid report`: draw a folder's report again."""

import sys
from pathlib import Path
from typing import Annotated

import typer


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a run, a comparison or one party.")],
) -> None:
    """Write DIR/report.html, which works offline, and print its path. A party's shows only what that party knows.

    Example: fleetbid report market/north
    """
    from fleetbid.report.write import write_report

    print(write_report(folder, tell=lambda sentence: print(f"note: {sentence}", file=sys.stderr)))
