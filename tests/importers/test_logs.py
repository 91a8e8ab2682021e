"""Charging logs: their layouts, what is assumed, what is left out, and moving them."""

import json
from datetime import date, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fleetbid_common.clock import iso_times
from tests.importers.files import BERLIN, metered_kwh, said, seconds, utc, workbook

STAYS = [
    (datetime(2024, 6, 13, 18, 30, tzinfo=BERLIN), timedelta(hours=13, minutes=15), 21.5),
    (datetime(2024, 6, 14, 8, 5, tzinfo=BERLIN), timedelta(hours=1, minutes=30), 6.25),
    (datetime(2024, 6, 14, 9, 45, tzinfo=BERLIN), timedelta(hours=7), 12.0),
]


def hms(stay):
    return f"{stay.seconds // 3600}:{stay.seconds // 60 % 60:02}:00"


# name: header, row from arrival, departure, stay and kWh
LOGS = {
    "ChargePoint": (
        "Station Name,Start Date,Start Time Zone,End Date,End Time Zone,Transaction Date (Pacific Time),"
        "Total Duration (hh:mm:ss),Charging Time (hh:mm:ss),Energy (kWh),GHG Savings (kg),Fee,Ended By,"
        "Plug In Event Id",
        lambda a, d, s, e: f"S 1,{a:%m/%d/%Y %H:%M,%Z},{d:%m/%d/%Y %H:%M,%Z},{d:%m/%d/%Y} 0:10,"
        + f"{hms(s)},0:50:00,{e},2.5,0,Car,{a:%H}",
    ),
    "ElaadNL": (
        "TransactionId;ChargePoint;Connector;UTCTransactionStart;UTCTransactionStop;StartCard;ConnectedTime;ChargeTime;"
        "TotalEnergy;MaxPower",
        lambda a, d, s, e: f"{a:%H};c;1;{utc(a):%F %T};{utc(d):%F %T};k;{s.seconds / 3600};1.1;{e};11.0",
    ),
    "Electric Chargepoint Analysis": (
        "ChargingEvent,CPID,StartDate,StartTime,EndDate,EndTime,Energy,PluginDuration",
        lambda a, d, s, e: f"{a:%H},AN1,{a:%F,%T},{d:%F,%T},{e},{s.seconds / 3600}",
    ),
    "ACN as a frame": (
        ",_id,connectionTime,disconnectTime,doneChargingTime,kWhDelivered,sessionID,timezone",
        lambda a, d, s, e: f"1,x,{utc(a)},{utc(d)},{utc(a + s / 2)},{e},{a:%H},Europe/Berlin",
    ),
    "OCPP meter readings": (
        "transactionId,connectorId,startTimestamp,stopTimestamp,meterStart,meterStop",
        lambda a, d, s, e: f"{a:%H},1,{a.isoformat()},{d.isoformat()},1500000000,{1_500_000_000 + e * 1000:.0f}",
    ),
    "OCPI": (
        "id,start_date_time,end_date_time,total_cost,total_energy,total_energy_cost,total_time,last_updated",
        lambda a, d, s, e: f"{a:%H},{utc(a):%FT%TZ},{utc(d):%FT%TZ},4.5,{e},3.5,{s.seconds / 3600},2024-07-01",
    ),
    "a German wallbox": (
        "Ladevorgang;Beginn;Ende;Dauer;Energie (Wh);Preis pro kWh",
        lambda a, d, s, e: f"{a:%H};{a:%d.%m.%Y %H:%M};{d:%d.%m.%Y %H:%M};{hms(s)};{e * 1000:.0f};0,39",
    ),
    "plugging and charging apart": (
        "charge_start,charge_end,plug_in,plug_out,energy_requested_kwh,energy_kwh",
        lambda a, d, s, e: f"{a + s / 4},{a + s / 2},{a},{d},50,{e}",
    ),
    "one date and two times": ("Date,Start,End,kWh", lambda a, d, s, e: f"{a:%F,%I:%M %p},{d:%I:%M %p},{e}"),
    "times with no colon": ("Date,Start Time,End Time,kWh", lambda a, d, s, e: f"{a:%F,%H%M},{d:%H%M},{e}"),
    "a date, a time and a duration": ("Date,Time,Duration,Usage", lambda a, d, s, e: f"{a:%F,%T},{hms(s)},{e} kWh"),
    "a duration in words": ("Started,Duration,kWh", lambda a, d, s, e: f"{a},{hms(s)[:-3].replace(':', 'h ')}min,{e}"),
    "a duration in ISO 8601": ("start,duration,kwh", lambda a, d, s, e: f"{a},PT{s.seconds // 60}M,{e}"),
    "a duration from pandas": ("start,duration,kwh", lambda a, d, s, e: f"{a},0 days {hms(s)},{e}"),
    "minutes": (
        "start,Charge Duration (min),Connected Duration (min),Energy Provided (kWh)",
        lambda a, d, s, e: f"{a},30,{s.seconds // 60},{e}",
    ),
    "hours with no unit": ("start,duration,kwh", lambda a, d, s, e: f"{a},{s.seconds / 3600},{e}"),
    "minutes with no unit": ("start,duration,kwh", lambda a, d, s, e: f"{a},{s.seconds // 60},{e}"),
    "seconds and Wh with no unit": ("start,duration,energy", lambda a, d, s, e: f"{a},{s.seconds},{e * 1000}"),
    "Unix times": ("start,end,wh", lambda a, d, s, e: f"{a.timestamp():.0f},{d.timestamp():.0f},{e * 1000}"),
    "headings that say nothing": ("t2,t1,kwh", lambda a, d, s, e: f"{d},{a},{e}"),
    "time connected": ("Start,Connection Time,Time to charge,kWh", lambda a, d, s, e: f"{a},{hms(s)},0:40,{e}"),
    "times of connecting": ("Date,Connection Time,Disconnection Time,kWh", lambda a, d, s, e: f"{a:%F,%R},{d:%R},{e}"),
    "a unit cut in two": ("Start,End,Total K Wh", lambda a, d, s, e: f"{a},{d},{e}"),
    "capitals": ("STARTTIME,ENDTIME,ENERGYWH", lambda a, d, s, e: f"{a},{d},{e * 1000}"),
}  # fmt: skip


def log(header, row):
    return [header, *(row(arrival, arrival + stay, stay, kwh) for arrival, stay, kwh in STAYS)]


def with_columns(header, cells):
    return log(f"start,end,kwh,{header}", lambda a, d, s, e: f"{a},{d},{e},{cells}")


SIMPLE = log("id,start,end,kwh", lambda a, d, s, e: f"{a:%H},{a:%F %R},{d:%F %R},{e}")


def assert_right(read):
    assert read.sessions.arrival_s.tolist() == [arrival.timestamp() for arrival, *_ in STAYS]
    assert read.sessions.departure_s.tolist() == [(arrival + stay).timestamp() for arrival, stay, _ in STAYS]
    assert metered_kwh(read.sessions) == pytest.approx([kwh for *_, kwh in STAYS], abs=1e-4)


@pytest.mark.parametrize("name", LOGS)
def test_layout(sessions, name):
    read = sessions(log(*LOGS[name]), timezone="Europe/Berlin")
    assert_right(read)
    assert not read.warnings


def test_a_workbook_with_typed_cells(sessions):
    rows = [(arrival.replace(tzinfo=None), stay, kwh) for arrival, stay, kwh in STAYS]
    book = workbook({"Log": [("Start", "Duration", "kWh"), *rows, ("Total", "", 39.75)]})
    assert_right(sessions(book, timezone="Europe/Berlin"))


def test_flags_name_columns_and_units(sessions):
    lines = log("a,b,c,d,e", lambda a, d, s, e: f"x{a:%H},{a:%F,%T},{s.seconds / 86400},{e / 1000}")
    named = {"id_column": "a", "arrival_column": "b+c", "duration_column": "d", "energy_column": "e"}
    read = sessions(lines, timezone="Europe/Berlin", duration_unit="days", energy_unit="MWh", **named)
    assert_right(read)
    assert read.sessions.session_id.tolist() == ["x18", "x08", "x09"]


def test_an_inferred_unit_is_reported(sessions):
    report = said(sessions(log(*LOGS["seconds and Wh with no unit"])))
    assert "'energy' names no unit. It was read in Wh" in report
    assert "'duration' names no unit. It was read in seconds" in report


@pytest.mark.parametrize(
    ("lines", "remedy"),
    [
        ("start,duration,kwh\n2024-06-13T10:00Z,30,20", "--duration-unit"),
        ("start,end,kwh\n2024-06-13T10:00Z,2024-06-13T12:00Z,20000", "--energy-unit"),
        ("start,end,cost\n2024-06-13T10:00Z,2024-06-13T12:00Z,20", "--energy-column"),
        ("start,end,a_kwh,b_kwh\n2024-06-13T10:00Z,2024-06-13T12:00Z,20,3", "--energy-column"),
        ("start,kwh\n2024-06-13T10:00Z,20", "--departure-column"),
        ("start,end,kwh\n2024-06-13,2024-06-14,20", "--arrival-column"),
        ("start,end,kwh\n2024-06-13 10:00,2024-06-13 12:00,20", "--timezone"),
        ("start,end,kwh\n03/06/2024 10:00Z,03/06/2024 12:00Z,20", "--date-order"),
        ("start,end,kwh\n2024-06-13T10:00Z,2024-06-13T12:00Z,0", "no row is left"),
    ],
)
def test_what_is_unclear_is_refused_with_its_option(sessions, lines, remedy):
    assert remedy in sessions.refusal(lines)


@pytest.mark.parametrize(("left", "arrival"), [("04/06/2024", "2024-06-03"), ("03/07/2024", "2024-03-06")])
def test_plausible_stays_settle_the_order_of_day_and_month(sessions, left, arrival):
    read = sessions(f"start,end,kwh\n03/06/2024 20:00,{left} 07:00,20", timezone="UTC")
    assert read.sessions.arrival_s[0] == seconds(f"{arrival}T20:00Z")
    assert "the stays are then plausible" in said(read)


def test_acn_keeps_the_drivers_last_departure_beside_the_real_one(sessions):
    def stamp(hour):
        return f"Mon, 03 Jun 2024 {hour}:00:00 GMT"

    item = {"connectionTime": stamp(10), "disconnectTime": stamp(18), "kWhDelivered": 9, "timezone": "Asia/Tokyo"}
    revisions = [{"kWhRequested": 30, "requestedDeparture": stamp(hour)} for hour in (12, 16)]
    read = sessions(json.dumps({"_items": [item | {"userInputs": inputs} for inputs in (None, revisions)]}))
    assert read.timezone == "Asia/Tokyo"
    assert read.sessions.departure_s.tolist() == [seconds("2024-06-03T18:00Z"), seconds("2024-06-03T16:00Z")]
    assert set(read.sessions.actual_departure_s.tolist()) == {seconds("2024-06-03T18:00Z")}
    assert metered_kwh(read.sessions) == pytest.approx([9, 9])


def test_rows_left_out_are_counted_by_reason(sessions):
    bad = {
        "a,2024-06-15 10:00,2024-06-15 12:00,0": "row 5 ('0'): 1 row left out, as no energy",
        "b,2024-06-15 10:00,2024-06-15 09:00,5": "1 row left out, as the departure under 'end' is before the arrival",
        "c,2024-06-15 10:00,NA,5": "row 7 ('NA'): 1 row left out, as there is no departure",
        "d,yesterday,2024-06-15 12:00,5": "row 8 ('yesterday'): 1 row left out, as the arrival is not a date",
        "e,2024-06-15 10:00,2024-06-15 10:01,50": "1 row left out, as the energy would take over 500 kW",
        "f,2024-03-31 02:30,2024-03-31 09:00,5": "1 row left out, as the clocks of Europe/Berlin skipped",
        "g,2024-06-15 10:00,2024-06-15 12:00,lots": "row 11 ('lots'): 1 row left out, as 'kwh' is not a number",
        SIMPLE[1]: "row 12 ('18'): 1 row left out, as an earlier row has the same id, times and energy",
    }
    read = sessions([*SIMPLE, *bad], timezone="Europe/Berlin")
    assert_right(read)
    assert [text for text in bad.values() if text not in said(read)] == []
    assert "kept 3 of 11 rows" in said(read)


def test_a_duration_settles_the_repeated_hour(sessions):
    lines = ["start,end,duration,kwh", *(f"2024-10-27 01:00,2024-10-27 02:30,{h}:30:00,5" for h in (1, 2))]
    read = sessions(lines, timezone="Europe/Berlin").sessions
    assert (read.departure_s - read.arrival_s).tolist() == [5400, 9000]


def test_ids_are_made_unique(sessions):
    lines = [*SIMPLE, "18,2024-06-15 10:00,2024-06-15 12:00,5", ",2024-06-15 10:00,2024-06-15 12:00,5"]
    assert sessions(lines, timezone="UTC").sessions.session_id.tolist() == ["18", "08", "09", "18#4", "5"]


def test_defaults_are_stated_and_can_be_changed(sessions):
    read = sessions(
        SIMPLE, timezone="Europe/Berlin", capacity_kwh=20, charger_kw=3.7, required_soc=0.8, two_way_share=0.7
    )
    assert_right(read)
    assert read.sessions.capacity_kwh.tolist() == [24.2, 20, 20]
    assert read.sessions.required_soc.tolist() == [0.8] * 3
    assert read.sessions.max_charge_kw.tolist() == [3.7, 4.2, 3.7]
    assert read.sessions.max_discharge_kw.tolist() == [0, 4.2, 3.7]
    for assumed in (
        "a battery of 20 kWh",
        "a charger of 3.7 kW",
        "a required SoC of 0.8",
        "power of 1 session was raised",
    ):
        assert assumed in said(read)


@pytest.mark.parametrize(
    ("header", "cells"),
    [("soc_start,soc_end", "0.2,0.8"), ("Start SOC,End SOC", "20%,80%"), ("SoC arrival,SoC departure", "20,80")],
)
def test_socs_as_fractions_or_percentages_give_the_battery(sessions, header, cells):
    read = sessions(with_columns(header, cells))
    assert_right(read)
    assert (read.sessions.arrival_soc.tolist(), read.sessions.required_soc.tolist()) == ([0.2] * 3, [0.8] * 3)


def test_what_a_log_knows_is_kept(sessions):
    read = sessions(with_columns("Battery Capacity (kWh),Initial SoC (%),Max Power (W)", "80,1,11000")).sessions
    assert (read.capacity_kwh[0], read.arrival_soc[0], read.max_charge_kw[0]) == (80, 0.01, 11)


def optional(values):
    return st.one_of(st.just(""), values)


@settings(max_examples=25)
@given(
    st.lists(
        st.tuples(
            st.integers(30, 5000),
            st.integers(1, 20_000).map(lambda hundredths: hundredths / 100),
            *(optional(st.integers(0, most)) for most in (120, 100, 100, 50)),
        ),
        min_size=1,
        max_size=20,
    )
)
def test_every_session_holds_its_metered_energy_and_can_take_it(tmp_path_factory, rows):
    from fleetbid.importers.sessions.options import LogOptions
    from fleetbid.importers.sessions.read import read_sessions

    path = tmp_path_factory.mktemp("log") / "log.csv"
    lines = "".join(f"2024-06-13T10:00Z,{','.join(map(str, row))}\n" for row in rows)
    path.write_text("start,duration_min,energy_kwh,capacity_kwh,start_soc_pct,end_soc_pct,power_kw\n" + lines)
    read = read_sessions([path], LogOptions()).sessions
    minutes, kwh = np.array([row[:2] for row in rows]).T
    assert (np.abs(metered_kwh(read) - kwh) <= 2e-6 * read.capacity_kwh + 1e-4).all()
    assert (read.max_charge_kw * minutes / 60 >= np.array(metered_kwh(read)) - 1e-9).all()
    assert ((read.arrival_soc >= 0) & (read.required_soc <= 1)).all()


def local(read, column="arrival_s"):
    return iso_times(getattr(read.sessions, column), read.timezone).tolist()


def test_moving_keeps_times_of_day_across_a_change_of_the_clocks(sessions):
    read = sessions(SIMPLE, timezone="Europe/Berlin", move_to=date(2025, 3, 29))
    assert local(read)[:2] == ["2025-03-29T18:30:00+01:00", "2025-03-30T08:05:00+02:00"]
    assert local(read, "departure_s")[0] == "2025-03-30T07:45:00+02:00"


@pytest.mark.parametrize("name", ["ACN as a frame", "plugging and charging apart", "ChargePoint"])
def test_moving_into_another_zone_keeps_the_logs_own_times_of_day(sessions, name):
    read = sessions(log(*LOGS[name]), move_to=date(2015, 1, 5), move_timezone="America/Chicago")
    assert local(read)[0] == "2015-01-05T18:30:00-06:00"


def test_a_log_can_be_cut_or_folded(sessions):
    cut = sessions(SIMPLE, timezone="UTC", move_to=date(2025, 1, 1), move_from=date(2024, 6, 14))
    assert local(cut) == ["2025-01-01T08:05:00+00:00", "2025-01-01T09:45:00+00:00"]
    assert "1 session left out" in cut.warnings[0]
    folded = sessions(SIMPLE, timezone="UTC", move_to=date(2025, 1, 1), fold_days=1)
    assert [stamp[:16] for stamp in local(folded)] == [f"2025-01-01T{at}" for at in ("18:30", "08:05", "09:45")]


def test_a_stay_moved_into_the_skipped_hour_keeps_some_length(sessions):
    read = sessions(
        "start,end,kwh\n2024-06-13 02:30,2024-06-13 03:10,2", timezone="Europe/Berlin", move_to=date(2025, 3, 30)
    )
    assert local(read) + local(read, "departure_s") == ["2025-03-30T03:30:00+02:00", "2025-03-30T04:10:00+02:00"]


@pytest.mark.parametrize(
    "options",
    [{"capacity_kwh": 0}, {"charger_kw": float("nan")}, {"required_soc": 90}, {"fold_days": 3}, {"move_to": date.max}],
)
def test_options_out_of_range_are_refused(sessions, options):
    assert f"`{next(iter(options))}`" in sessions.refusal(SIMPLE, timezone="UTC", **options)
