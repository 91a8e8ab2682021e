"""Arguments and flags that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

ScenarioName = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A scenario file, or paper, congested or community.")
]
ModeName = Annotated[
    str | None,
    typer.Option(
        "--mode",
        metavar="MODE",
        help="greedy, plan, no-lmp, no-trade, all, equilibrium, forward, central, foresight or your own FILE.py:Class, "
        "in place of the scenario's.",
    ),
]
Evs = Annotated[int | None, typer.Option(metavar="N", help="Cars in all, shared pro rata by the generated fleets.")]
Hours = Annotated[float | None, typer.Option(metavar="H", help="For how many hours cars arrive.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="A new or empty folder. By default, one under runs/.")]
Schedule = Annotated[bool, typer.Option("--schedule", help="Also write every car's power in every slot.")]
Resume = Annotated[bool, typer.Option("--resume", help="Go on with what was interrupted in the folder of --out.")]
InProcess = Annotated[bool, typer.Option("--in-process", help="Run all nodes in this process, with the same results.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON in place of a table.")]
Seed = Annotated[
    int, typer.Option(metavar="N", help="Draw generated cars and prices anew. 0 is the scenario as it is.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key, as in market.sell_ratio=0.5. Repeat it for more."),
]
Insecure = Annotated[bool, typer.Option("--insecure", help="Live: serve beyond this machine with no TLS.")]
