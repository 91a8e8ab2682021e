"""The owner of a market lets a member in, or puts one out."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from fleetbid.deploy.addresses import Reach, check_addresses
from fleetbid.deploy.authority import CERTIFICATE_FILE, KEY_FILE, Office, open_office
from fleetbid.deploy.members import Member
from fleetbid.deploy.node_text import newcomer_text
from fleetbid.deploy.requests import Request
from fleetbid.deploy.settings import FILE_NAME, CoordinatorSettings, OperatorSettings
from fleetbid.scenario.limits import MAX_AGGREGATORS
from fleetbid.scenario.values import folded
from fleetbid_common.errors import InputError
from fleetbid_common.market import COORDINATOR, SO
from fleetbid_common.rpc.address import parse_address
from fleetbid_common.rpc.certificates import (
    fingerprint_of,
    load_certificate,
    load_key,
    load_public_key,
    public_key_pem,
)


@dataclass(frozen=True)
class Place:
    """Where the owner puts a member. What is None stays as it was."""

    bus: int | None = None
    price_node: str | None = None
    address: str | None = None


@dataclass(frozen=True)
class Admitted:
    """What `admit` has done."""

    is_new: bool
    has_replaced_key: bool
    member: Member | None
    """None for the SO and the coordinator."""
    expires: datetime
    members_file: Path
    warnings: tuple[str, ...]


def admit_member(folder: Path, request: Request, place: Place, days: int, *, replace: bool) -> Admitted:
    """A request from a party that the market has renews its certificate, or with `replace` revokes its earlier key."""
    with open_office(folder) as office:
        roster, name = office.roster, request.name
        is_new, earlier_key = name not in roster.hosts, _fingerprint(office, name)
        has_replaced_key = not is_new and earlier_key != fingerprint_of(request.key)
        warnings = _check_request(office, request, may_replace=replace or not has_replaced_key)
        office.check_lasts(days)
        member, text = None, None
        if name in (SO, COORDINATOR):
            if place != Place():
                raise InputError(f"'{name}' has no bus, price node or address to give here. Leave those flags out.")
        else:
            member, text = _seat(office, name, place, warnings)
        if has_replaced_key:
            roster.changes.revoke(name)
            roster.replaced_keys += [earlier_key] if earlier_key else []
        roster.own_keys[name] = public_key_pem(request.key).decode()
        expires = office.issue(name, days)
        if text and (is_new or not (folder / name / FILE_NAME).exists()):
            _write_node_file(folder / name / FILE_NAME, text)
        members_file = office.publish()
        _drop_other_key(folder / name / KEY_FILE, request)
    return Admitted(is_new, has_replaced_key, member, expires, members_file, tuple(warnings))


def expel_member(folder: Path, name: str) -> Path:
    """Returns the file that tells the coordinator. Expelling someone twice writes it again."""
    with open_office(folder) as office:
        roster, changes = office.roster, office.roster.changes
        if name in (SO, COORDINATOR):
            raise InputError(
                f"A market cannot do without '{name}'. To revoke its key, use `fleetbid renew DIR --party {name} "
                "--replace`, or admit a request of its own with --replace."
            )
        if name not in changes.expelled:
            roster.check_has(name, name)
            key = _fingerprint(office, name)
            roster.expelled_keys += [key] if key else []
            del roster.hosts[name]
            roster.own_keys.pop(name, None)
            changes.admitted = [member for member in changes.admitted if member.name != name]
            changes.expelled.append(name)
            changes.revoke(name)
        return office.publish()


def _fingerprint(office: Office, party: str) -> str | None:
    """Of the party's present key. It is not known of one that `provision` made, once its folder has moved away."""
    if party in office.roster.own_keys:
        return fingerprint_of(load_public_key(office.roster.own_keys[party].encode()))
    with suppress(OSError, ValueError):
        return fingerprint_of(load_certificate((office.folder / party / CERTIFICATE_FILE).read_bytes()).public_key())
    return None


def _check_request(office: Office, request: Request, *, may_replace: bool) -> list[str]:
    """Returns warnings."""
    roster, name, key = office.roster, request.name, fingerprint_of(request.key)
    anew = "Its sender makes a new one with `fleetbid join`, into a new folder."
    for other in (*roster.hosts, *roster.changes.expelled):
        if other != name and folded(other) == folded(name):
            raise InputError(f"The request is for '{name}', too like '{other}' to name a folder. Ask for another name.")
    for other in roster.hosts:
        if other != name and _fingerprint(office, other) == key:
            raise InputError(f"The request of '{name}' has the key of '{other}', and no two may share one. {anew}")
    if key in roster.replaced_keys:
        raise InputError(f"The request of '{name}' has a key that was replaced, and stays revoked. {anew}")
    if not may_replace:
        raise InputError(
            f"'{name}' already belongs to the market, and this request has another key:\n  {key}\nIf '{name}' confirms "
            "that fingerprint, pass --replace, which revokes its earlier key. A newcomer must choose another name."
        )
    if key in roster.expelled_keys and name not in roster.hosts:
        return [f"This is the key of a member that was expelled. If it may have leaked, expel '{name}' again. {anew}"]
    return []


def _seat(office: Office, name: str, place: Place, warnings: list[str]) -> tuple[Member, str]:
    """Enter an aggregator in the roster. Returns it, and the text of a node.toml for it."""
    settings, changes = _coordinator_settings(office.folder), office.roster.changes
    members = {member.name: member for member in changes.members(settings.aggregators)}
    earlier = members.get(name)
    if earlier is None and len(members) >= MAX_AGGREGATORS:
        raise InputError(f"The market has {MAX_AGGREGATORS:,} aggregators, which is the limit. Expel one first.")
    if earlier is None or place != Place():
        entry = _entry(office, name, place, earlier)
        changes.admitted = [*(member for member in changes.admitted if member.name != name), entry]
        changes.expelled = [other for other in changes.expelled if other != name]
        members = {member.name: member for member in changes.members(settings.aggregators)}
        warnings += _check_with_operator(office.folder, entry)
    member = members[name]
    if earlier and (earlier.bus, earlier.address) != (member.bus, member.address):
        warnings.append(f"The bus or the address of '{name}' has changed. It must change its own node.toml to match.")
    reach = _reach(settings, members, name)
    office.roster.hosts[name] = reach.address.host if reach.address else None
    return member, newcomer_text(settings.market, name, member.bus, reach)


def _entry(office: Office, name: str, place: Place, earlier: Member | None) -> Member:
    bus = earlier.bus if earlier and place.bus is None else place.bus
    if bus is None:
        raise InputError(f"Give the bus at which '{name}' draws power, as in --bus 7. With no network, give --bus 0.")
    if place.address is not None:
        try:
            parse_address(place.address)
        except ValueError as error:
            raise InputError(f"--address: {error}.") from None
    admitted = next((member for member in office.roster.changes.admitted if member.name == name), Member(name, bus))
    return Member(name, bus, place.price_node or admitted.price_node, place.address or admitted.address)


def _reach(settings: CoordinatorSettings, members: dict[str, Member], name: str) -> Reach:
    hub = parse_address(settings.coordinator.address) if settings.coordinator.address else None
    texts = {COORDINATOR: settings.coordinator.address, SO: settings.so.address}
    texts |= {member.name: member.address for member in members.values()}
    addresses = {party: parse_address(text) for party, text in texts.items() if text}
    check_addresses(addresses, "--address")
    if name not in addresses and hub is None:
        raise InputError(
            f"{settings.file}: the coordinator has no address, so '{name}' cannot dial in. Give --address HOST:PORT, "
            'at which it is called. Or end that file with [coordinator] and address = "HOST:PORT", and restart it.'
        )
    return Reach(addresses.get(name), hub)


def _coordinator_settings(folder: Path) -> CoordinatorSettings:
    file = folder / COORDINATOR / FILE_NAME
    if not file.exists():
        raise InputError(f"{file}: no such file. A member needs the market's times from it, so put a copy there.")
    return CoordinatorSettings.read(file)


def _check_with_operator(folder: Path, member: Member) -> list[str]:
    """Whether the SO knows the member's bus and price node, if its files are at hand. Returns warnings."""
    from fleetbid.deploy.connections import check_connection

    file = folder / SO / FILE_NAME
    if not file.exists():
        return [f"{file} is not here, so the bus and the price node are not checked. The SO does that when they count."]
    check_connection(OperatorSettings.read(file), member)
    return []


def _write_node_file(path: Path, text: str) -> None:
    """One that is left from an earlier membership can hold a fleet's settings, so it is set aside."""
    if path.exists() and path.read_text(encoding="utf-8", errors="replace") != text:
        path.replace(path.with_name(f"{FILE_NAME}.before"))
    path.write_text(text, encoding="utf-8")


def _drop_other_key(path: Path, request: Request) -> None:
    """A key that `provision` made is of no use now. The member's own can be there too, if it runs on this machine."""
    with suppress(FileNotFoundError, ValueError):
        if load_key(path.read_bytes()).public_key() != request.key:
            path.unlink()
