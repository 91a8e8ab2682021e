"""The files of a market's certificate authority, and of the certificates that it issues."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from filelock import FileLock, Timeout
from pydantic import Field

from fleetbid.deploy.members import MEMBERS_FILE, MemberChanges, Versioned, parse_stored
from fleetbid_common.errors import DiskError, InputError, did_you_mean, some
from fleetbid_common.market import COORDINATOR
from fleetbid_common.rpc.certificates import Authority, expiry, load_public_key

AUTHORITY_FILE = "ca.crt"
AUTHORITY_KEY_FILE = "ca.key"
ROSTER_FILE = "ca.json"
CERTIFICATE_FILE = "party.crt"
KEY_FILE = "party.key"
_LOCK_FILE = ".ca.lock"

Hosts = Mapping[str, str | None]
"""Each party's host. One that is never called has none."""


class Roster(Versioned):
    """The owner's record of the parties, so that certificates can be issued after the folders have moved away."""

    hosts: dict[str, str | None]
    own_keys: dict[str, str] = Field(default_factory=dict)
    """In PEM: the public keys of the parties that made their own."""
    replaced_keys: list[str] = Field(default_factory=list)
    """Their fingerprints, where they are known."""
    expelled_keys: list[str] = Field(default_factory=list)
    changes: MemberChanges = Field(default_factory=MemberChanges)

    def check_has(self, party: str, where: str) -> None:
        """Raises InputError unless the party belongs to the market."""
        if party not in self.hosts:
            raise InputError(f"{where}: the market's parties are {some(self.hosts)}.{did_you_mean(party, self.hosts)}")


@dataclass(frozen=True)
class Office:
    """The folder that `provision` wrote, as its owner works on it."""

    folder: Path
    authority: Authority
    roster: Roster

    def check_lasts(self, days: int) -> None:
        """No certificate can outlast the authority."""
        end = self.authority.certificate.not_valid_after_utc
        if end < datetime.now(UTC) + timedelta(days=days):
            raise InputError(
                f"{self.folder / AUTHORITY_FILE}: the authority itself lasts only until {end:%Y-%m-%d}. Ask for fewer "
                "--days, or provision the market anew."
            )

    def issue(self, party: str, days: int) -> datetime:
        """Write a certificate into the party's folder, and a new key unless it has its own. Returns the expiry."""
        host, generation, own = self.roster.hosts[party], self.roster.changes.generation(party), self.folder / party
        own.mkdir(exist_ok=True)
        if party in self.roster.own_keys:
            key = load_public_key(self.roster.own_keys[party].encode())
            certificate = self.authority.certify(party, key, days, host, generation=generation)
        else:
            identity = self.authority.issue(party, days, host, generation=generation)
            certificate = identity.certificate
            write_secret(own / KEY_FILE, identity.key)
        (own / AUTHORITY_FILE).write_bytes(self.authority.certificate_pem)
        (own / CERTIFICATE_FILE).write_bytes(certificate)
        return expiry(certificate)

    def publish(self) -> Path:
        """Record what has changed, and tell the coordinator. Returns the file that it reads."""
        self.roster.changes.revision += 1
        self.roster.write(self.folder / ROSTER_FILE)
        path = self.folder / COORDINATOR / MEMBERS_FILE
        self.roster.changes.write(path)
        return path


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise DiskError(
            f"{folder}: cannot be written ({error.strerror}). Make room on the disk, or give access, and try again."
        ) from None


def found_authority(folder: Path, hosts: Hosts, days: int) -> None:
    """Make a new authority in `folder`, and a certificate in a folder below it for each party."""
    office = Office(folder, Authority.create(), Roster(hosts=dict(hosts)))
    (folder / AUTHORITY_FILE).write_bytes(office.authority.certificate_pem)
    write_secret(folder / AUTHORITY_KEY_FILE, office.authority.key_pem)
    office.roster.write(folder / ROSTER_FILE)
    (folder / _LOCK_FILE).touch()
    for party in hosts:
        office.issue(party, days)


@contextmanager
def open_office(folder: Path) -> Iterator[Office]:
    """One command at a time, or the second would undo the first."""
    _read_office(folder)  # So that no lock is left in a folder that is no market's.
    try:
        with writing(folder), FileLock(folder / _LOCK_FILE, timeout=60):
            yield _read_office(folder)
    except Timeout:
        raise InputError(f"{folder}: another command is changing this market. Try again when it has ended.") from None


@dataclass(frozen=True)
class Renewal:
    """A new certificate."""

    expires: datetime
    has_new_key: bool


def renew_certificates(folder: Path, parties: Sequence[str], days: int, *, replace: bool = False) -> dict[str, Renewal]:
    """No `parties` means all. With `replace`, their earlier keys are revoked."""
    with open_office(folder) as office:
        roster, parties = office.roster, list(dict.fromkeys(parties or office.roster.hosts))
        for party in parties:
            roster.check_has(party, f"--party {party}")
            if replace and party in roster.own_keys:
                raise InputError(
                    f"--replace: '{party}' keeps its own key, so only it can make a new one. It does so with "
                    "`fleetbid join` into a new folder, and you admit that request with --replace. To shut the old "
                    "key out until then, use `fleetbid expel`."
                )
        office.check_lasts(days)
        for party in parties if replace else ():
            roster.changes.revoke(party)
        renewals = {party: Renewal(office.issue(party, days), party not in roster.own_keys) for party in parties}
        if replace or roster.changes.revision:
            office.publish()
        return renewals


def _read_office(folder: Path) -> Office:
    remedy = "Restore them from a backup, or provision the market anew."
    try:
        key, certificate = (folder / AUTHORITY_KEY_FILE).read_bytes(), (folder / AUTHORITY_FILE).read_bytes()
        content = (folder / ROSTER_FILE).read_bytes()
        roster = parse_stored(Roster, content, folder / ROSTER_FILE, remedy.replace("them", "it"))
        for pem in roster.own_keys.values():
            load_public_key(pem.encode())
        return Office(folder, Authority.from_pem(certificate, key), roster)
    except OSError as error:
        raise InputError(
            f"{error.filename}: cannot be read ({error.strerror}). Give the folder that `fleetbid provision` wrote, "
            "not a party's."
        ) from None
    except ValueError:
        raise InputError(
            f"{folder}: {AUTHORITY_KEY_FILE}, {AUTHORITY_FILE} and {ROSTER_FILE} are damaged, or do not belong "
            f"together. {remedy}"
        ) from None


def write_secret(path: Path, content: bytes) -> None:
    """The file has its mode from the start, so nobody else can open it in between."""
    draft = path.with_name(f".{path.name}.draft")
    draft.unlink(missing_ok=True)
    with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as stream:
        stream.write(content)
        stream.flush()
        os.fsync(stream.fileno())
    draft.replace(path)
