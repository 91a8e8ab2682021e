"""Small invented markets whose fleets are large enough to move the grid's prices."""

from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import numpy as np

import fleetbid
from fleetbid.local.folder import RunFolder
from fleetbid.local.nodes import nodes_in_process
from fleetbid.scenario.inputs import prepare
from fleetbid_common.market import COORDINATOR
from fleetbid_coordinator.coordinator import Coordinator
from fleetbid_coordinator.mechanisms.choose import mechanism_of
from tests.so.grid.cases import Grid, branch, bus, gen, polynomial

START = datetime(2030, 1, 7, tzinfo=UTC)
HOURS = 3
SESSION_HEADER = "session_id,arrival,departure,capacity_kwh,arrival_soc,required_soc,max_charge_kw,max_discharge_kw"

TIGHT = Grid(
    bus=[bus(1, kind=3), bus(2), bus(3, 0.1)],
    gen=[gen(1, 5), gen(2, 5)],
    branch=[branch(1, 2), branch(1, 3, rate=0.09), branch(2, 3)],
)
"""Power costs 10 everywhere until 35 kW more at bus 3 fill branch 1-3. Then it costs 10, 30 and 50."""
QUADRATIC = replace(TIGHT, gencost=[polynomial(40, 10, 0), polynomial(90, 30, 0)])
OVERLOADED = replace(TIGHT, gen=[gen(1, 0.07), gen(2, 0.05)])


def at(slot):
    return (START + timedelta(minutes=15 * float(slot))).isoformat()


def car(name, arrives, leaves, *, soc=0.5, required=0.9, capacity=40, charge=22, discharge=22):
    return f"{name},{at(arrives)},{at(leaves)},{capacity},{soc},{required},{charge},{discharge}"


def random_cars(seed, count=5):
    random = np.random.default_rng(seed)
    return [
        car(f"c{n}", random.integers(3), random.integers(8, 13), soc=random.uniform(0.4, 0.9), discharge=22 * (n > 0))
        for n in range(count)
    ]


def scenario_in(folder, fleets, *, grid=TIGHT, prices=None, seed=0, market=None, **terms):
    """`fleets` are (bus, rows of cars). `prices` have a row for each fleet and a column for each slot."""
    if prices is None:
        prices = np.random.default_rng(seed).uniform(10, 60, (len(fleets), 4 * HOURS))
    rows = [f"{at(slot)},n{node},{price}" for node, curve in enumerate(prices) for slot, price in enumerate(curve)]
    (folder / "prices.csv").write_text("\n".join(["time,node,price", *rows]))
    (folder / "load.csv").write_text("\n".join(["time,load_mw", *(f"{at(slot)},1" for slot in range(4 * HOURS))]))
    (folder / "grid.m").write_text(grid.text())
    aggregators = []
    for number, (at_bus, cars) in enumerate(fleets):
        source = {"sessions": f"a{number}.csv"} if cars else {"evs": 0}
        (folder / f"a{number}.csv").write_text("\n".join([SESSION_HEADER, *cars]))
        aggregators.append({"name": f"a{number}", "bus": at_bus, "price_node": f"n{number}", **source, **terms})
    tables = {
        "market": {"start": at(0), "hours": HOURS, "tail_hours": 0, "horizon_slots": 8, **(market or {})},
        "prices": {"day_ahead": "prices.csv"},
        "grid": {"case": "grid.m", "load": "load.csv"},
        "aggregator": aggregators,
    }
    return fleetbid.Scenario.from_dict(tables, folder)


def three_fleets(seed=0):
    return [(at_bus, random_cars(10 * seed + at_bus)) for at_bus in (1, 2, 3)]


def inspect_slots(scenario, folder, inspect):
    """Run on real nodes in this process, and show `inspect` each slot's slot_market, outcome and aggregators."""
    inputs, run_folder = prepare(scenario), RunFolder(folder / "out", synced=False)

    def clear(slot_market):
        outcome = mechanism_of(inputs.market.rules).clear(slot_market)
        inspect(slot_market, outcome, aggregators)
        return outcome

    with nodes_in_process(inputs, run_folder) as (operator, aggregators):
        own = run_folder.of(COORDINATOR)
        with closing(
            Coordinator(
                inputs.market, operator, aggregators, own, mechanism=SimpleNamespace(clear=clear), in_process=True
            )
        ) as it:
            return it.run("run")


def feeder_wait(folder, hourly_prices, **market):
    """Twenty cars need 1 MWh in all within six hours, behind a line of 0.4 MW."""
    cars = [car(f"a{n}", 0, 24, soc=0.2, required=0.65, capacity=100, charge=50, discharge=0) for n in range(20)]
    grid = Grid(
        bus=[bus(1, 10, kind=3), bus(2)],
        gen=[gen(1, 100)],
        branch=[branch(1, 2, rate=0.4)],
        gencost=[polynomial(60, 0)],
    )
    (folder / "a.csv").write_text("\n".join([SESSION_HEADER, *cars]))
    (folder / "grid.m").write_text(grid.text())
    rows = [f"{at(4 * hour)},A,{price}" for hour, price in enumerate(hourly_prices)]
    (folder / "prices.csv").write_text("\n".join(["time,node,price", *rows]))
    tables = {
        "market": {"start": at(0), "hours": 6, "tail_hours": 0, "slot_minutes": 60, **market},
        "prices": {"day_ahead": "prices.csv"},
        "grid": {"case": "grid.m"},
        "aggregator": [{"name": "a", "bus": 2, "sessions": "a.csv", "price_node": "A"}],
    }
    return fleetbid.Scenario.from_dict(tables, folder)
