"""The short form of scripts/kill_at_random.py, and that its comparison can fail."""

import json
import subprocess
import sys

import pytest

from tests.resilience.markets import differences, rows_of
from tests.support import ROOT


@pytest.mark.parametrize("dial_in", ["none", "all"])
def test_random_kills_change_no_file(dial_in):
    command = [sys.executable, ROOT / "scripts/kill_at_random.py", "--kills", "6", "--seed", "49", "--json"]
    done = subprocess.run([*command, "--dial-in", dial_in], capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stdout + done.stderr
    tally = json.loads(done.stdout)
    assert tally["differences"] == []
    assert tally["kills"] >= 6
    assert tally["runs"].keys() == {"equilibrium", "all"}
    assert tally["kills_by_party"].keys() >= {"coordinator", "so"}
    assert tally["kills_by_moment"]["between the commits of one slot"] > 0
    assert tally["strikes_by_victims"].keys() > {"1"}


def test_the_market_has_congestion_trades_and_several_rounds(undisturbed):
    rows = rows_of(undisturbed, "market.csv")
    assert any(row["buy_price"] != row["market_price"] for row in rows)
    assert any(float(row["trade_kw"]) > 1 for row in rows)
    assert any(int(row["rounds"]) > 2 for row in rows)


def test_a_changed_a_missing_and_a_stray_file_all_count(undisturbed):
    files = {**undisturbed, "grid.csv": undisturbed["grid.csv"].replace(b"1", b"2", 1), ".lmp.csv.draft": b""}
    del files["lmp.csv"]
    assert differences(files, undisturbed) == [".lmp.csv.draft", "grid.csv", "lmp.csv"]
