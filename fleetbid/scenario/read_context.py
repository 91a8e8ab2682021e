"""What reading a scenario's files turns up, and where those files are."""

import glob
import os
import re
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol, TypeVar, cast

from fleetbid.importers.remarks import Remarks
from fleetbid_common.errors import InputError, did_you_mean
from fleetbid_common.input_files import located, note_input


class _Remarked(Protocol):
    @property
    def notes(self) -> tuple[str, ...]: ...

    @property
    def warnings(self) -> tuple[str, ...]: ...


Content = TypeVar("Content", bound=_Remarked)
Contents = dict[str, dict[Hashable, Any]]
"""What files held, by the time zone in which they were read. Runs of one study can share it."""


@dataclass
class ReadContext(Remarks):
    """The notes and warnings of one reading. It also keeps each file's content, so that none is read twice."""

    source: str = "the scenario"
    """The TOML file's name in messages."""
    contents: dict[Hashable, Any] = field(default_factory=dict, repr=False)

    def read_once(self, key: Hashable, read: Callable[[], Content]) -> Content:
        if key not in self.contents:
            try:
                content = self.contents[key] = read()
            except InputError as error:
                self.contents[key] = error
            else:
                self.notes += content.notes
                self.warnings += content.warnings
        if isinstance(self.contents[key], InputError):
            raise self.contents[key]
        return cast(Content, self.contents[key])


class Problems:
    """Gathers the problems of steps that do not depend on each other, to raise them as one."""

    def __init__(self) -> None:
        self.found: list[str] = []

    @contextmanager
    def gathered(self, prefix: str = "") -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.found += [prefix + problem for problem in error.problems]

    def raise_any(self) -> None:
        if self.found:
            raise InputError(*dict.fromkeys(self.found))


def input_paths(names: Sequence[str], folder: Path, where: str) -> tuple[Path, ...]:
    """The files that a key names. A name with `*` stands for all that match it. `where` names the key."""
    problems = Problems()
    paths: list[Path] = []
    for name in names:
        with problems.gathered(f"{where}: " if where else ""):
            paths += _matches(name, folder.absolute())
    problems.raise_any()
    note_input(*paths)
    return tuple(dict.fromkeys(paths))


def _matches(name: str, folder: Path) -> list[Path]:
    # A scenario that was written on Windows works everywhere.
    for spelling in (name, name.replace("\\", "/")):
        path = located(spelling, folder)
        if os.path.lexists(path):
            return [_short(path)]
    if "*" in name and (found := _starred(path)):
        return [_short(match) for match in found]
    raise InputError(no_such_file(path))


def no_such_file(path: Path) -> str:
    hint = ""
    with suppress(OSError):
        hint = did_you_mean(path.name, (other.name for other in path.parent.iterdir()))
    return f"there is no file {_short(path)}. Give its path, relative to the file that names it.{hint}"


def _starred(pattern: Path) -> list[Path]:
    """Only `*` is special. As in a shell it skips hidden files, and also the lock file of a workbook that is open."""
    escaped = [re.sub(r"\*+", "*", glob.escape(part).replace("[*]", "*")) for part in pattern.parts[1:]]
    found = Path(pattern.anchor).glob("/".join(escaped))
    return sorted(path for path in found if path.is_file() and not path.name.startswith((".", "~$")))


def _short(path: Path) -> Path:
    """Messages read better without the working folder."""
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
