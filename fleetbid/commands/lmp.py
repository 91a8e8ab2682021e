"""`fleetbid lmp`: a grid's prices at one load."""

import sys
from typing import Annotated

import typer

from fleetbid.grid_prices import GridPrices, price_grid
from fleetbid_common.errors import InputError


def lmp(
    case: Annotated[str, typer.Argument(metavar="CASE", help="ieee118, ieee118-congested, or a MATPOWER file.")],
    add_load: Annotated[
        list[str] | None,
        typer.Option(metavar="BUS=MW", help="More load at a bus, or less if negative. Repeat it for more buses."),
    ] = None,
    overload_price: Annotated[
        float | None,
        typer.Option(
            help="The cost per MWh of power that is shed, spilled or beyond a branch's limit. "
            "By default ten times the dearest generator's, and at least 10,000."
        ),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON in place of a table.")] = False,
) -> None:
    """Show a grid's dispatch cost and its price at every bus.

    Example: fleetbid lmp ieee118-congested --add-load 7=20 --add-load 44=5
    """
    from fleetbid_common.output import json_text

    prices = price_grid(case, _added_loads_mw(add_load or []), overload_price=overload_price)
    for warning in prices.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    if not prices.feasible:
        print(
            f"warning: {case} is overloaded by {prices.overload_mw:,.6g} MW. "
            f"The cost and the prices count that at {prices.overload_price:,.10g} per MWh. "
            "If the grid can avoid it at a greater cost, a higher --overload-price makes it do so.",
            file=sys.stderr,
        )
    if as_json:
        sys.stdout.write(json_text({key: getattr(prices, key) for key in ("feasible", "cost", "overload_mw", "lmp")}))
    else:
        _print_table(prices)


def _added_loads_mw(options: list[str]) -> dict[int, float]:
    """Loads at the same bus add up."""
    added_mw: dict[int, float] = {}
    for option in options:
        bus, _, power = option.partition("=")
        try:
            added_mw[int(bus)] = added_mw.get(int(bus), 0.0) + float(power)
        except ValueError:
            raise InputError(
                f"--add-load {option}: this is not BUS=MW. Give one bus number and one power, as in --add-load 7=2.5."
            ) from None
    return added_mw


def _print_table(prices: GridPrices) -> None:
    """Plain columns: a large grid has thousands of rows, which get piped to sort or grep."""
    rows = [("bus", "LMP per MWh"), *((str(bus), f"{price:z.4f}") for bus, price in prices.lmp.items())]
    bus_width, price_width = (max(map(len, column)) for column in zip(*rows, strict=True))
    print("\n".join(f"{bus:>{bus_width}}  {price:>{price_width}}" for bus, price in rows))
    state = "within all limits" if prices.feasible else f"overloaded by {prices.overload_mw:,.6g} MW"
    print(f"\nCost {prices.cost:z,.2f} an hour, {state}.")
    print(f"Prices run from {min(prices.lmp.values()):z,.4f} to {max(prices.lmp.values()):z,.4f} per MWh.")
