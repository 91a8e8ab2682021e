from pathlib import Path

import pytest

from fleetbid.importers.series.options import SeriesOptions
from fleetbid.importers.series.read import read_load, read_prices
from fleetbid.importers.sessions.options import LogOptions
from fleetbid.importers.sessions.read import read_sessions
from fleetbid_common.errors import InputError


class Reader:
    """Reads files that are given by their content: bytes, text or lines."""

    def __init__(self, folder, read, options):
        self._folder, self._read, self._options = folder, read, options

    def __call__(self, *contents, **options):
        paths = [self._path(number, content) for number, content in enumerate(contents, 1)]
        return self._read(paths, self._options(**options))

    def _path(self, number, content):
        if isinstance(content, Path):
            return content
        content = "".join(f"{line}\n" for line in content) if isinstance(content, list) else content
        path = self._folder / f"file{number}.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    def refusal(self, *contents, **options):
        with pytest.raises(InputError) as caught:
            self(*contents, **options)
        return str(caught.value)


@pytest.fixture
def prices(tmp_path):
    return Reader(tmp_path, read_prices, SeriesOptions)


@pytest.fixture
def load(tmp_path):
    return Reader(tmp_path, read_load, SeriesOptions)


@pytest.fixture
def sessions(tmp_path):
    return Reader(tmp_path, read_sessions, LogOptions)
