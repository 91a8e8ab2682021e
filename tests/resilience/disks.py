"""Two real ways for a disk to be full: a small tmpfs, and a limit on the size of files."""

import errno
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.resilience.namespaces import namespace


class SmallDisk:
    """A tmpfs over a folder. Only the processes that are started under `prefix` see it."""

    def __init__(self, holder, folder):
        self.prefix = holder.prefix
        holder.run("mount", "-t", "tmpfs", "-o", "size=8m", "tmpfs", folder)
        self.folder = Path(f"/proc/{holder.pid}/root{folder}")
        """As this process reaches it."""

    def fill(self):
        with (self.folder / "ballast").open("wb", buffering=0) as ballast, pytest.raises(OSError, match="space") as end:
            ballast.writelines(bytes(4096) for _ in range(4096))
        assert end.value.errno == errno.ENOSPC

    def make_room(self):
        (self.folder / "ballast").unlink()


@contextmanager
def small_disk(folder):
    folder.mkdir(parents=True, exist_ok=True)
    with namespace("mount") as holder:
        try:
            disk = SmallDisk(holder, folder)
        except subprocess.CalledProcessError as error:
            pytest.skip(f"No tmpfs can be mounted here: {error.stderr.strip()}")
        yield disk


def with_file_limit(size):
    """A prefix under which no file can grow beyond `size` bytes. It needs no privilege."""
    limit = f"import os, resource, sys; resource.setrlimit(resource.RLIMIT_FSIZE, ({size}, {size}))"
    return [sys.executable, "-c", f"{limit}; os.execv(sys.argv[1], sys.argv[1:])"]
