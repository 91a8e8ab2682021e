"""What happens on a Dask worker: it is handed the study's files once, and then does one run a task."""

import importlib.util
import io
import logging
import shutil
import sys
import sysconfig
import tempfile
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePath
from typing import Any, NamedTuple

import distributed
from distributed import Worker, WorkerPlugin

from fleetbid.local.market import run_market
from fleetbid.scenario.inputs import prepare
from fleetbid.scenario.model import Scenario
from fleetbid.scenario.read_context import Contents
from fleetbid.studies.design import Variant
from fleetbid_common.errors import FleetbidError
from fleetbid_common.input_files import Mirror, reading_copies
from fleetbid_common.version import VERSION

log = logging.getLogger(__name__)


class Result(NamedTuple):
    figures: dict[str, float]
    """The numbers of summary.json."""
    error: str = ""
    folder: bytes = b""
    """The run's files as a zip, if they are to be kept."""


def zipped(files: Iterable[tuple[Path, PurePath]]) -> bytes:
    """Each file, under its name in the zip."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=1, strict_timestamps=False) as archive:
        for path, name in files:
            archive.write(path, name.as_posix())
    return content.getvalue()


def unzip(content: bytes, folder: Path) -> None:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        archive.extractall(folder)


class Study(WorkerPlugin):  # type: ignore[misc]  # Dask is not type-checked.
    """The scenario with its files. Dask gives it to every worker, also to one that joins later."""

    def __init__(self, scenario: Scenario, files: Iterable[Path], variants: Iterable[Variant]) -> None:
        self._version, self._home = VERSION, PurePath(Path.home())
        self._tables, self._folder, self._source = scenario.as_dict(), PurePath(scenario.folder), scenario.source
        self._files = zipped((path, PurePath(*path.parts[1:])) for path in files)
        self._modules = zipped(_own_modules(scenario, variants))

    def setup(self, worker: Worker) -> None:
        if self._version != VERSION:
            raise FleetbidError(f"A worker has fleetbid {VERSION}, and this machine has {self._version}.")
        self._scratch = Path(tempfile.mkdtemp(prefix="fleetbid-", dir=worker.local_directory))
        self._mirror, self._contents = Mirror(self._scratch / "inputs", self._home), Contents()
        unzip(self._files, self._mirror.root)
        unzip(self._modules, self._scratch / "modules")
        sys.path.append(str(self._scratch / "modules"))
        importlib.invalidate_caches()
        folder = self._mirror.copy_of(self._folder)
        folder.mkdir(parents=True, exist_ok=True)
        self._scenario = Scenario.from_dict(self._tables, folder, source=self._source)

    def teardown(self, worker: Worker) -> None:
        modules = str(self._scratch / "modules")
        sys.path.remove(modules)
        for name, module in list(sys.modules.items()):  # The next sweep may bring another version of them.
            if str(vars(module).get("__file__")).startswith(str(self._scratch)):
                del sys.modules[name]
        shutil.rmtree(self._scratch, ignore_errors=True)

    def run(self, variant: Variant, *, keep: bool) -> Result:
        """Whatever goes wrong becomes the run's error, so that the sweep goes on."""
        try:
            with reading_copies(self._mirror), tempfile.TemporaryDirectory(dir=self._scratch) as name:
                return self._run(variant, Path(name), keep=keep)
        except FleetbidError as error:
            message = str(error)
        except Exception as error:
            log.exception("A run failed.")
            message = f"{type(error).__name__}: {error}"
        return Result({}, " ".join(message.replace(str(self._mirror.root), "").split()))

    def _run(self, variant: Variant, folder: Path, *, keep: bool) -> Result:
        inputs = prepare(variant.of(self._scenario), contents=self._contents)
        summary = run_market(inputs, folder, resume=False, in_process=True, progress=False, report=keep).summary
        figures = {key: value for key, value in summary.items() if _is_figure(key, value)}
        files = ((path, path.relative_to(folder)) for path in folder.rglob("*") if path.is_file())
        return Result(figures, folder=zipped(files) if keep else b"")


def _is_figure(key: str, value: Any) -> bool:
    return type(value) in (int, float) and not key.endswith("_version")


def run_variant(study_name: str, variant: Variant, keep: bool) -> Result:
    """The task that a worker is sent."""
    study = distributed.get_worker().plugins[study_name]
    assert isinstance(study, Study)
    return study.run(variant, keep=keep)


def _own_modules(scenario: Scenario, variants: Iterable[Variant]) -> Iterator[tuple[Path, PurePath]]:
    """The source of planners and mechanisms named as `module:Class`, unless they are installed packages."""
    named = [table.planner for table in scenario.aggregators]
    for variant in variants:
        named += [variant.mode, *(value for key, value in variant.settings.items() if key.endswith("planner"))]
    sources = {name.rpartition(":")[0] if isinstance(name, str) else type(name).__module__ for name in named}
    sources -= {"", "__main__"}  # Dask sends what a script or a notebook defines.
    installed = [sysconfig.get_path(kind) for kind in ("purelib", "platlib", "stdlib")]
    for top in sorted({source.partition(".")[0] for source in sources if not source.endswith(".py")}):
        spec = importlib.util.find_spec(top)
        if spec is None or not spec.origin or top.startswith("fleetbid"):
            continue
        origin = Path(spec.origin)
        if any(map(origin.is_relative_to, installed)):
            continue
        if spec.submodule_search_locations:
            yield from ((path, path.relative_to(origin.parent.parent)) for path in origin.parent.rglob("*.py"))
        else:
            yield origin, PurePath(origin.name)
