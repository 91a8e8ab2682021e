"""The folders that the first release wrote. `scripts/store_release.py` made them."""

import csv
import json
import shutil
from pathlib import Path

import pytest

STORED = Path(__file__).parent / "stored"
_DIFFER_BY_RUN = {"seconds", "format_version", "inputs_digest"}


def copy_of(name, tmp_path):
    return Path(shutil.copytree(STORED / name, tmp_path / name))


def _rows(path):
    with path.open(encoding="utf-8", newline="") as stream:
        return list(csv.DictReader(stream))


def _cell(text):
    try:
        return float(text)
    except ValueError:
        return text


def assert_has_the_books_of(folder, released):
    """Every column and fact that the release wrote is there, with its value. There may be more."""
    tables, facts = sorted(released.rglob("*.csv")), sorted(released.rglob("*.json"))
    assert tables
    for path in tables:
        old, new = _rows(path), _rows(folder / path.relative_to(released))
        assert len(new) == len(old), path
        for was, now in zip(old, new, strict=True):
            columns = was.keys() - _DIFFER_BY_RUN
            expected = {column: _cell(was[column]) for column in columns}
            assert {column: _cell(now[column]) for column in columns} == pytest.approx(expected, abs=2e-6), path
    for path in facts:
        old, new = (json.loads(each.read_bytes()) for each in (path, folder / path.relative_to(released)))
        for key in old.keys() - _DIFFER_BY_RUN:
            is_figure = isinstance(old[key], float | dict)
            assert new[key] == (pytest.approx(old[key], abs=2e-6) if is_figure else old[key]), (path, key)
