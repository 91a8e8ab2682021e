"""Past the limits a refusal, and below them the same result by the quick ways as by the plain ones."""

import gzip
import struct
import tracemalloc
from datetime import UTC

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fleetbid.importers.tables import limits, regular, stamps
from fleetbid.importers.tables.table import Column
from tests.importers.files import expected, found, intervals, sheet_xml, workbook, zipped

ROWS = intervals("2024-06-15", UTC)
TEXT = "time,node,price\n" + "".join(f"{start.isoformat()},A,{value}\n" for start, _, value in ROWS)
MEBIBYTE_OF_ROWS = b"0,0\n" * 2**18


def test_the_limits_lie_above_what_users_bring():
    prices, sessions = 100 * 366 * 288, 5_000_000
    assert max(prices, sessions) < limits.MAX_ROWS
    assert max(prices * 16, sessions * 40) < limits.MAX_CELLS
    assert max(prices * 200, sessions * 400) < limits.MAX_BYTES


def with_size(archive, size):
    """A zip of one file that claims another unpacked size."""
    at = archive.rindex(b"PK\x01\x02") + 24
    return archive[:at] + struct.pack("<I", size) + archive[at + 4 :]


@pytest.mark.parametrize(
    ("bomb", "cause"),
    [
        (lambda: gzip.compress(MEBIBYTE_OF_ROWS) * 4000, "250 times its size"),
        (lambda: zipped({"a.csv": MEBIBYTE_OF_ROWS * 70}), "250 times its size"),
        (lambda: zipped({f"{i}.gz": gzip.compress(b"\n" * 2**20) * 4000 for i in range(2)}), "250 times its size"),
        (lambda: with_size(zipped({"a.csv": TEXT}), 2**32 - 2), "which is the limit"),
        (lambda: with_size(zipped({"a.csv": MEBIBYTE_OF_ROWS}), 100), "cannot be unpacked"),
        (lambda: with_size(workbook({"a": [["x" * 10_000]]}), 100), "cannot be unpacked"),
        (lambda: gzip.compress(gzip.compress(gzip.compress(gzip.compress(gzip.compress(b"a"))))), "times over"),
        (lambda: workbook({"a": sheet_xml([["a", "b"], [1, 2]]).replace("B2", "XFD1048576")}), "cells between A1"),
    ],
    ids=["gzip", "zip", "nested", "claims much", "claims little", "workbook claims little", "deep", "far cell"],
)
def test_a_bomb_is_refused_before_it_takes_memory(prices, bomb, cause):
    content = bomb()
    tracemalloc.start()
    try:
        message = prices.refusal(content)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert cause in message
    assert peak < 200e6


@pytest.mark.parametrize(
    ("limit", "value", "what"), [("MAX_ROWS", 10, "rows"), ("MAX_COLUMNS", 2, "columns"), ("MAX_BYTES", 100, "bytes")]
)
def test_a_limit_is_named(prices, monkeypatch, limit, value, what):
    monkeypatch.setattr(limits, limit, value)
    assert f"has more than {value} {what}" in prices.refusal(TEXT)


@pytest.mark.parametrize("last_node", ["Zürich", "A name much longer than those of the first rows, and ü", "ü" * 4])
def test_a_large_file_is_cut_into_the_same_cells(prices, monkeypatch, last_node):
    monkeypatch.setattr(regular, "_FEWEST_BYTES_TO_SAMPLE", 0)
    monkeypatch.setattr(regular, "_ROWS_SAMPLED", 3)
    monkeypatch.setattr(regular, "_CELLS_AT_ONCE", 50)
    series = prices(TEXT + "\n" + TEXT.split("\n", 1)[1].replace(",A,", f',"{last_node}",'))
    assert found(series, "A") == found(series, last_node) == expected(ROWS)


STAMP = st.from_regex(
    r"(2024-06-15|15\.6\.24|Jun 15, 2024|15Jun2024)[ T:,]([012]?[0-9])(:[0-6][09]){0,2}(\.(99|25)[0-9]{0,9})?"
    r"(Z| PM|-05:30| CET|5)?",
    fullmatch=True,
)


@given(st.lists(STAMP, max_size=8))
def test_parsing_whole_hours_gives_what_parsing_each_stamp_does(texts):
    quick = stamps.read_stamps(Column.of("", texts))
    # A letter outside ASCII turns the quick way off.
    each = stamps.read_stamps(Column.of("", [*texts, "é"]))
    np.testing.assert_array_equal(quick.wall_s("dmy"), each.wall_s("dmy")[:-1])
    readable = np.isfinite(quick.wall_s("dmy"))
    assert quick.zones.cells()[readable].tolist() == each.zones.cells()[:-1][readable].tolist()
