import subprocess
import sys

import pytest

from tests.support import ROOT


def test_old_and_new_nodes_share_a_market_either_way_round():
    if subprocess.run(["git", "cat-file", "-e", "1310ee8"], cwd=ROOT, capture_output=True).returncode:
        pytest.skip("this checkout lacks the first release's commit")
    script = [sys.executable, ROOT / "scripts" / "mixed_market.py"]
    done = subprocess.run(script, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count("the release's books") == 2
