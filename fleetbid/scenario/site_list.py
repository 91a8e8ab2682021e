"""An aggregator's sites as its table and its `sites` files list them, checked against each other."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from fleetbid.scenario.limits import MAX_SITES
from fleetbid.scenario.read_context import Problems, ReadContext, input_paths
from fleetbid.scenario.site_keys import FILE_KEYS
from fleetbid.scenario.tables import AggregatorTable, SiteTable
from fleetbid.scenario.validation import validated
from fleetbid.scenario.values import folded
from fleetbid_common.errors import InputError, did_you_mean, quoted, some

_TEXT_KEYS = ("name", "parent", *FILE_KEYS)
_MOST_PROBLEMS = 20


class ListedSite(NamedTuple):
    table: SiteTable
    where: str
    """Its heading or its row, for messages."""
    folder: Path
    """What its paths are relative to."""


def listed_sites(table: AggregatorTable, folder: Path, context: ReadContext) -> list[ListedSite]:
    """The sites in the aggregator's own table, and then those of its files. No load, solar or fee is read."""
    where = f"{context.source}: [[aggregator]] {quoted(table.name)}"
    sites = [ListedSite(site, f"{where} site {quoted(site.name)}", folder) for site in table.site_tables]
    for path in input_paths(table.sites, folder, f"{where} sites"):
        sites += _in_file(path, context)
    if len(sites) > MAX_SITES:
        raise InputError(f"{where}: has {len(sites):,} sites, and the limit is {MAX_SITES:,}. Split it in two.")
    refuse_first(list(_repeats(sites)) or [*_orphans(sites), *_circles(sites)])
    return sites


def refuse_first(problems: Sequence[str]) -> None:
    """One slip in a list of hundreds of sites should not fill the screen."""
    distinct = list(dict.fromkeys(problems))
    if len(distinct) > _MOST_PROBLEMS:
        raise InputError(
            *distinct[:_MOST_PROBLEMS], f"And {len(distinct) - _MOST_PROBLEMS:,} more, further down the list."
        )
    if distinct:
        raise InputError(*distinct)


def _in_file(path: Path, context: ReadContext) -> list[ListedSite]:
    from fleetbid.importers.key_list import read_key_list  # with pandas, which is slow to import

    no_numbers = {*_TEXT_KEYS, *FILE_KEYS.values()} - {"import_fee"}
    number_keys = [key for key in SiteTable.known_keys() if key not in no_numbers]
    read = partial(read_key_list, path, "site", _TEXT_KEYS, number_keys)
    rows = context.read_once(("sites", path.resolve()), read).rows
    problems, sites = Problems(), []
    for place, keys in rows:
        with problems.gathered():
            sites.append(ListedSite(validated(SiteTable, keys, place), f"{place}:", path.parent))
    refuse_first(problems.found)
    return sites


def _repeats(sites: Sequence[ListedSite]) -> Iterator[str]:
    seen = set()
    for table, where, _ in sites:
        if folded(table.name) in seen:
            yield f"{where} name: {quoted(table.name)} is repeated. Give names that differ by more than letter case."
        seen.add(folded(table.name))


def _orphans(sites: Sequence[ListedSite]) -> Iterator[str]:
    names = dict.fromkeys(site.table.name for site in sites)
    remedies: dict[str, str] = {}
    for table, where, _ in sites:
        if table.parent is None or table.parent in names:
            continue
        if table.parent not in remedies and len(remedies) < _MOST_PROBLEMS:
            remedies[table.parent] = f" Name one of {some(map(quoted, names))}.{did_you_mean(table.parent, names)}"
        yield f"{where} parent: the aggregator has no site {quoted(table.parent)}.{remedies.get(table.parent, '')}"


def _circles(sites: Sequence[ListedSite]) -> Iterator[str]:
    by_name = {site.table.name: site for site in sites}
    visited: set[str] = set()
    for first in by_name:
        circle = _circle_above(first, by_name, visited)
        if circle:
            path = " → ".join(map(quoted, [*circle[:10], circle[0]]))
            yield (
                f"{by_name[circle[0]].where} parent: the parents form a circle, {path}. Remove the parent of the site "
                "that is connected to the grid."
            )


def _circle_above(first: str, by_name: Mapping[str, ListedSite], visited: set[str]) -> list[str]:
    """Follows parents until it meets a site that was visited, on this walk or an earlier one."""
    walk: list[str] = []
    name: str | None = first
    while name is not None and name in by_name and name not in visited:
        visited.add(name)
        walk.append(name)
        name = by_name[name].table.parent
    return walk[walk.index(name) :] if name in walk else []
