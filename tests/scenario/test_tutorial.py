"""Follows the tutorials in docs/start word for word."""

import csv
import re
import shlex

import pytest

from tests.support import ROOT, fleetbid


def follow(page, folder):
    text, output = (ROOT / "docs/start" / page).read_text(encoding="utf-8"), ""
    for words, kind, block in re.findall(r"(?s)(.*?)```(\w+)\n(.*?)```", text):
        if kind == "sh":
            program, *arguments = shlex.split(block)
            assert program == "fleetbid"
            done = fleetbid(*arguments, cwd=folder)
            output = re.sub(" +", " ", done.stdout + done.stderr)
        elif kind == "text":
            for line in block.splitlines():
                assert re.search(".*".join(map(re.escape, " ".join(line.split()).split("..."))), output), (line, output)
        else:
            verb, name = re.search(r"(Save this as|Add this to the end of) `(.+)`:$", " ".join(words.split())).groups()
            with (folder / name).open("x" if verb.startswith("Save") else "a", encoding="utf-8") as stream:
                stream.write(block)
    named = re.findall(r"`((?:first|modes)/.+?)`", text)
    assert named
    assert [name for name in named if not (folder / name).stat().st_size] == []


def table(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def test_the_depots_tutorial_goes_as_it_says(tmp_path):
    follow("tutorial.md", tmp_path)
    greedy, planned = table(tmp_path / "modes/comparison.csv")
    saving = float(planned["profit"]) - float(greedy["profit"])
    assert float(planned["saving_over_greedy"]) == pytest.approx(saving, abs=1e-5)
    yard = table(tmp_path / "first/aggregators/depot/sites.csv")
    assert sum(float(row["cars_kw"]) for row in yard) / 4 == pytest.approx(208.6, abs=0.01)
    assert sum(float(row["cars_kw"]) for row in yard if "T19:" in row["time"]) < 1e-3


def test_the_markets_tutorial_goes_as_it_says(tmp_path):
    follow("market-tutorial.md", tmp_path)
    profit = {row["mode"]: float(row["profit"]) for row in table(tmp_path / "modes/comparison.csv")}
    assert profit["greedy"] < 0 < profit["equilibrium"]
    market = table(tmp_path / "first/market.csv")
    assert sum(float(row["power_kw"]) for row in market if "T19:" in row["time"]) < 0
    assert sum(float(row["power_kw"]) for row in market if "T02:" in row["time"]) > 0
