from pathlib import Path

import pytest

from aggregator_node.logs.options import LogOptions
from aggregator_node.logs.read import read_sessions
from common.errors import InputError
from so_node.series.options import SeriesOptions
from so_node.series.read import read_load, read_prices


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
