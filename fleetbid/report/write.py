"""Find out what kind of folder this is, and write its report."""

import logging
from collections.abc import Callable
from datetime import date
from pathlib import Path

from fleetbid.report.comparison_page import comparison_page
from fleetbid.report.files import COORDINATOR_FILES, OPERATOR_FILES, REPORT, expect_folder, reading, why_no_run
from fleetbid.report.live_folder import live_days, live_page
from fleetbid.report.page import Page
from fleetbid.report.run_pages import aggregator_page, coordinator_page, operator_page, run_page
from fleetbid_common.errors import InputError, some

Source = tuple[Callable[[Path], Page], Path]
"""A kind of page, and the folder that has its files."""

log = logging.getLogger(__name__)


def write_report(folder: str | Path, *, first_day: date | None = None, last_day: date | None = None) -> Path:
    """Write report.html in the folder of a run, a comparison or one party, and return its path.

    Of a live market it draws all days, or those from `first_day` to `last_day`.
    Raises `InputError` if the folder is none of these, or incomplete. An earlier report then stays as it is.
    """
    folder = Path(folder)
    expect_folder(folder)
    with reading(folder):
        days = live_days(folder, first_day, last_day)
    if not days and (first_day or last_day):
        raise InputError(f"{folder}: is no live market's folder, so it has no days to choose from. Leave them out.")
    page = live_page(days, _page_of) if days else _page_of(folder)
    page.write(folder / REPORT)
    return folder / REPORT


def _page_of(folder: Path) -> Page:
    with reading(folder):
        draw, source = _find(folder)
    return draw(source)


def _find(folder: Path) -> Source:
    if (folder / "summary.json").is_file():
        return run_page, folder
    if (folder / "comparison.json").is_file():
        return comparison_page, folder
    if (folder / "sweep.json").is_file():
        from fleetbid.report.sweep_page import sweep_page  # with pandas, which is slow to import

        return sweep_page, folder
    if (folder / "node.toml").is_file():
        return _latest_run(folder / "out")
    if source := _one_party(folder):
        if later := _later_runs(folder):
            log.info("%s holds the party's first run. For a later one, name its folder: %s.", folder, some(later))
        return source
    if parties := sorted(
        path.parent.name for file in ("node.toml", "aggregator.json") for path in folder.glob(f"*/{file}")
    ):
        raise InputError(f"{folder}: holds the folders of single parties. Name one of them: {some(parties)}.")
    raise InputError(why_no_run(folder))


def _later_runs(out: Path) -> dict[Path, Source]:
    """Oldest first: their folders are named by the runs' ids, which begin with the time."""
    return {run: source for run in sorted(out.glob("*/")) if (source := _one_party(run))}


def _latest_run(out: Path) -> Source:
    runs = ({out: first} if (first := _one_party(out)) else {}) | _later_runs(out)
    if not runs:
        raise InputError(
            f"{out.parent}: this party has no finished run in {out}. It writes its files when a run ends, so let the "
            "coordinator finish one."
        )
    *earlier, latest = runs
    if earlier:
        log.info("This is the party's latest run, %s. For an earlier one, name its folder: %s.", latest, some(earlier))
    return runs[latest]


def _one_party(folder: Path) -> Source | None:
    """None unless all files are one party's. Those of several, with no summary, are a local run that was cut off."""
    if (folder / "aggregator.json").is_file():
        return aggregator_page, folder
    found: list[Source] = [(aggregator_page, path) for path in folder.glob("aggregators/*/")]
    for draw, names in ((coordinator_page, COORDINATOR_FILES), (operator_page, OPERATOR_FILES)):
        if any((folder / name).exists() for name in names):
            found.append((draw, folder))
    is_unfinished = (folder / "state").exists()  # A party's own state is beside its out/, not in it.
    return found[0] if len(found) == 1 and not is_unfinished else None
