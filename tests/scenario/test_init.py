import json
import re
import tomllib

import pytest

from fleetbid.check.scenario import review
from fleetbid.scenario.inputs import prepare
from fleetbid.scenario.load import load_scenario
from fleetbid.scenario.model import Scenario
from fleetbid.scenario.sample import write_sample
from tests.scenario.study import refusal
from tests.support import fleetbid


def test_the_sample_runs_as_it_is_and_misses_what_check_foretold(tmp_path):
    assert "fleetbid run" in fleetbid("init", "my study", cwd=tmp_path).stdout
    found = review(str(tmp_path / "my study"))
    fleetbid("run", "my study/scenario.toml", "--out", "run", cwd=tmp_path)
    summary = json.loads((tmp_path / "run/summary.json").read_text())
    assert found.warnings == []
    assert summary["sessions"] == sum(int(row[4].replace(",", "")) for row in found.fleets) > 1000
    assert summary["sessions_short"] == sum(int(row[7]) for row in found.fleets)


def test_the_sample_files_reach_further_than_the_scenario(tmp_path):
    week = prepare(load_scenario(write_sample(tmp_path)[0]).with_changes(hours=168))
    assert week.warnings == ()


def test_keys_behind_a_hash_are_real_and_show_their_defaults(tmp_path):
    text = write_sample(tmp_path)[0].read_text()
    defaults = re.sub(r"(?m)^# (\w+ = |\[\w+\.import\])(?!.*such as)", r"\1", text)
    examples = re.sub(r"(?m)^# (\w+ = |\[\w+\.import\])", r"\1", text)
    plain, full, _ = (Scenario.from_dict(tomllib.loads(each)) for each in (text, defaults, examples))
    assert len(str(full.as_dict())) > len(str(plain.as_dict())) + 200
    pairs = [
        (plain.market, full.market),
        (plain.grid, full.grid),
        *zip(plain.aggregators, full.aggregators, strict=True),
    ]
    for without, with_defaults in pairs:
        assert dict(without) | {"import_": None} == dict(with_defaults) | {"import_": None}
    assert dict(imported := full.aggregators[0].import_) == dict(type(imported)())


@pytest.mark.parametrize("name", ["scenario.toml", "north.csv"])
def test_nothing_is_overwritten_or_half_written(tmp_path, name):
    (tmp_path / name).write_text("mine")
    assert name in refusal(write_sample, tmp_path)[0]
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, "mine")]
    assert "cannot be written" in refusal(write_sample, tmp_path / name)[0]
