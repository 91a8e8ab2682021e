"""What one cell looks like, before anything is known about its column."""

import re
import unicodedata
from collections.abc import Iterator

LONGEST_VALUE = 100
"""No number, date or interval is longer. Patterns see no more than this, so that none can run for long."""

NO_VALUE = frozenset(
    {"", "-", "--", "---", "–", "—", ".", "..", "?", "\\n", "na", "n/a", "n.a.", "n.a", "n/e", "n.v.", "k.a.", "nan"}
    | {"nat", "<na>", "null", "(null)", "none", "nil", "missing", "unknown", "no data", "(blank)", "#n/a", "#nv"}
)

MONTH_NAME = (
    r"(?:(?:jan|f[eé][bv]|m[aä]r|mrz|a[bpv]r|ma[ijy]|mei|ju[inl]|a[uo][gû]|ago|sep|o[ck]t|nov|d[eéi][cz]|giu|lug|ott)"
    r"[^\W\d]{0,7}|ene(?:ro)?|gennaio|maggio|sett?embr[eo]|outubro)"
)
_DATE = re.compile(
    rf"(?<![\w.,/-])(?:\d{{1,4}}([-/.]) ?\d{{1,2}}\1 ?\d{{1,4}}(?![\d,])|\d{{4}}年\d|\d{{8}}t\d"
    rf"|\d{{1,4}}(?:st|nd|rd|th)?(?: de)?[-/. ]{{0,2}}{MONTH_NAME}(?: de)?[-/., ]{{0,3}}\d"
    rf"|{MONTH_NAME}[-/. ]{{1,2}}\d\d?\w*[-/, ]+\d\d)",
    re.IGNORECASE,
)
_DATE_IN_TEXT = re.compile(rf"(?:{_DATE.pattern})\d*", re.IGNORECASE)
_BEFORE_DATE = re.compile(r"['\s]*(?:[^\W\d]{2,10}[.,]{0,2} +)?")
_NUMBER = re.compile(r"[-+−(]?[$€£]? ?[-+−]?[.,]?\d[\d.,' \u00a0\u202f]*(?:e[-+]?\d+)?\)? ?[%$€£]?", re.IGNORECASE)
_WORD_EDGE = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})|(?<=[a-zA-Z])(?=\d)|(?<=\d)(?=[a-zA-Z])")
_SPLIT_UNIT = re.compile(r"(?<![a-z])([kmg])[ _.-](w(?:h|hr)?)(?![a-z])", re.IGNORECASE)
_SPELLED_UNIT = re.compile(r"(?=([kmg]))(?:kilo|mega|giga)[ _-]?watt[ _-]?(?:hours?|stunden?)", re.IGNORECASE)
_ENERGY_UNIT = re.compile(r"(kW|KW|MW|GW)(h|H(?![a-z]{2}))?(?:[re](?![a-z]))?")


def is_no_value(text: str) -> bool:
    return text.casefold() in NO_VALUE


def is_true(text: str) -> bool:
    return text.casefold() in {"true", "t", "yes", "y", "1", "1.0", "wahr", "vrai", "ja", "x", "*"}


def is_false(text: str) -> bool:
    return text.casefold() in {"false", "f", "no", "n", "0", "0.0", "falsch", "faux", "nein"}


def looks_like_date(text: str) -> bool:
    """True of a cell that begins with a date, or with a weekday and a date."""
    found = _DATE.search(text[:LONGEST_VALUE])
    return found is not None and _BEFORE_DATE.fullmatch(text, 0, found.start()) is not None


def looks_like_number(text: str) -> bool:
    return len(text) <= LONGEST_VALUE and _NUMBER.fullmatch(text) is not None


def dates_in(text: str) -> Iterator[re.Match[str]]:
    """The whole dates in running text, such as a title."""
    return _DATE_IN_TEXT.finditer(text)


def printable(text: str) -> str:
    """A name with any control code spelled out, so that no terminal acts on it."""
    if text.isprintable():
        return text
    return "".join(ascii(letter)[1:-1] if unicodedata.category(letter) in ("Cc", "Cs") else letter for letter in text)


def words_of(name: str) -> tuple[str, ...]:
    """The words of a heading in lower case and without accents: 'kWhDelivered' has 'kwh' and 'delivered'."""
    bare = "".join(c for c in unicodedata.normalize("NFKD", name[:300]) if not unicodedata.combining(c))
    bare = _SPLIT_UNIT.sub(r"\1\2", _SPELLED_UNIT.sub(r" \1wh ", bare))
    spaced = _WORD_EDGE.sub(" ", _ENERGY_UNIT.sub(lambda unit: f" {unit[1]}{unit[2] or ''} ".lower(), bare))
    return tuple(re.findall(r"[^\W_]+|[%¢]", spaced.casefold()))


def key_of(name: str) -> str:
    """A heading with case, accents, spacing and punctuation taken out."""
    return "".join(words_of(name.casefold()))
