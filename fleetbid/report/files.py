"""What the files of a run are called and must hold, and the checks that every reader of them makes."""

import csv
import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from fleetbid_common.errors import InputError, some
from fleetbid_common.version import FILES_FORMAT_VERSION

REPORT = "report.html"
GREEDY = "greedy.json"
ALONE = "alone.json"
ENCODING = "utf-8-sig"  # A spreadsheet that saves one of the files puts a BOM in front.
RESTORE = "Put the original file back, or run the scenario again."

COLUMNS: Mapping[str, Sequence[str]] = {
    name: columns.split()
    for name, columns in {
        "market.csv": "slot time aggregator power_kw trade_kw market_price buy_price sell_price trade_price rounds "
        "settled gap absent",
        "grid.csv": "slot time load_mw fleet_mw market_price cost_per_hour base_cost_per_hour overload_mw "
        "base_overload_mw",
        "lmp.csv": "slot time bus lmp base_lmp congestion base_congestion",
        "lines.csv": "slot time branch from_bus to_bus flow_mw base_flow_mw limit_mw shadow_price",
        "ledger.csv": "slot time charging_income penalty_income grid_cost trade_cost wear_cost profit",
        "sessions.csv": "session_id arrival departure capacity_kwh arrival_soc required_soc max_charge_kw "
        "max_discharge_kw actual_departure min_soc final_soc shortfall_kwh bill",
        "sites.csv": "slot time site cars_kw load_kw solar_kw battery_kw power_kw excess_kw",
        "schedule.csv": "session_id slot power_kw",
        "comparison.csv": "mode profit gain_over_greedy energy_mwh traded_mwh peak_mw overload_mwh shortfall_kwh "
        "unsettled_slots mean_rounds seconds",
    }.items()
}
SHARE = "share_of_possible_saving"
LATER_COLUMNS = (SHARE, "network_cost", "imbalance_cost", "site", "saving_over_greedy")
"""Those that a table has only if its run had a use for them, or if a later release wrote it."""
TEXT_COLUMNS = ("aggregator", "session_id", "mode", "site")
TIME_COLUMNS = ("time", "arrival", "departure", "actual_departure")
FLAG_COLUMNS = ("settled", "absent")
WHOLE_COLUMNS = ("slot", "bus", "branch", "from_bus", "to_bus", "rounds", "unsettled_slots")
OPTIONAL_COLUMNS = (
    SHARE,
    "power_kw",
    "trade_price",
    "gap",
    "min_soc",
    "gain_over_greedy",
    "saving_over_greedy",
    "seconds",
)
"""Those in which a cell may be empty."""

COORDINATOR_FILES = ("coordinator.json", "market.csv")
OPERATOR_FILES = ("so.json", "grid.csv", "lmp.csv", "lines.csv")
AGGREGATOR_FILES = ("aggregator.json", "ledger.csv", "sessions.csv")


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


class Facts:
    """One of a run's JSON files. A key that is missing, or of the wrong kind, is an error that names it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with reading(path):
            values = json.loads(path.read_text(encoding=ENCODING))
        if not isinstance(values, dict) or not isinstance(values.get("format_version"), int):
            raise InputError(f"{path}: has no format_version, so fleetbid did not write it. Name a run's folder.")
        if values["format_version"] > FILES_FORMAT_VERSION:
            raise InputError(
                f"{path}: has format_version {values['format_version']}, and this fleetbid reads up to "
                f"{FILES_FORMAT_VERSION}. Upgrade fleetbid."
            )
        self.values: dict[str, Any] = values

    def expect(self, key: str, holds: bool, kind: str) -> Any:
        if not holds:
            fault = f"is not {kind}" if key in self.values else "is missing"
            raise InputError(f"{self.path}: the key '{key}' {fault}. {RESTORE}")
        return self.values[key]

    @contextmanager
    def inside(self, key: str) -> Iterator[None]:
        """For picking apart a key that holds lists or tables."""
        try:
            yield
        except (KeyError, TypeError, ValueError, AttributeError):
            raise InputError(f"{self.path}: the key '{key}' is not as fleetbid wrote it. {RESTORE}") from None

    def number(self, key: str, default: float | None = None) -> float:
        """`default` is for a key that only some runs have."""
        if default is not None and key not in self.values:
            return default
        return float(self.expect(key, _is_number(self.values.get(key)), "a number"))

    def count(self, key: str, least: int = 0) -> int:
        value = self.values.get(key)
        return int(self.expect(key, isinstance(value, int) and value >= least, f"a whole number of {least} or more"))

    def text(self, key: str) -> str:
        return str(self.expect(key, isinstance(self.values.get(key), str), "text"))

    def texts(self, key: str) -> list[str]:
        value = self.values.get(key)
        holds = isinstance(value, list) and all(isinstance(item, str) for item in value)
        return list(self.expect(key, holds, "a list of texts"))

    def folder_names(self, key: str) -> list[str]:
        """The items of a list, or the keys of a table. Each names a folder, so none may lead elsewhere."""
        value = self.values.get(key)
        holds = isinstance(value, list | dict) and bool(value) and all(map(_is_folder_name, value))
        return list(self.expect(key, holds, "a list of names"))

    def buses(self) -> dict[str, int]:
        """Each aggregator's bus."""
        value = self.values.get("aggregators")
        holds = isinstance(value, list) and bool(value) and all(map(_is_participant, value))
        return {each["name"]: each["bus"] for each in self.expect("aggregators", holds, "a list of names and buses")}


def _is_folder_name(name: object) -> bool:
    return isinstance(name, str) and name not in ("", "..") and "\0" not in name and Path(name).name == name


def _is_participant(entry: object) -> bool:
    return isinstance(entry, dict) and isinstance(entry.get("name"), str) and isinstance(entry.get("bus"), int)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever goes wrong in reading `path` into a message."""
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"{path}: is missing. {RESTORE}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Give access to it, and try again.") from None
    except (ValueError, OverflowError, RecursionError, csv.Error) as error:
        cause = str(error).strip().partition("\n")[0].rstrip(".")
        raise InputError(f"{path}: is damaged ({cause}). {RESTORE}") from None


def read_header(path: Path) -> list[str]:
    """A table's columns, once it is known to have those of its kind and a whole last row."""
    with reading(path):
        with path.open(encoding=ENCODING, newline="") as stream:
            header = next(csv.reader(stream), [])
        if missing := [column for column in COLUMNS[path.name] if column not in header]:
            raise InputError(f"{path}: has no column {some(missing)}. {RESTORE}")
        with path.open("rb") as raw:
            raw.seek(-1, 2)
            if raw.read() != b"\n":
                raise InputError(f"{path}: ends in the middle of a row, so it was cut short. {RESTORE}")
    return header


def expect_rows(path: Path, found: int, expected: int) -> None:
    if found != expected:
        raise InputError(f"{path}: has {found:,} rows where the run has {expected:,}. {RESTORE}")


def expect_folder(folder: Path) -> None:
    with reading(folder):
        if folder.is_file():
            raise InputError(f"{folder}: is a file. Name the folder that a run wrote.")
        if not folder.is_dir():
            raise InputError(f"{folder}: there is no such folder. Name the folder that a run wrote.")


def expect_files(folder: Path, names: Iterable[str]) -> None:
    if missing := [name for name in names if not (folder / name).is_file()]:
        raise InputError(f"{folder}: is incomplete, as it lacks {some(missing)}. Copy the whole folder, or run again.")


def whole_run(folder: Path) -> tuple[Facts, list[str]]:
    """The summary and the aggregators' names of a local run, once every file of it is known to be there."""
    expect_folder(folder)
    if not (folder / "summary.json").is_file():
        raise InputError(why_no_run(folder))
    summary = Facts(folder / "summary.json")
    names = summary.folder_names("profit_by_aggregator")
    own_files = (f"aggregators/{name}/{file}" for name in names for file in AGGREGATOR_FILES)
    expect_files(folder, (*COORDINATOR_FILES, *OPERATOR_FILES, *own_files))
    return summary, names


def compared_modes(folder: Path) -> list[str]:
    expect_folder(folder)
    if not (folder / "comparison.json").is_file():
        raise InputError(f"{folder}: has no comparison.json. Name a folder that `fleetbid compare` has finished.")
    modes = Facts(folder / "comparison.json").folder_names("modes")
    expect_files(folder, ["comparison.csv", *(f"{mode}/summary.json" for mode in modes)])
    return modes


def why_no_run(folder: Path) -> str:
    """Why a folder with no summary.json is not a finished local run, and what to do."""
    if (folder / "comparison.json").is_file():
        return f"{folder}: holds a comparison. Read it with read_comparison, or name the folder of one of its modes."
    if inner := sorted(path.parent.name for path in folder.glob("*/summary.json")):
        return (
            f"{folder}: is not a run's folder, nor a finished comparison. Name one of the runs in it: {some(inner)}. "
            "If a comparison was stopped, finish it by giving the same command with --resume."
        )
    if (folder / "node.toml").is_file():
        return f"{folder}: belongs to one party, and holds no whole run. `fleetbid report` draws what that party knows."
    signs = (*COORDINATOR_FILES, *OPERATOR_FILES, "aggregators", "state")
    if any((folder / name).exists() for name in signs):
        return (
            f"{folder}: is incomplete, as it lacks summary.json. If the run was stopped, finish it by giving the same "
            "command with --resume."
        )
    return f"{folder}: is not a run's folder, as it has no summary.json. Name the folder that a run wrote (its --out)."
