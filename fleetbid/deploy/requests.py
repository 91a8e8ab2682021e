"""A request to join a market: a name and a public key, signed with the key, as PKCS #10 has it."""

from pathlib import Path
from typing import NamedTuple

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import NameOID
from pydantic import TypeAdapter, ValidationError

from fleetbid.deploy.authority import KEY_FILE, write_secret, writing
from fleetbid.scenario.values import PartyName
from fleetbid_common.errors import InputError
from fleetbid_common.market import COORDINATOR, SO
from fleetbid_common.rpc.certificates import is_our_kind, key_pem, load_key, new_key

REQUEST_FILE = "request.csr"
_LARGEST_REQUEST_BYTES = 2**16
_ASK_AGAIN = f"Ask its sender for the {REQUEST_FILE} that `fleetbid join` wrote."


class Request(NamedTuple):
    """All that is taken from a request. Whatever else it asks for is ignored."""

    name: str
    key: ec.EllipticCurvePublicKey


def write_request(name: str, folder: Path) -> tuple[Request, bool]:
    """Also returns whether the key is new. A key that is already in the folder is never overwritten."""
    _check_name(name, "NAME")
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        is_new = not (folder / KEY_FILE).exists()
        if is_new:
            write_secret(folder / KEY_FILE, key_pem(new_key()))
        key = _own_key(folder / KEY_FILE)
        subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name)])
        request = x509.CertificateSigningRequestBuilder(subject).sign(key, hashes.SHA256())
        (folder / REQUEST_FILE).write_bytes(request.public_bytes(serialization.Encoding.PEM))
    return Request(name, key.public_key()), is_new


def _own_key(path: Path) -> ec.EllipticCurvePrivateKey:
    try:
        key = load_key(path.read_bytes())
    except (ValueError, OSError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise InputError(
            f"{path}: cannot be used ({cause}). For a new key, move it away or give another --out."
        ) from None
    if not (isinstance(key, ec.EllipticCurvePrivateKey) and is_our_kind(key.public_key())):
        raise InputError(f"{path}: is no key on the curve P-256. For a new key, move it away or give another --out.")
    return key


def read_request(path: Path) -> Request:
    """The file comes from a stranger."""
    try:
        with path.open("rb") as stream:
            content = stream.read(_LARGEST_REQUEST_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Give a new member's {REQUEST_FILE}.") from None
    if b"PRIVATE KEY" in content:
        raise InputError(
            f"{path}: holds a private key, which must never leave its machine. Ask its sender to run `fleetbid join` "
            f"again into a new folder, and to send only {REQUEST_FILE}."
        )
    try:
        request = _parse(content)
        names = [str(part.value) for part in request.subject.get_attributes_for_oid(NameOID.COMMON_NAME)]
        key, is_signed = request.public_key(), request.is_signature_valid
    except (ValueError, TypeError, KeyError, UnsupportedAlgorithm, x509.InvalidVersion):
        raise InputError(f"{path}: is no certificate request, or is damaged. {_ASK_AGAIN}") from None
    if not (isinstance(key, ec.EllipticCurvePublicKey) and is_our_kind(key)):
        raise InputError(f"{path}: its key is not on the curve P-256. {_ASK_AGAIN}")
    if not is_signed:
        raise InputError(f"{path}: is not signed by its own key, so it was changed on its way. {_ASK_AGAIN}")
    if len(names) != 1:
        raise InputError(f"{path}: has {len(names)} common names, and needs one: the member's. {_ASK_AGAIN}")
    _check_name(names[0], f"{path}: its name")
    return Request(names[0], key)


def _parse(content: bytes) -> x509.CertificateSigningRequest:
    if len(content) > _LARGEST_REQUEST_BYTES:
        raise ValueError
    return x509.load_pem_x509_csr(content) if b"-----BEGIN" in content else x509.load_der_x509_csr(content)


def _check_name(name: str, where: str) -> None:
    if name in (SO, COORDINATOR):  # They too may keep their own keys.
        return
    try:
        TypeAdapter(PartyName).validate_python(name)
    except ValidationError as error:
        raise InputError(f"{where}: {error.errors()[0]['msg'].removeprefix('Value error, ')}.") from None
