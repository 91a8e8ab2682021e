"""Running a scenario on this machine, in one mode or in several."""

import logging
import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fleetbid.check.notes import NO_FILE, by_file
from fleetbid.local.baseline import saving_over, wants_baseline
from fleetbid.local.folder import holds_runs, output_folder, rules_version_of
from fleetbid.local.market import run_market
from fleetbid.report.files import SHARE, compared_modes
from fleetbid.report.overload import overload_warning
from fleetbid.report.write import write_report
from fleetbid.results import Comparison, RunResult, read_comparison
from fleetbid.scenario.inputs import Inputs, prepare, prepare_as_released
from fleetbid.scenario.load import BUILT_IN, load_scenario
from fleetbid.scenario.memory import check_memory
from fleetbid.scenario.model import Scenario
from fleetbid.scenario.modes import checked_mode, from_working_folder, mode_name, try_loading, with_mode
from fleetbid.scenario.overrides import with_seed, with_settings
from fleetbid_common.clock import system_zones
from fleetbid_common.errors import DiskError, FleetbidError, InputError
from fleetbid_common.output import write_csv, write_json
from fleetbid_common.version import RULES_VERSION
from fleetbid_coordinator.mechanisms.interface import Mechanism
from fleetbid_coordinator.rules import MODES

COMPARED_MODES = MODES[: MODES.index("central")]
"""The modes of the paper's Table II, and `equilibrium`."""
_FIGURES = ("energy_mwh", "traded_mwh", "peak_mw", "overload_mwh", "shortfall_kwh", "unsettled_slots", "mean_rounds")
_NO_SAVING = 1e-5
"""A share of less would be one of rounding errors."""

log = logging.getLogger(__name__)


def run(
    scenario: Scenario | str | Path,
    *,
    mode: str | Mechanism | None = None,
    evs: int | None = None,
    hours: float | None = None,
    out: str | Path | None = None,
    schedule: bool = False,
    resume: bool = False,
    in_process: bool = False,
    progress: bool = False,
    seed: int = 0,
    settings: Mapping[str, Any] | None = None,
) -> RunResult:
    """Run a scenario, a scenario file or a built-in name to its end, and write its folder.

    `mode`, `evs` and `hours` replace the scenario's. `out` is a new or empty folder, by default under `runs/`. With
    `resume` it may hold this run, interrupted. `schedule` keeps every car's power. `in_process` does without node
    processes, and gives the same results. `progress` shows on standard error how far the run has come.
    `seed` draws the generated cars and prices anew. `settings` changes keys, as in {"market.sell_ratio": 0.5}.
    """
    with _rules_of(out if resume else None) as rules_version:
        inputs, name = read_inputs(
            _changed(scenario, settings, seed),
            mode=mode,
            evs=evs,
            hours=hours,
            schedule=schedule,
            rules_version=rules_version,
        )
        check_memory(inputs, in_process=in_process)
        with _folder(out, f"{name}-{inputs.market.rules.mode}", resume=resume) as folder:
            result = run_market(inputs, folder, resume=resume, in_process=in_process, progress=progress)
    _warn_of_overload(result)
    return result


def compare(
    scenario: Scenario | str | Path,
    *,
    modes: Sequence[str | Mechanism] | None = None,
    evs: int | None = None,
    hours: float | None = None,
    out: str | Path | None = None,
    schedule: bool = False,
    resume: bool = False,
    in_process: bool = False,
    progress: bool = False,
    seed: int = 0,
    settings: Mapping[str, Any] | None = None,
) -> Comparison:
    """Run a scenario in each of `modes`, on the same cars and prices. The other arguments are those of `run`.

    By default the modes are `greedy` to `equilibrium`, and the scenario's own unless that is `central`.
    """
    given = None if modes is None else checked_modes(modes)
    with _rules_of(out if resume else None, runs_at="*") as rules_version:
        loaded = _changed(scenario, settings, seed)
        inputs, name = read_inputs(loaded, evs=evs, hours=hours, schedule=schedule, rules_version=rules_version)
        by_mode = _in_modes(inputs, given, loaded.folder)
        for each in by_mode.values():
            try_loading(each.market.rules)
            check_memory(each, in_process=in_process)
        with _folder(out, f"{name}-comparison", resume=resume, runs_at="*") as folder:
            _check_keeps_modes(folder, list(by_mode))
            results, greedy = {}, folder / "greedy" if "greedy" in by_mode else None
            for mode in sorted(by_mode, key=lambda mode: mode != "greedy"):  # The others are set against it.
                with _folder(folder / mode, mode, resume=resume) as of_mode:
                    results[mode] = run_market(
                        by_mode[mode], of_mode, resume=resume, in_process=in_process, progress=progress, greedy=greedy
                    )
    _write_comparison(folder, {mode: results[mode] for mode in by_mode})
    write_report(folder)
    for result in results.values():
        _warn_of_overload(result)
    return read_comparison(folder)


def _in_modes(inputs: Inputs, modes: Sequence[str | Mechanism] | None, folder: Path) -> dict[str, Inputs]:
    by_mode = {mode_name(mode): in_mode(inputs, mode, folder) for mode in modes or COMPARED_MODES}
    if modes is None and inputs.market.rules.mode != "central":
        by_mode.setdefault(inputs.market.rules.mode, inputs)
    if "foresight" in by_mode and "greedy" not in by_mode and not wants_baseline(by_mode["foresight"]):
        log.warning("A share of the possible saving is measured from greedy. To get it, add greedy to --modes.")
    return by_mode


def _changed(scenario: Scenario | str | Path, settings: Mapping[str, Any] | None, seed: int) -> Scenario:
    loaded = scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
    return with_seed(with_settings(loaded, settings or {}), seed)


def _warn_of_overload(result: RunResult) -> None:
    warning = overload_warning(result.folder)
    if warning:
        log.warning("%s", warning, extra={"last": True})


def read_inputs(
    scenario: Scenario | str | Path,
    *,
    mode: str | Mechanism | None = None,
    evs: int | None = None,
    hours: float | None = None,
    schedule: bool = False,
    rules_version: int = RULES_VERSION,
) -> tuple[Inputs, str]:
    """What the parties start with, and a short name for the scenario. What was assumed goes to the log."""
    loaded = scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
    preparing = prepare_as_released if rules_version == 1 else prepare
    inputs = preparing(loaded.with_changes(mode, evs, hours), schedule=schedule)
    for file, sentences in by_file(inputs.notes if loaded.source not in BUILT_IN else ()).items():
        log.info("%s%s", "" if file == NO_FILE else f"{file}: ", " ".join(sentences))
    for warning in inputs.warnings:
        log.warning("%s", warning)
    return inputs, Path(loaded.source).stem[:40]


@contextmanager
def _rules_of(resumed: str | Path | None, runs_at: str = ".") -> Iterator[int]:
    """A run keeps the rules that it began with, and the zone files that gave it its times."""
    version = rules_version_of(resumed, runs_at)
    with system_zones() if version == 1 else nullcontext():
        yield version


@contextmanager
def _folder(out: str | Path | None, label: str, *, resume: bool, runs_at: str = ".") -> Iterator[Path]:
    """A folder that was made for a run that then came to nothing does not stay behind."""
    was_there = out is not None and os.path.lexists(out)
    folder = output_folder(out, label, resume=resume, runs_at=runs_at)
    try:
        yield folder
    except (FleetbidError, KeyboardInterrupt) as error:
        if not was_there:
            with suppress(OSError):
                folder.rmdir()
        if (isinstance(error, DiskError) or not isinstance(error, InputError)) and holds_runs(folder, runs_at):
            # A comparison's note replaces that of the run within it.
            error.__notes__ = [f"The slots so far are kept. To go on, add: --resume --out {folder}"]
        raise


def checked_modes(modes: Sequence[str | Mechanism]) -> list[str | Mechanism]:
    listed: Sequence[str | Mechanism] = modes.split(",") if isinstance(modes, str) else modes
    chosen, problems = [], []
    for mode in listed or [""]:
        try:
            chosen.append(from_working_folder(checked_mode(mode.strip() if isinstance(mode, str) else mode)))
        except ValueError as error:
            problems.append(f"--modes: {str(error).rstrip('.')}{'' if str(error).endswith('?') else '.'}")
    names = {name.casefold(): name for name in map(mode_name, chosen)}
    counts = Counter(mode_name(mode).casefold() for mode in chosen)
    problems += [f"--modes: '{names[key]}' is repeated. Name each mode once." for key in names if counts[key] > 1]
    if problems:
        raise InputError(*problems)
    return chosen


def _check_keeps_modes(folder: Path, modes: Sequence[str]) -> None:
    """A finished comparison can be resumed with more modes. With others, its table would be lost."""
    if (folder / "comparison.json").exists() and not set(earlier := compared_modes(folder)) <= set(modes):
        raise InputError(
            f"{folder}: holds a finished comparison of {', '.join(earlier)}. To add to it, name those in --modes too. "
            "Or choose a new folder with --out."
        )


def in_mode(inputs: Inputs, mode: str | Mechanism, folder: Path = Path()) -> Inputs:
    """The same inputs in another mode. A mechanism's file is relative to `folder`."""
    return replace(inputs, market=replace(inputs.market, rules=with_mode(inputs.market.rules, mode, folder)))


def _saving(result: RunResult, greedy: RunResult | None) -> float:
    if greedy is None:
        return float(result.summary.get("saving_over_greedy", np.nan))
    return saving_over(greedy.folder, result.folder)


def _write_comparison(folder: Path, results: dict[str, RunResult]) -> None:
    profits = np.array([result.profit for result in results.values()])
    greedy = results["greedy"].profit if "greedy" in results else 0.0
    columns = {
        "mode": np.array(list(results)),
        "profit": profits,
        "gain_over_greedy": profits / (greedy if greedy > 0 else np.nan) - 1,  # A share of a loss would mean nothing.
        **{key: np.array([result.summary[key] for result in results.values()]) for key in (*_FIGURES, "seconds")},
        "saving_over_greedy": np.array([_saving(result, results.get("greedy")) for result in results.values()]),
    }
    if "foresight" in results:
        possible = _saving(results["foresight"], results.get("greedy"))
        columns[SHARE] = columns["saving_over_greedy"] / (possible if possible > _NO_SAVING else np.nan)
    write_csv(folder / "comparison.csv", columns)
    write_json(folder / "comparison.json", {"modes": list(results)})
