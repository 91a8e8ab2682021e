"""Finds the planner that a scenario names, and explains what goes wrong in a user's own."""

from contextlib import AbstractContextManager
from pathlib import Path

from fleetbid_aggregator.planning import Planner
from fleetbid_aggregator.setup import PlannerChoice
from fleetbid_common.errors import PlannerError, did_you_mean
from fleetbid_common.own_code import blamed_on_user, make_own, own_file

BUILT_IN = ("fast", "reference")


def planner_file(choice: PlannerChoice) -> Path | None:
    """The user's file, if the planner is named by one."""
    return own_file(choice.planner, choice.folder) if isinstance(choice.planner, str) else None


def planner_facts(choice: PlannerChoice) -> tuple[object, ...]:
    """What identifies the planner, wherever its folder is moved."""
    name = choice.planner.rpartition(":")[2] if isinstance(choice.planner, str) else type(choice.planner).__name__
    file = planner_file(choice)
    return name, dict(choice.options), file.read_bytes().hex() if file else None


def make_planner(choice: PlannerChoice, threads: int = 1) -> Planner:
    if not isinstance(choice.planner, str):
        return choice.planner
    if choice.planner == "fast":
        from fleetbid_aggregator.planners.fast import FastPlanner

        return FastPlanner(threads)
    if choice.planner == "reference":
        from fleetbid_aggregator.planners.reference import ReferencePlanner

        return ReferencePlanner()
    if not choice.planner.rpartition(":")[0]:
        raise PlannerError(
            f"There is no planner '{choice.planner}'. Use 'fast', 'reference', or your own as 'FILE.py:Class' or "
            f"'module:Class'.{did_you_mean(choice.planner, BUILT_IN)}"
        )
    planner: Planner = make_own("planner", choice.planner, choice.folder, choice.options, PlannerError)
    if not callable(getattr(planner, "plan", None)):
        raise PlannerError(f"The planner '{choice.planner}' needs a method plan(self, problem).")
    return planner


def as_released(planner: Planner, choice: PlannerChoice, threads: int) -> Planner:
    """The planner for a run that keeps the first release's rules."""
    if choice.planner != "fast":
        return planner
    from fleetbid_aggregator.planners.first_release.fast import FirstReleasePlanner

    return FirstReleasePlanner(threads)


def blamed_on_planner(what: str) -> AbstractContextManager[None]:
    """Turn an exception in a user's planner into a message with the user's file and line."""
    return blamed_on_user(what, PlannerError)
