import numpy as np
from hypothesis import example, given, settings
from hypothesis import strategies as st

from fleetbid.report.timeline import MOST_POINTS, Timeline
from fleetbid.report.words import amount
from fleetbid_common.clock import Clock


@settings(max_examples=25)
@given(st.integers(1, 6000), st.sampled_from([1, 5, 7, 15, 60, 1440]))
@example(35_136, 15)
def test_points_cover_every_slot_once(slots, minutes):
    timeline = Timeline(Clock(0, minutes * 60, slots, slots))
    values = np.random.default_rng(slots).normal(size=slots)
    spans = [values[first : first + timeline.slots_a_point] for first in range(0, slots, timeline.slots_a_point)]
    assert len(timeline.for_the_page()["labels"]) == len(spans) <= MOST_POINTS
    np.testing.assert_allclose(timeline.mean(values), [span.mean() for span in spans], atol=1e-12)
    assert timeline.extreme(values).tolist() == [max(span, key=abs) for span in spans]


def test_a_small_figure_does_not_show_as_zero():
    assert [amount(value) for value in (0, 0.000123, -1.234, 12345.6)] == ["0", "0.000123", "−1.23", "12,346"]
