"""What charging cost, and what it saved over greedy charging. For an owner of the cars, that is the whole result."""

import math
from collections.abc import Iterable, Mapping

from fleetbid.report.files import Facts
from fleetbid.report.page import Card, Note, Section, Table
from fleetbid.report.site_outputs import GreedyOutputs
from fleetbid.report.words import number

BILL_ITEMS = {
    "grid_cost": "Energy from the grid, less sales",
    "trade_cost": "Trades",
    "network_cost": "Import fees and demand charges",
    "imbalance_cost": "Imbalance",
    "wear_cost": "Battery wear",
}
"""The ledger's costs, and their names on a page."""
_LACKING = "Energy that the cars still lack"
_GREEDY = "Greedy charging is every car at full power from when it plugs in, with a site's limit shared equally."


def bill_items(fleets: Iterable[Facts]) -> dict[str, float]:
    """Each of `BILL_ITEMS` and `lacking_cost`, summed over some aggregators."""
    fleets = list(fleets)
    items = {key: sum(facts.number(key, 0.0) for facts in fleets) for key in BILL_ITEMS}
    return items | {"lacking_cost": sum(map(_lacking_cost, fleets))}


def _lacking_cost(facts: Facts) -> float:
    """The first release did not work it out, so there it is known only where no car lacks anything."""
    lacks = facts.count("sessions_short") or facts.count("sessions_still_plugged_in")
    return facts.number("lacking_cost", math.nan if lacks else 0.0)


def saving(items: Mapping[str, float], of_greedy: Mapping[str, float]) -> float:
    """Fees are left out: a car pays them for its whole need, whenever that is met."""
    return sum(of_greedy.values()) - sum(items.values())


def owns_cars(fleets: Iterable[Facts]) -> bool:
    """Whether nobody pays any of them a fee."""
    return all(facts.values.get("owns_cars") is True for facts in fleets)


def bill_card(facts: Facts, what: str) -> Card:
    return Card("Bill", number(-facts.number("profit"), 2), f"For {what}, in the currency of the prices.")


def saving_card(summary: Facts, greedy: GreedyOutputs | None) -> list[Card]:
    """No card for a run that was set against no greedy one."""
    if greedy is None:
        return []
    saved, bill = summary.number("saving_over_greedy"), greedy.facts.number("bill")
    share = f"{number(100 * saved / bill, 1)}% of" if bill > 0 else "Against"
    detail = f"{share} the {number(bill, 2)} that it costs to charge every car at once."
    return [Card("Saving over greedy", number(saved, 2), detail, "warn" if round(saved, 2) < 0 else "plain")]


def bill_section(by_mode: Mapping[str, Mapping[str, float]], *, with_saving: bool = False) -> Section:
    """`by_mode` holds `bill_items`. `with_saving` is for two modes, of which the second is greedy."""
    columns = {mode: dict(items) for mode, items in by_mode.items()}
    if with_saving:
        own, greedy = columns.values()
        columns["Saving"] = {key: greedy[key] - own[key] for key in own}
    names = {**BILL_ITEMS, "lacking_cost": _LACKING}
    shown = [key for key in names if key == "grid_cost" or any(round(items[key], 2) for items in columns.values())]
    rows = [[names[key], *(number(items[key], 2) for items in columns.values())] for key in shown]
    total = ["In all", *(number(sum(items.values()), 2) for items in columns.values())]
    note = Note(
        _GREEDY if "greedy" in columns else "",
        "A run books the share of a month's demand charge that its hours are of that month."
        if "network_cost" in shown
        else "",
        "What cars lack is on no bill. It counts at the last day's mean price, so that no mode saves by charging less."
        if "lacking_cost" in shown
        else "",
    )
    return Section("bill", "What the bill is made of", "", [Table(["Item", *columns], rows, "The bill", total), note])
