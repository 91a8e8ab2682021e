"""Find out what kind of folder this is, and write its report."""

from collections.abc import Callable
from pathlib import Path

from common.errors import InputError, some
from fleetbid.report.comparison_page import comparison_page
from fleetbid.report.files import COORDINATOR_FILES, OPERATOR_FILES, REPORT, expect_folder, reading, why_no_run
from fleetbid.report.page import Page
from fleetbid.report.run_pages import aggregator_page, coordinator_page, operator_page, run_page


def write_report(folder: str | Path, tell: Callable[[str], None] = lambda _: None) -> Path:
    """Write `folder`/report.html. `tell` is given a sentence if the folder has more runs than the one drawn."""
    folder = Path(folder)
    expect_folder(folder)
    with reading(folder):
        draw, source = _find(folder, tell)
    draw(source).write(folder / REPORT)
    return folder / REPORT


Source = tuple[Callable[[Path], Page], Path]
"""A kind of page, and the folder that has its files."""


def _find(folder: Path, tell: Callable[[str], None]) -> Source:
    if (folder / "summary.json").is_file():
        return run_page, folder
    if (folder / "comparison.json").is_file():
        return comparison_page, folder
    is_party = (folder / "node.toml").is_file()
    out = folder / "out" if is_party else folder
    later = {run: source for run in sorted(out.glob("*/")) if (source := _one_party(run))}
    if is_party:
        return _latest_run(folder, _one_party(out), later, tell)
    if source := _one_party(folder):
        if later:
            tell(f"{folder} holds the party's first run. For a later one, name its folder: {some(later)}.")
        return source
    if parties := sorted(path.parent.name for path in folder.glob("*/node.toml")):
        raise InputError(f"{folder}: holds the folders of several parties. Name one of them: {some(parties)}.")
    raise InputError(why_no_run(folder))


def _latest_run(party: Path, first: Source | None, later: dict[Path, Source], tell: Callable[[str], None]) -> Source:
    """Later runs have folders named by their ids, which begin with the time."""
    runs = ({party / "out": first} if first else {}) | later
    if not runs:
        raise InputError(
            f"{party}: this party has no finished run in {party / 'out'}. It writes its files when a run ends, so let "
            "the coordinator finish one."
        )
    *earlier, latest = runs
    if earlier:
        tell(f"This is the party's latest run, {latest}. For an earlier one, name its folder: {some(earlier)}.")
    return runs[latest]


def _one_party(folder: Path) -> Source | None:
    """None unless all files are one party's. Those of several, with no summary, are a local run that was cut off."""
    if (folder / "aggregator.json").is_file():
        return aggregator_page, folder
    found: list[Source] = [(aggregator_page, path) for path in folder.glob("aggregators/*/")]
    for draw, names in ((coordinator_page, COORDINATOR_FILES), (operator_page, OPERATOR_FILES)):
        if any((folder / name).exists() for name in names):
            found.append((draw, folder))
    is_local_run = any((folder / name).exists() for name in ("state", ".state"))
    return found[0] if len(found) == 1 and not is_local_run else None
