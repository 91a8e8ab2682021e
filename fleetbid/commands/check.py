"""`fleetbid check`: every problem of a scenario, or else all that was understood."""

import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

import typer

from fleetbid.commands.options import Evs, Hours, ModeName, ScenarioName
from fleetbid.commands.terminal import as_text

if TYPE_CHECKING:
    from rich.table import Table

    from fleetbid.check.scenario import Review

_TEXT_COLUMNS = ("aggregator", "prices", "site", "behind")


def check(
    scenario: ScenarioName,
    mode: ModeName = None,
    evs: Evs = None,
    hours: Hours = None,
    all_notes: Annotated[
        bool, typer.Option("--all-notes", help="Fold nothing: show every file and every site.")
    ] = False,
) -> None:
    """Read every input of a scenario, and say what is wrong or what was understood.

    Example: fleetbid check study/scenario.toml
    """
    from fleetbid.check.scenario import Review, review
    from fleetbid.commands.live import live_scenario, refuse_replay_flags
    from fleetbid_common.errors import counted

    live = live_scenario(scenario, mode, 0, None)
    if live:
        from fleetbid.live.check import review_live

        refuse_replay_flags(evs=evs, hours=hours)
        sections, warnings = review_live(live)
        found = Review(live.source, sections, [], warnings)
    else:
        found = review(scenario, mode, evs, hours, all_notes=all_notes)
    _print(found)
    caveat = f", with {counted(len(found.warnings), 'warning')}" if found.warnings else ""
    print(as_text(f"{found.source} is ready to run{caveat}."), flush=True)
    for warning in found.warnings:
        print(f"warning: {as_text(warning)}", file=sys.stderr)


def _print(found: "Review") -> None:
    from rich.console import Console
    from rich.padding import Padding

    from fleetbid.check.scenario import FLEET_COLUMNS
    from fleetbid.check.sites import SITE_COLUMNS

    # Names come from users' files, so brackets and colons in them are no markup. A pipe gets each sentence on one line.
    console = Console(highlight=False, markup=False, emoji=False, width=None if sys.stdout.isatty() else 10_000)
    tables = {"Fleets": _table(FLEET_COLUMNS, found.fleets), "Sites": _table(SITE_COLUMNS, found.sites)}
    for heading, sentences in found.sections.items():
        console.print(as_text(heading), style="bold")
        for sentence in sentences:
            console.print(Padding(as_text(sentence), (0, 0, 0, 2), expand=False))
        if heading in tables and tables[heading].rows:
            console.print(tables[heading])


def _table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> "Table":
    """Without the columns that are empty in every row."""
    from rich import box
    from rich.table import Column, Table

    used = [index for index in range(len(headings)) if any(row[index] for row in rows)]
    names = (headings[index] for index in used)
    columns = (Column(name, justify="left" if name in _TEXT_COLUMNS else "right", overflow="fold") for name in names)
    table = Table(*columns, box=box.SIMPLE_HEAD, collapse_padding=True)
    for row in rows:
        table.add_row(*(as_text(row[index]) for index in used))
    return table
