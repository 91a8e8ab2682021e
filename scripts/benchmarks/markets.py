"""Modes `forward` and `foresight`, as commands. A run whose money does not add up gets no time."""

import io

import pandas as pd

from scripts.benchmarks.runs import PAPER_EVS, CommandRun, time_demo
from tests.runs.replay import check_money


def forward_and_equilibrium(name: str, *flags: object) -> tuple[CommandRun, CommandRun]:
    """Both over gRPC, and with the runs that their reports set them against."""
    forward, equilibrium = (time_demo(name, "--mode", mode, *flags) for mode in ("forward", "equilibrium"))
    _check(forward)
    return forward, equilibrium


def foresight(evs: int, hours: int) -> CommandRun:
    """The grid shrinks with the fleet, as full lines are what makes the model hard."""
    scale = f"grid.scale={evs / PAPER_EVS}"
    run = time_demo("congested", "--mode", "foresight", "--evs", evs, "--hours", hours, "--set", scale)
    if run.summary["unsettled_slots"]:
        raise RuntimeError("Mode foresight did not reach its optimum, so its time says nothing.")
    _check(run)
    return run


def _check(run: CommandRun) -> None:
    market = pd.read_csv(io.BytesIO(run.market_csv))
    if market.trade_kw.any():
        check_money(market)
