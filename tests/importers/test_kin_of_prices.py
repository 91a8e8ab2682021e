"""The same traps as in the samples, in other languages and from other publishers."""

import json
from datetime import UTC, timedelta
from zoneinfo import ZoneInfo

import pytest

from tests.importers.advice import advised
from tests.importers.files import BERLIN, expected, found, intervals, workbook

DAY = intervals("2024-06-15", UTC)
TWO_DAYS = intervals("2024-06-15", UTC, days=2)


def lines(header, cells=lambda n, value: value, rows=DAY):
    return [header, *(f"{start.isoformat()};{cells(n, value)}" for n, (start, _, value) in enumerate(rows))]


def records(rows, more=0, **fields):
    return [{"start": start.isoformat(), "price": value + more, **fields} for start, _, value in rows]


def hours(rows):
    return [f"{n + 1};{value}" for n, (*_, value) in enumerate(rows)]


def twelve(hour):
    return f"{hour % 12 or 12}{'am' if hour % 24 < 12 else 'pm'}"


CODES = {
    "TP1": (30, lambda n: f"TP{n + 1}"),
    "Block 1": (15, lambda n: f"Block {n + 1}"),
    "01시": (60, lambda n: f"{n + 1:02}시"),
    "0 Uhr": (60, lambda n: f"{n} Uhr"),
    "1_1": (15, lambda n: f"{n // 4 + 1}_{n % 4 + 1}"),
    "12am-1am": (60, lambda n: f"{twelve(n)}-{twelve(n + 1)}"),
    "1 to 144": (10, lambda n: n + 1),
}


@pytest.mark.parametrize("name", CODES)
def test_any_word_with_the_numbers_of_a_day(prices, name):
    minutes, code = CODES[name]
    rows = intervals("2024-06-15", BERLIN, minutes)
    codes, values = [str(code(n)) for n in range(len(rows))], [str(row[2]) for row in rows]
    down = ["Date;Product;Price", *(f"2024-06-15;{own};{value}" for own, value in zip(codes, values, strict=True))]
    across = [f"Date;{';'.join(codes)};Early morning", f"2024-06-15;{';'.join(values)};25.5"]
    for content in (down, across):
        assert found(prices(content, timezone="Europe/Berlin")) == expected(rows)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Date;Node;Price", "2024-06-{day};N{n};{price}"),
        ("Date;Name;Price", "2024-06-{day};Bus {n};{price}"),
        ("Time;Name;Price", "2024-06-15 {day}:00;N{n};{price}"),
        ("Date;Hour;Name;Price", "2024-06-15;{day};N{n};{price}"),
    ],
)
def test_24_numbered_nodes_stay_nodes(prices, header, row):
    content = [header, *(row.format(day=day, n=n, price=30.5 + n) for day in (15, 16) for n in range(1, 25))]
    assert len(prices(content, timezone="UTC", stamps="start").nodes) == 24


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Datum;Stunde;Viertelstunde;Preis", "2024-06-15;{hour};{quarter};{v}"),
        ("Data;Ora;Periodo;PUN", "20240615;{hour};{n};{v}"),
        ("Date;Slot;Price", "2024-06-15;{clock};{v}"),
        ("År;Måned;Dag;Time;Pris", "2024;6;15;{a:%R};{v}"),
        ("dtime;period;rce_pln", "{b:%F %T};{a:%R} - {b:%R};{v}"),
        ("Date;Period;Price;Start probability", "2024-06-15;{n};{v};0.{n:02}31231"),
    ],
)
def test_quarter_hours(prices, header, row):
    rows = intervals("2024-06-15", UTC, 15)
    content = [
        row.format(a=a, b=b, v=v, n=n + 1, hour=a.hour + 1, quarter=n % 4 + 1, clock=100 * a.hour + a.minute)
        for n, (a, b, v) in enumerate(rows)
    ]
    assert found(prices([header, *content], timezone="UTC")) == expected(rows)


def test_stamps_that_are_some_seconds_late(prices):
    rows = [(a + timedelta(seconds=n * 7 % 25), b, v) for n, (a, b, v) in enumerate(DAY)]
    assert found(prices(lines("start;price", rows=rows))) == expected(DAY)


def test_steps_of_no_whole_minutes_are_doubted(prices):
    rows = [(DAY[0][0] + timedelta(seconds=864 * n), b, v) for n, (_, b, v) in enumerate(DAY)]
    assert "no whole minutes" in prices(lines("start;price", rows=rows)).warnings[0]


def test_a_star_on_the_repeated_hour(prices):
    rows = intervals("2024-11-03", ZoneInfo("America/Edmonton"))
    content = ["Date (HE),Price ($)", *(f"{a:%m/%d/%Y} {a.hour + 1:02}{'*' * a.fold},{v}" for a, _, v in rows)]
    assert found(prices(content, timezone="America/Edmonton", date_order="mdy")) == expected(rows)


@pytest.mark.parametrize(("minutes", "place"), [(60, 23), (30, 4), (30, 46)])
def test_a_short_day_padded_with_zeros(prices, minutes, place):
    rows = intervals("2024-03-31", BERLIN, minutes)
    padded = [*rows[:place], *[(None, None, 0)] * (60 // minutes), *rows[place:]]
    series = prices(["Date;Period;Price", *(f"2024-03-31;{own}" for own in hours(padded))], timezone="Europe/Berlin")
    assert found(series) == expected(rows)
    assert f" {place + 2} (" in series.warnings[0]


MILLISECONDS = {str(int(start.timestamp()) * 1000): value for start, _, value in TWO_DAYS}
DAYS = {"2024-06-15": TWO_DAYS[:24], "2024-06-16": TWO_DAYS[24:]}
SHAPES = {
    "pairs": json.dumps({"series": [[int(time), value] for time, value in MILLISECONDS.items()]}),
    "a data frame by columns": json.dumps({"SE4": MILLISECONDS, "SE3": dict.fromkeys(MILLISECONDS, 9.5)}),
    "a data frame by rows": json.dumps({time: {"SE3": 9.5, "SE4": value} for time, value in MILLISECONDS.items()}),
    "arrays within": json.dumps(
        {"time": list(MILLISECONDS), "prices": {"SE3": [9.5] * 48, "SE4": list(MILLISECONDS.values())}}
    ),
    "a list for each day": json.dumps(
        {day: [{"hour": a.hour, "price": v} for a, _, v in rows] for day, rows in DAYS.items()}
    ),
    "another field in one area": json.dumps({"SE3": records(TWO_DAYS, 9) * 2, "SE4": records(TWO_DAYS, note="")}),
    "ids beside names": json.dumps([own | {"geo_name": "SE4", "geo_id": 30} for own in records(TWO_DAYS)]),
    "a block for each day": [
        line for day, rows in DAYS.items() for line in (f"Delivery day {day}", "Hour;Price", *hours(rows), "")
    ],
    "a sheet for each day": workbook(
        {day: [("Hour", "Price"), *((a.hour, v) for a, _, v in rows)] for day, rows in DAYS.items()}
    ),
}


@pytest.mark.parametrize("name", SHAPES)
def test_shapes(prices, name):
    assert found(prices(SHAPES[name], timezone="UTC", node="SE4"), "SE4") == expected(TWO_DAYS)


@pytest.mark.parametrize(
    "content",
    [
        ["Precios del 15 de junio de 2024", "Hora;Precio", *hours(DAY)],
        ["Prezzi del 15 giugno 2024", "Ora;Prezzo", *hours(DAY)],
        json.dumps({"date": "2024-06-15", "prices": [{"hour": a.hour, "price": v} for a, _, v in DAY]}),
    ],
)
def test_the_date_above_the_hours(prices, content):
    assert found(prices(content, timezone="UTC")) == expected(DAY)


def test_tables_side_by_side_do_not_share_their_times(prices):
    def content(days):
        return lines("time;SE3;time;SE4", lambda n, v: f"{v};{(DAY[n][0] + timedelta(days)).isoformat()};{v}")

    assert "side by side" in prices.refusal(content(1))
    assert found(prices(content(0)), "SE4") == expected(DAY)


@pytest.mark.parametrize(
    "content",
    [
        json.dumps({"data": {"ee": records(DAY)}}),
        json.dumps({"zone": "DE-LU", "prices": records(DAY)}),
        lines("start;Gebotszone;price", lambda _, value: f"Deutschland;{value}"),
    ],
)
def test_a_name_is_not_put_on_another_country(prices, content):
    assert "Correct --node" in prices.refusal(content, node="FI")


@pytest.mark.parametrize(("label", "warnings"), [("Houston", 1), ("spotPrices", 0), ("West hub", 0)])
def test_a_lists_own_name_is_not_passed_over(prices, label, warnings):
    series = prices(json.dumps({label: records(DAY)}), node="West")
    assert [label in warning for warning in series.warnings] == [True] * warnings


@pytest.mark.parametrize(
    ("heading", "factor"),
    [
        *((own, 10) for own in ("Prix (c€/kWh)", "Precio (céntimos/kWh)", "price_ore", "price_ct", "kWh-pris (øre)")),
        ("Price per kWh (p)", 10),
        ("Price per kilowatt-hour", 1000),
        ("DollarsPerMegawattHour", 1),
        ("CT price ($/kWh)", 1000),
    ],
)
def test_units_in_words(prices, heading, factor):
    series = prices(lines(f"Start;{heading}", lambda _, value: f"{value / factor:.6f}"))
    assert (found(series), series.warnings) == (expected(DAY), ())


@pytest.mark.parametrize(("factor", "unit"), [(10, "ct/kWh"), (1000, "kWh")])
def test_the_likelier_unit_is_advised_first(prices, factor, unit):
    content = lines("time;node;price", lambda _, value: f"A;{value / factor:.6f}")
    assert advised(prices(content).warnings[0], "unit")[0] == unit
    assert found(prices(content, unit=unit)) == expected(DAY)


@pytest.mark.parametrize(
    ("header", "cells", "doubt"),
    [
        ("Start;Price", lambda _, v: 300 * v, "far from that of any market"),
        ("Start;Price", lambda n, v: v if n < 24 else f"{v / 1000:.5f}", "rows 26 ('0.04425')"),
        ("Start;Price", lambda n, v: v if n < 24 else 0, "rows 26 ('0')"),
        ("Start;Price", lambda n, v: -999 if n == 5 else v, "row 7 ('-999'): all nines"),
        ("Start;Price;Currency", lambda n, v: f"{v};{'EUR' if n < 24 else 'SEK'}", "prices in 'EUR', 'SEK'"),
    ],
)
def test_prices_that_are_doubted(prices, header, cells, doubt):
    (warning,) = prices(lines(header, cells, TWO_DAYS)).warnings
    assert doubt in warning


def test_load_that_is_doubted(load):
    assert not load(lines("time;load")).warnings
    assert "--unit" in load(lines("time;load", lambda _, v: v * 1e6)).warnings[0]
    assert "at 2024-06-15T04:00" in load(lines("time;load", lambda n, v: v * 1000 if n == 4 else v)).warnings[0]


def test_repeats_that_only_a_date_tells_apart(prices):
    runs = [lines("start;node;price;run", lambda _, v, n=n: f"A;{v + n};2024-06-14T1{n}:00Z") for n in (0, 1)]
    content = runs[0] + runs[1][1:]
    assert found(prices(content, where=advised(prices.refusal(content), "where")[0])) == expected(DAY)


def test_a_node_that_opens_like_a_total_is_kept(prices):
    values = ",".join(str(row[2]) for row in DAY)
    content = ["2024-06-15", f"Node,{','.join(f'HE {n + 1}' for n in range(24))}", f"A,{values}", f"MAX.GEN,{values}"]
    assert prices(content, timezone="UTC").nodes == ("A", "MAX.GEN")
