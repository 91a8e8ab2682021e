import subprocess
import sys

import pytest

from scripts.benchmarks.runs import check_alike
from tests.support import ROOT


def test_the_whole_benchmark_runs_at_a_tiny_size(tmp_path):
    command = [sys.executable, "-m", "scripts.benchmarks", "--tiny", "--plot", tmp_path / "growth.svg"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, encoding="utf-8", timeout=1200)
    assert done.returncode == 0, done.stderr
    assert sum(line.endswith(("| yes |", "| **no** |")) for line in done.stdout.splitlines()) == 30
    assert "| Aggregators plan |" in done.stdout
    assert "the busiest slot" in (tmp_path / "growth.svg").read_text(encoding="utf-8")


def test_runs_that_disagree_get_no_time():
    with pytest.raises(RuntimeError, match="in one run"):
        check_alike({"fees": 100, "sessions": 10_000}, {"fees": 1200, "sessions": 100_000})
