"""Charging logs that are easily misread, or hold what no car does."""

import json
import re

import pytest
from typer.testing import CliRunner

from fleetbid.commands.importing import app
from tests.importers.advice import SAMPLES, advised
from tests.importers.files import metered_kwh, said, seconds

FOLDER = SAMPLES / "logs"


def log(header, *cells):
    rows = (f"2025-06-{10 + i}T08:00Z,2025-06-{10 + i}T14:00Z,{own}" for i, own in enumerate(cells))
    return [f"start,end,{header}", *rows]


def warned_rows(read):
    places = (re.sub(r" \(.*?\)", "", warning).split(", row")[1].split(":")[0] for warning in read.warnings)
    return sorted(int(row) for place in places for row in re.findall(r"\d+", place))


@pytest.mark.parametrize(
    ("name", "count", "kwh", "rows"),
    [
        ("meter_readings.csv", 3, 39.625, []),
        ("meter_disagrees.csv", 5, 40.2, [3, 4, 5]),
        ("bad_soc.csv", 5, 52, [3, 5, 6]),
        ("long_stays.csv", 12, 79, [12, 13]),
        ("twice.csv", 7, 94, [8]),
        ("running_total.csv", 12, 185.81, [3, 4, 5]),
        ("rounded_energy.csv", 10, 30.47, []),
        ("one_record.json", 1, 12.5, []),
    ],
)
def test_sample(sessions, name, count, kwh, rows):
    read = sessions(FOLDER / name, timezone="Europe/Berlin")
    assert (len(read.sessions), warned_rows(read)) == (count, rows)
    assert sum(metered_kwh(read.sessions)) == pytest.approx(kwh, abs=1e-3)
    assert len(read.notes) <= 6


@pytest.mark.parametrize(
    "header",
    [
        "Meter before (kWh),Meter after (kWh)",
        "Initial reading,Final reading",
        "Meterstand begin,Meterstand eind",
        "Index début (kWh),Index fin (kWh)",
        "Mätarställning start,Mätarställning slut",
        "Energy start (kWh),Energy end (kWh)",
        "Alku (kWh),Loppu (kWh)",
    ],
)
def test_two_readings_give_the_energy(sessions, header):
    read = sessions(log(header, "1500,1510.5", "1510.5,1530", "1530,1537"))
    assert metered_kwh(read.sessions) == pytest.approx([10.5, 19.5, 7], abs=1e-4)


def test_readings_can_be_named(sessions):
    read = sessions(log("a,b", "1500,1510.5", "900,919.5"), energy_column="a+b")
    assert metered_kwh(read.sessions) == pytest.approx([10.5, 19.5], abs=1e-4)


def test_a_meters_total_is_not_the_energy(sessions):
    read = sessions(log("Energy (kWh),Meter total (kWh)", "10.5,1510.5", "19.5,1530"))
    assert metered_kwh(read.sessions) == pytest.approx([10.5, 19.5], abs=1e-4)
    assert "did not read 'Meter total (kWh)'" in said(read)
    assert warned_rows(sessions(log("Meter total (kWh)", "1510.5", "1530"))) == [2, 3]


def test_readings_in_wh_check_an_energy_in_kwh(sessions):
    lines = log("meterStart,meterStop,kWh", "5000,15000,10", "15000,23000,18", "0,99000,7", ",,6", "9000,9000,5")
    read = sessions(lines)
    assert metered_kwh(read.sessions) == pytest.approx([10, 8, 7, 6, 5], abs=1e-4)
    assert warned_rows(read) == [3, 6]
    (column,) = advised(read.warnings[0], "energy_column")
    assert metered_kwh(sessions(lines, energy_column=column).sessions) == pytest.approx([10, 18, 7, 6, 5], abs=1e-4)


@pytest.mark.parametrize(
    ("header", "cells"),
    [("Total kWh,Energy (Wh)", ["0,320", "6,6400"]), ("Energy (kWh),Consumption", ["0.3,0.32", "6.4,6.4"])],
)
def test_the_exact_energy_goes_before_the_rounded(sessions, header, cells):
    assert metered_kwh(sessions(log(header, *cells)).sessions) == pytest.approx([0.32, 6.4], abs=1e-4)


@pytest.mark.parametrize("cells", ["255,80,60,11", "-1,80,60,11", "20,error,60,11", "20,80,1500,11", "20,80,60,fast"])
def test_a_bad_cell_that_is_not_needed_costs_no_row(sessions, cells):
    lines = log("kwh,start soc %,end soc %,capacity kwh,power kw", "40,20,80,60,11", f"40,{cells}")
    read = sessions(lines)
    assert metered_kwh(read.sessions) == pytest.approx([40, 40], abs=1e-3)
    assert warned_rows(read) == [3]
    assert read.sessions.capacity_kwh.max() < 100


def test_a_bus_keeps_its_battery(sessions):
    read = sessions(log("kwh,start soc %,end soc %", "200,30,80", "240,20,80"))
    assert read.sessions.capacity_kwh.tolist() == [360, 360]
    assert not read.warnings


def test_socs_as_long_fractions_are_no_times(sessions):
    read = sessions(["Date,Start,End,kWh,Start SoC", "2025-06-16,08:00,14:00,10,0.308642"], timezone="UTC").sessions
    assert (read.arrival_s[0], read.arrival_soc[0]) == (seconds("2025-06-16T08:00Z"), 0.308642)


@pytest.mark.parametrize(
    ("header", "rows", "warned"),
    [
        ("kwh", ["08:00:00Z,14:00:00Z,10", "08:00:20Z,14:00:05Z,10"], [3]),
        ("kwh,vehicle", ["08:00Z,12:00Z,7,a", "08:00Z,14:00Z,10,a"], [3]),
        ("kwh,vehicle", ["08:00Z,14:00Z,10,a", "08:00Z,14:00Z,10,b"], []),
        ("kwh,connector", ["08:00Z,14:00Z,10,1", "08:00Z,14:00Z,10,2"], []),
        ("kwh,vin", ["08:00Z,14:00Z,10,a", "09:00Z,15:00Z,12,a"], [3]),
        ("kwh,start soc %", ["01:00Z,06:00Z,10,30", "08:00Z,14:00Z,10,99"], [3]),
        ("kwh,duration", ["01:00Z,02:00Z,5,1h", "03:00Z,04:00Z,4,1h", "05:00Z,16:00Z,3,1h"], [4]),
        ("kwh,power kw", ["08:00Z,09:00Z,10,11", "10:00Z,11:00Z,30,11"], [3]),
        ("kwh", ["01:00Z,06:00Z,20", "06:01Z,07:00Z,21", "08:00Z,13:00Z,9", "14:00Z,19:00Z,12"], [3]),
    ],
)
def test_doubtful_rows(sessions, header, rows, warned):
    lines = [f"start,end,{header}", *(re.sub(r"(^|,)(\d\d:)", r"\g<1>2025-06-16T\2", row) for row in rows)]
    assert warned_rows(sessions(lines)) == warned


RECORD = json.loads((FOLDER / "one_record.json").read_text())


@pytest.mark.parametrize(
    "document",
    [RECORD, {"data": RECORD, "status_code": 1000}, [RECORD], {"chargers": [{"name": "a", "log": [RECORD]}]}],
)
def test_a_record_wherever_it_lies(sessions, document):
    read = sessions(json.dumps(document)).sessions
    assert (read.arrival_s[0], read.departure_s[0]) == (seconds("2024-06-03T17:00Z"), seconds("2024-06-03T20:00Z"))
    assert metered_kwh(read) == pytest.approx([12.5], abs=1e-4)


def test_every_chargers_list_is_read(sessions):
    later = RECORD | {"id": "78", "start_date_time": "2024-06-03T18:00:00Z"}
    assert len(sessions(json.dumps({"left": [RECORD], "right": [later]})).sessions) == 2


def test_the_limit_on_years_is_named(sessions):
    assert "not in the years 1971 to 2199" in sessions.refusal("start,end,kwh\n2200-01-01T08:00Z,2200-01-01T09:00Z,5")


def test_import_refuses_a_header_with_no_rows(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("session_id,arrival,departure,capacity_kwh,arrival_soc,required_soc\n")
    assert "has no rows of data" in str(CliRunner().invoke(app, ["sessions", str(path)]).exception)


def test_warnings_come_last():
    output = CliRunner().invoke(app, ["sessions", str(FOLDER / "twice.csv")]).output
    assert output.splitlines()[-1].startswith("warning: ")


def test_a_date_from_a_clock_that_was_not_set(sessions):
    assert warned_rows(sessions([*log("kwh", 5, 6, 7), "2000-01-01T00:00Z,2000-01-01T05:00Z,8"])) == [5]
