"""A page and its parts, as plain data. The template page.html makes of them one file that needs no network."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Literal, NamedTuple

from jinja2 import Environment, StrictUndefined, Template

from fleetbid.report.timeline import Timeline
from fleetbid_common.errors import FleetbidError
from fleetbid_common.output import replacing
from fleetbid_common.version import VERSION


class Card(NamedTuple):
    question: str
    answer: str
    detail: str
    verdict: Literal["plain", "good", "warn"] = "plain"


class Figure(NamedTuple):
    title: str
    spec: Mapping[str, Any]
    height_px: int


class Table(NamedTuple):
    """The first cell of a row names it, and `links` go by that name. A long or wide table scrolls by itself."""

    headings: Sequence[str]
    rows: Iterable[Sequence[str]]
    label: str
    total: Sequence[str] = ()
    links: Mapping[str, str] = {}


class Pairs(NamedTuple):
    figures: Sequence[Figure]


class Heading(NamedTuple):
    text: str


class Bullets(NamedTuple):
    texts: Sequence[str]


class Meanings(NamedTuple):
    by_term: Mapping[str, str]


class Note:
    def __init__(self, *sentences: str) -> None:
        self.text = " ".join(filter(None, sentences))


Part = Figure | Table | Pairs | Heading | Bullets | Meanings | Note


class Section(NamedTuple):
    anchor: str
    """Also the section's word in the page's menu."""
    title: str
    finding: str
    """What the section shows, in a sentence or two."""
    parts: Sequence[Part] = ()


class Page(NamedTuple):
    title: str
    about: str
    timeline: Timeline | None
    answers: Sequence[Card]
    sections: Sequence[Section]
    figures: Sequence[tuple[str, str]] = ()

    def write(self, path: Path) -> None:
        files = {"style": _own_file("report.css"), "script": _own_file("report.js"), "plotly": _plotly_js()}
        text = _template().render(page=self, version=VERSION, **files)
        with replacing(path) as stream:
            stream.write(text)


def _own_file(name: str) -> str:
    return (Path(__file__).parent / name).read_text(encoding="utf-8")


@cache
def _template() -> Template:
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, keep_trailing_newline=True)
    environment.tests["kind"] = lambda part, name: type(part).__name__ == name
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.from_string(_own_file("page.html"))


def _plotly_js() -> str:
    """Found without importing plotly, which would take longer than all the rest."""
    spec = find_spec("plotly")
    path = Path(spec.origin).parent / "package_data" / "plotly.min.js" if spec and spec.origin else None
    if path is None or not path.is_file():
        raise FleetbidError(
            "The report needs plotly.min.js from the package plotly. Install it: pip install --force-reinstall plotly"
        )
    return path.read_text(encoding="utf-8")
