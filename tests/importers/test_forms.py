"""The same small table, as people and spreadsheets write it."""

import gzip
from datetime import UTC, datetime, time

import pytest

from tests.importers.files import expected, found, intervals, said, seconds, workbook, zipped

NODE = "Zürich"
ROWS = [(start, end, value * 50 - 1100) for start, end, value in intervals("2024-06-15", UTC)]
RIGHT = expected(ROWS)


def text(separator=",", stamp="%Y-%m-%dT%H:%MZ", number="{:.2f}".format, header=("time", "node", "price")):
    rows = [header, *((f"{start:{stamp}}", NODE, number(value)) for start, _, value in ROWS)]
    return "".join(separator.join(f'"{c}"' if separator in c else c for c in row) + "\n" for row in rows)


def continental(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


CLEAN = text()
HEADER, *LINES = CLEAN.splitlines(keepends=True)
CELLS = [("Time", "Node", "Price"), *((start.replace(tzinfo=None), NODE, value) for start, _, value in ROWS)]

FORMS = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")},
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "semicolons": text(";"),
    "tabs": text("\t"),
    "a sep line": "sep=;\n" + text(";"),
    "decimal commas": text(";", number=continental),
    "decimal commas in quotes": text(number=continental),
    "thousands commas": text(number=lambda value: f"{value:,.2f}"),
    "thousands spaces": text(";", number=lambda value: continental(value).replace(".", "\u202f")),
    "thousands apostrophes": text(";", number=lambda value: f"{value:,.2f}".replace(",", "'")),
    "real minus signs": text(number=lambda value: f"{value}".replace("-", "−")),
    "exponents": text(number="{:.6E}".format),
    "capitals and spaces": text(header=(" TIME ", "Node  ", " Price")),
    "spaces after commas": CLEAN.replace(",", ", "),
    "another order": "".join(",".join(line.strip().split(",")[::-1]) + "\n" for line in (HEADER, *LINES)),
    "titles": "Prices, as exported\nExported on 2024-07-01 10:00,by,me\n\n" + CLEAN,
    "a row of units": HEADER + "UTC,-,EUR/MWh\n" + "".join(LINES),
    "empty rows": HEADER + "\n,,\n".join(LINES) + "\n\n,,\n",
    "a total": CLEAN + "Total,,12345.00\n",
    "a total under the nodes": CLEAN + ",Average,12.00\n",
    "a footer": CLEAN + "\nSource: the exchange\n",
    "a repeated header": HEADER + "".join(LINES[:9]) + HEADER + "".join(LINES[9:]),
    "extra columns": "id,note," + HEADER + "".join(f'{i},"a, b\nc",{line}' for i, line in enumerate(LINES)),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "a stray byte of another encoding": CLEAN.encode().replace("ü".encode(), b"\xfc", 1),
    "an accent as a letter of its own": CLEAN.replace("ü", "u\u0308", 20),
    "a name in other capitals": CLEAN.replace(NODE, NODE.upper(), 2),
    "a zero byte after a name": CLEAN.replace(NODE, NODE + "\0", 1),
    "gzip": gzip.compress(CLEAN.encode()),
    "a zip of two files": zipped({"b.csv": HEADER + "".join(LINES[:9]), "a.csv": HEADER + "".join(LINES[9:])}),
    "a zip with a readme": zipped({"prices.csv": CLEAN, "README.txt": "About these.", "__MACOSX/._p": b"\0\1"}),
    "a workbook": workbook({"About": [["Prices for June"]], "June": [["Title"], [], *CELLS]}),
    "a zipped workbook": zipped({"p.xlsx": workbook({"1": CELLS[:9], "2": CELLS[:1] + CELLS[9:]})}),
    "a workbook with dates and times apart": workbook(
        {"1": [("Date", *CELLS[0]), *((datetime(2024, 6, 15), time(t.hour), *rest) for t, *rest in CELLS[1:])]}
    ),
}  # fmt: skip


@pytest.mark.parametrize("form", FORMS)
def test_form(prices, form):
    assert found(prices(FORMS[form], timezone="UTC"), NODE) == RIGHT


@pytest.mark.parametrize(
    "stamp",
    [
        *("%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S.000+0000", "%Y/%m/%d %H:%M", "%Y%m%d%H%M", "%Y%m%dT%H%M%SZ"),
        *(
            "%d.%m.%Y %H:%M",
            "%d.%m.%y %H.%M",
            "%d/%m/%Y %H:%M",
            "%m/%d/%Y %I:%M %p",
            "%m/%d/%y %H:%M",
            "%d-%m-%Y %H:%M",
        ),
        *("%d-%b-%Y %H:%M", "%d-%b-%y %H:%M", "%b %d, %Y %I:%M %p", "%d %B %Y %H:%M", "%a, %d %b %Y %H:%M:%S GMT"),
        *("%A, %B %d, %Y %I:%M:%S %p", "%Y-%m-%d %H:%M UTC", "%d%b%Y:%H:%M:%S", "%a %b %d %H:%M:%S %Y"),
    ],
)
def test_spellings_of_dates(prices, stamp):
    assert found(prices(text(stamp=stamp), timezone="UTC"), NODE) == RIGHT


def test_a_spreadsheets_day_numbers(prices):
    lines = ["time,price", *(f"{45458 + hour / 24:.8f},{value}" for hour, (*_, value) in enumerate(ROWS))]
    assert found(prices(lines, timezone="UTC")) == RIGHT


@pytest.mark.parametrize("nothing", ["", "-", "NA", "n/a", "N/A", "NaN", "null", "None", "#N/A", "n/e"])
def test_spellings_of_no_value(prices, nothing):
    series = prices(CLEAN.replace("-37.50", nothing))
    assert found(series) == RIGHT[:1] + RIGHT[2:]
    assert "gap" in series.warnings[0]


@pytest.mark.parametrize(("encoding", "node"), [("cp1251", "Центральная зона"), ("cp932", "東京エリア")])
def test_other_code_pages(prices, encoding, node):
    content = CLEAN.replace(NODE, node).encode(encoding)
    assert "--encoding" in prices(content).warnings[0]
    assert prices(content, encoding=encoding).nodes == (node,)


def test_a_mark_that_may_be_decimal_or_not_is_not_guessed(load):
    lines = "time;load_mw\n2024-06-15T00:00Z;41.282\n2024-06-15T01:00Z;38.869"
    assert "--decimal" in load.refusal(lines)
    assert found(load(lines, decimal="comma"))[0][2] == 41_282
    assert found(load(lines + "\n2024-06-15T02:00Z;1.037,5"))[0][2] == 41_282


def days(*dates, header="time,price"):
    return [header, *(f"{date} {hour:02}:00,30" for date in dates for hour in range(24))]


@pytest.mark.parametrize(
    ("dates", "first", "reason"),
    [
        (["12/06/2024", "13/06/2024"], "2024-06-12", "day first (a day is over 12)"),
        (["06/12/2024", "06/13/2024"], "2024-06-12", "month first (a day is over 12)"),
        (["03/06/2024", "04/06/2024"], "2024-06-03", "day first (the days then follow each other)"),
        (["06/03/2024", "06/04/2024"], "2024-06-03", "month first (the days then follow each other)"),
        (["24/06/03", "24/06/19"], "2024-06-03", "year first (the days then lie close together)"),
        (["03/06/24", "19/06/24"], "2024-06-03", "day first (a day is over 12)"),
        (["Mon 03/06/2024"], "2024-06-03", "day first (the weekdays agree)"),
        (["03.06.2024"], "2024-06-03", "day first (as always with points"),
    ],
)
def test_the_order_of_day_and_month_is_worked_out_and_reported(prices, dates, first, reason):
    series = prices(days(*dates), timezone="UTC")
    assert found(series)[0][0] == seconds(f"{first}T00:00Z")
    assert reason in said(series)


def test_a_day_of_23_hours_settles_the_order(prices):
    lines = [line for line in days("03/10/2024") if "02:00" not in line]
    assert found(prices(lines, timezone="America/Denver"))[0][0] == seconds("2024-03-10T00:00-07:00")


def test_a_publishers_custom_settles_the_order(prices):
    series = prices(days("03/06/2024", header="Time Stamp,LBMP"))
    assert found(series)[0][0] == seconds("2024-03-06T00:00-05:00")
    assert "month first (the custom of NYISO)" in said(series)


def test_one_file_lends_its_evidence_to_another(prices):
    assert found(prices(days("03/06/2024"), days("23/06/2024"), timezone="UTC"))[0][0] == seconds("2024-06-03T00:00Z")


def test_an_open_order_is_refused(prices):
    assert "--date-order" in prices.refusal(days("03/06/2024"), timezone="UTC")
    assert found(prices(days("03/06/2024"), timezone="UTC", date_order="mdy"))[0][0] == seconds("2024-03-06T00:00Z")
    assert "has the month first" in prices.refusal(days("13/06/2024", "06/14/2024"), timezone="UTC")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        (HEADER, "no rows of data"),
        ("".join(LINES), "no header row"),
        ("<!DOCTYPE html><html>", "web page"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\xff\xfe", "not text"),
        (zipped({"p.csv": CLEAN})[:-30], "cannot be unpacked"),
        (CLEAN.replace("-37.50", "-37,50"), "row 3: more cells than the header"),
        (CLEAN.replace(f"{NODE},-37.50", f'"{NODE},-37.50'), "row 3: a cell opens a quote"),
        (CLEAN.replace("-37.50", "inf"), "row 3 ('inf')"),
        (CLEAN.replace("06-15T01", "06-31T01"), "row 3 ('2024-06-31T01:00Z')"),
        ('{"data": [{"time": ', "not valid JSON"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_what_cannot_be_read_is_named(prices, content, cause):
    message = prices.refusal(content)
    assert cause in message
    assert "file1.csv" in message


def test_one_sheet_can_be_chosen(prices):
    book = workbook({"DA": CELLS, "RT": [CELLS[0], *((t, node, 1.5) for t, node, _ in CELLS[1:])]})
    assert "two values" in prices.refusal(book, timezone="UTC")
    assert found(prices(book, timezone="UTC", sheet="da")) == RIGHT
