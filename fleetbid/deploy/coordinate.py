"""The coordinator, from its `node.toml` to the end of a run."""

import logging
import time
from contextlib import ExitStack, closing
from pathlib import Path

from fleetbid.deploy.contacts import read_contacts
from fleetbid.deploy.process import Process
from fleetbid_common.errors import FleetbidError
from fleetbid_common.state import StoredRun
from fleetbid_coordinator.coordinator import Coordinator, new_run_id

PROGRESS_EVERY_S = 10.0

log = logging.getLogger(__name__)


class _Progress:
    def __init__(self, coordinator: Coordinator, slots: int) -> None:
        self._coordinator, self._slots = coordinator, slots
        self._due = time.monotonic() + PROGRESS_EVERY_S

    def __call__(self, _: object) -> None:
        level = logging.DEBUG
        if time.monotonic() >= self._due:
            level, self._due = logging.INFO, time.monotonic() + PROGRESS_EVERY_S
        log.log(level, "%d of %d slots are cleared.", self._coordinator.position().slot, self._slots)


def coordinate(file: Path, process: Process, *, insecure: bool, next_run: bool, abandon: bool) -> str:
    """Returns how it went, in words."""
    contacts = read_contacts(file, insecure=insecure)
    market, retry_policy, folders = contacts.market, contacts.settings.retry_policy, contacts.settings.folders
    for warning in contacts.credentials.warnings:
        log.warning("%s", warning)
    with ExitStack() as stack:
        operator = stack.enter_context(closing(contacts.operator(retry_policy.deadline_s)))
        aggregators = [
            stack.enter_context(closing(contacts.aggregator(name, retry_policy.deadline_s)))
            for name, _ in market.participants
        ]
        coordinator = stack.enter_context(closing(Coordinator(market, operator, aggregators, folders, retry_policy)))
        process.formatter.position = coordinator.position
        latest = coordinator.latest_run()
        if latest and latest.ended and not (next_run or abandon):
            return (
                f"The run {latest.run_id} has already finished, and its files are in "
                f"{folders.of_run(latest.run_id, first=False)}. Start the next one with --next-run."
            )
        run_id = _choose_run(latest, abandon=abandon)
        try:
            facts = coordinator.run(run_id, _Progress(coordinator, market.clock.slots))
        except FleetbidError as error:
            if latest and latest.run_id == run_id:
                error.add_note(f"To leave the run {run_id} unfinished and start a new one, pass --abandon-run.")
            raise
    return (
        f"The run {run_id} has finished: {market.clock.slots:,} slots in mode {market.rules.mode}, "
        f"{facts['energy_mwh']:z,.3f} MWh drawn and {facts['traded_mwh']:,.3f} MWh traded.\n"
        f"The coordinator's files are in {folders.of_run(run_id, first=False)}, and each node has written its own."
    )


def _choose_run(latest: StoredRun | None, *, abandon: bool) -> str:
    """An unfinished run goes on even with --next-run, so that repeating a command after a crash loses nothing."""
    if latest and not latest.ended:
        if not abandon:
            log.info("Going on with the unfinished run %s.", latest.run_id)
            return latest.run_id
        log.warning("Leaving the run %s unfinished.", latest.run_id)
    run_id = new_run_id()
    log.info("Starting the run %s.", run_id)
    return run_id
