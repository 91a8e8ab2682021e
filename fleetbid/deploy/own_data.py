"""Copying into each party's folder its own input files, and nobody else's."""

import os
import shutil
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from fleetbid.importers.matpower.read import BUILT_IN
from fleetbid.importers.series.series import LOAD_NODE, Series
from fleetbid.scenario.live_fleets import token_path
from fleetbid.scenario.model import Scenario
from fleetbid.scenario.read_context import ReadContext, input_paths
from fleetbid.scenario.site_keys import FILE_KEYS
from fleetbid.scenario.site_list import ListedSite, listed_sites
from fleetbid.scenario.sites import site_paths, site_series
from fleetbid.scenario.tables import AggregatorTable
from fleetbid.scenario.values import folded
from fleetbid_aggregator.sessions import Sessions
from fleetbid_aggregator.setup import AggregatorSetup
from fleetbid_common.clock import iso_times
from fleetbid_common.errors import InputError
from fleetbid_common.output import write_csv
from fleetbid_so.no_network import NO_NETWORK

DATA_FOLDER = "data"
_PICKING_KEYS = {"sheet", "where", "node", "value_column"}
"""Options that pick a part of a file, whose rest can be a rival's."""


class _Copier:
    """Files keep their names, which readers can go by. Two of one name get folders of their own."""

    def __init__(self, scenario: Scenario, party_folder: Path) -> None:
        self._scenario, self._party_folder = scenario, party_folder
        self._sources: dict[str, Path] = {}

    def copy(self, names: Sequence[str]) -> str | list[str]:
        """Returns the copies' paths as a key of `node.toml` gives them."""
        return self.copy_paths(_paths(self._scenario, names))

    def copy_paths(self, paths: Sequence[Path]) -> str | list[str]:
        copies = [self._copy(path) for path in paths]
        return copies[0] if len(copies) == 1 else copies

    def _copy(self, path: Path) -> str:
        name, number = f"{DATA_FOLDER}/{path.name}", 1
        while self._sources.setdefault(folded(name), path.resolve()) != path.resolve():
            number += 1
            name = f"{DATA_FOLDER}/{number}/{path.name}"
        if not (self._party_folder / name).exists():
            (self._party_folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, self._party_folder / name)
        return name


def _paths(scenario: Scenario, names: Sequence[str]) -> tuple[Path, ...]:
    return input_paths(names, scenario.folder, scenario.source)


def copy_mechanism(scenario: Scenario, folder: Path) -> str:
    """Returns the mode, pointing at the copy of its file if it has one."""
    mode = scenario.market.mode
    if not isinstance(mode, str):
        raise InputError("A mechanism object cannot be provisioned. Put its class in a file: 'FILE.py:Class'.")
    file, _, name = mode.rpartition(":")
    return f"{_Copier(scenario, folder).copy([file])}:{name}" if file.endswith(".py") else mode


def copy_operator_data(scenario: Scenario, folder: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """Returns the tables [prices] and [grid], pointing at the copies."""
    prices, grid, copier = scenario.prices.as_dict(), scenario.grid.as_dict(), _Copier(scenario, folder)
    for table, key in ((prices, "day_ahead"), (prices, "real_time"), (grid, "load")):
        if key in table and scenario.market.live:
            table[key] = [_mirror(scenario, name, folder) for name in table[key]]
        elif key in table:
            _check_holds_no_fleet(scenario, table[key])
            table[key] = copier.copy(table[key])
    for word in scenario.prices.command:  # Such as a script.
        if _is_inside(word) and os.path.isfile(scenario.folder / word):  # noqa: PTH113 - Path.is_file can raise
            _mirror(scenario, word, folder)
    if scenario.grid.case not in (*BUILT_IN, NO_NETWORK):
        grid["case"] = copier.copy([scenario.grid.case])
    return prices, grid


def _is_inside(name: str) -> bool:
    return not (Path(name).is_absolute() or name.startswith("~") or ".." in Path(name).parts)


def _mirror(scenario: Scenario, name: str, folder: Path) -> str:
    """Files that a live party reads again as they change keep their names and patterns, and need not exist yet."""
    if not _is_inside(name):
        return os.path.normpath(scenario.folder / Path(name).expanduser())
    paths: Sequence[Path] = ()
    with suppress(InputError):
        paths = _paths(scenario, [name])
    _check_holds_no_fleet(scenario, [str(path.absolute()) for path in paths])
    for path in paths:
        copy = folder / path.absolute().relative_to(scenario.folder)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(path, copy)
    return name


def _copy_live_data(scenario: Scenario, table: AggregatorTable, copier: _Copier, folder: Path) -> dict[str, Any]:
    """Returns [aggregator.live], pointing at the copies. A token that several aggregators share is not handed on."""
    keys = table.live.as_dict() if table.live else {}
    for key in keys.keys() & {"cert", "key", "tags"}:
        keys[key] = copier.copy([keys[key]])
        (folder / keys[key]).chmod(0o600)
    token = token_path(table, scenario.folder)
    keys["token_file"] = "token"
    if token.is_file() and [token_path(each, scenario.folder) for each in scenario.aggregators].count(token) == 1:
        shutil.copy(token, folder / keys["token_file"])
    return keys


def _check_holds_no_fleet(scenario: Scenario, names: Sequence[str]) -> None:
    operators = {path.resolve() for path in _paths(scenario, names)}
    for table in scenario.aggregators:
        sites = listed_sites(table, scenario.folder, ReadContext(source=scenario.source))
        of_sites = [path for site in sites for key in FILE_KEYS for path in site_paths(site, key)]
        private = {
            "charging sessions": _paths(scenario, table.sessions),
            "sites": (*_paths(scenario, table.sites), *of_sites),
        }
        for what, paths in private.items():
            for path in (path for path in paths if path.resolve() in operators):
                raise InputError(
                    f"{path}: holds both the SO's data and the {what} of '{table.name}', which the SO must "
                    "not see. Put them into separate files; `fleetbid import` writes them."
                )


def copy_aggregator_data(
    scenario: Scenario, table: AggregatorTable, setup: AggregatorSetup | None, folder: Path
) -> dict[str, Any]:
    """Returns the aggregator's table, pointing at the copies. A live one has no `setup`."""
    keys, copier = table.as_dict(), _Copier(scenario, folder)
    if setup and table.sessions and keys.get("import", {}).keys() & {"sheet", "where"}:
        # Only a part of the file is this party's, and the rest can be a rival's.
        keys["sessions"] = f"{DATA_FOLDER}/sessions.csv"
        del keys["import"]
        _write_exactly(folder / keys["sessions"], setup.sessions(), setup.clock.timezone)
    elif table.sessions:
        keys["sessions"] = copier.copy(table.sessions)
    file, _, name = table.planner.rpartition(":")
    if file.endswith(".py"):
        keys["planner"] = f"{copier.copy([file])}:{name}"
    context = ReadContext(source=scenario.source)
    sites = listed_sites(table, scenario.folder, context)
    keys.pop("sites", None)
    if scenario.market.live:
        if table.chargers:
            keys["chargers"] = copier.copy(table.chargers)
            for name in [keys["chargers"]] if isinstance(keys["chargers"], str) else keys["chargers"]:
                (folder / name).chmod(0o600)
        keys["live"] = _copy_live_data(scenario, table, copier, folder)
    keys["site"] = [
        _copy_site_data(site, f"{DATA_FOLDER}/site{number}", folder, copier, scenario.market.timezone, context)
        for number, site in enumerate(sites, start=1)
    ]
    return keys


def _copy_site_data(
    site: ListedSite, stem: str, folder: Path, copier: _Copier, timezone: str, context: ReadContext
) -> dict[str, Any]:
    """Returns the site's table, pointing at the copies."""
    keys = site.table.as_dict()
    picked = {name for name in FILE_KEYS.values() if keys.get(name, {}).keys() & _PICKING_KEYS}
    for key in filter(site.table.files, FILE_KEYS):
        if FILE_KEYS[key] in picked:
            keys[key] = f"{stem}-{key}.csv"
            heading = "fee" if key == "import_fee" else "power_kw"
            _write_series(folder / keys[key], heading, site_series(site, key, timezone, context))
        else:
            keys[key] = copier.copy_paths(site_paths(site, key))
    return {key: value for key, value in keys.items() if key not in picked}


def _write_series(path: Path, heading: str, series: Series) -> None:
    steps = series.steps[LOAD_NODE]
    starts, ends = (iso_times(times_s, series.timezone) for times_s in (steps.start_s, steps.end_s))
    digits = np.array([f"{value:.17e}" for value in steps.values.tolist()], dtype=object)
    write_csv(path, {"time": starts, heading: digits, "end": ends})


def _write_exactly(path: Path, sessions: Sessions, timezone: str) -> None:
    """With every digit, as rounding could tip a tie and so change the books."""
    columns = {name: np.asarray(values) for name, values in sessions.plain_columns(timezone).items()}
    for name, values in columns.items():
        if values.dtype.kind == "f":
            columns[name] = np.where(np.isnan(values), "", (values + 0.0).astype(str))
    write_csv(path, columns)
