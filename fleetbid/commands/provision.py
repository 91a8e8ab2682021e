"""`fleetbid provision` and `fleetbid renew`: the parties' folders, and their certificates."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from fleetbid.commands.options import ScenarioName

Days = Annotated[int, typer.Option(min=1, max=3650, help="How long the parties' certificates last.")]
MarketFolder = Annotated[Path, typer.Argument(metavar="DIR", help="The folder that provision wrote, which has ca.key.")]


def provision(
    scenario: ScenarioName,
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new or empty folder for the parties' folders.")],
    mode: Annotated[str | None, typer.Option(help="In place of the scenario's mode.")] = None,
    evs: Annotated[int | None, typer.Option(help="Cars in all, shared pro rata over the generated fleets.")] = None,
    hours: Annotated[float | None, typer.Option(help="In place of the scenario's hours with arrivals.")] = None,
    days: Days = 365,
) -> None:
    """Write a folder for each party, with its settings, its certificate and only its own data.

    Example: fleetbid provision scenario.toml --out market
    """
    from fleetbid.deploy.provision import provision_market
    from fleetbid.scenario.load import load_scenario

    made = provision_market(load_scenario(scenario).with_changes(mode=mode, evs=evs, hours=hours), out, days)
    for warning in made.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    print("Give each party its folder. They start in any order:\n")
    for party in made.parties:
        otherwise = "" if party.role == "coordinator" else "  # dials in"
        place = f"  # at {party.address}" if party.address else otherwise
        print(f"  fleetbid {party.role} {shlex.quote(str(party.node_file))}{place}")
    print(f"\nKeep {made.authority_key} to yourself. It renews certificates, and whoever has it can pose as any party.")


def renew(
    folder: MarketFolder,
    party: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this party. Repeat it for more. Left out: all.")
    ] = None,
    days: Days = 365,
    replace: Annotated[
        bool, typer.Option("--replace", help="Revoke the earlier keys at once, as when one has leaked.")
    ] = False,
) -> None:
    """Issue new certificates. The old ones hold until they expire. A party that made its own key keeps it.

    Example: fleetbid renew market --party north
    """
    from fleetbid.deploy.authority import CERTIFICATE_FILE, KEY_FILE, renew_certificates
    from fleetbid.deploy.members import MEMBERS_FILE

    renewals = renew_certificates(folder, party or [], days, replace=replace)
    for name, renewal in renewals.items():
        print(f"{folder / name}: valid until {renewal.expires:%Y-%m-%d}{'' if renewal.has_new_key else ', same key'}")
    has_keys = any(renewal.has_new_key for renewal in renewals.values())
    files = f"{CERTIFICATE_FILE} and {KEY_FILE}" if has_keys else CERTIFICATE_FILE
    print(f"Copy each {files} into its party's folder. A running party takes them up by itself.")
    if replace:
        tell_of_members_file(folder / "coordinator" / MEMBERS_FILE)
    else:
        print("The old certificates hold until they expire. If a key has leaked, revoke it with --replace.")


def tell_of_members_file(path: Path) -> None:
    """The last line of every command that changes who may take part."""
    print(f"The coordinator goes by {path}, within seconds. If it runs from another folder, copy that file there.")
