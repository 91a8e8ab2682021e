"""A whole page, and how it becomes one file that needs no network."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from fleetbid.report.markup import Html, Section, counted, joined, json_script, note, tag
from fleetbid.report.timeline import Timeline
from fleetbid_common.errors import FleetbidError
from fleetbid_common.output import replacing
from fleetbid_common.version import VERSION

_HERE = Path(__file__).parent
# The policy has the browser refuse any request, whatever a later plotly.js may try.
_HEAD = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; script-src 'unsafe-inline'; \
style-src 'unsafe-inline'; img-src data: blob:">
<link rel="icon" href="data:,">
"""


@dataclass(frozen=True)
class Page:
    title: str
    about: str
    timeline: Timeline
    answers: Sequence[Html]
    sections: Sequence[Section]
    figures: Sequence[tuple[str, str]] = ()

    def write(self, path: Path) -> None:
        style, script = (Html((_HERE / name).read_text(encoding="utf-8")) for name in ("report.css", "report.js"))
        head = joined([tag("title", f"{self.title} · fleetbid"), tag("style", style)])
        body, plotly = self._body(), _plotly_js()
        with replacing(path) as stream:
            # The scripts come last, so that the answers show while the browser still reads them.
            stream.write(f"{_HEAD}{head}</head>\n<body>{body}\n<script>")
            stream.flush()
            stream.buffer.write(plotly)
            stream.write(f"</script>\n{tag('script', script)}</body></html>\n")

    def _body(self) -> Html:
        header = tag(
            "header",
            tag("p.brand", "fleetbid report"),
            tag("h1", self.title),
            tag("p.about", self.about, tag("span", self._period())),
            tag("dl.cards", *self.answers),
            tag("dl.figures", *(tag("div", tag("dt", name), tag("dd", value)) for name, value in self.figures)),
        )
        menu = tag("nav", *(tag("a", each.anchor.capitalize(), href=f"#{each.anchor}") for each in self.sections))
        no_script = tag("noscript", note("The charts need JavaScript. The figures and tables do not."))
        main = tag("main", no_script, self._coarseness(), *(section.html() for section in self.sections))
        footer = tag(
            "footer",
            "Drag across a chart to zoom in on all of them, and double-click to zoom out. Click a name in a legend to "
            f"hide it. Drawn by fleetbid {VERSION} with plotly.js.",
        )
        return joined([header, menu, main, footer, json_script(self.timeline.for_the_page(), id="timeline")])

    def _period(self) -> str:
        clock, label = self.timeline.clock, self.timeline.label
        return (
            f"{label(0)} to {label(clock.slots)}, in {counted(clock.slots, 'slot')} of {clock.slot_s / 60:g} minutes."
        )

    def _coarseness(self) -> str:
        if (slots := self.timeline.slots_a_point) == 1:
            return ""
        return note(
            f"This run is long, so a point of a chart stands for {slots} slots: their mean, or their extreme for",
            "congestion, overload and rounds. Figures in text and tables count every slot.",
        )


def _plotly_js() -> bytes:
    """Found without importing plotly, which would take longer than all the rest."""
    spec = find_spec("plotly")
    path = Path(spec.origin).parent / "package_data" / "plotly.min.js" if spec and spec.origin else None
    if path is None or not path.is_file():
        raise FleetbidError(
            "The report needs plotly.min.js from the package plotly. Install it: pip install --force-reinstall plotly"
        )
    return path.read_bytes()
