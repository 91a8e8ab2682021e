"""How far a run has come, on standard error: a live view on a terminal, and plain lines elsewhere."""

import sys
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from datetime import timedelta

from fleetbid.report.words import power_unit
from fleetbid_coordinator.coordinator import SlotReport, Watch

_PLAIN_LINES = 12
_LONGEST_SILENCE_S = 30.0
_BARS = "▁▂▃▄▅▆▇█"


def watching(title: str, *, show: bool) -> AbstractContextManager[Watch | None]:
    if not show:
        return nullcontext()
    return _live_view(title) if sys.stderr.isatty() else nullcontext(_PlainLines(title))


def _figures(report: SlotReport) -> str:
    rounds = f"{report.rounds} round{'s' * (report.rounds != 1)}{'' if report.settled else ', unsettled'}"
    unit, kw = power_unit(abs(report.power_mw) * 1000)
    return (
        f"{report.time[:16].replace('T', ' ')}  price {report.market_price_per_mwh:z,.2f} per MWh  "
        f"load {report.power_mw * 1000 / kw:z,.2f} {unit}  {rounds}"
    )


class _PlainLines:
    def __init__(self, title: str) -> None:
        print(title, file=sys.stderr, flush=True)
        self._first: tuple[int, float] | None = None
        self._spoke_at = time.monotonic()

    def __call__(self, report: SlotReport) -> None:
        now, done = time.monotonic(), report.slot + 1
        first_done, began = self._first = self._first or (done, now)
        is_milestone = done * _PLAIN_LINES // report.slots > report.slot * _PLAIN_LINES // report.slots
        if done == first_done or is_milestone or now - self._spoke_at > _LONGEST_SILENCE_S:
            self._spoke_at, left = now, ""
            if first_done < done < report.slots:
                left = f"  {timedelta(seconds=round((now - began) / (done - first_done) * (report.slots - done)))} left"
            print(f"slot {done}/{report.slots}  {_figures(report)}{left}", file=sys.stderr, flush=True)


@contextmanager
def _live_view(title: str) -> Iterator[Watch]:
    from rich.console import Console, Group
    from rich.live import Live
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, SpinnerColumn, TimeRemainingColumn
    from rich.text import Text

    console = Console(stderr=True)
    reports: list[SlotReport] = []
    columns = SpinnerColumn(), BarColumn(), MofNCompleteColumn(), "slots,", TimeRemainingColumn(), "left"
    bar = Progress(*columns, console=console)
    task = bar.add_task("", total=None)

    def watch(report: SlotReport) -> None:
        if not reports:
            bar.reset(task, total=report.slots, completed=report.slot)
        bar.advance(task)
        reports.append(report)

    def draw() -> Group:
        if not (recent := reports[-max(console.width - 8, 1) :]):
            return Group(Text(title, "bold"), bar, Text("Starting. The first run also compiles the planner.", "dim"))
        lines = [
            Text(_figures(recent[-1])),
            Text.assemble("price  ", (_sparkline([each.market_price_per_mwh for each in recent]), "yellow")),
            Text.assemble("load   ", (_sparkline([each.power_mw for each in recent]), "blue")),
        ]
        return Group(Text(title, "bold"), bar, *(lines if console.encoding.startswith("utf") else lines[:1]))

    with Live(console=console, get_renderable=draw, refresh_per_second=4, transient=True, redirect_stdout=False):
        yield watch


def _sparkline(values: list[float]) -> str:
    least, span = min(values), max(values) - min(values)
    return "".join(_BARS[round((value - least) / span * (len(_BARS) - 1)) if span else 0] for value in values)
