"""`fleetbid import`: publishers' exports and charging logs, written again in the plain layouts."""

import typer

app = typer.Typer(no_args_is_help=True, help="Turn prices, load or a charging log into plain CSV.")
