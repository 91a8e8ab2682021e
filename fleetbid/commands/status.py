"""`fleetbid status`: how a provisioned market's nodes are."""

import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fleetbid.commands.parties import Insecure
from fleetbid_common.errors import NodeError

if TYPE_CHECKING:
    from fleetbid.deploy.status import NodeStatus


def status(
    file: Annotated[Path, typer.Argument(metavar="NODE.TOML", help="The coordinator's node.toml, or its folder.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON in place of a table.")] = False,
    timeout: Annotated[float, typer.Option(min=0.1, max=3600, help="Seconds to wait for a node's answer.")] = 5.0,
    insecure: Insecure = False,
) -> None:
    """Show each node's health, version, committed slots, latency and certificate. Exits 3 if one is down.

    Example: fleetbid status market/coordinator/node.toml
    """
    from fleetbid.deploy.process import quieten_grpc

    quieten_grpc()
    from fleetbid.deploy.status import market_status
    from fleetbid_common.output import json_text

    nodes, warnings = market_status(file, timeout, insecure=insecure)
    if as_json:
        sys.stdout.write(json_text({"nodes": [asdict(node) for node in nodes]}))
    else:
        _print_table(nodes)
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
    if problems := [node.problem for node in nodes if node.problem]:
        raise NodeError("\n".join([f"{len(problems)} of {len(nodes)} nodes cannot serve.", *problems]))


def _print_table(nodes: "list[NodeStatus]") -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    headings = ("party", "address", "health", "version", "run", "committed slots", "latency", "certificate expires")
    table = Table(*headings, box=box.SIMPLE_HEAD)
    for node in nodes:
        slots = None if node.committed_slots is None else f"{node.committed_slots} of {node.slots}"
        latency = None if node.latency_ms is None else f"{node.latency_ms:.1f} ms"
        expiry = (node.certificate_expires or "").partition("T")[0]
        cells = (node.party, node.address, node.health, node.version, node.run, slots, latency, expiry)
        table.add_row(*(cell or "-" for cell in cells))
    # Wide enough that no name or address is ever cut short.
    Console(highlight=False, markup=False, emoji=False, width=1000).print(table)
