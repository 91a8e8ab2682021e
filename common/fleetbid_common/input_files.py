"""Which files a scenario reads, and where their copies are on a machine that does not have the user's folders."""

import hashlib
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path, PurePath


@dataclass(frozen=True)
class Mirror:
    """A folder that stands for the root of the user's machine, so that `..` and `*` lead where they do there."""

    root: Path
    home: PurePath
    """The user's home folder, on the user's machine."""

    def copy_of(self, path: PurePath) -> Path:
        return Path(path) if path.is_relative_to(self.root) else self.root.joinpath(*path.parts[1:])

    def original_of(self, path: Path) -> PurePath:
        return PurePath(self.home.anchor) / path.relative_to(self.root)


# The readers lie deep under a scenario's tables, and several runs can share a process, each on its own thread.
_found: ContextVar[dict[Path, None] | None] = ContextVar("found", default=None)
_mirror: ContextVar[Mirror | None] = ContextVar("mirror", default=None)


def located(name: str, folder: Path) -> Path:
    """Where the file is that a scenario in `folder` calls `name`."""
    mirror = _mirror.get()
    home = mirror.home if mirror else Path.home()
    path = home / name[2:] if name.startswith("~/") else folder / name
    return mirror.copy_of(path) if mirror else Path(path)


def as_the_user_has_it(path: Path) -> PurePath:
    mirror = _mirror.get()
    return mirror.original_of(path) if mirror else path


@contextmanager
def reading_copies(mirror: Mirror) -> Iterator[None]:
    token = _mirror.set(mirror)
    try:
        yield
    finally:
        _mirror.reset(token)


def note_input(*paths: Path) -> None:
    """Tell `noting_inputs` of files that are read."""
    found = _found.get()
    if found is not None:
        found.update(dict.fromkeys(Path(os.path.normpath(path.absolute())) for path in paths if path.is_file()))


@contextmanager
def noting_inputs() -> Iterator[Iterable[Path]]:
    """Gives the files that are read within the block, in order."""
    found: dict[Path, None] = {}
    token = _found.set(found)
    try:
        yield found.keys()
    finally:
        _found.reset(token)


def file_hashes(paths: Iterable[Path], folder: Path) -> dict[str, str]:
    """Each file's SHA-256, by its path from `folder`."""
    hashes = {}
    for path in paths:
        name = os.path.relpath(path, folder) if path.anchor == folder.anchor else path
        with path.open("rb") as stream:
            hashes[Path(name).as_posix()] = hashlib.file_digest(stream, "sha256").hexdigest()
    return hashes
