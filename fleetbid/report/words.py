"""Numbers and lists, as a page words them."""

import math
from collections.abc import Mapping, Sequence


def number(value: float, decimals: int = 0) -> str:
    return "–" if math.isnan(value) else f"{value:z,.{decimals}f}".replace("-", "−")


def amount(value: float) -> str:
    """At least three digits that count, so that a small run does not show as zero."""
    if value == 0 or math.isnan(value):
        return number(value)
    return number(value, min(max(2 - math.floor(math.log10(abs(value))), 0), 6))


def power_unit(peak_kw: float) -> tuple[str, float]:
    """The unit that suits a peak, and how many kW it is."""
    return ("MW", 1000.0) if peak_kw >= 2000 else ("kW", 1.0)


def signed_percent(fraction: float) -> str:
    return f"{'+' if round(fraction, 3) > 0 else ''}{number(100 * fraction, 1)}{'' if math.isnan(fraction) else '%'}"


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {plural or noun + 's'}"


def quoted(mode: str) -> str:
    """In a sentence, "77 in all" would not read as a mode's name."""
    return f"“{mode}”"


def listed(words: Sequence[str]) -> str:
    return " and ".join([", ".join(words[:-1]), words[-1]] if len(words) > 1 else words)


def in_modes(modes: Sequence[str], all_modes: int) -> str:
    return "every mode" if len(modes) == all_modes > 1 else listed([quoted(mode) for mode in modes])


def by_mode(values: Mapping[str, float], unit: str) -> str:
    """Such as: 2.50 MW in “plan” and “all”; 4.00 MW in “greedy”."""
    alike: dict[str, list[str]] = {}
    for mode in sorted(values, key=values.__getitem__):
        alike.setdefault(amount(values[mode]), []).append(mode)
    return "; ".join(f"{value}{unit} in {in_modes(modes, len(values))}" for value, modes in alike.items())
