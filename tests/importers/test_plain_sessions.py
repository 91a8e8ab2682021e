"""A plain file is the user's own: nothing in it is changed or left out, and a bad row is an error."""

import numpy as np
import pytest

from tests.importers.files import seconds

ROW = {
    "session_id": "007",
    "arrival": "2024-06-13T18:00+02:00",
    "departure": "2024-06-14T07:00+02:00",
    "capacity_kwh": "60",
    "arrival_soc": "0.3",
    "required_soc": "0.9",
    "max_charge_kw": "11",
    "max_discharge_kw": "0",
    "actual_departure": "",
    "min_soc": "",
}


def plain(*changes):
    rows = [ROW | {"session_id": f"s{i}"} | change for i, change in enumerate(changes)]
    return [",".join(ROW), *(",".join(row.values()) for row in rows)]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"departure": "2024-06-13T17:00+02:00"}, "the departure under 'departure' is before the arrival"),
        ({"actual_departure": "2024-06-13T17:00+02:00"}, "under 'actual_departure' is before the arrival"),
        ({"actual_departure": "later"}, "not a date and time"),
        ({"arrival": "18 o'clock"}, "the arrival is not a date and time"),
        ({"departure": ""}, "there is no departure"),
        ({"arrival_soc": "1.2"}, "'arrival_soc' is not between 0 and 1"),
        ({"arrival_soc": "-0.1"}, "'arrival_soc' is not between 0 and 1"),
        ({"required_soc": "90"}, "'required_soc' is not between 0 and 1"),
        ({"min_soc": "2"}, "'min_soc' is not between 0 and 1"),
        ({"arrival_soc": "NaN"}, "'arrival_soc' has no value"),
        ({"capacity_kwh": "0"}, "'capacity_kwh' is too low"),
        ({"capacity_kwh": "inf"}, "'capacity_kwh' is not a number"),
        ({"max_charge_kw": "-1"}, "'max_charge_kw' is too low"),
        ({"max_discharge_kw": "-1"}, "'max_discharge_kw' is too low"),
        ({"session_id": "s0"}, "an earlier row has the same session_id"),
    ],
)
def test_a_bad_row_is_named_with_its_cause(sessions, change, cause):
    message = sessions.refusal(plain({}, change, {}))
    assert "file1.csv, row 3" in message
    assert cause in message
    assert len(message.splitlines()) == 1


def test_all_kinds_of_fault_come_at_once(sessions):
    assert (
        len(sessions.refusal(plain({"arrival_soc": "1.2"}, {"capacity_kwh": "-1"}, {"arrival": ""})).splitlines()) == 3
    )


def test_odd_cars_are_no_errors_and_stay_as_they_are(sessions):
    read = sessions(
        plain(
            {"session_id": "007", "max_charge_kw": "0.1"},
            {"session_id": "NA", "arrival_soc": "1", "max_discharge_kw": "7"},
            {"arrival_soc": "0", "min_soc": "0.2", "actual_departure": "2024-06-14T08:00+02:00"},
            {"departure": ROW["arrival"]},
        )
    )
    assert read.sessions.session_id.tolist() == ["007", "NA", "s2", "s3"]
    assert read.sessions.max_charge_kw.tolist() == [0.1, 11, 11, 11]
    assert read.sessions.arrival_soc.tolist() == [0.3, 1, 0, 0.3]
    np.testing.assert_array_equal(read.sessions.min_soc, [np.nan, np.nan, 0.2, np.nan])
    assert (read.sessions.actual_departure_s - read.sessions.departure_s).tolist() == [0, 0, 3600, 0]
    assert read.sessions.arrival_s[0] == seconds(ROW["arrival"])
    assert not read.warnings


def test_percentages_throughout_are_read_as_such(sessions):
    read = sessions(plain({"arrival_soc": "1", "required_soc": "90", "min_soc": "10"})).sessions
    assert (read.arrival_soc[0], read.required_soc[0], read.min_soc[0]) == (0.01, 0.9, 0.1)


def test_a_file_with_no_rows_has_no_sessions(sessions):
    assert len(sessions(plain()).sessions) == 0


def test_a_missing_column_is_named(sessions):
    lines = [line.replace("max_charge_kw", "colour") for line in plain({})]
    assert "has no column 'max_charge_kw'" in sessions(lines).warnings[0]
    assert "'required_soc'" in sessions.refusal([line.replace("required_soc", "colour") for line in plain({})])
