"""Notes and warnings for the person at the terminal."""

import logging
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_INTERRUPTED = 130
_LABELS = {logging.INFO: "note", logging.WARNING: "warning"}
_ACTED_ON = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
"""Control characters but the tab and the new line, and those that turn the direction of the text."""


def as_text(text: str) -> str:
    """Names come from users' files, and a terminal would obey an escape code in one."""
    return _ACTED_ON.sub("?", text)


class _TerminalHandler(logging.Handler):
    """A record that is logged with `extra={"last": True}` waits until the results have been printed."""

    def __init__(self) -> None:
        super().__init__()
        self.last_lines: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        line = f"{_LABELS.get(record.levelno, 'error')}: {as_text(self.format(record))}"
        if getattr(record, "last", False):
            self.last_lines.append(line)
        else:
            # `sys.stderr` is looked up each time, as the live view puts its own in place to keep lines above it.
            print(line, file=sys.stderr, flush=True)


@contextmanager
def at_terminal() -> Iterator[None]:
    """Show the log, and after Ctrl-C say how to go on."""
    handler = _TerminalHandler()
    logging.basicConfig(handlers=[handler], format="%(message)s", level=logging.WARNING, force=True)
    logging.getLogger("fleetbid").setLevel(logging.INFO)
    # A local node that does not answer has died, and the run's error says so.
    logging.getLogger("fleetbid_coordinator.clients.session").setLevel(logging.ERROR)
    try:
        yield
    except KeyboardInterrupt as interrupt:
        print("Interrupted.", *getattr(interrupt, "__notes__", ()), file=sys.stderr)
        raise SystemExit(_INTERRUPTED) from None
    sys.stdout.flush()
    for line in handler.last_lines:
        print(line, file=sys.stderr)
