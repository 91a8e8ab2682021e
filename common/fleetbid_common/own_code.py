"""Loading a user's class, such as a planner or a mechanism, and explaining what goes wrong in it."""

import importlib
import importlib.util
import sys
import traceback
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from fleetbid_common.errors import FleetbidError, InputError, did_you_mean
from fleetbid_common.input_files import located, note_input

_NOT_THE_USERS = ("fleetbid", "fleetbid_common", "fleetbid_aggregator", "fleetbid_coordinator", "contextlib")


def own_file(name: str, folder: Path) -> Path | None:
    """The file that "FILE.py:Class" names. Any other name has none."""
    source = name.rpartition(":")[0]
    if not source.endswith(".py"):
        return None
    file = located(source, folder)
    note_input(file)
    return file


def make_own(kind: str, name: str, folder: Path, options: Mapping[str, Any], error: type[InputError]) -> Any:
    """An object of the class "FILE.py:Class" or "module:Class". `kind` is what messages call it."""
    source, _, class_name = name.rpartition(":")
    file = own_file(name, folder)
    if file and not file.is_file():
        raise error(f"{file}: there is no such file. A {kind}'s path is relative to the file that names it.")
    with blamed_on_user(f"The {kind} '{name}' cannot be loaded", error):
        module = _import_file(file, kind) if file else importlib.import_module(source)
        if not hasattr(module, class_name):
            raise error(f"{source} has no class '{class_name}'.{did_you_mean(class_name, dir(module))}")
        return getattr(module, class_name)(**options)


def _import_file(file: Path, kind: str) -> ModuleType:
    # A name of its own, so that a file called common.py or random.py hides nothing.
    name = f"fleetbid_{kind}_{zlib.crc32(bytes(file.resolve())):08x}"
    spec = importlib.util.spec_from_file_location(name, file)
    assert spec is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    exec(compile(file.read_bytes(), str(file), "exec"), module.__dict__)  # The loader would leave a cache beside it.
    return module


@contextmanager
def blamed_on_user(what: str, error: type[InputError]) -> Iterator[None]:
    """Turn an exception in a user's code into an `error` with the user's file and line."""
    try:
        yield
    except FleetbidError:
        raise
    except (Exception, SystemExit) as cause:
        raise error(f"{what}{_place_of(cause)}: {type(cause).__name__}: {cause}") from cause


def _place_of(error: BaseException) -> str:
    """The last line that ran in the user's first file, as " (FILE, line N)"; empty if none did."""
    theirs = [
        (frame.f_code.co_filename, line)
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_globals.get("__name__", "").partition(".")[0] not in _NOT_THE_USERS
        and Path(frame.f_code.co_filename).is_file()
    ]
    lines = [line for file, line in theirs if file == theirs[0][0]]
    return f" ({theirs[0][0]}, line {lines[-1]})" if lines else ""
