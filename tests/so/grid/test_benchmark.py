"""The benchmark of a price call keeps working, and reports no time for a wrong answer."""

from dataclasses import replace

import pytest

from fleetbid_so.grid.opf import DcOpf
from scripts.benchmarks.price_call import measure


def test_the_tiny_size_times_calls_that_move_prices():
    (row,) = measure(tiny=True)
    assert row.grid == "ieee118"
    assert row.calls_that_moved_prices > 0


@pytest.mark.parametrize("figure", ["lmp", "cost_per_hour"])
def test_a_wrong_answer_stops_it(monkeypatch, figure):
    dispatch = DcOpf.dispatch

    def slightly_off(*arguments):
        right = dispatch(*arguments)
        return replace(right, **{figure: getattr(right, figure) * 1.001})

    monkeypatch.setattr(DcOpf, "dispatch", slightly_off)
    with pytest.raises(RuntimeError, match="differ"):
        measure(tiny=True)
