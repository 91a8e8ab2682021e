"""A party's own certificate. It is checked at the start, since a peer that turns it down cannot say why."""

import os
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from fleetbid.deploy.settings import Settings
from fleetbid_common.errors import InputError
from fleetbid_common.rpc.address import Identity
from fleetbid_common.rpc.certificates import expiry, identity_fault

WARN_BEFORE_EXPIRY = timedelta(days=30)


@dataclass(frozen=True)
class TlsFiles:
    authority: Path
    certificate: Path
    key: Path

    def identity(self, party: str, known: Identity | None = None) -> Identity:
        """Raises InputError unless it is sound, or the same as `known`."""
        try:
            identity = Identity(self.authority.read_bytes(), self.certificate.read_bytes(), self.key.read_bytes())
            fault = None if identity == known else identity_fault(identity, party)
        except OSError as error:
            raise InputError(
                f"{error.filename}: cannot be read ({error.strerror}). The [tls] table names it, for this party's "
                "certificate. Copy the party's whole folder, and let this user read it."
            ) from None
        except ValueError as error:
            raise InputError(
                f"{self.certificate.parent}: {error}. Copy the files of the [tls] table again, or get new ones from "
                "`fleetbid renew`."
            ) from None
        if fault:
            raise InputError(f"{self.certificate}: the certificate {fault}")
        return identity


@dataclass(frozen=True)
class Credentials:
    """Empty for plaintext."""

    files: TlsFiles | None = None
    identity: Identity | None = None
    warnings: tuple[str, ...] = ()
    party: str = ""

    def renewed(self) -> Identity | None:
        """What the party's files hold now, so that a new certificate needs no restart. None while that is not sound."""
        try:
            return self.files.identity(self.party, known=self.identity) if self.files else None
        except InputError:
            return None


def read_credentials(settings: Settings, party: str) -> Credentials:
    if (tls := settings.tls) is None:
        return Credentials()
    files = TlsFiles(*(settings.file.parent / name for name in (tls.authority, tls.certificate, tls.key)))
    identity = files.identity(party)
    warnings = expiry_warnings(party, expiry(identity.certificate))
    if os.name == "posix" and files.key.stat().st_mode & 0o007:
        warnings.append(f"{files.key}: every user of this machine has access to the key. Give it mode 600.")
    return Credentials(files, identity, tuple(warnings), party)


def expiry_warnings(party: str, expires: datetime) -> list[str]:
    if not timedelta(0) < expires - datetime.now(UTC) < WARN_BEFORE_EXPIRY:
        return []
    return [f"The certificate of '{party}' expires on {expires:%Y-%m-%d}. Renew it with `fleetbid renew`."]
