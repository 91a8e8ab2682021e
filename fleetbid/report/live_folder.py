"""The report of a live market's folder, over a span of its days."""

import re
import tempfile
from collections.abc import Callable
from datetime import date
from pathlib import Path

from fleetbid.report.answers import SYNTHETIC
from fleetbid.report.page import Page
from fleetbid_common.day_files import DAYS
from fleetbid_common.errors import InputError

_DAY = re.compile(r"\d{4}-\d\d-\d\d")


def live_days(folder: Path, first: date | None, last: date | None) -> list[Path]:
    """The folders of a live market's days from `first` to `last`. There are none if the folder is not live."""
    if folder.resolve().parent.name == DAYS and _DAY.fullmatch(folder.resolve().name):
        return [folder]
    for days in (folder / DAYS, folder / "out" / DAYS, *([folder] if folder.name == DAYS else [])):
        found = sorted(path for path in days.glob("*/") if _DAY.fullmatch(path.name))
        chosen = [path for path in found if str(first or "") <= path.name <= str(last or "9")]
        if chosen:
            return chosen
        if found:
            raise InputError(f"{days}: has no day in that span. Its days go from {found[0].name} to {found[-1].name}.")
    if any(any(folder.glob(f"{place}/live.sqlite")) for place in ("state", "state/*", "out/state/*")):
        raise InputError(f"{folder}: has no books yet. A slot is booked about three minutes after it ends.")
    return []


def live_page(days: list[Path], draw: Callable[[Path], Page]) -> Page:
    """`draw` makes the page of a replay's folder."""
    from fleetbid.report.live_days import join_days  # with pandas, which is slow to import

    with tempfile.TemporaryDirectory() as joined:
        join_days(days, Path(joined))
        page = draw(Path(joined))
    # A live party cannot tell whether its cars are real.
    return page._replace(
        answers=[card for card in page.answers if card.question != SYNTHETIC or card.verdict == "warn"]
    )
