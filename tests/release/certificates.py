"""Certificates like those that the first release provisioned. They are made anew, so none expires and no key is kept.

Nothing of fleetbid is used here, so that a change of its certificates cannot change these too.
"""

import hashlib
import ipaddress
import json
from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

_AUTHORITY = "fleetbid market 0123abcd"


def _name(text):
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, text)])


def _draft(subject, key, days):
    is_authority, now = subject == _AUTHORITY, datetime.now(UTC)
    usage = x509.KeyUsage(not is_authority, False, False, False, False, is_authority, is_authority, False, False)
    return (
        x509.CertificateBuilder(_name(_AUTHORITY), _name(subject), key.public_key(), x509.random_serial_number())
        .not_valid_before(now - timedelta(hours=1))
        .not_valid_after(now + timedelta(days=days))
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
        .add_extension(x509.BasicConstraints(is_authority, 0 if is_authority else None), critical=True)
        .add_extension(usage, critical=True)
    )


def _write_pair(stem, certificate, key):
    stem.with_suffix(".crt").write_bytes(certificate.public_bytes(Encoding.PEM))
    stem.with_suffix(".key").touch(0o600)
    stem.with_suffix(".key").write_bytes(key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()))


def add_certificates(market):
    """To the folder of a provisioned market whose nodes have numeric addresses."""
    authority_key = ec.generate_private_key(ec.SECP256R1())
    authority = _draft(_AUTHORITY, authority_key, 3650).sign(authority_key, hashes.SHA256())
    _write_pair(market / "ca", authority, authority_key)
    uses = x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH])
    issuer = x509.AuthorityKeyIdentifier.from_issuer_public_key(authority_key.public_key())
    for party, host in json.loads((market / "ca.json").read_bytes())["hosts"].items():
        key = ec.generate_private_key(ec.SECP256R1())
        names = [x509.DNSName(f"{hashlib.sha256(party.encode()).hexdigest()[:32]}.party.fleetbid.invalid")]
        names += [x509.IPAddress(ipaddress.ip_address(host))] if host else []
        draft = _draft(party, key, 365)
        for extension in (uses, x509.SubjectAlternativeName(names), issuer):
            draft = draft.add_extension(extension, critical=False)
        _write_pair(market / party / "party", draft.sign(authority_key, hashes.SHA256()), key)
        (market / party / "ca.crt").write_bytes(authority.public_bytes(Encoding.PEM))
