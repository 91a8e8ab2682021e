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


@pytest.mark.parametrize("header", ["Licznik początkowy (kWh),Licznik końcowy (kWh)", "Last kWh,First kWh"])
def test_readings_of_many_chargers_are_known_by_their_size(sessions, header):
    read = sessions(log(header, "1500,1510.5", "820,839.5", "4000,4007"))
    assert metered_kwh(read.sessions) == pytest.approx([10.5, 19.5, 7], abs=1e-4)


@pytest.mark.parametrize(
    ("header", "cells", "warned"),
    [
        ("Meter start (Wh),Meter stop (kWh)", ["1500000,1510.5", "1510500,1530", "1530000,1537"], []),
        ("Meter start,Meter stop,kWh", ["0,10.5,30.5", "10.5,30,", "30,37,7"], [2, 3]),
        ("kWh,Menge,Connector", ["10,10.5,1", "20,19.5,2", "7,7,1"], []),
        ("kiloWattHours,pricePerKwh", ["10.5,0.3", "19.5,0.3", "7,0.3"], []),
        ("kWh,Battery capacity,Power (kW)", ["10.5,0.06,11", "19.5,60,11000", "7,60,11"], [2, 3]),
    ],
)
def test_kin(sessions, header, cells, warned):
    read = sessions(log(header, *cells))
    assert metered_kwh(read.sessions) == pytest.approx([10.5, 19.5, 7], abs=1e-4)
    assert (warned_rows(read), read.sessions.max_charge_kw.max() <= 11) == (warned, True)


def test_a_reading_of_zero_is_no_start_of_a_charge(sessions):
    assert warned_rows(sessions(log("Meter start,Meter stop", "110,120", "0,133", "133,140"))) == [3]


def test_energies_that_count_up(sessions):
    assert "rises from each session to the next" in sessions(log("kWh", 10, 29, 36, 49, 58, 72)).warnings[0]
    assert not sessions(log("kWh", 10, 11, 12, 13, 14, 15)).warnings


def test_a_larger_energy_that_was_not_read_gets_a_warning(sessions):
    lines = log("Green kWh,Energy", "2,10.5", "3,19.5")
    assert "did not read 'Energy'. To read one, use --energy-column" in sessions(lines).warnings[0]
    assert metered_kwh(sessions(lines, energy_column="Energy").sessions) == pytest.approx([10.5, 19.5], abs=1e-4)


@pytest.mark.parametrize(
    ("heading", "row", "warned"),
    [
        ("charger", "2025-06-12T10:00Z,2025-06-12T16:00Z,7,A", [7]),
        ("charger", "2025-06-12T10:00Z,2025-06-12T16:00Z,7,B", []),
        ("charger", "2025-06-12T10:00Z,2025-06-12T16:00Z,5,A", []),
        ("Fahrzeug", "2025-06-12T10:00Z,2025-06-12T16:00Z,5,A", [7]),
        ("remark", "2025-06-12T14:00Z,2025-06-12T23:00Z,7,A", [7]),
        ("charger", "2025-06-12T14:30Z,2025-06-12T14:45Z,7.2,A", [7]),
    ],
)
def test_a_charge_that_comes_again(sessions, heading, row, warned):
    assert warned_rows(sessions([*log(f"kWh,{heading}", "10,A", "19,A", "7,A", "12,A", "9,A"), row])) == warned


def test_a_charge_in_two_tables(sessions):
    assert "of 1 session" in sessions(log("kWh", 5, 6), log("kWh,note", "5,x", "8,y")).warnings[0]


def stay(first_hour, last_hour, kwh):
    return {"start": f"2025-06-10T{first_hour}:00Z", "end": f"2025-06-10T{last_hour}:00Z", "kwh": kwh}


PARTS = [stay(10, 11, 3), stay(12, 13, 4), stay(14, 15, 5)]


@pytest.mark.parametrize(
    ("document", "kwh"),
    [
        (stay(10, 15, 12) | {"periods": PARTS}, [12]),
        ({"data": stay(10, 15, 12) | {"energyDetails": PARTS}}, [12]),
        ([stay(10, 15, 12) | {"energyDetails": PARTS}], [12]),
        (stay(10, 15, 12) | {"sessions": PARTS}, [3, 4, 5]),
        (dict(zip("abc", PARTS, strict=True)), [3, 4, 5]),
    ],
)
def test_sessions_are_told_from_their_parts(sessions, document, kwh):
    assert metered_kwh(sessions(json.dumps(document)).sessions) == pytest.approx(kwh, abs=1e-4)
