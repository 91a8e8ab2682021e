"""The coordinator, from its `node.toml` to the end of a run."""

import logging
import time
from contextlib import ExitStack, closing
from pathlib import Path

from fleetbid.deploy.contacts import Contacts, read_contacts
from fleetbid.deploy.members import MemberChanges
from fleetbid.deploy.process import Process
from fleetbid.scenario.modes import try_loading
from fleetbid_common.errors import FleetbidError, InputError, some
from fleetbid_common.input_files import noting_inputs
from fleetbid_common.state import Store, StoredRun
from fleetbid_coordinator.coordinator import Coordinator, new_run_id

PROGRESS_EVERY_S = 10.0
_MEMBERS = "members"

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
    retry_policy, folders = contacts.settings.retry_policy, contacts.settings.folders
    for warning in contacts.credentials.warnings:
        log.warning("%s", warning)
    if contacts.settings.market.live:
        from fleetbid.deploy.live import coordinate_live

        coordinate_live(contacts, process)
    with closing(Store(folders.state)) as store:
        latest = next(reversed(store.begun_runs()), None)
    if latest and latest.ended and not (next_run or abandon):
        return (
            f"The run {latest.run_id} has already finished, and its files are in "
            f"{folders.of_run(latest.run_id, first=False)}. Start the next one with --next-run."
        )
    run_id = _choose_run(latest, abandon=abandon)
    changes = _members_of(latest, contacts) if latest and latest.run_id == run_id else contacts.changes
    with noting_inputs() as files:
        market = contacts.market_of(changes)
        try_loading(market.rules)
    folders = contacts.settings.recording_folders(files)
    if not market.participants:
        raise InputError(f"{file}: every aggregator has been expelled. Admit one with `fleetbid admit`.")
    with ExitStack() as stack:
        stack.enter_context(contacts.connected())
        operator = stack.enter_context(closing(contacts.operator(retry_policy.deadline_s, changes)))
        aggregators = [
            stack.enter_context(closing(contacts.aggregator(name, retry_policy.deadline_s)))
            for name, _ in market.participants
        ]
        contacts.expelled.update({name for name, _ in market.participants} - contacts.members.keys())
        coordinator = Coordinator(market, operator, aggregators, folders, retry_policy, expelled=contacts.expelled)
        stack.enter_context(closing(coordinator))
        process.formatter.position = coordinator.position
        try:
            facts = coordinator.run(
                run_id, _Progress(coordinator, market.clock.slots), {_MEMBERS: changes.model_dump(mode="json")}
            )
        except FleetbidError as error:
            if latest and latest.run_id == run_id:
                error.add_note(f"To leave the run {run_id} unfinished and start a new one, pass --abandon-run.")
            raise
    return (
        f"The run {run_id} has finished: {market.clock.slots:,} slots in mode {market.rules.mode}, "
        f"{facts['energy_mwh']:z,.3f} MWh drawn and {facts['traded_mwh']:,.3f} MWh traded.\n"
        f"The coordinator's files are in {folders.of_run(run_id, first=False)}, and each node has written its own."
    )


def _members_of(run: StoredRun, contacts: Contacts) -> MemberChanges:
    """A run keeps the members that it began with. One of the first release began before any could change."""
    changes = MemberChanges.model_validate(run.facts.get(_MEMBERS, {}))
    waiting = contacts.members.keys() - {member.name for member in changes.members(contacts.settings.aggregators)}
    if waiting:
        log.info("Admitted since this run began, and so in the next one: %s.", some(sorted(waiting)))
    return changes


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
