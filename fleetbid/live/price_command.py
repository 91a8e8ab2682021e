"""The user's command that fetches prices, run every hour."""

import logging
import shlex
import shutil
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from fleetbid_common.wall_clock import WallClock

EVERY_S = 3600.0
RETRY_S = 300.0
TIMEOUT_S = 300.0
FIRST_WAIT_S = 60.0
"""A start waits this long for the first prices."""

log = logging.getLogger(__name__)


class PriceCommand:
    """It runs in the scenario's folder, with no shell."""

    def __init__(self, words: Sequence[str], folder: Path, wall: WallClock) -> None:
        self._words, self._folder, self._wall = list(words), folder, wall
        if self._words[0] == "python" and not shutil.which("python"):
            self._words[0] = sys.executable
        self._stopped = threading.Event()
        self._process: subprocess.Popen[bytes] | None = None
        self.has_run = threading.Event()

    @contextmanager
    def running(self) -> Iterator[None]:
        """Runs it now, and then hourly."""
        threading.Thread(target=self._repeat, name="prices", daemon=True).start()
        try:
            yield
        finally:
            self._stopped.set()
            if self._process:
                self._process.kill()

    def _repeat(self) -> None:
        while not self._stopped.is_set():
            failure = self._run()
            self.has_run.set()
            if failure and not self._stopped.is_set():
                log.warning(
                    "[prices] command: `%s` %s. It is run again in 5 minutes.", shlex.join(self._words), failure
                )
            self._stopped.wait(self._wall.real_s(RETRY_S if failure else EVERY_S))

    def _run(self) -> str:
        """Returns how it failed, if it did."""
        try:
            process = self._process = subprocess.Popen(
                self._words,
                cwd=self._folder,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
            )
        except (OSError, ValueError) as error:
            return f"cannot be started ({error})"
        try:
            output = process.communicate(timeout=TIMEOUT_S)[0]
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
            return f"did not end within {TIMEOUT_S:g} s"
        last_line = output.decode(errors="replace").strip().rpartition("\n")[2][:300]
        return f"ended with code {process.returncode}: {last_line}" if process.returncode else ""
