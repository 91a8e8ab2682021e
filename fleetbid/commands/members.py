"""`fleetbid join`, `fleetbid admit` and `fleetbid expel`: how a market's members come and go."""

import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fleetbid.commands.provision import Days, MarketFolder, tell_of_members_file

if TYPE_CHECKING:
    from fleetbid.deploy.admission import Admitted


def join(
    name: Annotated[str, typer.Argument(metavar="NAME", help="Your name in the market, such as east.")],
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="Your party's folder. A key that is there is kept.")],
) -> None:
    """Make your own key, and a request for the market's owner to admit you. The key never leaves this machine.

    Example: fleetbid join east --out east
    """
    from fleetbid.deploy.authority import KEY_FILE
    from fleetbid.deploy.requests import REQUEST_FILE, write_request
    from fleetbid_common.rpc.certificates import fingerprint_of

    request, is_new = write_request(name, out)
    print(f"{'Made' if is_new else 'Kept'} the key {out / KEY_FILE}. Give it to nobody.")
    print(f"Send {out / REQUEST_FILE} to the market's owner, and compare this fingerprint with theirs by phone:\n")
    print(f"  {fingerprint_of(request.key)}\n")
    print(f"Then put the files that they send back into {out}.")


def admit(
    folder: MarketFolder,
    request_file: Annotated[Path, typer.Argument(metavar="REQUEST.csr", help="What the member's `join` wrote.")],
    bus: Annotated[
        int | None, typer.Option(min=0, max=2**31 - 1, help="Where it draws power. A new member needs one.")
    ] = None,
    price_node: Annotated[
        str | None, typer.Option(metavar="NODE", help="Whose market prices it gets, if the SO has several.")
    ] = None,
    address: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Where it is called. Left out: it dials in.")
    ] = None,
    days: Days = 365,
    replace: Annotated[
        bool, typer.Option("--replace", help="The request has a member's new key: revoke its earlier one.")
    ] = False,
) -> None:
    """Let a member in, or renew its certificate. Only its name and public key are taken from the request.

    Example: fleetbid admit market request.csr --bus 14
    """
    from fleetbid.deploy.admission import Place, admit_member
    from fleetbid.deploy.requests import read_request
    from fleetbid_common.rpc.certificates import fingerprint_of

    request = read_request(request_file)
    done = admit_member(folder, request, Place(bus, price_node, address), days, replace=replace)
    for warning in done.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    print(f"{_what_was_done(request.name, done)} Its certificate is valid until {done.expires:%Y-%m-%d}.")
    print(f"Before you send it anything, check that `fleetbid join` showed '{request.name}' this fingerprint:\n")
    print(f"  {fingerprint_of(request.key)}\n")
    own = folder / request.name
    if done.is_new:
        print(f"If not, run: fleetbid expel {shlex.quote(str(folder))} {shlex.quote(request.name)}")
        print(f"Send it node.toml, party.crt and ca.crt from {own}. They hold no secret.")
        print("It trades from the next run on, or in a live market from the next slot.")
    else:
        print(f"Send it {own / 'party.crt'}, to put beside its key.")
    tell_of_members_file(done.members_file)


def _what_was_done(name: str, done: "Admitted") -> str:
    if done.is_new and done.member:
        way = f"is called at {done.member.address}" if done.member.address else "dials in"
        return f"Admitted '{name}' at bus {done.member.bus}. It {way}."
    return f"Replaced the key of '{name}'." if done.has_replaced_key else f"Renewed '{name}', with the same key."


def expel(
    folder: MarketFolder,
    name: Annotated[str, typer.Argument(metavar="NAME", help="An aggregator of the market.")],
) -> None:
    """Put an aggregator out of the market, and revoke its certificates.

    Example: fleetbid expel market east
    """
    from fleetbid.deploy.admission import expel_member

    members_file = expel_member(folder, name)
    print(f"Expelled '{name}', and revoked its certificates.")
    tell_of_members_file(members_file)
