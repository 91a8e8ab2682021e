"""Run a market of released and current parties, either way round, and compare its books with the release's own."""

import argparse
import json
import math
import sys
import tempfile
from pathlib import Path

from releases import FIRST_RELEASE, Version, free_addresses, serving, unpack

# Every car leaves within the horizon and the run, and no line fills, so all versions' rules give the same plans.
SCENARIO = """
market = {{ start = 2015-06-16T15:00:00, hours = 6, tail_hours = 24, slot_minutes = 60, horizon_slots = 30 }}
so = {{ address = "{0}" }}
aggregator = [
    {{ name = "north", bus = 7, evs = 30, address = "{1}" }},
    {{ name = "south", bus = 14, evs = 30, address = "{2}" }},
]
"""
AGGREGATORS = ("north", "south")


def profits(folders: dict[str, Path]) -> list[float]:
    facts = (folder / "aggregators" / name / "aggregator.json" for name, folder in folders.items())
    return [json.loads(path.read_bytes())["profit"] for path in facts]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", default=FIRST_RELEASE, metavar="COMMIT")
    commit = parser.parse_args().release
    with tempfile.TemporaryDirectory() as scratch:
        work = Path(scratch)
        old, new, scenario = unpack(commit, work / "release"), Version(), work / "scenario.toml"
        scenario.write_text(SCENARIO.format(*free_addresses(3)))
        old.run("run", scenario, "--in-process", "--out", work / "alone")
        expected = profits(dict.fromkeys(AGGREGATORS, work / "alone"))
        for title, coordinator, others in (("released", old, new), ("current", new, old)):
            market = work / title
            scenario.write_text(SCENARIO.format(*free_addresses(3)))
            old.run("provision", scenario, "--out", market)
            with serving(market, {"so": others, "north": others, "south": coordinator}):
                coordinator.run("coordinator", market / "coordinator")
            found = profits({name: market / name / "out" for name in AGGREGATORS})
            if not all(math.isclose(*pair, abs_tol=1e-4) for pair in zip(found, expected, strict=True)):
                sys.exit(f"With the {title} coordinator the profits are {found}, and the release's are {expected}.")
            print(f"A {title} coordinator, with nodes of both versions, gives the release's books.")


if __name__ == "__main__":
    main()
