"""How far a sweep has come, on standard error: a bar on a terminal, and plain lines elsewhere."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn

_PLAIN_LINES = 10
_LONGEST_SILENCE_S = 30.0


class _Tally:
    def __init__(self, runs: int, done: int) -> None:
        self.runs, self.done, self._failed = runs, done, 0
        self._done_before, self._began = done, time.monotonic()

    def count(self, failed: bool) -> str:
        """Count a run that has ended, and say where the sweep stands."""
        self.done, self._failed = self.done + 1, self._failed + failed
        seconds_a_run = (time.monotonic() - self._began) / (self.done - self._done_before)
        left = timedelta(seconds=round(seconds_a_run * (self.runs - self.done)))
        failures = f", {self._failed:,} failed" if self._failed else ""
        return f"run {self.done:,}/{self.runs:,}{failures}, {left} left"


@contextmanager
def counting(runs: int, done: int, *, show: bool) -> Iterator[Callable[[bool], object]]:
    """Gives what to call as each run ends, with whether it failed."""
    tally = _Tally(runs, done)
    if not show:
        yield tally.count
    elif sys.stderr.isatty():
        columns = SpinnerColumn(), BarColumn(), "{task.description}"
        with Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=2) as bar:
            task = bar.add_task("Starting the workers.", total=runs, completed=done)
            yield lambda failed: bar.update(task, advance=1, description=tally.count(failed))
    else:
        yield _plain_lines(tally)


def _plain_lines(tally: _Tally) -> Callable[[bool], None]:
    spoke_at = -_LONGEST_SILENCE_S

    def tell(failed: bool) -> None:
        nonlocal spoke_at
        line = tally.count(failed)
        is_milestone = tally.done * _PLAIN_LINES // tally.runs > (tally.done - 1) * _PLAIN_LINES // tally.runs
        if is_milestone or time.monotonic() - spoke_at >= _LONGEST_SILENCE_S:
            spoke_at = time.monotonic()
            print(line, file=sys.stderr, flush=True)

    return tell
