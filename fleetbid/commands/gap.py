"""`fleetbid gap`: how far Fig. 4 stays from the central optimum."""

import sys
from typing import Annotated

import typer

from fleetbid.commands.options import AsJson, Evs, Hours, ScenarioName
from fleetbid.commands.terminal import at_terminal


def gap(
    scenario: ScenarioName,
    evs: Evs = None,
    hours: Hours = None,
    samples: Annotated[int, typer.Option(metavar="N", help="How many slots to sample.")] = 8,
    as_json: AsJson = False,
) -> None:
    """Set Fig. 4's profit over the horizon beside the exact and the relaxed central model's, on sampled slots.

    Example: fleetbid gap congested --evs 100 --hours 24
    """
    from fleetbid.central.gap import measure_gap
    from fleetbid.commands.tables import print_gaps
    from fleetbid_common.output import json_text

    with at_terminal():
        gaps = measure_gap(scenario, evs=evs, hours=hours, samples=samples, progress=True)
    if as_json:
        keys = ("slot", "heuristic", "exact", "relaxed")
        sys.stdout.write(json_text([{key: getattr(each, key) for key in keys} for each in gaps]))
    else:
        print_gaps(gaps)
