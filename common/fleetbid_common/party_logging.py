"""A party's log. Every line carries the party, the run and the slot, as text or as JSON."""

import json
import logging
from collections.abc import Callable
from datetime import UTC, datetime


class PartyFormatter(logging.Formatter):
    def __init__(self, party: str, *, as_json: bool) -> None:
        super().__init__()
        self.party, self._as_json = party, as_json
        self.position: Callable[[], tuple[str, int]] = lambda: ("", 0)
        """Gives the party's run and slot. It is set once there is a party to ask."""

    def format(self, record: logging.LogRecord) -> str:
        run_id, slot = self.position()
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        level, message = record.levelname.lower(), super().format(record)
        if not self._as_json:
            return f"{time} {level} party={self.party} run={run_id or '-'} slot={slot if run_id else '-'} {message}"
        place = {"party": self.party, "run": run_id or None, "slot": slot if run_id else None}
        return json.dumps({"time": time, "level": level, **place, "message": message})


def start_log(party: str, *, as_json: bool, verbose: bool) -> PartyFormatter:
    """Send the process's log to standard error."""
    formatter, handler = PartyFormatter(party, as_json=as_json), logging.StreamHandler()
    handler.setFormatter(formatter)
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    for package in ("fleetbid", "fleetbid_aggregator", "fleetbid_so", "fleetbid_coordinator", "fleetbid_common"):
        logging.getLogger(package).setLevel(logging.DEBUG if verbose else logging.INFO)
    return formatter
