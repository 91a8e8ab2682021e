"""`join`, `admit`, `expel` and `renew`, by the files that they write."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding

from fleetbid.deploy.admission import Place, admit_member, expel_member
from fleetbid.deploy.authority import renew_certificates
from fleetbid.deploy.contacts import read_contacts
from fleetbid.deploy.requests import read_request, write_request
from fleetbid.deploy.settings import AggregatorSettings
from fleetbid_common.errors import InputError
from fleetbid_common.rpc.address import certified_name
from fleetbid_common.rpc.certificates import certified_names, generation_of, key_pem, load_certificate, new_key
from tests.deploy.market import files_of, provision_here, write_scenario


@pytest.fixture
def market(tmp_path):
    return provision_here(write_scenario(tmp_path, dialling=["north"]), tmp_path / "market")


def admit(market, name, folder=None, *, replace=False, **place):
    request, _ = write_request(name, market.folder.parent / (folder or name))
    return admit_member(market.folder, request, Place(**place), 365, replace=replace)


def certificate(market, name):
    return load_certificate((market.folder / name / "party.crt").read_bytes())


def contacts(market):
    return read_contacts(market.file("coordinator"), insecure=False)


def request_for(subject, key=None, extensions=()):
    draft = x509.CertificateSigningRequestBuilder(x509.Name.from_rfc4514_string(subject))
    for extension in extensions:
        draft = draft.add_extension(extension, critical=False)
    return draft.sign(key or new_key(), hashes.SHA256())


def test_admitting_changes_no_other_partys_settings_and_writes_no_key(market):
    before = files_of(market.folder)
    admit(market, "östlich 电", bus=14)
    changed = {name for name, content in files_of(market.folder).items() if before.get(name) != content}
    own = {f"östlich 电/{name}" for name in ("node.toml", "party.crt", "ca.crt")}
    assert changed == {*own, "ca.json", "coordinator/members.json"}
    assert contacts(market).market.participants[-1] == ("östlich 电", 14)
    assert AggregatorSettings.read(market.folder / "östlich 电").listen is None
    assert (market.folder.parent / "östlich 电/party.key").stat().st_mode & 0o077 == 0


def test_only_the_name_and_the_key_are_taken_from_a_request(market, tmp_path):
    wishes = [x509.BasicConstraints(True, None), x509.SubjectAlternativeName([x509.DNSName(certified_name("so"))])]
    (tmp_path / "r").write_bytes(request_for("CN=east,O=Owner", extensions=wishes).public_bytes(Encoding.DER))
    admit_member(market.folder, read_request(tmp_path / "r"), Place(14), 365, replace=False)
    issued = certificate(market, "east")
    assert (issued.subject.rfc4514_string(), certified_names(issued)) == ("CN=east", [certified_name("east")])
    assert not issued.extensions.get_extension_for_class(x509.BasicConstraints).value.ca


BAD_REQUESTS = {
    "no certificate request": lambda: b"",
    "or is damaged": lambda: request_for("CN=east").public_bytes(Encoding.PEM)[:200],
    "holds a private key": lambda: key_pem(new_key()),
    "not signed by its own key": lambda: request_for("CN=east").public_bytes(Encoding.DER).replace(b"east", b"west"),
    "not on the curve": lambda: request_for("CN=e", ec.generate_private_key(ec.SECP384R1())).public_bytes(Encoding.PEM),
    "has 2 common names": lambda: request_for("CN=east,CN=coordinator").public_bytes(Encoding.PEM),
    "cannot name a folder": lambda: request_for("CN=../east").public_bytes(Encoding.PEM),
    "is reserved": lambda: request_for("CN=ca.key").public_bytes(Encoding.PEM),
}


@pytest.mark.parametrize("message", BAD_REQUESTS)
def test_a_bad_request_is_named(tmp_path, message):
    (tmp_path / "request.csr").write_bytes(BAD_REQUESTS[message]())
    with pytest.raises(InputError, match=rf"request\.csr: .*{message}"):
        read_request(tmp_path / "request.csr")


def test_no_damage_to_a_request_gives_a_traceback_or_another_key(tmp_path):
    request = request_for("CN=east")
    whole = request.public_bytes(Encoding.DER)
    for place in range(len(whole)):
        (tmp_path / "r").write_bytes(whole[:place] + bytes([whole[place] ^ 1 << place % 8]) + whole[place + 1 :])
        try:
            assert read_request(tmp_path / "r") == ("east", request.public_key())
        except InputError:
            continue


@pytest.mark.parametrize(
    ("name", "place", "message"),
    [
        ("east", {}, "Give the bus"),
        ("east", {"bus": 999}, "bus 999 is not in the grid"),
        ("east", {"bus": 14, "address": "7103"}, "--address: '7103' is not an address"),
        ("east", {"bus": 14, "address": f"{certified_name('so')}:1"}, "say which party a certificate is for"),
        ("North", {"bus": 14}, "too like 'north'"),
        ("north", {"bus": 7}, "already belongs to the market"),
        ("coordinator", {}, "already belongs to the market"),
    ],
)
def test_an_admission_that_cannot_work_changes_nothing(market, name, place, message):
    before = files_of(market.folder)
    with pytest.raises(InputError, match=message):
        admit(market, name, **place)
    assert files_of(market.folder) == before


def test_a_renewal_keeps_the_members_key_and_revokes_nothing(market):
    admit(market, "east", bus=14)
    first = certificate(market, "east")
    shutil.rmtree(market.folder / "east")
    assert not renew_certificates(market.folder, [], 400)["east"].has_new_key
    assert sorted(files_of(market.folder / "east")) == ["ca.crt", "party.crt"]
    assert certificate(market, "east").not_valid_after_utc > first.not_valid_after_utc
    assert not admit(market, "east").has_replaced_key
    assert certificate(market, "east").public_key() == first.public_key()
    assert contacts(market).changes.generations == {}
    with pytest.raises(InputError, match="only it can make a new one"):
        renew_certificates(market.folder, ["east"], 365, replace=True)


def test_a_replaced_key_stays_revoked(market):
    shutil.copytree(market.folder / "south", market.folder.parent / "lost")
    settings = market.file("south").read_bytes()
    assert admit(market, "south", replace=True).has_replaced_key
    assert generation_of(certificate(market, "south")) == contacts(market).changes.generation("south") == 1
    assert not (market.folder / "south/party.key").exists()
    assert (market.file("south").read_bytes(), contacts(market).addresses["south"]) == (
        settings,
        market.address("south"),
    )
    with pytest.raises(InputError, match="stays revoked"):
        admit(market, "south", "lost", replace=True)
    with pytest.raises(InputError, match="has the key of 'south'"):
        admit(market, "east", "south", bus=14)


def test_an_expelled_member_is_not_renewed_and_returns_only_with_a_new_certificate(market):
    admit(market, "east", bus=14)
    for name in ("east", "north", "north"):
        expel_member(market.folder, name)
    assert list(contacts(market).members) == ["south"]
    assert set(renew_certificates(market.folder, [], 365)) == {"coordinator", "so", "south"}
    assert "key of a member that was expelled" in admit(market, "east", bus=17).warnings[0]
    assert (contacts(market).members["east"].bus, generation_of(certificate(market, "east"))) == (17, 1)
    for name, message in (("so", "cannot do without"), ("sout", "Did you mean 'south'")):
        with pytest.raises(InputError, match=message):
            expel_member(market.folder, name)


def test_admissions_at_the_same_time_all_count(market):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda name: admit(market, name, bus=14), "abcd"))
    assert set(contacts(market).members) == {"north", "south", *"abcd"}


@pytest.mark.parametrize("file", ["ca.json", "coordinator/members.json"])
def test_the_lists_of_members_carry_a_version_and_damage_is_not_taken_for_no_changes(market, file):
    expel_member(market.folder, "north")
    facts = json.loads((market.folder / file).read_bytes())
    assert facts["format_version"] == 1
    for content, message in (
        (json.dumps({**facts, "format_version": 2}), "Upgrade"),
        ("", "damaged"),
        ("{}", "damaged"),
    ):
        (market.folder / file).write_text(content)
        with pytest.raises(InputError, match=f"{file.split('/')[-1]}: .*{message}"):
            expel_member(market.folder, "south") if file == "ca.json" else contacts(market)
