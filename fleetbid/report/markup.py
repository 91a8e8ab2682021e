"""The pieces of a page. Text is escaped unless `tag` made it, so a name from a user's file cannot become markup."""

import html
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

Verdict = Literal["plain", "good", "warn"]


class Html(str):
    """Markup that is safe as it stands."""


def joined(parts: Iterable[str]) -> Html:
    return Html("".join(part if isinstance(part, Html) else html.escape(part) for part in parts))


def tag(name: str, /, *children: str, **attributes: str) -> Html:
    """`name` can carry a class, as in `div.cards`."""
    name, _, classes = name.partition(".")
    attributes = {"class": classes.replace(".", " "), **attributes}
    listed = "".join(f' {key.replace("_", "-")}="{html.escape(value)}"' for key, value in attributes.items() if value)
    return Html(f"<{name}{listed}>{joined(children)}</{name}>")


def json_script(value: Any, **attributes: str) -> Html:
    text = json.dumps(value, separators=(",", ":"), allow_nan=False)
    return tag("script", Html(text.replace("<", "\\u003c")), type="application/json", **attributes)


def number(value: float, decimals: int = 0) -> str:
    return "–" if math.isnan(value) else f"{value:z,.{decimals}f}".replace("-", "−")


def amount(value: float) -> str:
    """At least three digits that count, so that a small run does not show as zero."""
    if value == 0 or math.isnan(value):
        return number(value)
    return number(value, min(max(2 - math.floor(math.log10(abs(value))), 0), 6))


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


def card(question: str, answer: str, detail: str, verdict: Verdict = "plain") -> Html:
    return tag(f"div.card.{verdict}", tag("dt", question), tag("dd.answer", answer), tag("dd.detail", detail))


def table(headings: Sequence[str], rows: Iterable[Sequence[str]], label: str, total: Sequence[str] = ()) -> Html:
    """The first cell of a row names it. A long or wide table scrolls by itself."""
    head = tag("thead", tag("tr", *(tag("th", heading, scope="col") for heading in headings)))
    foot = tag("tfoot", _row(total)) if total else ""
    whole = tag("table", head, tag("tbody", *map(_row, rows)), foot)
    return tag("div.table", whole, tabindex="0", role="region", aria_label=label)


def _row(cells: Sequence[str]) -> Html:
    return tag("tr", tag("th", cells[0], scope="row"), *(tag("td", cell) for cell in cells[1:]))


def note(*sentences: str) -> Html:
    return tag("p.note", " ".join(filter(None, sentences)))


class Section(NamedTuple):
    anchor: str
    """Also the section's word in the page's menu."""
    title: str
    finding: str
    """What the section shows, in a sentence or two."""
    parts: Sequence[Html] = ()

    def html(self) -> Html:
        finding = tag("p.finding", self.finding) if self.finding else ""
        return tag("section", tag("h2", self.title), finding, *self.parts, id=self.anchor)
