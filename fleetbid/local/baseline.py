"""Setting a run against the same cars under greedy charging, so that it can say what it saved."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from fleetbid.report.bills import BILL_ITEMS, bill_items, saving
from fleetbid.report.files import GREEDY, Facts, whole_run
from fleetbid.report.outputs import read_fleet, read_market
from fleetbid.report.site_outputs import site_totals
from fleetbid.scenario.inputs import Inputs
from fleetbid_aggregator.setup import PlannerChoice
from fleetbid_common.output import DECIMALS, write_json


def wants_baseline(inputs: Inputs) -> bool:
    """Greedy is the yardstick of those who have a bill or a connection to mind. Others can ask `compare` for it."""
    minded = any(setup.terms.owns_cars or setup.all_sites() for setup in inputs.aggregators)
    return minded and inputs.market.rules.mode != "greedy"


def as_greedy(inputs: Inputs) -> Inputs:
    """Greedy plans nothing, so it needs no user's planner."""
    market = replace(inputs.market, rules=replace(inputs.market.rules, mode="greedy", own_mechanism=None))
    setups = tuple(replace(setup, planner=PlannerChoice(), write_schedule=False) for setup in inputs.aggregators)
    return replace(inputs, market=market, aggregators=setups)


def as_alone(inputs: Inputs) -> Inputs:
    """Each aggregator plans for itself at market prices, and nobody trades."""
    market = replace(inputs.market, rules=replace(inputs.market.rules, mode="plan", own_mechanism=None))
    setups = tuple(replace(setup, write_schedule=False) for setup in inputs.aggregators)
    return replace(inputs, market=market, aggregators=setups)


def saving_over(greedy: Path, folder: Path) -> float:
    """Between the folders of two runs. Only the greedy one has to have its summary."""
    of_greedy = _fleets(greedy, greedy)
    return saving(bill_items(_fleets(folder, greedy).values()), bill_items(of_greedy.values()))


def keep_baseline(greedy: Path, folder: Path) -> dict[str, float]:
    """Write into `folder` what its report needs of the greedy run. Returns the keys for its summary."""
    summary, fleets = Facts(greedy / "summary.json"), _fleets(greedy, greedy)
    items = bill_items(fleets.values())
    facts = {
        "bill": sum(items[key] for key in BILL_ITEMS),
        **items,
        **{key: summary.values[key] for key in ("profit", "peak_mw", "shortfall_kwh")},
        "site_peaks_kw": {
            name: {site.name: site.peak_kw for site in site_totals({name: own})} for name, own in fleets.items()
        },
        "power_kw": read_market(greedy).power_kw.sum(axis=0).round(DECIMALS).tolist(),
    }
    write_json(folder / GREEDY, facts)
    return {"saving_over_greedy": saving_over(greedy, folder), "greedy_peak_mw": summary.number("peak_mw")}


def _fleets(folder: Path, finished: Path) -> Mapping[str, Facts]:
    return {name: read_fleet(folder / "aggregators" / name) for name in whole_run(finished)[1]}
