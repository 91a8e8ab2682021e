"""A local run's folder. Until the run ends, it also holds every party's state."""

import itertools
import json
import re
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from fleetbid_common.errors import DiskError, InputError
from fleetbid_common.node import Folders
from fleetbid_common.output import write_json
from fleetbid_common.version import RULES_VERSION

RUNS = Path("runs")
STATE = "state"
UNFINISHED = ".unfinished-run"
"""Marks `STATE` as a run's own. A folder of that name without it is the user's."""
SUMMARY = "summary.json"
_SITE_SUMS = ("excess_kwh", "solar_used_kwh", "solar_available_kwh")
_SESSION_COUNTS = ("sessions", "sessions_short", "sessions_still_plugged_in")


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to make `path` into a message."""
    try:
        yield
    except OSError as error:
        raise DiskError(f"{path}: cannot be made ({error.strerror}). Choose another folder with --out.") from None


def output_folder(out: str | Path | None, label: str, *, resume: bool, runs_at: str = ".") -> Path:
    """A folder that holds nobody's work or, with `resume`, one that has runs at the glob pattern `runs_at`."""
    if out is None:
        if resume:
            raise InputError("--resume needs the folder of the run to go on with. Give it with --out.")
        return _new_folder(re.sub(r"[^\w-]+", "-", label))
    path = Path(out)
    with writing(path):
        path.mkdir(parents=True, exist_ok=True)
        is_empty = not any(path.iterdir())
    can_resume = holds_runs(path, runs_at)
    if is_empty or (resume and can_resume):
        return path
    remedy = ", or add --resume to go on with the run in it" if can_resume else ""
    raise InputError(f"{path}: is not empty, and no run overwrites anything. Choose a new folder with --out{remedy}.")


def holds_runs(path: Path, runs_at: str) -> bool:
    return any(any(path.glob(f"{runs_at}/{name}")) for name in (UNFINISHED, SUMMARY))


def rules_version_of(out: str | Path | None, runs_at: str = ".") -> int:
    """The rules that the runs in a folder began with. The first release named none, in its marker or its summary."""
    if out is None:
        return RULES_VERSION
    path = Path(out)
    begun = [marker for marker in path.glob(f"{runs_at}/{UNFINISHED}") if marker.with_name(STATE).exists()]
    for file in (*path.glob(f"{runs_at}/{SUMMARY}"), *begun):
        with suppress(OSError, ValueError, AttributeError, TypeError):  # Whoever reads it next names the damage.
            return int(json.loads(file.read_bytes() or "{}").get("rules_version", 1))
    return RULES_VERSION


def _new_folder(label: str) -> Path:
    stem = f"{datetime.now():%Y%m%d-%H%M%S}-{label}"
    paths = (RUNS / (stem if number == 1 else f"{stem}-{number}") for number in itertools.count(1))
    with writing(RUNS):
        RUNS.mkdir(exist_ok=True)
        while True:
            with suppress(FileExistsError):
                (path := next(paths)).mkdir()
                return path


@dataclass(frozen=True)
class RunFolder:
    path: Path
    synced: bool
    rules_version: int = RULES_VERSION

    @property
    def state(self) -> Path:
        return self.path / STATE

    @property
    def is_finished(self) -> bool:
        return (self.path / SUMMARY).exists()

    def of(self, party: str) -> Folders:
        return Folders(self.state.absolute() / party, self.path.absolute(), synced=self.synced)

    def claim(self, *, resume: bool) -> bool:
        """Returns whether the run is new. Of two runs that are aimed at one empty folder, only one gets it."""
        marker = self.path / UNFINISHED
        with writing(self.state):
            try:
                marker.touch(exist_ok=False)
            except FileExistsError:
                if not resume:
                    raise InputError(
                        f"{self.path}: another run is using this folder. Choose another with --out."
                    ) from None
                if self.state.exists():
                    return False
        write_json(marker, {"rules_version": self.rules_version})
        return True

    def drop_state(self) -> None:
        if (marker := self.path / UNFINISHED).exists():
            shutil.rmtree(self.state, ignore_errors=True)
            marker.unlink()

    def write_summary(
        self, market: dict[str, Any], seconds: float, inputs_digest: str, against_greedy: Mapping[str, float]
    ) -> None:
        """Put the parties' facts together. `market` is the coordinator's."""
        grid = self._facts("so.json")
        names = [each["name"] for each in market["aggregators"]]
        fleets = {name: self._facts(f"aggregators/{name}/aggregator.json") for name in names}
        sites = [site for facts in fleets.values() for site in facts.get("sites", ())]

        def total(key: str) -> Any:
            return sum(facts[key] for facts in fleets.values())

        def taken(facts: dict[str, Any], *keys: str) -> dict[str, Any]:
            return {key: facts[key] for key in keys}

        summary = {
            **taken(market, "mode", "slots"),
            "profit": total("profit"),
            "profit_by_aggregator": {name: facts["profit"] for name, facts in fleets.items()},
            **taken(market, "energy_mwh", "traded_mwh", "peak_mw"),
            **taken(grid, "overload_mwh", "base_overload_mwh"),
            "shortfall_kwh": total("shortfall_kwh"),
            **taken(market, "unsettled_slots", "mean_rounds", "max_rounds"),
            "seconds": round(seconds, 3),
            **taken(market, "start", "timezone", "slot_minutes", "hours"),
            "synthetic": [
                *grid["synthetic"],
                *sorted({each for facts in fleets.values() for each in facts["synthetic"]}),
            ],
            **{key: total(key) for key in _SESSION_COUNTS},
            "network_cost": sum(facts.get("network_cost", 0.0) for facts in fleets.values()),
            **(
                {"owns_cars": True, "bill": -total("profit")}
                if all(f.get("owns_cars") for f in fleets.values())
                else {}
            ),
            **({"sites": len(sites), **{key: sum(site[key] for site in sites) for key in _SITE_SUMS}} if sites else {}),
            **against_greedy,
            **({} if grid.get("network", True) else {"network": False}),
            "notes": market["notes"],
            "inputs_digest": inputs_digest,
            "rules_version": self.rules_version,
        }
        write_json(self.path / SUMMARY, summary)

    def _facts(self, name: str) -> dict[str, Any]:
        return dict(json.loads((self.path / name).read_text(encoding="utf-8")))
