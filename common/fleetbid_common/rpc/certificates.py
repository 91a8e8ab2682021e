"""A market's certificate authority, and the certificates that bind each party to its name."""

import hashlib
import ipaddress
import secrets
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Self

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.types import PrivateKeyTypes, PublicKeyTypes
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from fleetbid_common.errors import InputError
from fleetbid_common.rpc.address import PARTY_DOMAIN, Identity, certified_name, is_certified_name

AUTHORITY_DAYS = 3650
_CLOCK_SKEW = timedelta(hours=1)


@dataclass(frozen=True)
class Authority:
    certificate: x509.Certificate
    key: ec.EllipticCurvePrivateKey

    @classmethod
    def create(cls) -> Self:
        key = new_key()
        name = _name(f"fleetbid market {secrets.token_hex(4)}")
        certificate = (
            _draft(name, name, key.public_key(), datetime.now(UTC), AUTHORITY_DAYS)
            .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
            .add_extension(_key_usage(signs_certificates=True), critical=True)
            .sign(key, hashes.SHA256())
        )
        return cls(certificate, key)

    @classmethod
    def from_pem(cls, certificate: bytes, key: bytes) -> Self:
        """Raises ValueError."""
        loaded, private = x509.load_pem_x509_certificate(certificate), load_key(key)
        if not isinstance(private, ec.EllipticCurvePrivateKey) or private.public_key() != loaded.public_key():
            raise ValueError("the key is not the certificate's")
        return cls(loaded, private)

    @property
    def certificate_pem(self) -> bytes:
        return self.certificate.public_bytes(serialization.Encoding.PEM)

    @property
    def key_pem(self) -> bytes:
        return key_pem(self.key)

    def issue(
        self, party: str, days: float, host: str | None = None, now: datetime | None = None, generation: int = 0
    ) -> Identity:
        """A new key, and its certificate."""
        key = new_key()
        certificate = self.certify(party, key.public_key(), days, host, now, generation)
        return Identity(self.certificate_pem, certificate, key_pem(key))

    def certify(
        self,
        party: str,
        key: ec.EllipticCurvePublicKey,
        days: float,
        host: str | None = None,
        now: datetime | None = None,
        generation: int = 0,
    ) -> bytes:
        """`host` is listed for general tools such as grpcurl. The coordinator goes by the party's name alone."""
        if host and is_certified_name(host):
            raise InputError(
                f"The host of '{party}' is {host}, but names under {PARTY_DOMAIN} say which party a certificate is "
                "for, so it could pose as another. Give its machine's name or number."
            )
        names: list[x509.GeneralName] = [x509.DNSName(certified_name(party, each)) for each in range(generation + 1)]
        names += [_host_name(host)] if host else []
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
        return certificate.public_bytes(serialization.Encoding.PEM)


def _name(common_name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, common_name)])


def _host_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host)


def _draft(
    subject: x509.Name, issuer: x509.Name, key: ec.EllipticCurvePublicKey, now: datetime, days: float
) -> x509.CertificateBuilder:
    builder = (
        x509.CertificateBuilder(issuer, subject, key, x509.random_serial_number())
        .not_valid_before(now - _CLOCK_SKEW)
        .not_valid_after(now + timedelta(days=days))
    )
    return builder.add_extension(x509.SubjectKeyIdentifier.from_public_key(key), critical=False)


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


def new_key() -> ec.EllipticCurvePrivateKey:
    """On the curve P-256, which every TLS library has."""
    return ec.generate_private_key(ec.SECP256R1())


def is_our_kind(key: ec.EllipticCurvePublicKey) -> bool:
    """Whether it is on the curve of `new_key`."""
    return isinstance(key.curve, ec.SECP256R1)


def public_key_pem(key: PublicKeyTypes) -> bytes:
    """The part of a key that anyone may have."""
    return key.public_bytes(serialization.Encoding.PEM, serialization.PublicFormat.SubjectPublicKeyInfo)


def load_public_key(pem: bytes) -> ec.EllipticCurvePublicKey:
    """Raises ValueError."""
    key = serialization.load_pem_public_key(pem)
    if not isinstance(key, ec.EllipticCurvePublicKey):
        raise ValueError("the key is of another kind")
    return key


def fingerprint_of(key: PublicKeyTypes) -> str:
    """The SHA-256 of a public key in DER, in groups that two people can read to each other."""
    der = key.public_bytes(serialization.Encoding.DER, serialization.PublicFormat.SubjectPublicKeyInfo)
    return hashlib.sha256(der).digest().hex(" ", 2)


def key_pem(key: ec.EllipticCurvePrivateKey) -> bytes:
    """With no password, so that a node can start by itself."""
    return key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )


def load_key(pem: bytes) -> PrivateKeyTypes:
    """Raises ValueError, with the cause in words."""
    try:
        return serialization.load_pem_private_key(pem, password=None)
    except TypeError:
        raise ValueError("the key has a password") from None
    except (ValueError, UnsupportedAlgorithm):
        raise ValueError("the key is damaged, or not in PEM") from None


def load_certificate(pem: bytes, what: str = "the certificate") -> x509.Certificate:
    """Raises ValueError, with the cause in words."""
    try:
        return x509.load_pem_x509_certificate(pem)
    except (ValueError, x509.InvalidVersion):
        raise ValueError(f"{what} is damaged, or not in PEM") from None


def common_name(certificate: x509.Certificate) -> str:
    return " ".join(str(part.value) for part in certificate.subject.get_attributes_for_oid(NameOID.COMMON_NAME))


def certified_names(certificate: x509.Certificate) -> list[str]:
    """The names by which it stands for a party. A certificate that no market issued has none."""
    try:
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    except (x509.ExtensionNotFound, ValueError):
        return []
    return [name for name in names.get_values_for_type(x509.DNSName) if is_certified_name(name)]


def generation_of(certificate: x509.Certificate) -> int:
    """How often its party's key had been revoked when it was issued."""
    party, names, generation = common_name(certificate), set(certified_names(certificate)), 0
    while certified_name(party, generation + 1) in names:
        generation += 1
    return generation


def is_issued_by(certificate: x509.Certificate, authority_pem: bytes) -> bool:
    """Whether it bears that authority's signature, expired or not."""
    try:
        certificate.verify_directly_issued_by(x509.load_pem_x509_certificate(authority_pem))
    except (ValueError, TypeError, InvalidSignature):
        return False
    return True


def certificate_fault(certificate: x509.Certificate, authority_pem: bytes, party: str) -> str | None:
    """Why a peer would turn this certificate down as that of `party`, as the end of a sentence about it."""
    if not is_issued_by(certificate, authority_pem):
        return "was issued by a foreign CA, not this market's. Use folders from one `fleetbid provision`."
    authority, now = x509.load_pem_x509_certificate(authority_pem), datetime.now(UTC)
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
    certificate = load_certificate(identity.certificate)
    load_certificate(identity.authority, "the authority's certificate")
    if load_key(identity.key).public_key() != certificate.public_key():
        return (
            "does not match the key. Use the two from one `fleetbid provision` or `renew`, or from `join` and `admit`."
        )
    return certificate_fault(certificate, identity.authority, party)


def expiry(certificate_pem: bytes) -> datetime:
    return x509.load_pem_x509_certificate(certificate_pem).not_valid_after_utc
