"""`fleetbid sweep`: a scenario over many values, seeds and modes."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fleetbid.commands.options import Evs, Hours, Resume, ScenarioName, Settings
from fleetbid.commands.terminal import at_terminal
from fleetbid_common.errors import InputError, counted, quoted

if TYPE_CHECKING:
    from fleetbid.results import Sweep

SOME_RUNS_FAILED = 4
_MOST_ROWS_SHOWN = 40


def sweep(
    scenario: ScenarioName,
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new or empty folder.")],
    vary: Annotated[
        list[str] | None, typer.Option(metavar="KEY=A,B,C", help="A key and its values. Repeat it for more keys.")
    ] = None,
    seeds: Annotated[int, typer.Option(metavar="N", help="Draw the generated cars and prices this many times.")] = 1,
    modes: Annotated[str | None, typer.Option(metavar="A,B", help="By default, the scenario's own mode.")] = None,
    settings: Settings = None,
    evs: Evs = None,
    hours: Hours = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Processes on this machine. By default one a core, if they fit.")
    ] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")] = None,
    resume: Resume = False,
    keep_runs: Annotated[bool, typer.Option("--keep-runs", help="Keep each run's folder, under DIR/runs.")] = False,
) -> None:
    """Run every combination of some keys' values, over several seeds and modes. Exits 4 if a run fails.

    Example: fleetbid sweep paper --evs 300 --vary market.sell_ratio=0.5,0.8 --seeds 3 --modes greedy,all --out study
    """
    from fleetbid.scenario.overrides import settings_from_flags
    from fleetbid.studies.sweep import sweep

    flags = {key: value for key, value in (("evs", evs), ("hours", hours)) if value is not None}
    with at_terminal():
        result = sweep(
            scenario,
            out=out,
            vary=_varied(vary or []),
            seeds=seeds,
            modes=None if modes is None else modes.split(","),
            settings=settings_from_flags(settings) | flags,
            workers=workers,
            scheduler=scheduler,
            resume=resume,
            keep_runs=keep_runs,
            progress=True,
        )
    _print(result, out)
    errors = result.table["error"][result.table["error"] != ""]
    if len(errors):
        print(
            f"error: {len(errors):,} of {counted(len(result.table), 'run')} failed. Each has its cause in sweep.csv, "
            f"and --resume tries them again. The first: {errors.iloc[0]}",
            file=sys.stderr,
        )
        raise typer.Exit(SOME_RUNS_FAILED)


def _varied(texts: list[str]) -> dict[str, list[Any]]:
    from fleetbid.scenario.overrides import parse_setting, parse_value

    vary: dict[str, list[Any]] = {}
    for key, values in (parse_setting(text, "--vary") for text in texts):
        if key in vary:
            raise InputError(f"--vary: {quoted(key)} is given twice. Give all its values at once, as in {key}=A,B.")
        as_a_list = parse_value(f"[{values}]")  # This keeps the commas within quotes or brackets.
        vary[key] = as_a_list if isinstance(as_a_list, list) else [parse_value(v.strip()) for v in values.split(",")]
    return vary


def _print(result: "Sweep", out: Path) -> None:
    from fleetbid.commands.tables import print_table
    from fleetbid.report.sweep_page import means_table

    means = means_table(result.folder)
    rows = list(means.rows)
    if 0 < len(rows) <= _MOST_ROWS_SHOWN:
        print_table(means.headings, rows)
    print(f"Table: {out / 'sweep.csv'}\nReport: {out / result.report.name}")
