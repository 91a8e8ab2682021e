"""What it cost the aggregators that their fleets overloaded the grid."""

from pathlib import Path

from fleetbid.report.columns import read_by_slot
from fleetbid.report.files import Facts
from fleetbid.report.outputs import read_market
from fleetbid.report.words import amount, counted, number

_ROUNDING_MW = 1e-5


def overload_warning(folder: Path) -> str:
    """For a local run's folder. Empty unless the fleets added to the overload in some slot."""
    summary = Facts(folder / "summary.json")
    if not summary.number("overload_mwh"):
        return ""
    grid = read_by_slot(folder / "grid.csv", "overload_mw base_overload_mw", summary.count("slots"))
    added_mw = grid["overload_mw"][0] - grid["base_overload_mw"][0]
    slots = added_mw > _ROUNDING_MW
    if not slots.any():
        return ""
    market, slot_hours, mode = read_market(folder), summary.number("slot_minutes") / 60, summary.text("mode")
    cost = (market.power_kw * (market.buy_price - market.market_price))[:, slots].sum() * slot_hours / 1000
    remedy = "Mode forward prices later congestion in advance, so that cars charge while there is room."
    if mode in ("forward", "foresight"):
        remedy = "Like mode forward, it" if mode == "foresight" else "It"
        remedy += " sees congestion coming, so the grid may have too little room for these fleets."
    return (
        f"In mode {mode} the fleets overloaded the grid in {counted(int(slots.sum()), 'slot')}, by "
        f"{amount(1000 * added_mw[slots].sum() * slot_hours)} kWh in all. That cost them {number(cost, 2)} on top of "
        f"the market price. {remedy}"
    )
