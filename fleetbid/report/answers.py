"""The answers at the top of a page, and the figures under them."""

import math

import numpy as np

from fleetbid.report.files import Facts
from fleetbid.report.outputs import GridOutputs, MarketOutputs
from fleetbid.report.page import Card
from fleetbid.report.words import amount, counted, listed, number, power_unit
from fleetbid_common.clock import Clock

SERVED, SETTLED, SYNTHETIC = "Every car served?", "Every slot settled?", "Synthetic inputs?"
_INPUTS = {"fleet": "cars", "solar": "solar power"}


def profit(facts: Facts, whose: str) -> Card:
    return Card("Profit", number(facts.number("profit"), 2), f"{whose}, in the currency of the prices.")


def served(facts: Facts) -> Card:
    sessions, short = facts.count("sessions"), facts.count("sessions_short")
    staying = facts.count("sessions_still_plugged_in")
    still = f" Still plugged in at the end: {staying:,}." if staying else ""
    if not sessions:
        return Card(SERVED, "No cars", "No charging session arrived during the run.", "warn")
    if not short:
        return Card(SERVED, "Yes", f"{counted(sessions, 'charging session')}, and no car left short.{still}", "good")
    missing = f"{amount(facts.number('shortfall_kwh'))} kWh"
    detail = f"{short:,} of {counted(sessions, 'charging session')} ended short, by {missing} in all.{still}"
    return Card(SERVED, not_all(short, sessions), detail, "warn")


def not_all(exceptions: int, whole: int) -> str:
    return f"All but {exceptions:,}" if exceptions <= whole / 20 else "No"


def settled(market: MarketOutputs) -> Card:
    slots, unsettled = market.settled.size, int(np.count_nonzero(~market.settled))
    absent = int(np.count_nonzero(market.absent.any(axis=0)))
    without = f" An aggregator was absent in {counted(absent, 'slot')}." if absent else ""
    if unsettled:
        detail = f"{unsettled:,} of {counted(slots, 'slot')} ended unsettled.{without}"
        return Card(SETTLED, not_all(unsettled, slots), detail, "warn")
    detail = f"{counted(slots, 'slot')}, none with more than {counted(int(market.rounds.max()), 'round')}.{without}"
    return Card(SETTLED, "Yes", detail, "warn" if absent else "good")


def synthetic(facts: Facts, otherwise: str, unknown: str = "") -> Card:
    """`otherwise` says what came from files, if nothing was generated. `unknown` names what a party cannot tell."""
    if not (inputs := [_INPUTS.get(name, name) for name in facts.texts("synthetic")]):
        return Card(SYNTHETIC, "None", f"{otherwise} {unknown}".strip(), "good")
    named = listed(inputs)
    return Card(
        SYNTHETIC, named[:1].upper() + named[1:], f"These were generated, not measured. {unknown}".strip(), "warn"
    )


def within_limits(grid: GridOutputs) -> Card:
    overload, base = grid.facts.number("overload_mwh"), grid.facts.number("base_overload_mwh")
    if not overload:
        return Card("Grid within its limits?", "Yes", "No overload in any slot.", "good")
    detail = f"{amount(overload)} MWh of overload, against {amount(base)} MWh without the fleets."
    return Card("Grid within its limits?", "No", detail, "warn")


def added_cost(grid: GridOutputs, clock: Clock) -> Card:
    added = (grid.totals["cost_per_hour"] - grid.totals["base_cost_per_hour"]).sum() * clock.slot_hours
    return Card("Dispatch cost of the fleets", number(added, 2), "What they added to it, overload included.")


def market_figures(facts: Facts, *, trades: bool = True) -> list[tuple[str, str]]:
    unit, kw = power_unit(facts.number("peak_mw") * 1000)
    greedy_mw = facts.number("greedy_peak_mw", math.nan)
    return [
        ("Net energy", f"{amount(facts.number('energy_mwh') * 1000 / kw)} {unit}h"),
        ("Peak power", f"{amount(facts.number('peak_mw') * 1000 / kw)} {unit}"),
        *([] if math.isnan(greedy_mw) else [("Greedy's peak", f"{amount(greedy_mw * 1000 / kw)} {unit}")]),
        *([("Traded", f"{amount(facts.number('traded_mwh') * 1000 / kw)} {unit}h")] if trades else []),
    ]
