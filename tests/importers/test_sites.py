"""A site's files: the column `site` of a log, a meter's export and a tariff."""

from functools import partial

import pytest

from fleetbid.importers.series.options import SeriesOptions
from fleetbid.importers.series.read import read_fees, read_power
from fleetbid.importers.sessions.options import LogOptions
from fleetbid.importers.sessions.read import read_sessions
from tests.importers.conftest import Reader
from tests.importers.files import found, seconds

START_S = seconds("2025-06-16T00:00Z")


def log(*sites):
    rows = (f"2025-06-16T0{i}:00Z,2025-06-16T09:00Z,{10 + i},{site}" for i, site in enumerate(sites))
    return ["start,end,kwh,Site", *rows]


def quarters(headings, cells):
    return [f"time,{headings}", *(f"2025-06-16T{i // 4:02}:{i % 4 * 15:02}Z,{cell}" for i, cell in enumerate(cells))]


@pytest.fixture
def with_sites(tmp_path):
    return Reader(tmp_path, partial(read_sessions, sites=("yard", "hall")), LogOptions)


@pytest.fixture
def power(tmp_path):
    return Reader(tmp_path, read_power, SeriesOptions)


def test_sites_are_read_only_when_asked_for(sessions, with_sites):
    assert sessions(log("Car Park", "x")).sessions.site is None
    assert with_sites(log("Yard", "", "hall")).sessions.site.tolist() == ["yard", "", "hall"]
    assert sessions(log("Car Park", "x"), site_column="site").sessions.site.tolist() == ["Car Park", "x"]


def test_an_unknown_site_is_refused_with_its_rows(with_sites):
    message = with_sites.refusal(log("yard", "hal", "hal"))
    assert "rows 3, 4: there is no site 'hal', only 'yard', 'hall'" in message
    assert "Did you mean 'hall'?" in message


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        ("power_kw", [4.0004, 8, 2]),
        ("Power (W),Voltage (V)", ["4000.4,230", "8000,231", "2000,229"]),
        ("Import kWh,Export kWh", ["1.0001,0", "2,0", "0.5,0"]),
        ("Bezug (Wh),PV (Wh)", ["1000.1,5", "2000,5", "500,5"]),
        ("Zählerstand (kWh)", [5000, 5001.0001, 5003.0001, 5003.5001]),
    ],
)
def test_a_meters_export_in_kw(power, headings, cells):
    right = [(START_S + 900 * i, START_S + 900 * (i + 1), kw) for i, kw in enumerate([4.0004, 8, 2])]
    assert found(power(quarters(headings, cells))) == right


def test_solar_power_is_told_from_load(tmp_path):
    solar = Reader(tmp_path, partial(read_power, kind="solar"), SeriesOptions)
    assert [row[2] for row in found(solar(quarters("Consumption (kW),PV (kW)", ["9,1", "9,2"])))] == [1, 2]


def test_a_power_with_no_unit_is_refused(power):
    assert "--unit" in power.refusal(quarters("consumption", [4, 8]))
    assert found(power(quarters("consumption", [4, 8]), unit="W"))[0][2] == 0.004


def test_readings_that_are_not_called_so_are_doubted(power):
    rows = quarters("kWh", range(5000, 5030))
    assert "--unit 'kWh reading'" in power(rows).warnings[0]
    assert {row[2] for row in found(power(rows, unit="kWh reading"))} == {4}


@pytest.mark.parametrize(("heading", "scale"), [("fee", 1), ("Netzentgelt (ct/kWh)", 100), ("Fee EUR/MWh", 1000)])
def test_a_fee_holds_until_the_next(tmp_path, heading, scale):
    rows = [f"2025-06-16T{hour:02}:00Z,{fee * scale:g}" for hour, fee in ((0, 0.05), (7, 0.2), (22, 0.05))]
    fees = Reader(tmp_path, read_fees, SeriesOptions)([f"time,{heading}", *rows])
    hours = [((start_s - START_S) / 3600, (end_s - START_S) / 3600, fee) for start_s, end_s, fee in found(fees)]
    assert hours == [(0, 7, 0.05), (7, 22, 0.2), (22, 37, 0.05)]
    assert not fees.warnings


def test_only_one_of_two_logs_names_sites(with_sites):
    other = ["start,end,kwh", "2025-06-17T01:00Z,2025-06-17T09:00Z,5"]
    assert with_sites(log("yard"), other).sessions.site.tolist() == ["yard", ""]
