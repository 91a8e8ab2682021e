"""Publishers' own files, with values that were looked up in them."""

import csv
import json
from email.utils import parsedate_to_datetime

import pytest

from tests.importers.files import found, metered_kwh, said, seconds

# file: nodes, values a node, and (node, time, price)
PRICES = {
    "pjm_layout_invented.csv": (
        2,
        49,
        [("EAST HUB", "2025-11-02T06:00Z", 43.56), ("EAST HUB", "2025-11-01T14:00Z", 41.46)],
    ),
    "gridstatus_layout_invented.csv": (2, 49, [("EAST HUB", "2025-11-02T06:00Z", 43.56)]),
    "nyiso_20171105damlbmp_zone.csv": (15, 25, [("CAPITL", "2017-11-05T04:00Z", 27.78)]),
    "nyiso_20170312damlbmp_zone.csv": (15, 23, [("CAPITL", "2017-03-12T05:00Z", 49.12)]),
    "nyiso_20170616damlbmp_zone.csv": (15, 24, [("CAPITL", "2017-06-16T04:00Z", 25.62)]),
    "caiso_oasis_2019-03.csv": (3, 71, [("NP15SLAK_5_N001", "2019-03-10T10:00Z", 37.9554)]),
    "ercot_api_HB_WEST.csv": (
        1,
        10_128,
        [("HB_WEST", "2024-11-03T06:00Z", 8.15), ("HB_WEST", "2024-11-03T07:00Z", 12.1)],
    ),
    "entsoe_DE_2024.csv": (1, 6647, [("DE-LU", "2023-12-31T23:00Z", 0.10)]),
    "smard_2024.csv": (
        16,
        8784,
        [("Deutschland/Luxemburg", "2024-10-27T00:00Z", 82.23), ("Deutschland/Luxemburg", "2024-10-27T01:00Z", 80.43)],
    ),
}


@pytest.mark.parametrize("name", PRICES)
def test_prices(real_data, prices, name):
    nodes, count, right = PRICES[name]
    series = prices(real_data / "prices" / name)
    assert [len(steps.values) for steps in series.steps.values()] == [count] * nodes
    assert "gap" not in said(series)
    for node, time, price in right:
        assert (seconds(time), seconds(time) + 3600, price) in found(series, node)


def test_two_publishers_agree_on_germany(real_data, prices):
    entsoe = found(prices(real_data / "prices/entsoe_DE_2024.csv"))
    smard = found(prices(real_data / "prices/smard_2024.csv", node="Deutschland/Luxemburg"))
    assert entsoe == smard[: len(entsoe)]


def test_ercots_workbook_equals_the_plain_file(real_data, prices):
    book = prices(real_data / "prices/ercot_DAMLZHBSPP_2015.zip")
    plain = prices(real_data / "ercot-2015-06/day_ahead.csv")
    assert {len(steps.values) for steps in book.steps.values()} == {8760}
    assert len(plain.nodes) == 8
    for node in plain.nodes:
        assert set(found(plain, node)) <= set(found(book, node))


def test_daily_files_make_one_series_with_its_gaps_named(real_data, prices):
    series = prices(*sorted(real_data.glob("prices/nyiso_*")))
    assert len(found(series, "CAPITL")) == 23 + 24 + 25
    assert "2 gaps: 2017-03-13T00:00:00-04:00 to 2017-06-16T00:00:00-04:00" in series.warnings[0]


# file: zone, separator, column of energy, rows kept, and the first row's arrival and departure
LOGS = {
    "norway_apartments.csv": ("Europe/Oslo", ";", "El_kWh", 599, "2018-12-21T09:20Z", "2018-12-21T09:23Z"),
    "boulder.csv": ("America/Denver", ",", "Energy__kWh_", 555, "2018-01-12T15:54Z", "2018-01-12T17:22Z"),
    "dundee_2018.csv": ("Europe/London", ",", "Total kWh", 576, "2018-09-06T22:55Z", "2018-09-07T06:03Z"),
    "workplace.csv": ("America/New_York", ",", "kwhTotal", 594, "2014-11-18T20:40:26Z", "2014-11-18T22:11:04Z"),
}
ID_COLUMNS = {"session_ID", "ObjectId", "Charging event", "sessionId"}


def assert_feasible(read):
    hours = (read.departure_s.clip(max=read.actual_departure_s) - read.arrival_s) / 3600
    assert (read.max_charge_kw * hours + 1e-9 >= metered_kwh(read)).all()
    assert ((read.arrival_soc >= 0) & (read.required_soc <= 1)).all()


@pytest.mark.parametrize("name", LOGS)
def test_logs(real_data, sessions, name):
    timezone, separator, energy, kept, arrival, departure = LOGS[name]
    path = real_data / "sessions" / name
    log = sessions(path, timezone=timezone)
    with path.open(encoding="utf-8-sig", newline="") as file:
        rows = {row[(ID_COLUMNS & set(row)).pop()]: row for row in csv.DictReader(file, delimiter=separator)}
    right_kwh = [float(rows[own][energy].replace(",", ".")) for own in log.sessions.session_id]
    assert metered_kwh(log.sessions) == pytest.approx(right_kwh, abs=1e-4)
    assert (log.sessions.arrival_s[0], log.sessions.departure_s[0]) == (seconds(arrival), seconds(departure))
    assert len(log.sessions) == kept
    assert f"kept {kept} of 600 rows" in said(log)
    assert_feasible(log.sessions)


def test_acn(real_data, sessions):
    path = real_data / "sessions/acn_office.json"
    read, items = sessions(path).sessions, json.loads(path.read_text())["_items"]
    registered = [i["userInputs"][-1]["requestedDeparture"] if i["userInputs"] else i["disconnectTime"] for i in items]
    for got_s, stamps in (
        (read.arrival_s, [item["connectionTime"] for item in items]),
        (read.actual_departure_s, [item["disconnectTime"] for item in items]),
        (read.departure_s, registered),
    ):
        assert got_s.tolist() == [parsedate_to_datetime(stamp).timestamp() for stamp in stamps]
    assert metered_kwh(read) == pytest.approx([item["kWhDelivered"] for item in items], abs=1e-4)
    assert_feasible(read)
