"""`fleetbid provision` and `fleetbid renew`: the parties' folders, and their certificates."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

Days = Annotated[int, typer.Option(min=1, max=3650, help="How long the parties' certificates last.")]


def provision(
    scenario: Annotated[str, typer.Argument(metavar="SCENARIO", help="A scenario file, or paper or congested.")],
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
        place = f"  # at {party.address}" if party.address else ""
        print(f"  fleetbid {party.role} {shlex.quote(str(party.node_file))}{place}")
    print(f"\nKeep {made.authority_key} to yourself. It renews certificates, and whoever has it can pose as any party.")


def renew(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder that provision wrote, which has ca.key.")],
    party: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this party. Repeat it for more. Left out: all.")
    ] = None,
    days: Days = 365,
) -> None:
    """Issue new certificates and keys from the market's own authority. The old ones hold until they expire.

    Example: fleetbid renew market --party north
    """
    from fleetbid.deploy.authority import CERTIFICATE_FILE, KEY_FILE, renew_certificates

    for name, expiry in renew_certificates(folder, party or [], days).items():
        print(f"{folder / name}: valid until {expiry:%Y-%m-%d}")
    print(f"Copy each {CERTIFICATE_FILE} and {KEY_FILE} into its party's folder, and restart that party.")
