"""Units of prices and load, as headings, cells and options spell them."""

import re
from dataclasses import dataclass, replace

from fleetbid.importers.tables.cells import words_of

_PREFIXES = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3}
_CENTS = r"\b((euro?|us)?cents?|centim[eo]s?|pence|ore|øre|oere|rappen|snt)\b|¢"
_SHORT_CENTS = r"\b(ct?s?|p|rp|gr) (eur |per |pro |je )?kwh|\bkwh (ct?|p|rp)$"
_OF_READINGS = r"reading|stand\b|register|[ck]umul|counter|index|lifetime|total|lectura"
CURRENCY = r"[$€£¢]|(?<![a-z])(eur|euros?|usd|gbp|chf|nok|sek|dkk|pln|czk|aud|cad|ct|cents?)(?![a-z])"


@dataclass(frozen=True)
class Unit:
    name: str
    factor: float
    """To the plain layout's unit, or for a power given as energy, to that unit times an hour."""
    is_energy: bool = False
    is_reading: bool = False
    """Whether it is said to be a meter's reading, which counts up."""


def price_unit(text: str) -> Unit | None:
    words = " ".join(words_of(text))
    if "mwh" in words:
        return Unit("per MWh", 1.0)
    # CT is also Connecticut and GR Greece, so a currency's own sign goes first.
    in_cents = re.search(_SHORT_CENTS, words) or re.search(r"[(\[](ct|[cC]ent)[)\]]|_ct$", text)
    in_cents = in_cents or (re.search(r"kwh|cents|pence|¢|\b(price|\w*pris) ", words) and re.search(_CENTS, words))
    if in_cents and not re.search(r"(?<!\bc)[$€£] ?(/|per)", text):
        return Unit("in cents per kWh", 10.0)
    return Unit("per kWh", 1000.0) if "kwh" in words else None


def load_unit(text: str) -> Unit | None:
    words = " ".join(words_of(text))
    found = re.search(r"([kmg])w(h?)r?\b", words) or re.search(r"\b()w(h?)$", words)
    if found is None:
        return None
    is_energy = bool(found[2]) and not words[found.end() :].startswith(" h")
    name = f"in {found[1].upper().replace('K', 'k')}W{'h an interval' if is_energy else ''}"
    return Unit(name, _PREFIXES[found[1]], is_energy, is_energy and re.search(_OF_READINGS, words) is not None)


def power_unit(text: str) -> Unit | None:
    """Like `load_unit`, but to kW."""
    unit = load_unit(text)
    return unit and replace(unit, factor=unit.factor * 1000)


def fee_unit(text: str) -> Unit | None:
    """Like `price_unit`, but to a fee per kWh."""
    unit = price_unit(text)
    return unit and replace(unit, factor=unit.factor / 1000)


def is_money(text: str) -> bool:
    return re.search(CURRENCY, text.casefold()) is not None
