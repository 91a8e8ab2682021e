"""A small scenario with files of invented values."""

from datetime import datetime, timedelta

import pytest

from fleetbid.scenario.inputs import prepare
from fleetbid.scenario.load import load_scenario
from fleetbid_common.errors import InputError

START = datetime(2025, 6, 16)
SCENARIO = """\
[market]
start = 2025-06-16T00:00:00
timezone = "Europe/Berlin"
hours = 2
tail_hours = 2

[prices]
day_ahead = "day_ahead.csv"
real_time = "real_time.csv"

[grid]
load = "load.csv"

[[aggregator]]
name = "north"
bus = 7
price_node = "N"
sessions = "north.csv"

[[aggregator]]
name = "south"
bus = 44
price_node = "S"
evs = 30
"""
SESSIONS_HEADER = "session_id,arrival,departure,capacity_kwh,arrival_soc,required_soc,max_charge_kw,max_discharge_kw\n"


def at(hours):
    return f"{(START + timedelta(hours=hours)).isoformat()}+02:00"


def prices(first, hours=range(6)):
    rows = (f"{at(hour)},{node},{first + hour + more}\n" for hour in hours for node, more in (("N", 0), ("S", 100)))
    return "time,node,price\n" + "".join(rows)


def load(*loads_mw):
    return "time,load_mw\n" + "".join(f"{at(hour)},{mw}\n" for hour, mw in enumerate(loads_mw))


def session(name, arrival_hour, departure_hour, arrival_soc=0.5):
    return f"{name},{at(arrival_hour)},{at(departure_hour)},50,{arrival_soc},0.9,10,0\n"


def write_study(folder, *replacements, **files):
    """The scenario's path. Each replacement is an (old, new) pair of its text."""
    contents = {
        "day_ahead": prices(20),
        "real_time": prices(30),
        "load": load(400, 500, 600, 700, 1000, 800),
        "north": SESSIONS_HEADER + session("a", 0, 3.5) + session("b", 1, 2) + session("after", 2, 5),
    }
    for name, content in (contents | files).items():
        (folder / f"{name}.csv").write_text(content, encoding="utf-8")
    text = SCENARIO
    for old, new in replacements:
        assert old in text
        text = text.replace(old, new, 1)
    (folder / "scenario.toml").write_text(text, encoding="utf-8")
    return folder / "scenario.toml"


def prepared(folder, *replacements, **files):
    return prepare(load_scenario(write_study(folder, *replacements, **files)))


def refusal(function, *args, **options):
    with pytest.raises(InputError) as caught:
        function(*args, **options)
    return caught.value.problems


def says(message, *parts):
    return all(part in message for part in parts)
