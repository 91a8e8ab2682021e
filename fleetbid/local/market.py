"""One local run, from its inputs to its folder."""

import logging
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from pathlib import Path

from fleetbid.local.baseline import as_alone, as_greedy, keep_baseline, wants_baseline
from fleetbid.local.folder import RunFolder, writing
from fleetbid.local.nodes import Nodes, nodes_as_processes, nodes_in_process
from fleetbid.local.progress import watching
from fleetbid.report.files import ALONE
from fleetbid.report.write import write_report
from fleetbid.results import RunResult, read_run
from fleetbid.scenario.inputs import Inputs, record_of
from fleetbid_aggregator.planners.choose import planner_facts
from fleetbid_common.errors import FleetbidError, InputError, Refusal, counted
from fleetbid_common.fingerprint import fingerprint
from fleetbid_common.market import COORDINATOR
from fleetbid_common.output import write_json, write_record
from fleetbid_coordinator.coordinator import Coordinator, new_run_id
from fleetbid_coordinator.rules import IN_ONE_PROCESS, RetryPolicy

_RETRY_POLICY = RetryPolicy(wait_s=1.0)
"""Nobody restarts a local run's node, so there is little to wait for."""

log = logging.getLogger(__name__)


def run_market(
    inputs: Inputs,
    path: Path,
    *,
    resume: bool,
    in_process: bool,
    progress: bool,
    greedy: Path | None = None,
    report: bool = True,
) -> RunResult:
    """`greedy` is the folder of a finished greedy run of the same inputs, if there is one already."""
    in_process = in_process or inputs.market.rules.mode in IN_ONE_PROCESS
    folder = RunFolder(path, synced=not in_process, rules_version=inputs.rules_version)
    if folder.is_finished:
        _check_same_run(inputs, read_run(path))
        log.info("The run in %s has already ended, so nothing was run.", path)
    else:
        _run_to_end(inputs, folder, greedy, resume=resume, in_process=in_process, progress=progress)
    folder.drop_state()
    if report:
        write_report(path)
    return read_run(path)


def _run_to_end(
    inputs: Inputs,
    folder: RunFolder,
    greedy: Path | None,
    *,
    resume: bool,
    in_process: bool,
    progress: bool,
    is_side_run: bool = False,
) -> None:
    digest, record = _digest(inputs), record_of(inputs)
    began, is_new, coordinator = time.perf_counter(), folder.claim(resume=resume), None
    try:
        with (
            watching(_title(inputs, in_process), show=progress) as watch,
            _coordinator(inputs, folder, in_process) as coordinator,
        ):
            earlier = coordinator.latest_run()
            facts = coordinator.run(earlier.run_id if earlier else new_run_id(), watch)
            seconds = time.perf_counter() - began
            write_record(folder.path, record)
            if facts["traded_mwh"]:
                _against_alone(inputs, folder, greedy)
            folder.write_summary(facts, seconds, digest, {} if is_side_run else _against_greedy(inputs, folder, greedy))
    except (FleetbidError, KeyboardInterrupt) as error:
        if isinstance(error, Refusal) and error.code == "FAILED_PRECONDITION":  # Its inputs are the user's own.
            raise InputError(f"{folder.path}: {error}") from None
        if is_new and not (coordinator and coordinator.position().slot):
            folder.drop_state()  # There is nothing to resume, and the same command can be tried again.
        raise


def _against_greedy(inputs: Inputs, folder: RunFolder, greedy: Path | None) -> dict[str, float]:
    if not wants_baseline(inputs):
        return {}
    return keep_baseline(greedy or _side_run(as_greedy(inputs), folder), folder.path)


def _against_alone(inputs: Inputs, folder: RunFolder, greedy: Path | None) -> None:
    """Mode forward changes the plans for the sake of trade, so only a second run tells what each would make alone."""
    if inputs.market.rules.mode != "forward" or not wants_baseline(inputs):
        return
    alone = greedy.with_name("plan") if greedy else None  # A comparison may have it already.
    if alone is None or not (alone / "summary.json").exists():
        alone = _side_run(as_alone(inputs), folder)
    write_json(folder.path / ALONE, {"profit_by_aggregator": read_run(alone).summary["profit_by_aggregator"]})


def _side_run(inputs: Inputs, folder: RunFolder) -> Path:
    """A run that is made to set another against lives among that one's state, so it is resumed and dropped with it."""
    path = folder.state / f".{inputs.market.rules.mode}"  # No party's name starts with a dot.
    own = RunFolder(path, synced=False, rules_version=inputs.rules_version)
    if not own.is_finished:
        with writing(path):
            path.mkdir(parents=True, exist_ok=True)
        _run_to_end(inputs, own, None, resume=True, in_process=True, progress=False, is_side_run=True)
    return path


@contextmanager
def _coordinator(inputs: Inputs, folder: RunFolder, in_process: bool) -> Iterator[Coordinator]:
    with ExitStack() as stack:
        nodes: Nodes
        mechanism = None
        if inputs.market.rules.mode == "central":
            from fleetbid.central.mode import central_market

            nodes, mechanism = stack.enter_context(central_market(inputs, folder))
        elif inputs.market.rules.mode == "foresight":
            from fleetbid.foresight.mode import foresight_market

            nodes, mechanism = stack.enter_context(foresight_market(inputs, folder))
        elif in_process:
            nodes = stack.enter_context(nodes_in_process(inputs, folder))
        else:
            nodes = stack.enter_context(nodes_as_processes(inputs, folder))
        own = folder.of(COORDINATOR)
        with closing(
            Coordinator(inputs.market, *nodes, own, _RETRY_POLICY, mechanism=mechanism, in_process=in_process)
        ) as it:
            yield it


def _title(inputs: Inputs, in_process: bool) -> str:
    market = inputs.market
    where = "all in one process" if in_process else f"in {len(market.participants) + 2:,} processes"
    parties = f"{counted(len(market.participants), 'aggregator')}, the SO and the coordinator"
    return f"Mode {market.rules.mode}, {counted(market.clock.slots, 'slot')}: {parties}, {where}."


def _check_same_run(inputs: Inputs, finished: RunResult) -> None:
    market, summary = inputs.market, finished.summary
    ours = market.rules.mode, market.clock.label(0), market.clock.slots, [name for name, _ in market.participants]
    if ours != (summary["mode"], summary["start"], summary["slots"], list(summary["profit_by_aggregator"])):
        raise InputError(
            f"{finished.folder}: holds a finished run with another mode, other times or other aggregators. Choose a "
            "new folder with --out."
        )
    if summary["inputs_digest"] != _digest(inputs):
        raise InputError(
            f"{finished.folder}: holds a finished run whose inputs have changed since. Put them back, or choose a new "
            "folder with --out."
        )
    if any(setup.write_schedule for setup in inputs.aggregators) and not any(finished.folder.glob("*/*/schedule.csv")):
        raise InputError(
            f"{finished.folder}: holds a finished run that kept no schedule. Choose a new folder with --out."
        )


def _digest(inputs: Inputs) -> str:
    """Of all that shapes the results. A finished run has no state left that could tell."""
    market = inputs.market
    return fingerprint(
        replace(market, rules=replace(market.rules, time_limit_s=None)),
        inputs.operator.without_words(),
        *(fingerprint(each.fleet, each.terms, planner_facts(each.planner), *each.sites) for each in inputs.aggregators),
        *(each.name for each in inputs.aggregators if not each.share_plans),
    )
