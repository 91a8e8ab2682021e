"""`fleetbid demo`, `run` and `compare`: a whole market on this machine."""

from typing import Annotated

import typer

from fleetbid.commands.options import (
    Evs,
    Hours,
    InProcess,
    Insecure,
    ModeName,
    Out,
    Resume,
    ScenarioName,
    Schedule,
    Seed,
    Settings,
)
from fleetbid.commands.terminal import at_terminal
from fleetbid_common.errors import InputError, did_you_mean


def demo(
    name: Annotated[str, typer.Argument(metavar="[paper|congested|community|live]", show_default=False)] = "paper",
    mode: ModeName = None,
    evs: Evs = None,
    hours: Hours = None,
    out: Out = None,
    schedule: Schedule = False,
    resume: Resume = False,
    in_process: InProcess = False,
    seed: Seed = 0,
    settings: Settings = None,
    speed: Annotated[
        float | None, typer.Option(metavar="N", min=0.1, max=3600, help="For live: let time run N times as fast.")
    ] = None,
) -> None:
    """Run a built-in scenario: the paper's 30,000 cars, the same on a congested grid, a community, or a live market.

    Example: fleetbid demo congested --evs 3000 --hours 24
    """
    from fleetbid.scenario.load import BUILT_IN

    if name == "live":
        from fleetbid.commands.live import demo_live, refuse_replay_flags

        refuse_replay_flags(hours=hours, schedule=schedule, resume=resume)
        demo_live(mode, evs, out, seed, settings, speed or 1.0)
        return None
    if speed is not None:
        raise InputError("--speed: is only for `fleetbid demo live`. Other demos run as fast as they can.")
    if name not in BUILT_IN:
        raise InputError(
            f"'{name}' is not a built-in scenario. Choose {', '.join(BUILT_IN)} or live, or use `fleetbid run` for a "
            f"file.{did_you_mean(name, [*BUILT_IN, 'live'])}"
        )
    return run(name, mode, evs, hours, out, schedule, resume, in_process, seed, settings)


def run(
    scenario: ScenarioName,
    mode: ModeName = None,
    evs: Evs = None,
    hours: Hours = None,
    out: Out = None,
    schedule: Schedule = False,
    resume: Resume = False,
    in_process: InProcess = False,
    seed: Seed = 0,
    settings: Settings = None,
    insecure: Insecure = False,
) -> None:
    """Run a scenario, with every node in a process of its own. A live one runs until it is stopped.

    Example: fleetbid run study/scenario.toml --mode equilibrium --out runs/first
    """
    from fleetbid.commands.live import live_scenario, refuse_replay_flags, run_live

    live = live_scenario(scenario, mode, seed, settings)
    if live:
        refuse_replay_flags(evs=evs, hours=hours, schedule=schedule)
        run_live(live, out, insecure=insecure)
    from fleetbid.commands.tables import print_run
    from fleetbid.running import run
    from fleetbid.scenario.overrides import settings_from_flags

    with at_terminal():
        print_run(
            run(
                scenario,
                mode=mode,
                evs=evs,
                hours=hours,
                out=out,
                schedule=schedule,
                resume=resume,
                in_process=in_process,
                progress=True,
                seed=seed,
                settings=settings_from_flags(settings),
            )
        )


def compare(
    scenario: ScenarioName,
    modes: Annotated[
        str | None, typer.Option(metavar="A,B", help="By default, greedy to equilibrium, and the scenario's own.")
    ] = None,
    evs: Evs = None,
    hours: Hours = None,
    out: Out = None,
    schedule: Schedule = False,
    resume: Resume = False,
    in_process: InProcess = False,
    seed: Seed = 0,
    settings: Settings = None,
) -> None:
    """Run a scenario in several modes, on the same cars and prices: the paper's Table II.

    Example: fleetbid compare congested --evs 3000 --modes greedy,all,equilibrium
    """
    from fleetbid.commands.tables import print_comparison
    from fleetbid.running import compare
    from fleetbid.scenario.overrides import settings_from_flags

    with at_terminal():
        print_comparison(
            compare(
                scenario,
                modes=None if modes is None else modes.split(","),
                evs=evs,
                hours=hours,
                out=out,
                schedule=schedule,
                resume=resume,
                in_process=in_process,
                progress=True,
                seed=seed,
                settings=settings_from_flags(settings),
            )
        )
