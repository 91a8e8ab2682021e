"""Sweep what the paper leaves unsaid, and see under which assumptions its two headline figures come out."""

import argparse
from pathlib import Path

import pandas as pd
from matplotlib import rc_context
from matplotlib.figure import Figure

import fleetbid

VARY = {
    "market.sell_ratio": [0.2, 0.8, 1.0],
    "prices.node_spread": [0.11, 0.5],
    "prices.volatility": [0.19, 0.6],
    "aggregator.discharge_efficiency": [0.9, 1.0],
    "prices.level": [1.0, 1.5],
}
SIZE = {"evs": 300, "hours": 24}
SEEDS = 2
PAPER_PROFITS = {"all": 134_295.1, "no-trade": 110_269.8, "greedy": 75_678.9}
"""Its Table II."""


def gains_percent(profits: pd.DataFrame) -> pd.DataFrame:
    """`profits` has a column a mode."""
    shares = {"over greedy": profits["all"] / profits["greedy"], "from trading": profits["all"] / profits["no-trade"]}
    return 100 * (pd.DataFrame(shares) - 1)


def plot(gains: pd.DataFrame, path: Path) -> None:
    figure = Figure((7, 4.4), layout="constrained")
    axes, points = figure.subplots(), gains.reset_index()
    for sell_ratio, colour in zip(VARY["market.sell_ratio"], ("#d55e00", "#0072b2", "#009e73"), strict=True):
        for spread, marker in zip(VARY["prices.node_spread"], "o^", strict=True):
            own = points[(points["market.sell_ratio"] == sell_ratio) & (points["prices.node_spread"] == spread)]
            label = f"sell_ratio {sell_ratio}, node_spread {spread}"
            axes.scatter(own["over greedy"], own["from trading"], c=colour, marker=marker, alpha=0.75, label=label)
    paper = gains_percent(pd.DataFrame([PAPER_PROFITS]))
    axes.scatter(paper["over greedy"], paper["from trading"], c="black", marker="*", s=160, label="the paper")
    axes.set(xlabel="profit of all over greedy, %", ylabel="profit of all over no-trade, %")
    axes.legend(frameon=False, fontsize=8)
    with rc_context({"svg.fonttype": "none"}):
        figure.savefig(path, metadata={"Date": None, "Creator": None} if path.suffix == ".svg" else None)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path, help="The sweep's folder. One that was begun is resumed.")
    parser.add_argument("--plot", type=Path, metavar="FILE.svg")
    options = parser.parse_args()
    design = {"vary": VARY, "settings": SIZE, "seeds": SEEDS, "modes": list(PAPER_PROFITS)}
    table = fleetbid.sweep("paper", **design, out=options.out, resume=True, progress=True).table
    gains = gains_percent(table.pivot_table("profit", list(VARY), "mode"))
    print(gains.round(1).to_string())
    if options.plot:
        plot(gains, options.plot)


if __name__ == "__main__":
    main()
