"""The short, seeded form of scripts/kill_live_at_random.py."""

from scripts.kill_live_at_random import LIMIT_KW, kill_at_random


def test_random_kills_lose_no_event_and_pass_no_limit(tmp_path):
    faults, counts = kill_at_random(tmp_path, kills=5, seed=1, names=("north",))
    assert faults == []
    assert counts["restarts seen"] >= 1
    assert counts["highest kW"] >= 0.9 * LIMIT_KW  # So the limit was put to the test.
