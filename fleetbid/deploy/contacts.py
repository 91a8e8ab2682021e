"""What the coordinator's folder says of the market, and how to reach each of its nodes."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from fleetbid.deploy.members import MEMBERS_FILE, Member, MemberChanges, read_member_changes
from fleetbid.deploy.process import allow_connections
from fleetbid.deploy.settings import CoordinatorSettings
from fleetbid.deploy.tls import Credentials, read_credentials
from fleetbid.scenario.inputs import market_clock, market_rules
from fleetbid_common.errors import InputError
from fleetbid_common.market import COORDINATOR, SO, Admission, Participant
from fleetbid_common.rpc.address import Address, check_plaintext, parse_address
from fleetbid_common.rpc.certificates import generation_of, load_certificate
from fleetbid_coordinator.clients.lines import CalledLine, DialledLine, Line
from fleetbid_coordinator.clients.remote import RemoteAggregator, RemoteOperator
from fleetbid_coordinator.rules import Market

if TYPE_CHECKING:
    from fleetbid_coordinator.clients.dial_in.hub import Hub

WATCH_EVERY_S = 0.5
PORT_WAIT_S = 8.0
"""`fleetbid status` holds the coordinator's port for a few seconds, if no coordinator is running."""

log = logging.getLogger(__name__)


class Contacts:
    """Within `connected`, nodes can dial in, and what `admit`, `expel` and `renew` write takes effect at once."""

    def __init__(self, settings: CoordinatorSettings, credentials: Credentials, *, insecure: bool) -> None:
        self.settings, self.credentials, self._insecure = settings, credentials, insecure
        self.identity = credentials.identity
        self.hub: Hub | None = None
        self.expelled: set[str] = set()
        """Those who have been put out since this was made."""
        self._lines: list[CalledLine] = []
        self._clients: dict[Member, RemoteAggregator] = {}
        self._lock, self._told = threading.Lock(), ""
        self._take(read_member_changes(settings.file.parent))
        self._check_own_generation()

    @property
    def market(self) -> Market:
        """With its members as they are now."""
        return self.market_of(self.changes)

    def market_of(self, changes: MemberChanges) -> Market:
        """With the members that it had after these changes."""
        settings = self.settings
        participants = tuple(Participant(each.name, each.bus) for each in changes.members(settings.aggregators))
        return Market(market_clock(settings.market), market_rules(settings.market, settings.file.parent), participants)

    def operator(self, deadline_s: float, changes: MemberChanges | None = None) -> RemoteOperator:
        """Before a run, it is told of those that were admitted by `changes`, or else until now."""
        operator = RemoteOperator(self.line(SO), deadline_s)
        operator.admitted = [Admission(*member[:3]) for member in (changes or self.changes).admitted]
        return operator

    def aggregator(self, name: str, deadline_s: float) -> RemoteAggregator:
        """Whoever asks for it closes it."""
        return RemoteAggregator(self.line(name), deadline_s)

    def present_members(self, deadline_s: float) -> dict[Member, RemoteAggregator]:
        """For a market that goes on while its members change. Each keeps its client for as long as it stays."""
        members = self.members
        for member, client in list(self._clients.items()):
            if members.get(member.name) != member or client.line.is_closed:
                self._clients.pop(member).close()
        for member in members.values():
            if member not in self._clients:
                self._clients[member] = self.aggregator(member.name, deadline_s)
        return {member: self._clients[member] for member in members.values()}

    def line(self, party: str) -> Line:
        """A party that is no member has one too, on which it never answers."""
        with self._lock:
            address = self.addresses.get(party)
            if address is None:
                return DialledLine(party, self.hub)
            generation = self.changes.generation(party)
            line = CalledLine(party, address, self.identity, use_proxy=self.settings.use_proxy, generation=generation)
            self._lines = [*(each for each in self._lines if not each.is_closed), line]
            return line

    @contextmanager
    def connected(self, port_wait_s: float = PORT_WAIT_S) -> Iterator[None]:
        """Raises InputError if the coordinator's port stays taken."""
        with ExitStack() as stack:
            if self.settings.own_address:
                self.hub = stack.enter_context(closing(self._open_hub(self.settings.own_address, port_wait_s)))
            stack.callback(self._close_clients)
            stopped = threading.Event()
            watcher = threading.Thread(target=self._watch, args=(stopped,), name="members", daemon=True)
            watcher.start()
            stack.callback(watcher.join)
            stack.callback(stopped.set)
            yield

    def _close_clients(self) -> None:
        while self._clients:
            self._clients.popitem()[1].close()

    def _open_hub(self, listen: Address, wait_s: float) -> "Hub":
        from fleetbid_coordinator.clients.dial_in.hub import Hub

        check_plaintext(listen, self.identity, insecure=self._insecure, where=str(self.settings.file))
        give_up_at = time.monotonic() + wait_s
        while True:
            try:
                return Hub(listen, self.identity, self._diallers())
            except InputError as error:
                if "in use" not in str(error) or time.monotonic() >= give_up_at:
                    raise
                time.sleep(0.2)

    def _diallers(self) -> dict[str, int]:
        return {party: self.changes.generation(party) for party, address in self.addresses.items() if address is None}

    def _take(self, changes: MemberChanges) -> None:
        """Raises InputError, and then changes nothing."""
        settings = self.settings
        members = {member.name: member for member in changes.members(settings.aggregators)}
        texts = {SO: settings.so.address, **{name: member.address for name, member in members.items()}}
        addresses = {party: parse_address(text) if text else None for party, text in texts.items()}
        for party, address in addresses.items():
            if address:
                check_plaintext(address, self.identity, insecure=self._insecure, where=str(settings.file))
            elif not settings.own_address:
                raise InputError(
                    f"{settings.file}: '{party}' has no address, and cannot dial in, as the coordinator has none "
                    "either. Give one of the two an address, the coordinator's under [coordinator], and start again."
                )
        allow_connections(len(addresses))
        self.changes, self.members = changes, members
        self.addresses: dict[str, Address | None] = addresses
        """By party, the SO's first. One with none dials in."""

    def _check_own_generation(self) -> None:
        wanted = self.changes.generation(COORDINATOR)
        if self.identity and generation_of(load_certificate(self.identity.certificate)) < wanted:
            raise InputError(
                f"{self.settings.file.parent}: the coordinator's certificate has been replaced. Put the one that "
                "`fleetbid admit` or `renew` wrote last into this folder, with its key."
            )

    def _watch(self, stopped: threading.Event) -> None:
        path, seen = self.settings.file.with_name(MEMBERS_FILE), None
        while not stopped.wait(WATCH_EVERY_S):
            try:
                self._take_identity()
                stamp = _stamp(path)
                if stamp != seen:
                    self._take_members(path)
                    seen = stamp
                self._check_own_generation()
            except InputError as error:
                if str(error) != self._told:
                    self._told = str(error)
                    log.warning("%s Until then, the members and keys stay as they were.", error)

    def _take_identity(self) -> None:
        renewed = replace(self.credentials, identity=self.identity).renewed()
        if renewed and renewed != self.identity:
            log.info("Taking the coordinator's new certificate.")
            with self._lock:
                self.identity = renewed
                self._change_keys()
            if self.hub:
                self.hub.set_identity(renewed)

    def _take_members(self, path: Path) -> None:
        changes, before = read_member_changes(path.parent), set(self.members)
        if changes.revision < self.changes.revision:
            raise InputError(f"{path}: is missing, or older than one that was read before. Put the latest there.")
        with self._lock:
            self._take(changes)
            self.expelled.update(before - self.members.keys())
            if self.hub:
                self.hub.set_members(self._diallers())
            self._change_keys()
        for name in sorted(before ^ set(self.members)):
            log.info("'%s' has been %s.", name, "expelled" if name in before else "admitted")

    def _change_keys(self) -> None:
        for line in self._lines:
            if line.party in self.addresses:
                line.change_keys(self.identity, self.changes.generation(line.party))
            else:
                line.close()


def _stamp(path: Path) -> tuple[int, ...]:
    try:
        facts = path.stat()
    except OSError:
        return ()
    return facts.st_ino, facts.st_size, facts.st_mtime_ns, facts.st_ctime_ns


def read_contacts(file: Path, *, insecure: bool) -> Contacts:
    settings = CoordinatorSettings.read(file)
    return Contacts(settings, read_credentials(settings, COORDINATOR), insecure=insecure)
