"""A finished run or comparison, read back from its folder. pandas is imported when the first frame is asked for."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fleetbid.report.files import REPORT, Facts, compared_modes, whole_run
from fleetbid_common.errors import InputError

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True)
class RunResult:
    """A run's folder. Each frame is read when first asked for, and its times are in the run's zone."""

    folder: Path
    summary: dict[str, Any] = field(repr=False)
    """The content of summary.json."""

    def __repr__(self) -> str:
        return f"RunResult(folder={str(self.folder)!r}, mode={self.summary['mode']!r}, profit={self.profit:.2f})"

    @property
    def profit(self) -> float:
        """Of all aggregators together."""
        return float(self.summary["profit"])

    @property
    def report(self) -> Path:
        return self.folder / REPORT

    @cached_property
    def market(self) -> DataFrame:
        """Power, trades and prices, by slot and aggregator."""
        return self._frame("market.csv", rows_a_slot=len(self.summary["profit_by_aggregator"]))

    @cached_property
    def grid(self) -> DataFrame:
        """Load, dispatch cost and overload, by slot."""
        return self._frame("grid.csv", rows_a_slot=1)

    @cached_property
    def lmp(self) -> DataFrame:
        """Prices with and without the fleets, by slot and bus."""
        return self._frame("lmp.csv", rows_a_slot=Facts(self.folder / "so.json").count("buses"))

    @cached_property
    def lines(self) -> DataFrame:
        """The branches at or over their limit, by slot."""
        return self._frame("lines.csv")

    @cached_property
    def ledger(self) -> DataFrame:
        """Income and costs, by aggregator and slot."""
        return self._of_all_aggregators("ledger.csv", rows_a_slot=1)

    @cached_property
    def sessions(self) -> DataFrame:
        """Every charging session and how it ended, by aggregator."""
        return self._of_all_aggregators("sessions.csv")

    @cached_property
    def schedule(self) -> DataFrame:
        """Each car's power in the slots where it is not zero. Only a run with `schedule=True` has it."""
        if not any(self.folder.glob("aggregators/*/schedule.csv")):
            raise InputError(f"{self.folder}: this run kept no schedule. Run it with schedule=True, or --schedule.")
        return self._of_all_aggregators("schedule.csv")

    @cached_property
    def sites(self) -> DataFrame:
        """Each site's cars, load, solar, battery and net import, by aggregator and slot. Empty if there are none."""
        from fleetbid.report.frames import empty_frame, stacked
        from fleetbid.report.site_outputs import site_totals

        frames = {}
        for name in self.summary["profit_by_aggregator"]:
            sites = len(site_totals({name: Facts(self.folder / "aggregators" / name / "aggregator.json")}))
            if sites:
                frames[name] = self._frame(f"aggregators/{name}/sites.csv", rows_a_slot=sites)
        return stacked(frames or {"": empty_frame("sites.csv", self.summary["timezone"])})

    def _frame(self, name: str, rows_a_slot: int | None = None) -> DataFrame:
        from fleetbid.report.frames import read_frame

        rows = None if rows_a_slot is None else rows_a_slot * self.summary["slots"]
        return read_frame(self.folder / name, self.summary["timezone"], rows)

    def _of_all_aggregators(self, file: str, rows_a_slot: int | None = None) -> DataFrame:
        from fleetbid.report.frames import stacked

        names = self.summary["profit_by_aggregator"]
        return stacked({name: self._frame(f"aggregators/{name}/{file}", rows_a_slot) for name in names})


@dataclass(frozen=True)
class Comparison:
    """A comparison's folder: one scenario, run in several modes."""

    folder: Path
    runs: dict[str, RunResult]
    """By mode, in the order in which they were asked for."""

    @property
    def report(self) -> Path:
        return self.folder / REPORT

    @cached_property
    def table(self) -> DataFrame:
        """The paper's Table II: a row a mode."""
        from fleetbid.report.frames import read_frame

        return read_frame(self.folder / "comparison.csv", rows=len(self.runs))


@dataclass(frozen=True)
class Sweep:
    """A sweep's folder: one scenario, run over many values, seeds and modes."""

    folder: Path

    @property
    def report(self) -> Path:
        return self.folder / REPORT

    @cached_property
    def table(self) -> DataFrame:
        """A row for each run that has ended. `error` is empty unless it failed."""
        from fleetbid.report.sweep_results import read_rows

        return read_rows(self.folder)


def read_run(folder: str | Path) -> RunResult:
    """Open a finished run. Raises `InputError` if the folder is incomplete, not a run's, or of a newer format."""
    summary, _ = whole_run(Path(folder))
    summary.number("profit")
    summary.count("slots", least=1)
    summary.text("mode")
    summary.text("timezone")
    # Frames are read later, perhaps from another working directory.
    return RunResult(Path(folder).absolute(), summary.values)


def read_comparison(folder: str | Path) -> Comparison:
    """Open a finished comparison, and the run of each of its modes."""
    folder = Path(folder)
    return Comparison(folder.absolute(), {mode: read_run(folder / mode) for mode in compared_modes(folder)})


def read_sweep(folder: str | Path) -> Sweep:
    """Open a sweep, finished or not."""
    Facts(Path(folder) / "sweep.json")
    return Sweep(Path(folder).absolute())
