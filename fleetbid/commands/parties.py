"""`fleetbid so`, `fleetbid aggregator` and `fleetbid coordinator`: one party of a provisioned market."""

from pathlib import Path
from typing import Annotated

import typer

NodeFile = Annotated[
    Path, typer.Argument(metavar="NODE.TOML", help="The party's node.toml, or the folder that has it.")
]
Insecure = Annotated[
    bool, typer.Option("--insecure", help="Without a tls table, allow plaintext also beyond this machine.")
]
LogJson = Annotated[bool, typer.Option("--log-json", help="Log one JSON object a line.")]
Verbose = Annotated[bool, typer.Option("--verbose", help="Log every slot.")]
AbandonRun = Annotated[
    bool, typer.Option("--abandon-run", help="Start although the inputs of an unfinished run have changed.")
]


def so(
    file: NodeFile,
    insecure: Insecure = False,
    log_json: LogJson = False,
    verbose: Verbose = False,
    abandon_run: AbandonRun = False,
) -> None:
    """Serve the system operator's prices until stopped.

    Example: fleetbid so market/so/node.toml
    """
    from fleetbid.deploy.process import party_process

    with party_process("so", log_json=log_json, verbose=verbose) as process:
        from fleetbid.deploy.serve import serve_operator

        serve_operator(file, process, insecure=insecure, abandon=abandon_run)


def aggregator(
    file: NodeFile,
    insecure: Insecure = False,
    log_json: LogJson = False,
    verbose: Verbose = False,
    abandon_run: AbandonRun = False,
    schedule: Annotated[bool, typer.Option("--schedule", help="Also write each car's power in each slot.")] = False,
    threads: Annotated[
        int | None, typer.Option(min=1, max=1024, help="Threads for planning. Left out: the machine's cores.")
    ] = None,
) -> None:
    """Plan and bid for one fleet until stopped.

    Example: fleetbid aggregator market/north/node.toml
    """
    from fleetbid.deploy.process import party_process

    with party_process("aggregator", log_json=log_json, verbose=verbose) as process:
        from fleetbid.deploy.serve import serve_aggregator

        serve_aggregator(file, process, insecure=insecure, abandon=abandon_run, schedule=schedule, threads=threads)


def coordinator(
    file: NodeFile,
    insecure: Insecure = False,
    log_json: LogJson = False,
    verbose: Verbose = False,
    next_run: Annotated[
        bool, typer.Option("--next-run", help="If the latest run has finished, start another.")
    ] = False,
    abandon_run: Annotated[
        bool, typer.Option("--abandon-run", help="Start another run even if the latest is unfinished.")
    ] = False,
) -> None:
    """Run the market to its end, or go on with it where it stopped.

    Example: fleetbid coordinator market/coordinator/node.toml
    """
    from fleetbid.deploy.process import party_process

    with party_process("coordinator", log_json=log_json, verbose=verbose) as process:
        from fleetbid.deploy.coordinate import coordinate

        print(coordinate(file, process, insecure=insecure, next_run=next_run, abandon=abandon_run))
