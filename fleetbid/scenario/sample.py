"""The scenario that `fleetbid init` writes, with made-up files in the plain layouts."""

import io
import os
import tomllib
from contextlib import suppress
from dataclasses import replace
from importlib.resources import files
from pathlib import Path

import numpy as np

from fleetbid.scenario.inputs import market_clock
from fleetbid.scenario.load import FILE_NAME
from fleetbid.scenario.model import Scenario
from fleetbid_aggregator.generate import FleetMix, generate_sessions
from fleetbid_common.arrays import Floats, Texts
from fleetbid_common.clock import Clock
from fleetbid_common.errors import DiskError, InputError, some
from fleetbid_common.output import Columns, print_csv
from fleetbid_common.wall_clock import DAY_S, process_clock
from fleetbid_so.synthetic import synthetic_load, synthetic_prices

_DAYS = 7
"""More than the scenario takes, so that a longer run works too."""
_CARS = 100
_PEAK_MW = 5000


def write_sample(folder: Path, *, live: bool = False) -> list[Path]:
    """Write all the files or none. The scenario is the first of those returned."""
    contents = {folder / name: text for name, text in (_live_files() if live else _sample_files()).items()}
    if taken := [path.name for path in contents if os.path.lexists(path)]:
        raise InputError(f"{folder}: already has {some(taken)}, and nothing is overwritten. Name another folder.")
    written = []
    try:
        for path, text in contents.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("x", encoding="utf-8", newline="") as stream:
                written.append(path)
                stream.write(text)
    except OSError as error:
        for path in written:
            with suppress(OSError):
                path.unlink()
        raise DiskError(
            f"{folder}: cannot be written ({error.strerror}). Name a folder that you may write in."
        ) from None
    return written


def _sample_files() -> dict[str, str]:
    text = files("fleetbid.scenario").joinpath("sample.toml").read_text(encoding="utf-8")
    scenario = Scenario.from_dict(tomllib.loads(text))
    hours = replace(market_clock(scenario.market), slot_s=3600, slots=(_DAYS + 1) * 24, arrival_slots=_DAYS * 24)
    nodes = [str(table.price_node) for table in scenario.aggregators]
    day_ahead, real_time = synthetic_prices(hours, nodes, seed=0)
    tables: dict[str, Columns] = {
        "day_ahead.csv": _prices(hours, nodes, day_ahead),
        "real_time.csv": _prices(hours, nodes, real_time),
        "load.csv": {"time": hours.labels(), "load_mw": _typed(_PEAK_MW * synthetic_load(hours))},
        "north.csv": _sessions(hours),
    }
    return {FILE_NAME: text, **{name: _csv(table) for name, table in tables.items()}}


def _live_files() -> dict[str, str]:
    text = files("fleetbid.scenario").joinpath("live_sample.toml").read_text(encoding="utf-8")
    yesterday_s = (int(process_clock().now_s()) // DAY_S - 1) * DAY_S
    hours = Clock(yesterday_s, 3600, (_DAYS + 1) * 24, 0)
    day_ahead, _ = synthetic_prices(hours, ["depot"], seed=0)
    return {FILE_NAME: text, "prices/made-up.csv": _csv({"time": hours.labels(), "price": _typed(day_ahead[0])})}


def _prices(hours: Clock, nodes: list[str], prices: Floats) -> Columns:
    times = np.repeat(hours.labels(), len(nodes))
    return {"time": times, "node": np.tile(nodes, hours.slots), "price": _typed(prices.T.ravel())}


def _sessions(hours: Clock) -> Columns:
    sessions = generate_sessions(_CARS, 0, FleetMix(), hours)
    columns = sessions[np.argsort(sessions.arrival_s, kind="stable")].plain_columns(hours.timezone)
    arrays = {name: np.asarray(values) for name, values in columns.items() if name != "min_soc"}
    return {name: _typed(values) if values.dtype.kind == "f" else values for name, values in arrays.items()}


def _typed(values: Floats) -> Texts:
    """As a person would type them, since these files are for editing."""
    return np.array([f"{value:g}" for value in values.round(2).tolist()], dtype=object)


def _csv(table: Columns) -> str:
    stream = io.StringIO()
    print_csv(stream, table)
    return stream.getvalue()
