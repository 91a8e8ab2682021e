"""`fleetbid init`: a scenario to start from."""

import os
import shlex
import subprocess
from pathlib import Path
from typing import Annotated

import typer


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write. It is made if need be.")],
    live: Annotated[bool, typer.Option("--live", help="A depot that charges real cars, in place of a study.")] = False,
) -> None:
    """Write a commented scenario, with sample files to edit. Nothing is overwritten.

    Example: fleetbid init study
    """
    from fleetbid.scenario.sample import write_sample

    scenario, *samples = write_sample(folder, live=live)
    typed = subprocess.list2cmdline([scenario]) if os.name == "nt" else shlex.quote(str(scenario))
    names = ", ".join(path.relative_to(folder).as_posix() for path in samples)
    print(f"Wrote {scenario}, and beside it {names}, with made-up values.")
    print(f"Edit them, or try them as they are:\n\n  fleetbid check {typed}\n  fleetbid run {typed}")
