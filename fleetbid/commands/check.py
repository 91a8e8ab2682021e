"""`fleetbid check`: every problem of a scenario, or else all that was understood."""

import sys
from typing import TYPE_CHECKING

from fleetbid.commands.options import Evs, Hours, ModeName, ScenarioName

if TYPE_CHECKING:
    from fleetbid.check.scenario import Review


def check(scenario: ScenarioName, mode: ModeName = None, evs: Evs = None, hours: Hours = None) -> None:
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
        found = review(scenario, mode, evs, hours)
    _print(found)
    sys.stdout.flush()
    for warning in found.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    caveat = f", with {counted(len(found.warnings), 'warning')}" if found.warnings else ""
    print(f"{found.source} is ready to run{caveat}.")


def _print(found: "Review") -> None:
    from rich import box
    from rich.console import Console
    from rich.padding import Padding
    from rich.table import Column, Table

    from fleetbid.check.scenario import FLEET_COLUMNS

    # Names come from users' files, so brackets and colons in them are no markup. A pipe gets each sentence on one line.
    console = Console(highlight=False, markup=False, emoji=False, width=None if sys.stdout.isatty() else 10_000)
    for heading, sentences in found.sections.items():
        console.print(heading, style="bold")
        for sentence in sentences:
            console.print(Padding(sentence, (0, 0, 0, 2), expand=False))
    columns = (
        Column(name, justify="left" if name in ("aggregator", "prices") else "right", overflow="fold")
        for name in FLEET_COLUMNS
    )
    table = Table(*columns, box=box.SIMPLE_HEAD, collapse_padding=True)
    for row in found.fleets:
        table.add_row(*row)
    if found.fleets:
        console.print(table)
