"""The XML of ENTSO-E's API (IEC 62325), as a table with a row for each interval."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from fleetbid.importers.remarks import NotTheTableError
from fleetbid.importers.tables import limits
from fleetbid.importers.tables.body import columns_of_rows, table_of
from fleetbid.importers.tables.header import Header
from fleetbid.importers.tables.limits import check_limit
from fleetbid.importers.tables.table import Part, Table
from fleetbid_common.errors import InputError, quoted

_NAMES = ("start", "end", "resolution", "category", "area", "sequence", "contract", "business", "currency", "unit")
_AREAS = ("in_Domain.mRID", "outBiddingZone_Domain.mRID", "inBiddingZone_Domain.mRID", "area_Domain.mRID")
_LOAD_DOCUMENT, _BLOCKS_OF_ANY_LENGTH = "A65", "A03"
_FEWEST_ROWS_ALLOWED = 110_000
"""One point may stand for any number of rows. Beyond a year of 5 minutes, a file may have a row for 4 bytes."""


def is_xml(content: bytes) -> bool:
    return re.match(rb"\s*<[?!a-zA-Z]", content[:1000]) is not None


def read_market_document(content: bytes, part: Part) -> Table:
    """Prices or total load. Rows count the intervals from 1."""
    root = _parsed(part.name, content)
    amount = "quantity" if _text(root, "type") == _LOAD_DOCUMENT else "price.amount"
    most_rows = min(max(_FEWEST_ROWS_ALLOWED, len(content) // 4), limits.MAX_ROWS)
    rows: list[tuple[str, ...]] = []
    for series in root.iterfind("{*}TimeSeries"):
        facts = _facts(series)
        holds_on = _text(series, "curveType") == _BLOCKS_OF_ANY_LENGTH
        for period in series.iterfind("{*}Period"):
            resolution = _text(period, "resolution")
            for start, end, category, value in _intervals(part.name, period, amount, holds_on=holds_on):
                rows.append((start, end, resolution, category, *facts, value))
                check_limit(part.name, len(rows), most_rows, "intervals for its size")
    if not any(row[-1] for row in rows):
        reason = root.findtext(".//{*}Reason/{*}text")
        raise NotTheTableError(
            f"{part.name}: holds neither prices nor total load{f', but says {quoted(reason, 200)}' if reason else ''}. "
            "Download it again, as document type A44 or A65, for dates that have data."
        )
    names = (*_NAMES, "load" if amount == "quantity" else "price")
    return table_of(part, Header(names, 0, 0, "", 0), columns_of_rows(rows, len(names)), "")


def _parsed(name: str, content: bytes) -> Element:
    if not re.search(rb"<[\w:]{1,60}_MarketDocument\b|<!ENTITY", content[:5000]):
        raise NotTheTableError(f"{name}: is XML or a web page, not a table. Download it again as CSV or Excel.")
    check_limit(name, len(content), limits.MAX_XML_BYTES, "bytes of XML")
    try:
        return fromstring(content.decode().lstrip(), forbid_dtd=True)
    except DefusedXmlException:
        raise InputError(
            f"{name}: declares a document type or entities, which can be used to attack a computer. "
            "Download it again from its publisher."
        ) from None
    except ParseError as error:
        raise InputError(f"{name}: is not valid XML ({error}). If the download was cut short, repeat it.") from None


def _text(element: Element, *path: str) -> str:
    return (element.findtext("/".join(f"{{*}}{tag}" for tag in path)) or "").strip()


def _facts(series: Element) -> tuple[str, ...]:
    sequence = _text(series, "classificationSequence_AttributeInstanceComponent.position")
    unit = _text(series, "price_Measure_Unit.name") or _text(series, "quantity_Measure_Unit.name")
    return (
        next(filter(None, (_text(series, tag) for tag in _AREAS)), ""),
        sequence and f"Sequence {sequence}",
        _text(series, "contract_MarketAgreement.type"),
        _text(series, "businessType"),
        _text(series, "currency_Unit.name"),
        "MW" if unit == "MAW" else unit,
    )


def _intervals(name: str, period: Element, amount: str, *, holds_on: bool) -> Iterator[tuple[str, str, str, str]]:
    """With `holds_on`, a position that is missing repeats the one before, up to the period's end."""
    first, step, count = _steps(name, period)
    points = []
    for point in period.iterfind("{*}Point"):
        written = _text(point, "position")
        if not re.fullmatch("[0-9]{1,9}", written) or not 1 <= int(written) <= count:
            raise InputError(
                f"{name}: the period from {first:%Y-%m-%dT%H:%MZ} has the positions 1 to {count:,}, but a point at "
                f"{quoted(written)}. Download it again."
            )
        value = _text(point, amount) or _text(point, "imbalance_Price.amount")
        points.append((int(written), _text(point, "imbalance_Price.category"), value))
    points.sort()
    positions = [position for position, *_ in points]
    for (position, category, value), following in zip(points, [*positions[1:], count + 1], strict=False):
        for own in range(position, max(following, position + 1) if holds_on else position + 1):
            yield (first + (own - 1) * step).isoformat(), (first + own * step).isoformat(), category, value


def _steps(name: str, period: Element) -> tuple[datetime, timedelta, int]:
    """The start of a period, the length of its intervals, and their number."""
    resolution = _text(period, "resolution")
    found = re.fullmatch("PT([1-9][0-9]{0,3})([MH])", resolution)
    if found is None:
        raise InputError(f"{name}: has the resolution {quoted(resolution)}. Download it in minutes or hours.")
    step = timedelta(minutes=int(found[1]) * (60 if found[2] == "H" else 1))
    edges = [_text(period, "timeInterval", edge) for edge in ("start", "end")]
    try:
        first, last = map(datetime.fromisoformat, edges)
        first, last = (own.astimezone(UTC) if own.tzinfo else own.replace(tzinfo=UTC) for own in (first, last))
    except (ValueError, OverflowError):
        raise InputError(
            f"{name}: a period runs from {quoted(edges[0])} to {quoted(edges[1])}, which are not both times. "
            "Download it again."
        ) from None
    return first, step, (last - first) // step
