"""Running a sweep, from its scenario to its table and its report."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fleetbid.report.write import write_report
from fleetbid.results import Sweep, read_sweep
from fleetbid.running import checked_modes
from fleetbid.scenario.inputs import prepare
from fleetbid.scenario.load import load_scenario
from fleetbid.scenario.memory import check_memory
from fleetbid.scenario.model import Scenario, tables_of
from fleetbid.scenario.overrides import with_settings
from fleetbid.scenario.record import record_text
from fleetbid.studies.cluster import Cluster, fitting_workers, local_cluster, users_cluster
from fleetbid.studies.design import Needs, check_variants, design_of
from fleetbid.studies.dispatch import results_of
from fleetbid.studies.folder import SweepFolder, check_folder
from fleetbid.studies.progress import counting
from fleetbid.studies.worker import Study
from fleetbid_common.errors import FleetbidError, InputError, counted
from fleetbid_common.fingerprint import fingerprint
from fleetbid_common.input_files import file_hashes
from fleetbid_common.output import write_record
from fleetbid_common.version import RULES_VERSION

if TYPE_CHECKING:
    from distributed import Client

    from fleetbid_coordinator.mechanisms.interface import Mechanism

log = logging.getLogger(__name__)


def sweep(
    scenario: Scenario | str | Path,
    *,
    out: str | Path,
    vary: Mapping[str, Iterable[Any]] | None = None,
    seeds: int = 1,
    modes: Sequence[str | Mechanism] | None = None,
    settings: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | Client | None = None,
    resume: bool = False,
    keep_runs: bool = False,
    progress: bool = False,
) -> Sweep:
    """Run a scenario for every combination of the values in `vary`, in each of `modes`, with the seeds 0 to `seeds`−1.

    `vary` and `settings` go by keys such as "evs" or "market.sell_ratio". The runs go to `workers` processes on this
    machine, or to the Dask cluster of `scheduler`: an address or a `distributed.Client`. A run that fails is a row
    with its error, and raises nothing. With `resume`, `out` may hold this sweep, unfinished.
    """
    _check_place(workers, scheduler)
    base = with_settings(scenario if isinstance(scenario, Scenario) else load_scenario(scenario), settings or {})
    design = design_of(base, vary or {}, seeds, [base.market.mode] if modes is None else checked_modes(modes))
    variants = design.variants()
    needs = check_variants(base, variants)
    for warning in needs.warnings:
        log.warning("%s", warning)
    hashes = file_hashes(needs.files, base.folder)
    record = record_text(tables_of(base), base.folder, hashes)
    digest = fingerprint(RULES_VERSION, record.partition("\n[record]")[0], hashes, design.facts(), list(design.vary))
    check_folder(Path(out), digest, resume=resume)
    if scheduler is None:
        _check_memory(base, needs)
    folder = SweepFolder(Path(out), design, variants)
    with folder.opened({"scenario": base.source, "runs": len(variants), "inputs_digest": digest}):
        write_record(folder.path, record)
        to_run = folder.still_to_run(keep_runs=keep_runs)
        if not to_run:
            log.info("The sweep in %s has already ended, so nothing was run.", out)
        else:
            study, cluster = Study(base, needs.files, variants), _cluster(scheduler, workers, needs, len(to_run))
            try:
                with cluster as started, counting(len(variants), len(variants) - len(to_run), show=progress) as count:
                    results = results_of(started, study, to_run, keep_runs=keep_runs)
                    with closing(results):
                        for variant, result in results:
                            folder.add(variant, result)
                            count(bool(result.error))
            except (FleetbidError, KeyboardInterrupt) as error:
                error.add_note("The rows so far are kept. To go on, add: --resume")
                raise
    write_report(out)
    return read_sweep(out)


def _check_place(workers: int | None, scheduler: object) -> None:
    if workers is not None and scheduler is not None:
        raise InputError("--workers is for this machine, and --scheduler names a cluster. Give one of the two.")
    if workers is not None and (not isinstance(workers, int) or workers < 1):
        raise InputError(f"--workers: {workers!r} cannot be used. Give a whole number of 1 or more.")


def _check_memory(scenario: Scenario, needs: Needs) -> None:
    assert needs.largest is not None
    if fitting_workers(needs.largest_bytes) == 1:
        check_memory(prepare(needs.largest.of(scenario)), in_process=True)


def _cluster(
    scheduler: str | Client | None, workers: int | None, needs: Needs, runs: int
) -> AbstractContextManager[Cluster]:
    if scheduler is not None:
        return users_cluster(scheduler)
    count = min(workers or fitting_workers(needs.largest_bytes), runs)
    log.info("%s to do, on %s.", counted(runs, "run"), counted(count, "worker"))
    return local_cluster(count)
