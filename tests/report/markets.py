"""Small markets whose reports can be worked out by hand, and a reader of the pages."""

import json
from collections import defaultdict
from datetime import UTC, datetime, timedelta
from html.parser import HTMLParser

from fleetbid.scenario.model import Scenario
from fleetbid_common.output import write_csv
from tests.so.grid.cases import Grid, branch, bus, gen, polynomial, write

SELLER, BUYER = "=R&D, 'west' #1 %{y} &lt;", "007"
SHORT_SESSION = '</script><img src=x onerror="window.hacked=1">\n<!--'
START = datetime(2015, 11, 1, 4, tzinfo=UTC)
"""Midnight in New York, on the night when 01:00 comes twice."""
PRICES = [100, 20, -20, 0, 20]


def at(hours):
    return (START + timedelta(hours=hours)).isoformat()


def two_buses(folder, hours=4, **market):
    """Each bus has 0.95 MW of load, and power costs 10 at bus 1 and 30 at bus 2. The line between them carries 1 MW.

    The buyer's car at bus 2 has to draw 100 kW for four hours. That fills the line, and moves the congestion parts
    from zero to -10 and +10. It gains 360 of the 800 kWh that it asks for. The seller's car gains by discharging in the
    dear first hour.
    """
    grid = Grid(
        [bus(1, 0.95, kind=3), bus(2, 0.95)],
        [gen(1, 10), gen(2, 10)],
        [branch(1, 2, rate=1)],
        [polynomial(10, 0), polynomial(30, 0)],
    )
    times = [at(hour) for hour in range(hours + 1)]
    prices = [PRICES[hour % len(PRICES)] for hour in range(hours + 1)]
    write_csv(folder / "prices.csv", {"time": times, "node": ["hub"] * len(times), "price": prices})
    write_csv(folder / "load.csv", {"time": times, "load_mw": [1] * len(times)})
    for file, session, arrival_soc, charge_kw, discharge_kw in (
        ("seller.csv", "NA", 0.9, 50, 40),
        ("buyer.csv", SHORT_SESSION, 0.1, 100, 0),
    ):
        car = {"session_id": session, "arrival": at(0), "departure": at(4), "capacity_kwh": 1000}
        car |= {"arrival_soc": arrival_soc, "required_soc": 0.9}
        car |= {"max_charge_kw": charge_kw, "max_discharge_kw": discharge_kw}
        write_csv(folder / file, {name: [value] for name, value in car.items()})
    tables = {
        "market": {"start": START, "timezone": "America/New_York", "hours": hours, "tail_hours": 1, **market},
        "prices": {"day_ahead": "prices.csv"},
        "grid": {"case": write(folder, grid).name, "load": "load.csv"},
        "aggregator": [
            {"name": SELLER, "bus": 1, "sessions": "seller.csv"},
            {"name": BUYER, "bus": 2, "sessions": "buyer.csv"},
        ],
    }
    return Scenario.from_dict(tables, folder)


def crowded(folder):
    """100 aggregators on a chain of 300 buses, whose only cheap power is at the far end from its load."""
    grid = Grid(
        [bus(1, kind=3), *(bus(number) for number in range(2, 300)), bus(300, 1.0)],
        [gen(1, 10), gen(300, 0.001)],
        [branch(number, number + 1, rate=1.02 if number > 250 else 0) for number in range(1, 300)],
        [polynomial(10, 0), polynomial(30, 0)],
    )
    write_csv(folder / "load.csv", {"time": [at(hour) for hour in range(24)], "load_mw": [1] * 24})
    fleets = [{"name": f"A fleet with a long name {n}", "bus": 200 + n, "evs": 5} for n in range(1, 101)]
    market = {"start": START, "hours": 16, "tail_hours": 0, "slot_minutes": 60, "mode": "greedy"}
    tables = {"market": market, "grid": {"case": write(folder, grid).name, "load": "load.csv"}, "aggregator": fleets}
    return Scenario.from_dict(tables, folder)


def edit(path, old, new, count=1):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new, count), encoding="utf-8")


def edit_facts(path, **changes):
    path.write_text(json.dumps(json.loads(path.read_text(encoding="utf-8")) | changes), encoding="utf-8")


class Page(HTMLParser):
    """A report's cards, tables and charts, and its visible text."""

    def __init__(self, path):
        super().__init__()
        self.cards, self.tables, self.charts, self.tags, self.text = {}, defaultdict(list), {}, set(), ""
        self._open = []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self._open.append((tag, dict(attrs)))
        self._content = ""
        if dict(attrs).get("class") == "table":
            self._rows = self.tables[dict(attrs)["aria-label"]]
        elif tag == "tr":
            self._rows.append([])

    def handle_data(self, data):
        self._content = data
        if self._open and self._open[-1][0] not in ("script", "style"):
            self.text += f"{data}\n"

    def handle_endtag(self, tag):
        _, attributes = self._open.pop()
        if tag in ("dt", "figcaption"):
            self._name = self._content
        elif tag in ("th", "td"):
            self._rows[-1].append(self._content)
        elif attributes.get("class") in ("answer", "detail"):
            self.cards.setdefault(self._name, []).append(self._content)
        elif attributes.get("id") == "timeline":
            self.labels = json.loads(self._content)["labels"]
        elif attributes.get("type") == "application/json":
            self.charts[self._name] = json.loads(self._content)

    def traces(self, chart):
        return {trace.get("name", "map"): trace for trace in self.charts[chart]["data"]}

    def table(self, label):
        headings, *rows = self.tables[label]
        return {row[0]: dict(zip(headings, row, strict=True)) for row in rows}


def figure(cell):
    return float(cell.replace(",", "").replace("−", "-").rstrip("%"))
