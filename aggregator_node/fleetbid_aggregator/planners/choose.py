"""Finds the planner that a scenario names, and explains what goes wrong in a user's own."""

import importlib
import importlib.util
import sys
import traceback
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

from fleetbid_aggregator.planning import Planner
from fleetbid_aggregator.setup import PlannerChoice
from fleetbid_common.errors import FleetbidError, PlannerError, did_you_mean

BUILT_IN = ("fast", "reference")


def planner_file(choice: PlannerChoice) -> Path | None:
    """The user's file, if the planner is named by one."""
    source = choice.planner.rpartition(":")[0] if isinstance(choice.planner, str) else ""
    return choice.folder / source if source.endswith(".py") else None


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
    source, _, name = choice.planner.rpartition(":")
    if not source:
        raise PlannerError(
            f"There is no planner '{choice.planner}'. Use 'fast', 'reference', or your own as 'FILE.py:Class' or "
            f"'module:Class'.{did_you_mean(choice.planner, BUILT_IN)}"
        )
    with blamed_on_planner(f"The planner '{choice.planner}' cannot be loaded"):
        file = planner_file(choice)
        module = _import_file(file) if file else importlib.import_module(source)
        if not hasattr(module, name):
            raise PlannerError(f"{source} has no class '{name}'.{did_you_mean(name, dir(module))}")
        planner: Planner = getattr(module, name)(**choice.options)
    if not callable(getattr(planner, "plan", None)):
        raise PlannerError(f"The planner '{choice.planner}' needs a method plan(self, problem).")
    return planner


def _import_file(file: Path) -> ModuleType:
    if not file.is_file():
        raise PlannerError(f"{file}: there is no such file. A planner's path is relative to the file that names it.")
    # A name of its own, so that a file called common.py or random.py hides nothing.
    name = f"fleetbid_planner_{zlib.crc32(bytes(file.resolve())):08x}"
    spec = importlib.util.spec_from_file_location(name, file)
    assert spec is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    exec(compile(file.read_bytes(), str(file), "exec"), module.__dict__)  # The loader would leave a cache beside it.
    return module


@contextmanager
def blamed_on_planner(what: str) -> Iterator[None]:
    """Turn an exception in a user's code into a message with the user's file and line."""
    try:
        yield
    except FleetbidError:
        raise
    except (Exception, SystemExit) as error:
        package = str(Path(__file__).parent.parent)
        frames = [f for f in traceback.extract_tb(error.__traceback__) if Path(f.filename).is_file()]
        theirs = [f for f in frames if not f.filename.startswith(package) and "contextlib" not in f.filename]
        own_file = [f for f in theirs if f.filename == theirs[0].filename]
        place = f" ({own_file[-1].filename}, line {own_file[-1].lineno})" if own_file else ""
        raise PlannerError(f"{what}{place}: {type(error).__name__}: {error}") from error
