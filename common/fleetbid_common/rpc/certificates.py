"""A market's certificate authority, and the certificates that bind each party to its name."""

import ipaddress
import secrets
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Self

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.types import PrivateKeyTypes
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from fleetbid_common.rpc.address import Identity, certified_name

AUTHORITY_DAYS = 3650
_CLOCK_SKEW = timedelta(hours=1)


@dataclass(frozen=True)
class Authority:
    certificate: x509.Certificate
    key: ec.EllipticCurvePrivateKey

    @classmethod
    def create(cls) -> Self:
        key = ec.generate_private_key(ec.SECP256R1())
        name = _name(f"fleetbid market {secrets.token_hex(4)}")
        certificate = (
            _draft(name, name, key, datetime.now(UTC), AUTHORITY_DAYS)
            .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
            .add_extension(_key_usage(signs_certificates=True), critical=True)
            .sign(key, hashes.SHA256())
        )
        return cls(certificate, key)

    @classmethod
    def from_pem(cls, certificate: bytes, key: bytes) -> Self:
        """Raises ValueError."""
        loaded, private = x509.load_pem_x509_certificate(certificate), _load_key(key)
        if not isinstance(private, ec.EllipticCurvePrivateKey) or private.public_key() != loaded.public_key():
            raise ValueError("the key is not the certificate's")
        return cls(loaded, private)

    @property
    def certificate_pem(self) -> bytes:
        return self.certificate.public_bytes(serialization.Encoding.PEM)

    @property
    def key_pem(self) -> bytes:
        return _key_pem(self.key)

    def issue(self, party: str, days: float, host: str | None = None, now: datetime | None = None) -> Identity:
        """`host` is listed for general tools such as grpcurl. The coordinator goes by the party's name alone."""
        key = ec.generate_private_key(ec.SECP256R1())
        names = [x509.DNSName(certified_name(party)), *([_host_name(host)] if host else [])]
        uses = [ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]
        certificate = (
            _draft(_name(party), self.certificate.subject, key, now or datetime.now(UTC), days)
            .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
            .add_extension(_key_usage(signs_certificates=False), critical=True)
            .add_extension(x509.ExtendedKeyUsage(uses), critical=False)
            .add_extension(x509.SubjectAlternativeName(names), critical=False)
            .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(self.key.public_key()), critical=False)
            .sign(self.key, hashes.SHA256())
        )
        return Identity(self.certificate_pem, certificate.public_bytes(serialization.Encoding.PEM), _key_pem(key))


def _name(common_name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, common_name)])


def _host_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host)


def _draft(
    subject: x509.Name, issuer: x509.Name, key: ec.EllipticCurvePrivateKey, now: datetime, days: float
) -> x509.CertificateBuilder:
    builder = (
        x509.CertificateBuilder(issuer, subject, key.public_key(), x509.random_serial_number())
        .not_valid_before(now - _CLOCK_SKEW)
        .not_valid_after(now + timedelta(days=days))
    )
    return builder.add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)


def _key_usage(*, signs_certificates: bool) -> x509.KeyUsage:
    return x509.KeyUsage(
        digital_signature=not signs_certificates,
        key_cert_sign=signs_certificates,
        crl_sign=signs_certificates,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        encipher_only=False,
        decipher_only=False,
    )


def _key_pem(key: ec.EllipticCurvePrivateKey) -> bytes:
    return key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )


def _load_key(pem: bytes) -> PrivateKeyTypes:
    try:
        return serialization.load_pem_private_key(pem, password=None)
    except TypeError:
        raise ValueError("the key has a password") from None
    except (ValueError, UnsupportedAlgorithm):
        raise ValueError("the key is damaged, or not in PEM") from None


def _load_certificate(pem: bytes, what: str) -> x509.Certificate:
    try:
        return x509.load_pem_x509_certificate(pem)
    except (ValueError, x509.InvalidVersion):
        raise ValueError(f"{what} is damaged, or not in PEM") from None


def common_name(certificate: x509.Certificate) -> str:
    return " ".join(str(part.value) for part in certificate.subject.get_attributes_for_oid(NameOID.COMMON_NAME))


def certificate_fault(certificate: x509.Certificate, authority_pem: bytes, party: str) -> str | None:
    """Why a peer would turn this certificate down as that of `party`, as the end of a sentence about it."""
    try:
        authority = x509.load_pem_x509_certificate(authority_pem)
        certificate.verify_directly_issued_by(authority)
    except (ValueError, TypeError, InvalidSignature):
        return "was issued by a foreign CA, not this market's. Use folders from one `fleetbid provision`."
    now = datetime.now(UTC)
    if authority.not_valid_after_utc < now:
        return f"is from a CA that expired on {authority.not_valid_after_utc:%Y-%m-%d}. Provision the market anew."
    if certificate.not_valid_after_utc < now:
        return f"expired on {certificate.not_valid_after_utc:%Y-%m-%d}. Renew it with `fleetbid renew`."
    if certificate.not_valid_before_utc > now:
        return f"is not valid before {certificate.not_valid_before_utc:%Y-%m-%d %H:%M} UTC. Check the machines' clocks."
    if common_name(certificate) != party:
        return f"belongs to '{common_name(certificate)}', not to '{party}'. Check the names and the addresses."
    return None


def identity_fault(identity: Identity, party: str) -> str | None:
    """The same for a party's own certificate and key. Raises ValueError if they cannot be read."""
    certificate = _load_certificate(identity.certificate, "the certificate")
    _load_certificate(identity.authority, "the authority's certificate")
    if _load_key(identity.key).public_key() != certificate.public_key():
        return "does not match the key. Copy both files again, from the same `fleetbid provision` or `renew`."
    return certificate_fault(certificate, identity.authority, party)


def expiry(certificate_pem: bytes) -> datetime:
    return x509.load_pem_x509_certificate(certificate_pem).not_valid_after_utc
