"""Follows docs/start/tutorial.md word for word."""

import csv
import re
import shlex

from tests.support import ROOT, fleetbid

PAGE = (ROOT / "docs/start/tutorial.md").read_text(encoding="utf-8")


def follow(folder):
    output = ""
    for words, kind, block in re.findall(r"(?s)(.*?)```(\w+)\n(.*?)```", PAGE):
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


def table(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def test_the_tutorial_goes_as_it_says(tmp_path):
    follow(tmp_path)
    named = re.findall(r"`((?:first|modes)/.+?)`", PAGE)
    assert named
    assert [name for name in named if not (tmp_path / name).stat().st_size] == []
    profit = {row["mode"]: float(row["profit"]) for row in table(tmp_path / "modes/comparison.csv")}
    assert profit["greedy"] < 0 < profit["equilibrium"]
    market = table(tmp_path / "first/market.csv")
    assert sum(float(row["power_kw"]) for row in market if "T19:" in row["time"]) < 0
    assert sum(float(row["power_kw"]) for row in market if "T02:" in row["time"]) > 0
