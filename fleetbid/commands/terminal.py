"""Notes and warnings for the person at the terminal."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_INTERRUPTED = 130
_LABELS = {logging.INFO: "note", logging.WARNING: "warning"}


class _TerminalHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # `sys.stderr` is looked up each time, as the live view puts its own in place to keep lines above it.
        print(f"{_LABELS.get(record.levelno, 'error')}: {self.format(record)}", file=sys.stderr, flush=True)


@contextmanager
def at_terminal() -> Iterator[None]:
    """Show the log, and after Ctrl-C say how to go on."""
    logging.basicConfig(handlers=[_TerminalHandler()], format="%(message)s", level=logging.WARNING, force=True)
    logging.getLogger("fleetbid").setLevel(logging.INFO)
    # A local node that does not answer has died, and the run's error says so.
    logging.getLogger("fleetbid_coordinator.clients.session").setLevel(logging.ERROR)
    try:
        yield
    except KeyboardInterrupt as interrupt:
        print("Interrupted.", *getattr(interrupt, "__notes__", ()), file=sys.stderr)
        raise SystemExit(_INTERRUPTED) from None
