"""Copying into each party's folder its own input files, and nobody else's."""

import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fleetbid.importers.matpower.read import BUILT_IN
from fleetbid.scenario.model import Scenario
from fleetbid.scenario.read_context import input_paths
from fleetbid.scenario.tables import AggregatorTable
from fleetbid.scenario.values import folded
from fleetbid_aggregator.sessions import Sessions
from fleetbid_aggregator.setup import AggregatorSetup
from fleetbid_common.errors import InputError
from fleetbid_common.output import write_csv
from fleetbid_so.no_network import NO_NETWORK

DATA_FOLDER = "data"


class _Copier:
    """Files keep their names, which readers can go by. Two of one name get folders of their own."""

    def __init__(self, scenario: Scenario, party_folder: Path) -> None:
        self._scenario, self._party_folder = scenario, party_folder
        self._sources: dict[str, Path] = {}

    def copy(self, names: Sequence[str]) -> str | list[str]:
        """Returns the copies' paths as a key of `node.toml` gives them."""
        copies = [self._copy(path) for path in _paths(self._scenario, names)]
        return copies[0] if len(copies) == 1 else copies

    def _copy(self, path: Path) -> str:
        name, number = f"{DATA_FOLDER}/{path.name}", 1
        while self._sources.setdefault(folded(name), path.resolve()) != path.resolve():
            number += 1
            name = f"{DATA_FOLDER}/{number}/{path.name}"
        (self._party_folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, self._party_folder / name)
        return name


def _paths(scenario: Scenario, names: Sequence[str]) -> tuple[Path, ...]:
    return input_paths(names, scenario.folder, scenario.source)


def copy_operator_data(scenario: Scenario, folder: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """Returns the tables [prices] and [grid], pointing at the copies."""
    prices, grid, copier = scenario.prices.as_dict(), scenario.grid.as_dict(), _Copier(scenario, folder)
    for table, key in ((prices, "day_ahead"), (prices, "real_time"), (grid, "load")):
        if key in table:
            _check_holds_no_fleet(scenario, table[key])
            table[key] = copier.copy(table[key])
    if scenario.grid.case not in (*BUILT_IN, NO_NETWORK):
        grid["case"] = copier.copy([scenario.grid.case])
    return prices, grid


def _check_holds_no_fleet(scenario: Scenario, names: Sequence[str]) -> None:
    operators = {path.resolve() for path in _paths(scenario, names)}
    for table in scenario.aggregators:
        for path in _paths(scenario, table.sessions):
            if path.resolve() in operators:
                raise InputError(
                    f"{path}: holds both the SO's data and the charging sessions of '{table.name}', which the SO must "
                    "not see. Put them into separate files; `fleetbid import` writes them."
                )


def copy_aggregator_data(
    scenario: Scenario, table: AggregatorTable, setup: AggregatorSetup, folder: Path
) -> dict[str, Any]:
    """Returns the aggregator's table, pointing at the copies."""
    keys, copier = table.as_dict(), _Copier(scenario, folder)
    if table.sessions and keys.get("import", {}).keys() & {"sheet", "where"}:
        # Only a part of the file is this party's, and the rest can be a rival's.
        keys["sessions"] = f"{DATA_FOLDER}/sessions.csv"
        del keys["import"]
        _write_exactly(folder / keys["sessions"], setup.sessions(), setup.clock.timezone)
    elif table.sessions:
        keys["sessions"] = copier.copy(table.sessions)
    file, _, name = table.planner.rpartition(":")
    if file.endswith(".py"):
        keys["planner"] = f"{copier.copy([file])}:{name}"
    return keys


def _write_exactly(path: Path, sessions: Sessions, timezone: str) -> None:
    """With every digit, as rounding could tip a tie and so change the books."""
    columns = {name: np.asarray(values) for name, values in sessions.plain_columns(timezone).items()}
    for name, values in columns.items():
        if values.dtype.kind == "f":
            columns[name] = np.where(np.isnan(values), "", (values + 0.0).astype(str))
    write_csv(path, columns)
