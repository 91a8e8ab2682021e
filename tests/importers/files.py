"""Small invented files, and plain ways to look at what was read from them."""

import io
import zipfile
from datetime import UTC, datetime, time, timedelta
from xml.sax.saxutils import escape
from zoneinfo import ZoneInfo

NEW_YORK, CHICAGO, LOS_ANGELES = map(ZoneInfo, ("America/New_York", "America/Chicago", "America/Los_Angeles"))
BERLIN = ZoneInfo("Europe/Berlin")


def seconds(text):
    return int(datetime.fromisoformat(text).timestamp())


def intervals(day, tz, minutes=60, days=1):
    """(start, end, value) for each interval of whole local days. No two values are the same."""
    first = datetime.fromisoformat(day).replace(tzinfo=tz)
    edges = range(int(first.timestamp()), int((first + timedelta(days=days)).timestamp()), 60 * minutes)
    return [
        (datetime.fromtimestamp(s, tz), datetime.fromtimestamp(s + 60 * minutes, tz), 20.25 + number)
        for number, s in enumerate(edges)
    ]


def utc(moment):
    return moment.astimezone(UTC)


def expected(rows):
    return [(int(start.timestamp()), int(end.timestamp()), value) for start, end, value in rows]


def found(series, node=None):
    (steps,) = [series.steps[node]] if node else series.steps.values()
    return list(zip(steps.start_s.tolist(), steps.end_s.tolist(), steps.values.tolist(), strict=True))


def said(read):
    return "\n".join(read.notes + read.warnings)


def metered_kwh(sessions):
    return (sessions.capacity_kwh * (sessions.required_soc - sessions.arrival_soc) / 0.9).tolist()


def zipped(members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def _cell(place, value):
    if isinstance(value, str):
        return f'<c r="{place}" t="inlineStr"><is><t>{escape(value)}</t></is></c>'
    style = 0
    if isinstance(value, datetime):
        value, style = (value - datetime(1899, 12, 30)) / timedelta(days=1), 1
    elif isinstance(value, time):
        value, style = (value.hour * 60 + value.minute) / 1440, 2
    elif isinstance(value, timedelta):
        value, style = value / timedelta(days=1), 3
    return f'<c r="{place}" s="{style}"><v>{value}</v></c>'


def sheet_xml(rows):
    lines = (
        f'<row r="{r}">{"".join(_cell(f"{chr(65 + c)}{r}", value) for c, value in enumerate(row))}</row>'
        for r, row in enumerate(rows, 1)
    )
    return f"<worksheet><sheetData>{''.join(lines)}</sheetData></worksheet>"


def workbook(sheets):
    """An xlsx file from each sheet's rows, or its XML."""
    office = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    listed = "".join(f'<sheet name="{name}" sheetId="{i}" r:id="r{i}"/>' for i, name in enumerate(sheets, 1))
    links = "".join(
        f'<Relationship Id="r{i}" Type="{office}/worksheet" Target="worksheets/sheet{i}.xml"/>'
        for i in range(1, len(sheets) + 1)
    )
    formats = "".join(f'<xf numFmtId="{number}"/>' for number in (0, 22, 20, 46))
    root = f'<Relationship Id="r" Type="{office}/officeDocument" Target="xl/workbook.xml"/>'
    return zipped(
        {
            "_rels/.rels": f"<Relationships>{root}</Relationships>",
            "xl/workbook.xml": f'<workbook xmlns:r="{office}"><sheets>{listed}</sheets></workbook>',
            "xl/_rels/workbook.xml.rels": f"<Relationships>{links}</Relationships>",
            "xl/styles.xml": f"<styleSheet><cellXfs>{formats}</cellXfs></styleSheet>",
            **{
                f"xl/worksheets/sheet{i}.xml": rows if isinstance(rows, str) else sheet_xml(rows)
                for i, rows in enumerate(sheets.values(), 1)
            },
        }
    )
