"""Drives one aggregator through a run, as a coordinator would."""

import csv
import json
from contextlib import closing, contextmanager

import numpy as np

from fleetbid_aggregator.node import Aggregator
from fleetbid_aggregator.sessions import Sessions
from fleetbid_aggregator.setup import AggregatorSetup
from fleetbid_common.clock import Clock
from fleetbid_common.market import Commitment, Outlook, Participant, Run, Settlement, Share, Step
from fleetbid_common.node import Folders

START_S = 1_434_412_800  # 2015-06-16T00:00:00Z


def hourly(slots):
    return Clock(START_S, 3600, slots, slots)


def sessions_of(*cars):
    """Each car is a dict of what differs from a 100 kWh, 10 kW one-way car. Times are hours from the start."""
    usual = {"arrival": 0, "capacity_kwh": 100, "required_soc": 0.9, "min_soc": np.nan}
    usual |= {"max_charge_kw": 10, "max_discharge_kw": 0}
    rows = [usual | {"actual_departure": car["departure"]} | car for car in cars]
    times = {
        f"{name}_s": np.array([START_S + round(3600 * row[name]) for row in rows], dtype=np.int64)
        for name in ("arrival", "departure", "actual_departure")
    }
    amounts = {name: np.array([row[name] for row in rows], dtype=float) for name in [*usual, "arrival_soc"][1:]}
    return Sessions(np.array([f"car{number}" for number in range(len(rows))], dtype=object), **times, **amounts)


class Driver:
    def __init__(self, node, prices, horizon):
        self.node, self.prices, self.horizon = node, [float(price) for price in prices], horizon
        node.begin_run(Run("run", "north", node.clock, horizon, "all", (Participant("north", 7),)))

    @property
    def now(self):
        """The step and the outlook of the slot that is next."""
        slot = self.node.next_slot
        return Step("run", slot), Outlook(tuple(self.prices[slot : slot + self.horizon]), 0.8)

    def commit(self, *, greedy=False, shares=None, trade=()):
        step, outlook = self.now
        quote = outlook.quote()._replace(greedy=greedy)
        return self.node.commit(
            step, Commitment(outlook, shares or (Share(quote, 1.0),), Settlement(*quote[:2], *trade), None)
        )

    def finish(self, **how):
        powers_kw = [self.commit(**how) for _ in range(self.node.next_slot, self.node.clock.slots)]
        self.node.end_run("run")
        return powers_kw


@contextmanager
def driving(folder, fleet, prices, *, clock=None, horizon=24, **settings):
    setup = AggregatorSetup("north", 7, clock or hourly(len(prices)), fleet, write_schedule=True, **settings)
    with closing(Aggregator(setup, Folders(folder / "state", folder, synced=False))) as node:
        yield Driver(node, prices, horizon)


def table(folder, name):
    """A written file, as a list a column. What reads as a number is one."""

    def value(text):
        try:
            return float(text)
        except ValueError:
            return text

    with (folder / "aggregators" / "north" / name).open(encoding="utf-8") as stream:
        header, *rows = csv.reader(stream)
    return {column: [value(row[number]) for row in rows] for number, column in enumerate(header)}


def totals(folder):
    return json.loads((folder / "aggregators" / "north" / "aggregator.json").read_text(encoding="utf-8"))
