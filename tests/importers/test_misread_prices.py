"""Layouts of prices and load that are easily misread, each with its kin from other publishers."""

import json
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from tests.importers.advice import SAMPLES, advised
from tests.importers.files import BERLIN, NEW_YORK, expected, found, intervals, said, seconds, workbook

FOLDER = SAMPLES / "prices"
DAY = intervals("2024-06-15", UTC)
SPANISH = "Precio marginal en el sistema español (EUR/MWh)"


def values(series, node=None):
    return [value for *_, value in found(series, node)]


def table(header, cells, rows=DAY):
    return [header, *(f"{start.isoformat()},{cells.format(v=value, w=value + 5)}" for start, _, value in rows)]


def records(rows, more=0, **fields):
    return [{"start": start.isoformat(), "price": value + more, **fields} for start, _, value in rows]


@pytest.mark.parametrize(
    ("name", "options", "node", "first", "minutes", "count", "total"),
    [
        ("share_column.csv", {"timezone": "America/New_York"}, None, "2023-01-14T05:00Z", 60, 24, 1032),
        ("two_areas.json", {"node": "SE4"}, "SE4", "2025-10-25T22:00Z", 60, 25, sum(range(70, 170, 4))),
        (
            "hour_ranges.csv",
            {"timezone": "Europe/Oslo", "value_column": "DK1"},
            None,
            "2024-01-13T23:00Z",
            60,
            48,
            4152,
        ),
        ("quarter_codes.csv", {"timezone": "Europe/Madrid"}, None, "2025-10-13T22:00Z", 15, 192, 13_086),
        ("second_late.json", {"value_column": "spotPerKwh", "unit": "ct/kWh"}, None, "2025-07-06T14:00Z", 30, 48, 4710),
        ("entsoe.xml", {}, None, "2025-05-10T22:00Z", 60, 24, 1255),
        ("spring_filler.csv", {"timezone": "America/New_York"}, None, "2023-03-12T05:00Z", 60, 47, 2 * 1032 - 32.5),
        ("date_in_title.csv", {}, "A.HUB", "2024-07-16T05:00Z", 60, 24, 780),
        ("date_in_title.csv", {"timezone": "America/New_York"}, "A.HUB", "2024-07-16T05:00Z", 60, 24, 780),
        ("semicolons.txt", {"timezone": "Europe/Madrid"}, SPANISH, "2020-10-21T22:00Z", 60, 24, 1002),
        ("half_hour_codes.csv", {"timezone": "Asia/Tokyo"}, "システムプライス", "2023-03-31T15:00Z", 30, 48, 597_600),
    ],
)
def test_sample(prices, name, options, node, first, minutes, count, total):
    rows = found(prices(FOLDER / name, **options), node)
    edges_s = [seconds(first) + 60 * minutes * i for i in range(count + 1)]
    assert ([row[0] for row in rows], [row[1] for row in rows]) == (edges_s[:-1], edges_s[1:])
    assert sum(row[2] for row in rows) == pytest.approx(total)


# Parts of the day

CODES = {
    "00 - 01": (60, lambda n: f"{n:02}\xa0-\xa0{(n + 1) % 24:02}"),
    "0-1": (60, lambda n: f"{n}-{n + 1}"),
    "00h-01h": (60, lambda n: f"{n:02}h-{n + 1:02}h"),
    "0000-0100": (60, lambda n: f"{n:02}00-{n + 1:02}00"),
    "0:00~0:30": (30, lambda n: f"{n // 2}:{n % 2 * 30:02}~{(n + 1) // 2}:{(n + 1) % 2 * 30:02}"),
    "1h": (60, lambda n: f"{n + 1}h"),
    "H01": (60, lambda n: f"H{n + 1:02}"),
    "Hora 1": (60, lambda n: f"Hora {n + 1}"),
    "SP1": (30, lambda n: f"SP{n + 1}"),
    "1 to 48": (30, lambda n: n + 1),
    "0 to 95": (15, lambda n: n),
    "Q1": (15, lambda n: f"Q{n + 1}"),
    "H01 Q1": (15, lambda n: f"H{n // 4 + 1:02} Q{n % 4 + 1}"),
    "1Q1": (15, lambda n: f"{n // 4 + 1}Q{n % 4 + 1}"),
    "00:00-00:15": (15, lambda n: f"{n // 4:02}:{n % 4 * 15:02}-{(n + 1) // 4:02}:{(n + 1) % 4 * 15:02}"),
}


@pytest.mark.parametrize("name", CODES)
def test_codes_for_parts_of_the_day_under_any_heading_or_as_headings(prices, name):
    minutes, code = CODES[name]
    rows = intervals("2024-06-15", BERLIN, minutes)
    down = ["Dag;Slot;Price", *(f"2024-06-15;{code(n)};{row[2]}" for n, row in enumerate(rows))]
    across = [
        f"Dag;{';'.join(str(code(n)) for n in range(len(rows)))}",
        f"2024-06-15;{';'.join(str(r[2]) for r in rows)}",
    ]
    titled = ["Prices for 15.06.2024", *(line.replace("Dag", "Area").replace("2024-06-15", "A") for line in across)]
    for lines in (down, across, titled):
        assert found(prices(lines, timezone="Europe/Berlin")) == expected(rows)


@pytest.mark.parametrize("day", ["2025-03-30", "2025-10-26"])
def test_quarter_codes_when_the_clocks_change(prices, day):
    rows = intervals(day, BERLIN, 15)
    lines = ["Fecha;Periodo;Precio", *(f"{day};H{n // 4 + 1}Q{n % 4 + 1};{row[2]}" for n, row in enumerate(rows))]
    assert found(prices(lines, timezone="Europe/Madrid")) == expected(rows)


@pytest.mark.parametrize("day", ["2024-01-14", "2024-03-31", "2024-10-27"])
def test_spans_in_a_workbook_whose_dates_have_no_heading(prices, day):
    rows = intervals(day, BERLIN, days=2)
    cells = [(f"{a:%d-%m-%Y}", f"{a:%H}\xa0-\xa0{(a.hour + 1) % 24:02}", 40.5, value) for a, _, value in rows]
    book = workbook(
        {
            "elspot": [
                ("Elspot Prices in EUR/MWh",),
                ("Data was last updated 15-01-2024",),
                ("", "Hours", "SYS", "DK1"),
                *cells,
            ]
        }
    )
    assert found(prices(book, timezone="Europe/Oslo", value_column="DK1")) == expected(rows)


@pytest.mark.parametrize(("heading", "cell"), [("Wind", "0.{n}12345"), ("Sunrise", "05:31"), ("Duration", "1:00")])
def test_a_column_that_only_looks_like_times_of_day(prices, heading, cell):
    lines = [
        f"Date,{heading},Hour,Price",
        *(f"2024-06-15,{cell.format(n=n)},{n + 1},{r[2]}" for n, r in enumerate(DAY)),
    ]
    assert found(prices(lines, timezone="UTC")) == expected(DAY)


def test_codes_that_are_not_known_are_doubted(prices):
    lines = ["Date,Block,Price", *(f"2024-06-{day},QH-7-{n},{30 + n}" for day in (15, 16) for n in range(96))]
    assert "96 nodes" in prices(lines, timezone="UTC").warnings[0]


def test_periods_of_part_of_a_day_need_their_length(prices):
    rows = intervals("2024-06-15", UTC, 30)[:30]
    lines = ["Date,Hour,Price", *(f"2024-06-15,{n + 1},{row[2]}" for n, row in enumerate(rows))]
    assert "--step-minutes" in prices.refusal(lines, timezone="UTC")
    assert found(prices(lines, timezone="UTC", step_minutes=30)) == expected(rows)


@pytest.mark.parametrize("off_s", [1, 3, 60, -1])
def test_stamps_a_moment_off(prices, off_s):
    stamps = [datetime.fromtimestamp((end if off_s < 0 else start).timestamp() + off_s, UTC) for start, end, _ in DAY]
    lines = ["Timestamp,Price", *(f"{stamp.isoformat()},{row[2]}" for stamp, row in zip(stamps, DAY, strict=True))]
    assert found(prices(lines)) == expected(DAY)


@pytest.mark.parametrize(("place", "filler"), [(2, 0), (1, 0), (2, "copy")])
def test_a_filler_for_the_hour_that_does_not_exist(prices, place, filler):
    rows = [(start, end, value**2) for start, end, value in intervals("2024-03-10", NEW_YORK)]
    cells = [row[2] for row in rows]
    cells.insert(place, cells[2] if filler == "copy" else filler)
    lines = ["Date,Hour Ending,Price", *(f"2024-03-10,{n + 1},{cell}" for n, cell in enumerate(cells))]
    series = prices(lines, timezone="America/New_York")
    assert found(series) == expected(rows)
    assert f"row {place + 2} " in series.warnings[0]


def test_a_clock_that_never_changes_is_advised_its_own_zone(prices):
    rows = intervals("2024-03-31", ZoneInfo("Etc/GMT-1"))
    lines = ["time,price", *(f"{start:%F %R},{value}" for start, _, value in rows)]
    (zone,) = advised(prices.refusal(lines, timezone="Europe/Berlin"), "timezone")
    assert found(prices(lines, timezone=zone)) == expected(rows)


# Dates above the header


def test_daily_reports_each_have_their_own_date(prices):
    text = (FOLDER / "date_in_title.csv").read_text()
    series = prices(text.replace("07/16/", "07/06/"), text.replace("07/16/", "07/07/"))
    assert series.span_s("A.HUB") == (seconds("2024-07-06T05:00Z"), seconds("2024-07-08T05:00Z"))


@pytest.mark.parametrize("title", ["Delivery day,15 June 2024", "Created 2024-06-14\nFor June 15, 2024"])
def test_hours_down_the_page_under_a_date(prices, title):
    lines = [title, "Hour,Price", *(f"{n + 1},{row[2]}" for n, row in enumerate(DAY))]
    assert found(prices(lines, timezone="UTC")) == expected(DAY)


def test_the_date_of_an_export_is_not_that_of_its_prices(prices):
    lines = ["Exported 2024-06-14", "Hour,Price", *(f"{n + 1},{row[2]}" for n, row in enumerate(DAY))]
    assert "no column holds dates" in prices.refusal(lines, timezone="UTC")


def test_omies_file_with_no_header(prices):
    rows = intervals("2025-10-26", BERLIN, 15)
    lines = ["MARGINALPDBC;", *(f"2025;10;26;{n + 1};9.5;{row[2]};" for n, row in enumerate(rows)), "*"]
    assert found(prices(lines, timezone="Europe/Madrid"), "Spain") == expected(rows)


# Several tables in a file

AREAS = {
    "keys": json.dumps({"SE3": records(DAY, 9), "SE4": records(DAY)}),
    "deep keys": json.dumps({"areas": {"SE3": {"values": records(DAY, 9)}, "SE4": {"values": records(DAY)}}}),
    "lists in records": json.dumps(
        [{"area": "SE3", "prices": records(DAY, 9)}, {"area": "SE4", "prices": records(DAY)}]
    ),
    "days in areas": json.dumps(
        {a: {"today": records(DAY[:12], n), "tomorrow": records(DAY[12:], n)} for a, n in (("SE3", 9), ("SE4", 0))}
    ),
    "sheets": workbook(
        {a: [("time", "price"), *((s.isoformat(), v + n) for s, _, v in DAY)] for a, n in (("SE3", 9), ("SE4", 0))}
    ),
    "titles": ["SE3", *table("time,price", "{w}"), "", "SE4", *table("time,price", "{v}")],
}


@pytest.mark.parametrize("name", AREAS)
def test_a_table_for_each_area(prices, name):
    assert prices(AREAS[name]).nodes == ("SE3", "SE4")
    assert found(prices(AREAS[name], node="SE4"), "SE4") == expected(DAY)
    assert "has no node 'SE1', only 'SE3', 'SE4'" in prices.refusal(AREAS[name], node="SE1")


@pytest.mark.parametrize(
    "content",
    [
        json.dumps({"SE3": records(DAY)}),
        json.dumps({"area": "SE3", "prices": records(DAY)}),
        table("time,Elspot,price", "SE3,{v}"),
        ["Spot prices for SE3", *table("time,price", "{v}")],
    ],
)
def test_a_name_is_not_put_on_another_nodes_prices(prices, content):
    assert "SE3" in prices.refusal(content, node="SE4")
    assert found(prices(content, node="SE3"), "SE3") == expected(DAY)


@pytest.mark.parametrize(
    "document",
    [
        {"today": records(DAY[:12]), "tomorrow": records(DAY[12:])},
        {"homes": [{"priceInfo": {"today": records(DAY[:12]), "tomorrow": records(DAY[12:])}}]},
        [{"date": "2024-06-15", "average": 31, "prices": [{"hour": n, "price": r[2]} for n, r in enumerate(DAY)]}],
        {"prices": {start.isoformat(): value for start, _, value in DAY}},
        records(
            DAY, revisions=[{"updated": "2024-06-14T10:00Z", "by": "a"}, {"updated": "2024-06-14T11:00Z", "by": "b"}]
        ),
        {"unix_seconds": [r[0].timestamp() for r in DAY], "price": [r[2] / 10 for r in DAY], "unit": "ct/kWh"},
    ],
)
def test_one_series_in_json(prices, document):
    series = prices(json.dumps(document), timezone="UTC")
    assert found(series) == expected(DAY)
    assert not series.warnings


@pytest.mark.parametrize(
    "content",
    [
        json.dumps({"entries": records(DAY), "blocks": records(DAY[:3], 5, name="Peak")}),
        [*table("time,price", "{v}"), "", "blocks", *table("from,average price", "{w}", DAY[:3])],
    ],
)
def test_a_table_that_was_not_read_is_named_and_can_be_chosen(prices, content):
    series = prices(content)
    assert found(series) == expected(DAY)
    assert "did not read 'blocks'. If the data is there, use --sheet" in series.warnings[0]
    assert values(prices(content, sheet="blocks")) == [25.25, 26.25, 27.25]


def test_aemos_reports(prices, load):
    files = sorted(FOLDER.glob("several_tables_*.csv"))
    series, start_s = prices(*files), seconds("2025-06-30T14:00Z")
    for node, price in (("NSW1", 80), ("SA1", 100)):
        assert found(series, node) == [(start_s, start_s + 300, price), (start_s + 300, start_s + 600, price)]
    assert "'REGIONSUM', 'CASE_SOLUTION'" in said(series)
    assert values(load(*files, node="SA1")) == [1400, 1400]
    assert "row 6 ('dear')" in prices.refusal(files[0].read_text().replace(",100,", ",dear,"))
    series = prices(FOLDER / "intervention.csv")
    assert (len(values(series, "SA1")), sum(values(series, "SA1") + values(series, "NSW1"))) == (24, 4586)


# ENTSO-E's XML


def market_document(*series, kind="A44"):
    return f'<GL_MarketDocument xmlns="urn:x"><type>{kind}</type>{"".join(series)}</GL_MarketDocument>'


def time_series(points, facts="", curve="A03", resolution="PT60M", amount="price.amount", end="2024-06-15T04:00Z"):
    inner = "".join(f"<Point><position>{n}</position><{amount}>{v}</{amount}></Point>" for n, v in points.items())
    period = f"<timeInterval><start>2024-06-15T00:00Z</start><end>{end}</end></timeInterval>"
    period += f"<resolution>{resolution}</resolution>{inner}"
    return f"<TimeSeries>{facts}<curveType>{curve}</curveType><Period>{period}</Period></TimeSeries>"


def test_only_curve_a03_repeats_a_missing_position(prices):
    assert values(prices(market_document(time_series({3: 50, 1: 40})))) == [40, 40, 50, 50]
    fixed = prices(market_document(time_series({1: 40, 3: 50}, curve="A01")))
    assert values(fixed) == [40, 50]
    assert "gap" in fixed.warnings[0]


def test_two_auctions_in_xml(prices):
    tag = "classificationSequence_AttributeInstanceComponent.position"
    first, second = (f"<{tag}>{n}</{tag}>" for n in (1, 2))
    document = market_document(time_series({1: 70}, second, resolution="PT15M"), time_series({1: 40}, first))
    assert values(prices(document)) == [40] * 4
    unmarked = market_document(time_series({1: 40}), time_series({1: 70}, resolution="PT15M"))
    choices = advised(prices.refusal(unmarked), "where")
    assert [values(prices(unmarked, where=where)) for where in choices] == [[40] * 4, [70] * 16]


def test_load_in_xml(load, prices):
    unit = "<quantity_Measure_Unit.name>MAW</quantity_Measure_Unit.name>"
    series = time_series({1: 9000, 2: 9100}, unit, amount="quantity")
    assert values(load(market_document(series, kind="A65"))) == [9000, 9100, 9100, 9100]
    assert "no column holds prices" in prices.refusal(market_document(series, kind="A65"))
    assert "neither prices nor total load" in load.refusal(market_document(series, kind="A75"))


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        (market_document("<Reason><text>No matching data found</text></Reason>"), "'No matching data found'"),
        (market_document(time_series({1: 40}))[:-30], "not valid XML"),
        (market_document(time_series({9: 40})), "positions 1 to 4"),
        (market_document(time_series({1: 40}, resolution="PT1M", end="2199-01-01T00:00Z")), "limit"),
        ('<!DOCTYPE a [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]>' + market_document("&b;"), "entities"),
        ('<!DOCTYPE a [<!ENTITY a SYSTEM "other.txt">]>' + market_document("&a;"), "entities"),
    ],
    ids=["no data", "cut short", "position", "endless", "entities", "external entity"],
)
def test_xml_that_is_refused(prices, document, cause):
    assert cause in prices.refusal(document)


# Units


def test_an_assumed_unit_is_said_to_be(prices):
    series = prices(FOLDER / "no_unit.json")
    assert "assumed that the price is per MWh" in series.warnings[0]
    assert "ct/kWh" in advised(series.warnings[0], "unit")
    assert values(prices(FOLDER / "no_unit.json", unit="ct/kWh"), "exc_vat")[-1] == 255
    assert "was assumed" in said(prices(table("Start,Price", "{v}")))
    assert "was assumed" not in said(prices(table("time,node,price", "A,{v}")))


@pytest.mark.parametrize(
    ("content", "options", "first"),
    [
        (FOLDER / "per_kwh.csv", {}, 1200),
        (FOLDER / "second_late.json", {"value_column": "spotPerKwh"}, 60),
        (table("Start,Price (EUR/kWh)", "{v}"), {}, 202.5),
        (table("Start,Price (ct/kWh)", "0.25"), {}, 250),
    ],
)
def test_prices_far_from_the_usual_get_advice_that_works(prices, content, options, first):
    unit = advised(prices(content, **options).warnings[0], "unit")[0]
    mended = prices(content, unit=unit, **options)
    assert values(mended)[0] == first
    assert not mended.warnings


@pytest.mark.parametrize("heading", ["Price (JPY/kWh)", "Cena (CZK/kWh)", "Price (EUR/MWh)", "Price (p/kWh)"])
def test_usual_prices_get_no_warning(prices, heading):
    assert not prices(table(f"Start,{heading}", "{v}")).warnings


def test_a_price_a_hundred_times_the_usual_is_named(prices):
    series = prices([*table("time,node,price", "A,{v}"), "2024-06-16T00:00Z,A,9999"])
    assert "row 26 ('9999'): over 100 times the usual" in series.warnings[0]


# Which column, and which rows


def test_several_loads_are_not_guessed(load):
    message = load.refusal(FOLDER / "several_loads.csv", timezone="Europe/London")
    assert "'ND', 'TSD', 'ENGLAND_WALES_DEMAND' may each be the load" in message
    assert values(load(FOLDER / "several_loads.csv", timezone="Europe/London", value_column="ND"))[0] == 21_010


def test_a_column_that_could_be_the_prices_is_named(prices):
    assert "did not read 'DK1'" in prices(table("Start,System price,DK1", "{v},{w}")).warnings[0]


@pytest.mark.parametrize(("heading", "one", "other"), [("RUNNO", 1, 2), ("Market", "DA", "RT"), ("final", True, False)])
def test_repeats_name_the_column_that_tells_them_apart(prices, heading, one, other):
    lines = table(f"Start,Node,LMP,{heading}", f"A,{{v}},{one}") + table("", f"A,{{w}},{other}")[1:]
    assert found(prices(lines, where=advised(prices.refusal(lines), "where")[0])) == expected(DAY)


def test_repeats_in_two_sheets_name_the_sheets(prices):
    sheets = {
        name: [("time", "node", "price"), *((s.isoformat(), "A", v + n) for s, _, v in DAY)]
        for n, name in enumerate(["DA", "RT"])
    }
    book = workbook(sheets)
    assert found(prices(book, sheet=advised(prices.refusal(book), "sheet")[0])) == expected(DAY)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (FOLDER / "empty_node.csv", "'node' is empty"),
        (table("time,price", "{v}") + table("", "{w}")[1:], "a node column is missing"),
        ("time,node,price\n2200-01-01T00:00Z,A,30\n2200-01-01T01:00Z,A,31", "not in the years 1971 to 2199"),
    ],
)
def test_the_cause_is_named(prices, content, cause):
    message = prices.refusal(content)
    assert cause in message
    assert "--timezone" not in message


def test_load_with_only_times(load):
    assert "missing column 'load_mw'" in load.refusal(["time", *(start.isoformat() for start, *_ in DAY)])


def test_an_escape_code_in_a_name_stays_text(prices):
    for lines in (table("time,node,price", "A\x1b[2J,{v}"), table("time,A\x1b[2J,B", "{v},{w}")):
        assert prices(lines).nodes[0] == "A\\x1b[2J"


def test_zones_are_those_of_the_pinned_rules(prices):
    series = prices("time,price\n2026-12-23 00:00,30\n2026-12-23 01:00,31", timezone="America/Vancouver")
    assert found(series)[0][0] == seconds("2026-12-23T07:00Z")


@pytest.mark.parametrize("separator", [",", ";", "\t", ", "])
def test_one_of_aemos_dispatches_as_a_spreadsheet_saves_it(prices, separator):
    text = "Downloaded\n" + (FOLDER / "several_tables_1.csv").read_text().replace(",", separator)
    assert found(prices(text), "SA1") == [(seconds("2025-06-30T14:00Z"), seconds("2025-06-30T14:05Z"), 100)]


def test_aemos_other_tables_are_no_prices(prices):
    lines = (FOLDER / "several_tables_1.csv").read_text().splitlines()
    assert "no column holds prices" in prices.refusal([line for line in lines if ",PRICE," not in line])


HOURS = [(start.hour, value) for start, _, value in DAY]
KIN = {
    "a span after the date": ["Dato;NO1", *(f"2024-06-15 Kl. {n:02}-{n + 1:02};{v}" for n, v in HOURS)],
    "points for colons": ["Dato;Klokke;Pris", *(f"2024-06-15;{n:02}.00 - {n + 1:02}.00;{v}" for n, v in HOURS)],
    "clocks with no colon": ["Date,Slot,Price", *(f"2024-06-15,{n:02}00,{v}" for n, v in HOURS)],
    "GME": ["Data;Ora;PUN", *(f"20240615;{n + 1};{v}" for n, v in HOURS)],
    "a 12-hour clock": [
        f"Date,{','.join(f'{r[0]:%I %p}' for r in DAY)}",
        f"2024-06-15,{','.join(str(r[2]) for r in DAY)}",
    ],
    "a day's mean": [
        f"Day,{','.join(f'Hour {n + 1}' for n, _ in HOURS)},Baseload",
        f"2024-06-15,{','.join(str(v) for _, v in HOURS)},31",
    ],
    "a column a day": ["Hour,2024-06-15,2024-06-16", *(f"{n + 1},{v}," for n, v in HOURS)],
    "another table right below": [*table("time,price", "{v}"), *table("time,volume (MWh)", "4000")],
    "a remark between rows": [
        *table("time,price,note,by", "{v},a,b", DAY[:9]),
        "",
        "checked,,,JS",
        *table("", "{v},a,b", DAY[9:])[1:],
    ],
    "a unit above two tables": [
        "Prices in ct/kWh",
        *table("time,price", "{v}", [(a, b, v / 10) for a, b, v in DAY[:12]]),
        "",
        "Afternoon",
        *table("time,price", "{v}", [(a, b, v / 10) for a, b, v in DAY[12:]]),
    ],
}


@pytest.mark.parametrize("name", KIN)
def test_kin(prices, name):
    assert found(prices(KIN[name], timezone="UTC")) == expected(DAY)


def test_nord_pools_api(prices):
    entries = [{"deliveryStart": a.isoformat(), "entryPerArea": {"NO1": 9.5, "SE3": v}} for a, _, v in DAY]
    assert found(prices(json.dumps({"multiAreaEntries": entries}), node="SE3")) == expected(DAY)


def test_one_node_or_file_in_another_unit(prices):
    usual = table("time,node,price", "A,{v}") + table("", "B,{w}")[1:]
    low = table("time,node,price", "C,0.04")
    assert "rows 50 ('0.04'), 51" in prices(usual + low[1:]).warnings[0]
    later = table("time,node,price", "A,0.04", intervals("2024-06-16", UTC))
    assert "file2.csv, rows 2 ('0.04')" in prices(usual, later).warnings[0]
