"""Steps, gaps, duplicates, nodes and units of prices and load."""

from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fleetbid.importers.series.lengths import inferred_lengths_s
from fleetbid_common.clock import Clock
from tests.importers.files import BERLIN, NEW_YORK, expected, found, intervals, said, seconds

DAY = intervals("2024-06-05", UTC)


def plain(rows, node="A"):
    return ["time,node,price", *(f"{start.isoformat()},{node},{value}" for start, _, value in rows)]


def table(header, cells):
    return [header, *(f"{start.isoformat()},{cells.format(v=value)}" for start, _, value in DAY)]


@pytest.mark.parametrize("minutes", [(60, 15), (15, 60), (60, 5, 60), (15, 60, 15)])
def test_the_step_changes_within_a_file(prices, minutes):
    rows = [row for day, step in enumerate(minutes, 1) for row in intervals(f"2025-10-0{day}", BERLIN, step)]
    series = prices(plain(rows))
    assert found(series) == expected(rows)
    assert f"in steps of {minutes[0]} minutes, then of {minutes[1]} from 2025-10-02T00:00" in said(series)
    assert not series.warnings


def test_a_missing_row_is_a_named_gap_and_no_value(prices):
    series = prices(plain(DAY[:5] + DAY[6:]))
    assert "1 gap: 2024-06-05T05:00:00+00:00 to 2024-06-05T06:00:00+00:00" in series.warnings[0]
    on_slots = series.on_slots("A", Clock(seconds("2024-06-05T04:30Z"), 1800, 4, 4))
    np.testing.assert_array_equal(on_slots, [24.25, np.nan, np.nan, 26.25])


def test_quarters_missing_for_some_hours_are_not_taken_for_hourly_prices(prices):
    rows = [row for row in intervals("2024-06-05", UTC, 15) if not (row[0].minute and 8 <= row[0].hour < 12)]
    assert found(prices(plain(rows))) == expected(rows)


def test_every_other_row_missing_at_the_start_is_not_taken_for_a_longer_step(prices):
    rows = intervals("2024-06-05", UTC, 15)
    del rows[1:6:2]
    assert found(prices(plain(rows))) == expected(rows)


@given(st.sampled_from([300, 900, 3600]), st.sets(st.integers(4, 95), max_size=30))
def test_no_gap_is_ever_filled(step_s, missing):
    starts_s = step_s * np.array([i for i in range(100) if i not in missing])
    assert set(inferred_lengths_s(starts_s).tolist()) == {step_s}


def test_stamps_off_the_schedule_leave_no_gap(prices):
    ends = ["00:05:00", "00:10:00", "00:15:00", "00:17:18", "00:19:00", "00:20:00", "00:25:00", "00:30:00"]
    series = prices(["Time Stamp,Name,PTID,LBMP", *(f"06/15/2024 {end},A,1,{i}" for i, end in enumerate(ends))])
    assert not series.warnings
    mean = (3 * 138 + 4 * 102 + 5 * 60 + 6 * 300 + 7 * 300) / 900
    assert series.on_slots("A", Clock(seconds("2024-06-15T04:00Z"), 900, 2, 2)) == pytest.approx([1, mean])


def test_daily_prices_hold_through_a_long_day(prices):
    series = prices("date,price\n2024-10-26,30\n2024-10-27,31\n2024-10-28,32", timezone="Europe/Berlin")
    assert [(end - start) / 3600 for start, end, _ in found(series)] == [24, 25, 24]


def test_one_row_needs_a_length(prices):
    assert "--step-minutes" in prices.refusal(plain(DAY[:1]))
    assert found(prices(plain(DAY[:1]), step_minutes=60)) == expected(DAY[:1])


def test_files_that_overlap_and_agree_make_one_series(prices):
    series = prices(plain(DAY[10:]), table("Start,Location,LMP", "A,{v}")[:15])
    assert found(series) == expected(DAY)
    assert "left out 4 values that another row has too" in said(series)


def test_conflicting_duplicates_are_named(prices):
    message = prices.refusal([*plain(DAY), "2024-06-05T03:00Z,A,99"])
    assert "rows 5, 26: 'A' has two values for 2024-06-05T03:00:00+00:00, 23.25 and 99" in message
    message = prices.refusal(plain(DAY), "Start,End,Node,LMP\n2024-06-05T03:15Z,2024-06-05T03:30Z,A,99")
    assert "file1.csv, row 5 and" in message
    assert "file2.csv, row 2" in message


def test_two_markets_in_one_file_are_settled_by_where(prices):
    lines = table("Start,Market,Location,LMP", "DA,A,{v}") + table("", "RT,A,1.5")[1:]
    assert "--where 'Market=DA'" in prices.refusal(lines)
    assert found(prices(lines, where="market=da")) == expected(DAY)


@pytest.mark.parametrize(
    ("heading", "new", "old"),
    [("version_nbr", "10", "9"), ("Publish Time", "2024-06-07T00:00Z", "2024-06-06T00:00Z"), ("is_current", "Y", "N")],
)
def test_a_later_version_supersedes(prices, heading, new, old):
    lines = table(f"Start,Node,LMP,{heading}", f"A,{{v}},{new}")
    lines += [f"2024-06-05T03:00Z,A,99,{old}"]
    series = prices(lines)
    assert found(series) == expected(DAY)
    assert "left out 1 " in said(series)


@pytest.mark.parametrize(
    ("heading", "cell", "per_mwh"),
    [
        ("Price (EUR/kWh)", "0.0825", 82.5),
        ("price_per_kwh", "0.0825", 82.5),
        ("PRICEPERKWH", "0.0825", 82.5),
        ("Preis [ct/kWh]", "8.25", 82.5),
        ("Unit rate (p/kWh)", "8.25", 82.5),
        ("Pris (øre/kWh)", "8.25", 82.5),
        ("Price (¢/kWh)", "8.25", 82.5),
        ("CT ($/MWh)", "82.5", 82.5),
        ("GR (€/kWh)", "0.0825", 82.5),
        ("CENT", "82.5", 82.5),
        ("Price", "8.25 ct/kWh", 82.5),
        ("Price", "$82.50", 82.5),
        ("Price", "($82.50)", -82.5),
        ("Price ($/MWh)", "0.0825", 0.0825),
    ],
)
def test_price_units(prices, heading, cell, per_mwh):
    assert {value for *_, value in found(prices(table(f"Start,{heading}", cell)))} == {per_mwh}


def test_low_prices_with_no_unit_are_not_guessed(prices):
    assert "--unit" in prices.refusal(table("Start,Price", "0.08"))
    assert found(prices(table("Start,Price", "0.08"), unit="kWh"))[0][2] == 80
    assert "may be per kWh" in prices(table("time,node,price", "A,0.08")).warnings[0]


def test_hours_with_neither_0_nor_24_are_not_guessed(prices):
    lines = "date,hour,price\n2024-06-05,1,30\n2024-06-05,2,31"
    assert "--stamps" in prices.refusal(lines, timezone="UTC")
    assert found(prices(lines, timezone="UTC", stamps="end"))[0][0] == seconds("2024-06-05T00:00Z")
    assert found(prices(lines, timezone="UTC", stamps="start"))[0][0] == seconds("2024-06-05T01:00Z")


def test_stamps_that_look_like_ends_get_a_warning(prices):
    lines = ["Timestamp,Price", *(f"{end.isoformat()},{value}" for _, end, value in DAY)]
    assert "--stamps" in prices(lines).warnings[0]
    assert found(prices(lines, stamps="end")) == expected(DAY)


def test_local_times_need_a_zone(prices):
    assert "--timezone" in prices.refusal("time,node,price\n2024-06-05 00:00,A,30\n2024-06-05 01:00,A,31")


def test_a_time_that_the_clocks_skip_is_refused(prices):
    lines = ["time,price", *(f"2024-03-31 0{hour}:00,3{hour}" for hour in range(5))]
    assert "row 4 ('2024-03-31 02:00'): there is no such time" in prices.refusal(lines, timezone="Europe/Berlin")


def test_all_bad_rows_are_named_at_once(prices):
    message = prices.refusal([*plain(DAY), "soon,A,3", "2024-06-06T00:00Z,A,cheap", "2024-06-06T01:00Z,,3"])
    assert "row 26 ('soon'): 'time' is not a date" in message
    assert "row 27 ('cheap'): 'price' is not a number" in message
    assert "row 28: 'node' is empty" in message


def test_another_column_of_times_does_not_take_the_place_of_the_right_one(prices):
    for header in ("checked,time,node,price", "checked,Timestamp,Location,LMP"):
        lines = [header, *(f"{end.isoformat()},{start.isoformat()},A,{value}" for start, end, value in DAY)]
        assert found(prices(lines)) == expected(DAY)


def test_nyisos_prices_restamped_by_their_starts_are_not_shifted(prices):
    rows = intervals("2024-06-15", NEW_YORK, 15)
    assert found(prices(["Time Stamp,LBMP", *(f"{start:%F %R},{value}" for start, _, value in rows)])) == expected(rows)


def test_a_total_beside_zones_is_the_load(load):
    assert found(load(table("Start,North Load,South Load,Total Load", "1,2,{v}"))) == expected(DAY)


def test_flags_name_columns(prices):
    lines = ["a,b,c,d,e", *(f"{start:%F},{start:%H:%M},7,{value},1.5" for start, _, value in DAY)]
    series = prices(lines, time_column="a+b", node_column="c", value_column="D", timezone="UTC")
    assert found(series, "7") == expected(DAY)
    assert "Did you mean 'price'?" in prices.refusal(plain(DAY), value_column="prise")


def test_two_price_columns_beside_a_node_are_not_guessed(prices):
    assert "--value-column" in prices.refusal(table("Start,Node,DA LMP,RT LMP", "A,{v},3"))


def test_nodes_that_share_a_name_stay_apart(prices):
    lines = table("Start,pnode_id,pnode_name,LMP", "1,MILL,{v}") + table("", "2,MILL,3")[1:]
    assert found(prices(lines), "MILL 1") == expected(DAY)


def test_a_column_of_nodes_is_found_under_any_heading(prices):
    lines = table("Start,Elspot,Price", "NO1,{v}") + table("", "NO2,3")[1:]
    assert found(prices(lines), "NO1") == expected(DAY)


def test_one_node_can_be_kept_or_named(prices):
    assert prices(table("Start,North,South", "{v},3"), node="south").nodes == ("South",)
    assert prices(table("Start,Price", "{v}"), node="DE").nodes == ("DE",)
    assert "Did you mean 'North'?" in prices.refusal(table("Start,North,South", "{v},3"), node="Nort")


def test_load_is_no_price_and_the_reverse(prices, load):
    assert "no column holds prices" in prices.refusal(table("time,load_mw", "{v}"))
    assert "no column holds load" in load.refusal(plain(DAY))
    assert "only parts of prices" in prices.refusal(table("Start,NODE,LMP_TYPE,MW", "A,MCC,{v}"))


def test_zones_of_an_unknown_publisher_are_added_only_on_request(load):
    lines = table("Start,North,South", "{v},3")
    assert "--sum-zones" in load.refusal(lines)
    assert found(load(lines, node="North")) == expected(DAY)
    lines[3] = lines[3].removesuffix("3")
    total = load(lines, sum_zones=True)
    assert [value for *_, value in found(total)] == [value + 3 for *_, value in DAY[:2] + DAY[3:]]
    assert "gap" in total.warnings[0]


def test_a_finer_series_is_averaged_and_a_coarser_held(prices):
    start_s = int(datetime(2024, 6, 5, tzinfo=UTC).timestamp())
    fine = prices(plain(intervals("2024-06-05", UTC, 5)))
    assert fine.on_slots("A", Clock(start_s, 900, 2, 2)) == pytest.approx([21.25, 24.25])
    assert prices(plain(DAY)).on_slots("A", Clock(start_s, 1800, 3, 3)).tolist() == [20.25, 20.25, 21.25]
