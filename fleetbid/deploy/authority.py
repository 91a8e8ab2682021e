"""The files of a market's certificate authority, and of the certificates that it issues."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path

from fleetbid_common.errors import DiskError, InputError, did_you_mean, some
from fleetbid_common.rpc.certificates import Authority, expiry

AUTHORITY_FILE = "ca.crt"
AUTHORITY_KEY_FILE = "ca.key"
ROSTER_FILE = "ca.json"
"""The parties and their hosts, so that certificates can be renewed after the folders have moved away."""
CERTIFICATE_FILE = "party.crt"
KEY_FILE = "party.key"

Hosts = Mapping[str, str | None]
"""Each party's host. The coordinator has none."""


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
    authority = Authority.create()
    (folder / AUTHORITY_FILE).write_bytes(authority.certificate_pem)
    _write_secret(folder / AUTHORITY_KEY_FILE, authority.key_pem)
    (folder / ROSTER_FILE).write_text(json.dumps({"hosts": hosts}, indent=2) + "\n", encoding="utf-8")
    _issue(authority, folder, hosts, days)


def renew_certificates(folder: Path, parties: Sequence[str], days: int) -> dict[str, datetime]:
    """Returns when each new certificate expires. No `parties` means all."""
    authority, hosts = _read_authority(folder)
    for party in parties:
        if party not in hosts:
            raise InputError(f"--party {party}: the market's parties are {some(hosts)}.{did_you_mean(party, hosts)}")
    if (end := authority.certificate.not_valid_after_utc) < datetime.now(UTC) + timedelta(days=days):
        raise InputError(
            f"{folder / AUTHORITY_FILE}: the authority itself lasts only until {end:%Y-%m-%d}. Ask for fewer --days, "
            "or provision the market anew."
        )
    with writing(folder):
        return _issue(authority, folder, {party: hosts[party] for party in parties or hosts}, days)


def _read_authority(folder: Path) -> tuple[Authority, Hosts]:
    try:
        key, certificate = (folder / AUTHORITY_KEY_FILE).read_bytes(), (folder / AUTHORITY_FILE).read_bytes()
        hosts = dict(json.loads((folder / ROSTER_FILE).read_bytes())["hosts"])
        return Authority.from_pem(certificate, key), hosts
    except OSError as error:
        raise InputError(
            f"{error.filename}: cannot be read ({error.strerror}). Give the folder that `fleetbid provision` wrote, "
            "not a party's."
        ) from None
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"{folder}: {AUTHORITY_KEY_FILE}, {AUTHORITY_FILE} and {ROSTER_FILE} are damaged, or do not belong "
            "together. Restore them from a backup, or provision the market anew."
        ) from None


def _issue(authority: Authority, folder: Path, hosts: Hosts, days: int) -> dict[str, datetime]:
    expiries = {}
    for party, host in hosts.items():
        identity, own = authority.issue(party, days, host), folder / party
        own.mkdir(exist_ok=True)
        _write_secret(own / KEY_FILE, identity.key)
        (own / CERTIFICATE_FILE).write_bytes(identity.certificate)
        (own / AUTHORITY_FILE).write_bytes(identity.authority)
        expiries[party] = expiry(identity.certificate)
    return expiries


def _write_secret(path: Path, content: bytes) -> None:
    """The file has its mode from the start, so nobody else can open it in between."""
    draft = path.with_name(f".{path.name}.draft")
    draft.unlink(missing_ok=True)
    with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as stream:
        stream.write(content)
    draft.replace(path)
