"""Whose values a table holds: a column that names each row's node, or a heading for each node."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from fleetbid.importers.remarks import Remarks
from fleetbid.importers.series.options import SeriesOptions
from fleetbid.importers.tables.cells import (
    MONTH_NAME,
    is_false,
    is_true,
    key_of,
    looks_like_date,
    looks_like_number,
    printable,
    words_of,
)
from fleetbid.importers.tables.table import Column, Table
from fleetbid_common.errors import quoted, some
from fleetbid_common.output import unguard_text

_NAMES = (
    r"^node$",
    r"^((p|price|pricing)?node|settlementpoint|location|bus|hub|point|loc)(name)?$|^electricalbus$",
    r"^(load|tac|price|bidding|market|forecast)(area|zone)(name)?$|^name$",
    r"^(area|zone|region|country|gebiet|bzn|mapcode|areamapcode)(name|displayname)?$",
    r"^(p?node|location|bus|zone|region|area|loc|resource|country)(id|number|no|code)|^ptid$",
)
_OF_AREAS = "(?<!time)(?<!zeit)zon[ea]|area|region|gebiet|omra[ad]+e|country|^land$|^pais|^pays"
_AREA_CODE = re.compile(r"[A-Za-z]{2}(\d|[-_][A-Za-z]{2})?")
_AREA_MARK = re.compile(r"\b(?:BZN|CTA|CTY|MBA) ?\| ?(.+)", re.IGNORECASE)
_UNIT = re.compile(
    r"[\[(](?=[^\])]*([kmg]wh|\b[kmg]w\b|[$€£]|\b(eur|usd|gbp)\b)).*"
    r"|[ _](in )?([$€£]|[a-z]{2,3})? ?(/|[ _]per[ _])[km]wh.*",
    re.I,
)
_ONLY_PRICE = re.compile(r"0|\w*(price|preis|prijs|pris|prix)|unit rate", re.IGNORECASE)
_NO_NAME = re.compile(
    r"(?<![^\W_])(prices?|lb?mps?|spp|preis|load|demand|actual|value|spot|day[-_ ]?ahead|real[-_ ]?time|dam?|rtm?|total"
    r"|auction|settlement ?point|electricity|market|energy|eur|usd|gbp|ct|per|[kmg]wh?)(?![^\W_])",
    re.IGNORECASE,
)
_NO_LABEL = re.compile(
    r"sheet|tab\w*|blad|feuil|hoja|foglio|ark|dat[ae]n?|(value|result|record|item|row|entrie|rate|list|export)s?|series"
    rf"|today|tomorrow|day|ahead|raw|hourly|included|attributes|{MONTH_NAME}"
)


def node_column(table: Table, options: SeriesOptions, times: Sequence[Column], remarks: Remarks) -> Column | None:
    if options.node_column:
        column: Column | None = table.named(options.node_column, "node_column")
    else:
        column = _by_heading(table, times) or _by_rows(table, times) or _by_name(table, options.node)
    if column is None:
        return None
    return _told_apart(table, _spelled_alike(table, column.changed(node_name), remarks), remarks)


def node_name(text: str) -> str:
    text = " ".join(unicodedata.normalize("NFKC", text).split())
    marked = _AREA_MARK.fullmatch(text)
    return printable(marked[1] if marked else unguard_text(text))


def is_for_nodes(column: Column) -> bool:
    return any(map(column.says, _NAMES))


def is_sibling(name: str, text: str) -> bool:
    """Whether a text holds the name of another node of the same family, as SE3 is of SE4, or DK1 of NO2."""
    stem = re.fullmatch(r"([^\W\d_]{1,6})[-_ ]?\d{1,2}", name)
    family = "[A-Z]{2}" if re.fullmatch(r"[A-Za-z]{2}\d?", name) else f"(?i:{stem[1]})" if stem else "(?!)"
    names = set(re.findall(rf"(?<![^\W_]){family}[-_]?\d{{1,2}}(?![^\W_])", text))
    is_country = bool(_AREA_CODE.fullmatch(name) and _AREA_CODE.fullmatch(text) and not _NO_NAME.search(text))
    return (bool(names) or is_country) and key_of(name) not in map(key_of, [*names, text])


def may_name_a_node(label: str) -> bool:
    """False for what sheets and lists are usually called, such as 'Sheet1', 'data', 'June' or 'spotPrices'."""
    return any(
        word.isalpha() and not (_NO_NAME.fullmatch(word) or _NO_LABEL.fullmatch(word)) for word in words_of(label)
    )


def _by_name(table: Table, wanted: str | None) -> Column | None:
    """The column that has the node which the user asks for, or one of its family, or else a heading for areas."""
    if wanted is None:
        return None
    few = [column for column in table.columns if len(column.texts) <= 1000 and column.mostly(_is_name)]
    kin = [c for c in few if any(key_of(text) == key_of(wanted) or is_sibling(wanted, text) for text in c.texts)]
    return next(iter(kin or [column for column in few if column.says(_OF_AREAS)]), None)


def _spelled_alike(table: Table, names: Column, remarks: Remarks) -> Column:
    """A name that a few rows have in other capitals is a slip. Two that are as common as each other are two nodes."""
    counts = Counter(dict(zip(names.texts.tolist(), np.bincount(names.codes).tolist(), strict=True)))
    usual: dict[str, str] = {}
    slips = {}
    for name, count in counts.most_common():
        commonest = usual.setdefault(name.casefold().rstrip("."), name)
        if 2 * count < counts[commonest]:
            slips[name] = commonest
    if slips:
        remarks.note(f"{table.name}: read {some(f'{quoted(slip)} as {quoted(name)}' for slip, name in slips.items())}.")
    return names.changed(lambda name: slips.get(name, name))


def _by_heading(table: Table, times: Sequence[Column]) -> Column | None:
    # A column of decimals called 'Hub' holds a hub's prices.
    found = (column for pattern in _NAMES for column in table.saying(pattern) if column not in times)
    return next((c for c in found if not c.mostly(lambda text: re.fullmatch(r"-?\d+[.,]\d*[1-9]\d*", text))), None)


def _by_rows(table: Table, times: Sequence[Column]) -> Column | None:
    """A column of names that tells apart the rows which share a time."""

    def repeats(columns: Sequence[Column]) -> int:
        return int(pd.DataFrame({i: column.codes for i, column in enumerate(columns)}).duplicated().sum())

    named = [c for c in table.columns if c not in times and len(c.texts) > 1 and c.mostly(_is_name)]
    shared = repeats(times) if named else 0
    if 3 * shared < len(table):
        return None
    return next((column for column in named if 10 * repeats([*times, column]) < shared), None)


def _is_name(text: str) -> bool:
    return not (looks_like_number(text) or looks_like_date(text) or is_true(text) or is_false(text))


def _told_apart(table: Table, names: Column, remarks: Remarks) -> Column:
    """ERCOT lists a load zone a second time, weighted by energy. PJM gives one name to all buses of a station."""
    for kinds in table.saying("settlementpointtype"):
        if kinds.where(lambda kind: kind.upper().endswith("EW")).any():
            remarks.note(f"{table.name}: a load zone's energy-weighted price is under its name with _EW.")
            names = Column.paired(names.name, names, kinds, _with_weighting)
    for ids in table.saying("^(pnodeid|ptid|locationid)$"):
        pairs = pd.unique(names.codes.astype(np.int64) * len(ids.texts) + ids.codes)
        if shared := set(names.texts[np.bincount(pairs // len(ids.texts)) > 1].tolist()):
            remarks.note(f"{table.name}: nodes that share a name have their {ids} after it.")
            return Column.paired(names.name, names, ids, lambda name, own: f"{name} {own}" if name in shared else name)
    return names


def _with_weighting(name: str, kind: str) -> str:
    return f"{name}_EW" if kind.upper().endswith("EW") and not name.endswith("_EW") else name


def names_in_headings(table: Table, columns: Sequence[Column]) -> list[str]:
    """Each column's heading, less its unit and words such as 'price' as far as the names still differ."""
    if len(columns) == 1:
        marks = (_AREA_MARK.search(column.name) for column in (*columns, *table.columns))
        name = _bare(columns[0].name)
        return [next((printable(mark[1]) for mark in marks if mark), "" if _ONLY_PRICE.fullmatch(name) else name)]
    for cleaned in (_bare, _without_unit):
        names = [cleaned(column.name) for column in columns]
        if all(names) and len(set(names)) == len(names):
            return names
    return [printable(column.name) for column in columns]


def _without_unit(heading: str) -> str:
    heading = printable(unicodedata.normalize("NFKC", heading[:300]))
    marked = _AREA_MARK.search(heading) or re.search(r"\] - (.+)", heading)
    return marked[1] if marked else unguard_text(_UNIT.sub("", heading).strip())


def _bare(heading: str) -> str:
    name = _without_unit(heading)
    shorter = _NO_NAME.sub("", name)
    if shorter == name:
        return name
    return re.sub(r"^\((.*)\)$", r"\1", " ".join(shorter.replace("()", "").split()).strip(" _-:.,/"))
